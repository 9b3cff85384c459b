"""The Hubbard model as a text, such as `hubbard:4,U=8` or `hubbard:2x4,up=3,down=3`."""

import dataclasses
import functools
import re

import cirq
import networkx as nx
import sympy

from dss_hw._errors import InputError, whole_number
from dss_hw.models._hubbard import hubbard_chain, hubbard_sector
from dss_hw.models._hubbard_ansatz import hubbard_state
from dss_hw.models._hubbard_lattice import Hubbard
from dss_hw.models._model import NUMBER, Model
from dss_hw.observables._observable import Observable

_WHOLE = r"\d{1,9}"
_LATTICE = re.compile(rf"{_WHOLE}(x{_WHOLE})?|{_WHOLE}-{_WHOLE}(\+{_WHOLE}-{_WHOLE})*")
_OPTION = re.compile(
    rf"[ju]={NUMBER}|(up|down)={_WHOLE}|order=\w+"
    rf"|measure=((density|double):{_WHOLE}|(spin|charge):{_WHOLE}:{_WHOLE})"
)
_ANGLES = "on_site", "even", "odd"
# Zero would be a saddle point, as the state is real there.
_START = -0.2


def hubbard_model(arguments: str, particles: int | None) -> Model:
    lattice, *words = arguments.split(",")
    options = dict(word.split("=") for word in words if _OPTION.fullmatch(word))
    if not _LATTICE.fullmatch(lattice) or len(options) < len(words):
        raise InputError(
            f"Cannot read 'hubbard:{arguments}'. Write hubbard:SITES, "
            "hubbard:4,J=1,U=8,order=blocks, or hubbard:2x4,up=3,down=3."
        )
    up, down = (int(options[spin]) if spin in options else None for spin in ("up", "down"))
    if particles is not None:
        if (up, down) != (None, None):
            raise InputError("Give either a number of particles, or up= and down=, but not both.")
        up, down = (particles + 1) // 2, particles // 2
    tunneling, interaction = float(options.get("j", 1)), float(options.get("u", 4))
    order = options.get("order", "alternating" if lattice.isdigit() else "blocks")
    if order != "blocks" and (not lattice.isdigit() or "measure" in options):
        raise InputError(f"hubbard:{arguments} needs order=blocks.")
    if order == "blocks":
        numbers = [int(number) for number in re.findall(_WHOLE, lattice)]
        shape = numbers[0] if lattice.isdigit() else numbers
        graph = nx.Graph(zip(numbers[::2], numbers[1::2], strict=True)) if "-" in lattice else shape
        hubbard = Hubbard(graph, up=up, down=down, tunneling=tunneling, interaction=interaction)
        model = _in_blocks(hubbard, options.get("measure"))
    else:
        model = Model(
            hubbard_chain(int(lattice), tunneling, interaction, order=order),
            "Qubit 2i is site i's spin up, and qubit 2i + 1 its spin down.",
            hubbard_sector(int(lattice), up, down),
        )
    if not lattice.isdigit():
        return model
    sites = int(lattice)
    # The layered ansatz is always half filled.
    if particles is None and not {up, down} <= {None, sites // 2}:
        return model
    return _with_layers(model, sites, tunneling, interaction, order)


def _in_blocks(hubbard: Hubbard, measure: str | None) -> Model:
    count = len(hubbard.sites)
    note = f"Qubit i is site i's spin up, and qubit i + {count} its spin down."
    if hubbard.sites != tuple(range(count)):
        note += f" The sites are in the order {', '.join(map(str, hubbard.sites))}."
    observable = _measured(hubbard, measure) if measure else hubbard.hamiltonian
    return Model(observable, note, hubbard.sector, hubbard=hubbard)


def _measured(hubbard: Hubbard, text: str) -> Observable:
    """Read `spin:0:3` and the like, where the numbers are positions among the sites."""
    kind, *numbers = text.split(":")
    last = len(hubbard.sites) - 1
    i, *others = sorted(whole_number("A site", int(n), least=0, most=last) for n in numbers)
    if not others:
        by_site = hubbard.densities if kind == "density" else hubbard.double_occupancies
        return list(by_site().values())[i]
    if others == [i]:
        raise InputError(f"measure={text} names one site twice. Give two different sites.")
    from_site = hubbard.spin_correlations if kind == "spin" else hubbard.charge_correlations
    return list(from_site(hubbard.sites[i]).values())[others[0] - 1]


def _with_layers(
    model: Model, sites: int, tunneling: float, interaction: float, order: str
) -> Model:
    state = functools.partial(
        hubbard_state, sites, tunneling=tunneling, interaction=interaction, order=order
    )

    def ansatz(layers: int) -> cirq.Circuit:
        return state(layers).circuit

    def trainable(layers: int) -> tuple[cirq.Circuit, dict[str, float]]:
        numbers = range(1, 1 + whole_number("layers", layers, least=1, most=50))
        angles = [[sympy.Symbol(f"{name}_{n}") for name in _ANGLES] for n in numbers]
        return state(angles=angles).circuit, {a.name: _START for row in angles for a in row}

    return dataclasses.replace(model, ansatz=ansatz, trainable=trainable)
