"""Observables and states named by short texts, as on the command line and in protocol files."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from dss_hw import _limits
from dss_hw._display import first_few
from dss_hw._errors import InputError
from dss_hw.analysis._properties import Entropy, Fidelity, Purity, StateProperty, marker_of
from dss_hw.circuits._files import read_circuit
from dss_hw.circuits._sweeps import States
from dss_hw.models._energies import lowest_energies
from dss_hw.models._hubbard_ansatz import VariationalState
from dss_hw.models._model import Model
from dss_hw.models._named import named_model
from dss_hw.observables._observable import Observable, as_operator
from dss_hw.observables._reading import load_observable_file
from dss_hw.observables._spectrum import string_expectations

_PROPERTY = re.compile(r"(purity|entropy|fidelity) *: *(.*)", re.IGNORECASE)
_LAYERS = re.compile(r"layers: *(\d{1,9})")
_GATES = re.compile(r"gates: *(\d{1,9})")


@dataclass(frozen=True)
class Source(Model):
    """A model, or a file's observable with any weights that came with it.

    The files of its states are looked for in `base`.
    """

    weights: dict[str, float] | None = None
    base: Path = Path()

    @classmethod
    def read(
        cls, text: str, base: Path, particles: int | None = None, **file_options: Any
    ) -> "Source":
        """Read a model's name, a purity, entropy or fidelity, or a file relative to `base`."""
        if found := _PROPERTY.fullmatch(text.strip()):
            marker = marker_of(_state_property(found[1].lower(), found[2], base))
            return cls(Observable(marker), "Qubits count from 0.", particles, base=base)
        if model := named_model(text, particles):
            return cls(**vars(model), base=base)
        file = load_observable_file(base / text, **file_options)
        return cls(file.observable, file.order_note, particles, weights=file.weights, base=base)

    def state(self, text: str) -> cirq.Circuit | str | np.ndarray:
        """Read `ground`, a bit string, `layers:N` or `gates:N` for a model, or a circuit file."""
        word = text.strip().lower()
        if word == "ground":
            as_operator(self.observable).check_is_sum("has no ground state")
            h = self.hubbard.hamiltonian if self.hubbard else self.observable
            return np.asarray(lowest_energies(h, self.sector, method="exact").state)
        if re.fullmatch("[01]+", word):
            return word
        if layers := _LAYERS.fullmatch(word):
            if self.ansatz is None:
                raise InputError(
                    f"The state {text} goes with the observable hubbard:SITES, at half filling. "
                    "For other lattices and fillings, use gates:N."
                )
            return self.ansatz(int(layers[1]))
        if found := self._within_gates(text):
            return found.circuit
        if not (self.base / text).is_file():
            raise InputError(
                f"The state {text!r} is not ground, a bit string, layers:N, gates:N or a file that "
                "exists. Check the spelling or the path."
            )
        return read_circuit(self.base / text)

    def states(self, given: str | Sequence[str] | Mapping[str, str]) -> States:
        """Read one state, a table of them by name, or a list, which goes by its files' names."""
        if isinstance(given, str):
            return self.state(given)
        if isinstance(given, Mapping):
            names, texts = _as_numbers(list(given)), list(given.values())
        else:
            choices: list[Sequence[Any]] = [[Path(text).stem for text in given], given]
            names = next((c for c in choices if len(set(c)) == len(c)), range(len(given)))
            texts = list(given)
        return {name: self.state(text) for name, text in zip(names, texts, strict=True)}

    def trainable_state(self, text: str, start: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Read a state with symbols, and their first values. A model's states bring their own."""
        if (found := self._within_gates(text)) and found.ansatz is not None:
            circuit, usual = found.ansatz, dict(found.start or {})
        elif self.trainable and (layers := _LAYERS.fullmatch(text.strip().lower())):
            circuit, usual = self.trainable(int(layers[1]))
        else:
            return self.state(text), dict(start)
        if unknown := start.keys() - usual.keys():
            raise InputError(
                f"{text} has no angle {min(unknown)!r}. Its angles are {first_few([*usual], 6)}."
            )
        return circuit, usual | dict(start)

    def reference(self, text: str) -> Any:
        word = text.strip().lower()
        if word in ("auto", "mean-field", "none"):
            return None if word == "none" else word
        return self.state(text)

    def first_excited(self, value: float | str | None, state: object = None) -> float | None:
        """Read a number, or `exact` to diagonalize in the sector.

        If `state` is `gates:N`, its total spin is known too, which widens the gap.
        """
        if isinstance(value, str) and value.lower() == "exact":
            is_gates = isinstance(state, str) and _GATES.fullmatch(state.strip().lower())
            if self.hubbard and is_gates and self._is_small:
                return self.hubbard.energies().first_excited
            return lowest_energies(self.observable, self.sector, method="exact").first_excited
        try:
            return None if value is None else float(value)
        except ValueError:
            raise InputError(
                f"The first excited energy is a number or exact, not {value!r}."
            ) from None

    def ground_value(self) -> float | None:
        """Return a Hubbard observable's value in the ground state, if that is exact and unique."""
        if not self.hubbard or not self._is_small or (spectrum := self.hubbard.energies()).notes:
            return None
        operator = as_operator(self.observable)
        means = string_expectations(operator.strings, spectrum.state)
        return operator.constant + float(operator.coefficients @ means)

    @property
    def _is_small(self) -> bool:
        return self.observable.num_qubits <= _limits.DIAGONALIZED_QUBITS

    def _within_gates(self, text: str) -> VariationalState | None:
        if not (gates := _GATES.fullmatch(text.strip().lower())):
            return None
        if self.hubbard is None:
            raise InputError(
                f"The state {text} goes with a Hubbard model in blocks, such as "
                "hubbard:6,order=blocks or hubbard:2x4."
            )
        return self.hubbard.state(gates=int(gates[1]))


def _state_property(kind: str, text: str, base: Path) -> StateProperty:
    """Read `fidelity:` with a circuit file or a bit string, or the others with `0,1,4`."""
    if kind == "fidelity":
        return Fidelity(text if re.fullmatch("[01]+", text) else read_circuit(base / text))
    if not re.fullmatch(r"\d{1,9}([, ]+\d{1,9})*", text):
        raise InputError(f"{text!r} is not a list of qubits. Write positions, as in {kind}:0,1,4.")
    return (Purity if kind == "purity" else Entropy)(list(map(int, re.findall(r"\d+", text))))


def _as_numbers(names: list[str]) -> Sequence[float | str]:
    """TOML's keys are always text, but numbers of steps or times should make an axis."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            if len(set(numbers := list(map(kind, names)))) == len(names):
                return numbers
    return names
