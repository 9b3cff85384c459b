"""Observables and states named by short texts, as on the command line and in protocol files."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.devices._circuit_files import read_circuit
from dss_hw.observables._energies import lowest_energies
from dss_hw.observables._hubbard import hubbard_chain, hubbard_sector
from dss_hw.observables._hubbard_ansatz import hubbard_state
from dss_hw.observables._observable import Observable
from dss_hw.observables._reading import load_observable_file
from dss_hw.observables._symmetries import Symmetries

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_HUBBARD = re.compile(rf"hubbard:(\d{{1,9}})(?:,j=({_NUMBER}))?(?:,u=({_NUMBER}))?")


@dataclass(frozen=True)
class Source:
    """An observable, and what else its text told.

    Attributes:
        sector: Where "ground" and the exact first excited energy are looked for.
        hubbard: Sites, tunneling and interaction, if this is the Hubbard chain.
    """

    observable: Observable
    order_note: str
    sector: Symmetries | None
    weights: dict[str, float] | None = None
    hubbard: tuple[int, float, float] | None = None

    @classmethod
    def read(
        cls, text: str, base: Path, particles: int | None = None, **file_options: Any
    ) -> "Source":
        """Read a file relative to `base`, or `hubbard:SITES[,J=1][,U=4]`."""
        if not text.lower().startswith("hubbard:"):
            file = load_observable_file(base / text, **file_options)
            return cls(file.observable, file.order_note, particles, file.weights)
        if not (found := _HUBBARD.fullmatch(text.lower().replace(" ", ""))):
            raise InputError(f"Cannot read {text!r}. Write hubbard:SITES, or hubbard:4,J=1,U=8.")
        sites, tunneling, interaction = chain = (
            int(found[1]),
            float(found[2] or 1),
            float(found[3] or 4),
        )
        observable = hubbard_chain(sites, tunneling, interaction)
        spins = () if particles is None else ((particles + 1) // 2, particles // 2)
        note = "Qubit 2i is site i's spin up, and qubit 2i + 1 its spin down."
        return cls(observable, note, hubbard_sector(sites, *spins), hubbard=chain)

    def state(self, text: str, base: Path) -> cirq.Circuit | str | np.ndarray:
        """Read `ground`, a bit string, `layers:N` for the Hubbard chain, or a circuit file."""
        word = text.strip().lower()
        if word == "ground":
            return np.asarray(lowest_energies(self.observable, self.sector, method="exact").state)
        if re.fullmatch("[01]+", word):
            return word
        if layers := re.fullmatch(r"layers: *(\d{1,9})", word):
            if self.hubbard is None:
                raise InputError(f"The state {text} goes with the observable hubbard:SITES.")
            sites, tunneling, interaction = self.hubbard
            return hubbard_state(
                sites, int(layers[1]), tunneling=tunneling, interaction=interaction
            ).circuit
        if not (base / text).is_file():
            raise InputError(
                f"The state {text!r} is not ground, a bit string, layers:N or a file that exists. "
                "Check the spelling or the path."
            )
        return read_circuit(base / text)

    def reference(self, text: str, base: Path) -> Any:
        word = text.strip().lower()
        if word in ("auto", "mean-field", "none"):
            return None if word == "none" else word
        return self.state(text, base)

    def first_excited(self, value: float | str | None) -> float | None:
        """Read a number, or `exact` to diagonalize in the sector."""
        if isinstance(value, str) and value.lower() == "exact":
            return lowest_energies(self.observable, self.sector, method="exact").first_excited
        try:
            return None if value is None else float(value)
        except ValueError:
            raise InputError(
                f"The first excited energy is a number or exact, not {value!r}."
            ) from None
