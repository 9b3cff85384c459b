"""A processor as the planner sees it."""

import dataclasses
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import cirq
import networkx as nx

from dss_hw._errors import InputError, did_you_mean, finite_number, one_of, positive_number
from dss_hw.devices._capacity import Limits, QiskitChip
from dss_hw.devices._costs import Clock, Rates
from dss_hw.devices._durations import Durations
from dss_hw.devices._native import NATIVE_GATES

Coupler = tuple[cirq.Qid, cirq.Qid]

_GRID_NAME = re.compile(r"q?\(?(-?\d+)[,_](-?\d+)\)?")


def coupler(a: cirq.Qid, b: cirq.Qid) -> Coupler:
    return (a, b) if a < b else (b, a)


def as_qubit(name: Any) -> cirq.Qid:
    """Read 3 as `LineQubit(3)`, (3, 2) as `GridQubit(3, 2)` and anything else as a name."""
    if isinstance(name, cirq.Qid):
        return name
    if isinstance(name, numbers.Integral):
        return cirq.LineQubit(int(name))
    is_pair = isinstance(name, tuple | list) and len(name) == 2
    if is_pair and all(isinstance(part, numbers.Integral) for part in name):
        return cirq.GridQubit(int(name[0]), int(name[1]))
    return cirq.NamedQubit(str(name))


def qubit_name(qubit: cirq.Qid) -> str:
    return str(qubit).replace(", ", ",")


def coupler_name(pair: Coupler) -> str:
    return "-".join(map(qubit_name, pair))


@dataclass(frozen=True)
class Calibration:
    """A device's errors, as dicts by qubit or pair. Whatever is left out is perfect.

    A gate's error includes the decay during it. A reset error widens the bounds.

    Attributes:
        readout_01, readout_10: The probabilities of reading 0 as 1, and 1 as 0.
        gate_error, coupler_error: The Pauli errors of a one-qubit and a native two-qubit gate.
        reset_error: An upper bound on the probability of starting in 1.
        t1, t2: In µs. By default `t2` is twice `t1`.
    """

    readout_01: Mapping[cirq.Qid, float] = field(default_factory=dict)
    readout_10: Mapping[cirq.Qid, float] = field(default_factory=dict)
    gate_error: Mapping[cirq.Qid, float] = field(default_factory=dict)
    coupler_error: Mapping[Coupler, float] = field(default_factory=dict)
    reset_error: Mapping[cirq.Qid, float] = field(default_factory=dict)
    t1: Mapping[cirq.Qid, float] = field(default_factory=dict)
    t2: Mapping[cirq.Qid, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("readout_01", "readout_10", "gate_error", "coupler_error", "reset_error"):
            errors = {}
            for key, error in getattr(self, name).items():
                where = coupler(*map(as_qubit, key)) if name == "coupler_error" else as_qubit(key)
                errors[where] = finite_number(f"{name} of {where}", error)
                if not 0 <= error <= 1:
                    raise InputError(
                        f"{name} of {where} is {error}. Give a probability, such as 0.01 for 1%."
                    )
            object.__setattr__(self, name, errors)
        for name in ("t1", "t2"):
            given = {as_qubit(key): time for key, time in getattr(self, name).items()}
            times = {q: positive_number(f"{name} of {q}", time) for q, time in given.items()}
            object.__setattr__(self, name, times)
        for qubit, t2 in self.t2.items():
            if t2 > 2 * self.t1.get(qubit, t2):
                raise InputError(
                    f"t2 of {qubit} is {t2:g} µs, but it cannot exceed twice its t1 of "
                    f"{self.t1[qubit]:g} µs. Check both."
                )


def readout_contrast(errors: Calibration, qubit: cirq.Qid) -> float:
    """Return the factor by which readout shrinks ⟨Z⟩, averaged over both outcomes."""
    return 1.0 - errors.readout_01.get(qubit, 0) - errors.readout_10.get(qubit, 0)


def readout_error(errors: Calibration, qubit: cirq.Qid) -> float:
    """Return the chance of a wrong bit, averaged over both outcomes."""
    return (1 - readout_contrast(errors, qubit)) / 2


@dataclass(frozen=True)
class Traits:
    """What adapters and files tell of a device, beyond its public fields.

    Attributes:
        noise_model: The virtual Google processor whose full noise model goes with the calibration.
        other_gates: Further two-qubit gates that a preparation circuit may keep.
        spelling: How one-qubit gates are written: see `_spelling.py`.
        uncalibrated: Couplers that are left out, since today's metrics have no figure for them.
        failed: Those of them that are left out only since they failed the last device check.
        night: The name of the folder of that check, if its errors are the calibration.
        chip: For a device that came from Qiskit.
    """

    noise_model: str | None = None
    other_gates: tuple[str, ...] = ()
    spelling: str = "phased_xz"
    validator: cirq.Device | None = None
    rates: Rates = Rates()
    durations: Durations = Durations()
    limits: Limits = Limits()
    uncalibrated: frozenset[Coupler] = frozenset()
    failed: frozenset[Coupler] = frozenset()
    night: str = ""
    chip: QiskitChip | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Device:
    """A coupling graph, a native two-qubit gate and, if the device is noisy, a calibration.

    Attributes:
        graph, qubits: A node 3 becomes `LineQubit(3)`, and (3, 2) becomes `GridQubit(3, 2)`.
        gate: `"cz"`, `"sqrt_iswap"`, `"sycamore"` or `"xx"`.

    >>> import networkx as nx
    >>> errors = dss_hw.Calibration(readout_10={0: 0.03}, coupler_error={(0, 1): 0.005})
    >>> dss_hw.Device(nx.star_graph(3), name="star", calibration=errors).without(qubits=[3])
    <Device star: 3 qubits, 2 couplers, cz, calibrated>
    """

    graph: nx.Graph
    _: dataclasses.KW_ONLY
    name: str = "custom"
    gate: str = "cz"
    calibration: Calibration | None = None
    _traits: Traits = field(default_factory=Traits)

    def __post_init__(self) -> None:
        one_of("gate", self.gate, NATIVE_GATES)
        if not isinstance(self.graph, nx.Graph) or not self.graph:
            raise InputError("A device needs a networkx graph with at least one node.")
        graph = nx.Graph()
        qubit_of = {node: as_qubit(node) for node in self.graph}
        graph.add_nodes_from(sorted(qubit_of.values()))
        pairs = {coupler(qubit_of[a], qubit_of[b]) for a, b in self.graph.edges() if a != b}
        graph.add_edges_from(sorted(pairs))
        object.__setattr__(self, "graph", nx.freeze(graph))

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        return tuple(self.graph)

    def without(
        self, *, qubits: Iterable[Any] = (), couplers: Iterable[Sequence[Any]] = ()
    ) -> "Device":
        """Return the device without these qubits and couplers."""
        whole = with_uncalibrated(self).graph
        graph = nx.Graph(whole)
        for pair in couplers:
            ends = tuple(find_qubit(self, name) for name in pair) if len(pair) == 2 else ()
            if not ends or not whole.has_edge(*ends):
                raise InputError(f"{self.name} has no coupler {pair}. Name two coupled qubits.")
            graph.remove_edges_from([ends])
        graph.remove_nodes_from([find_qubit(self, name) for name in qubits])
        left = frozenset(pair for pair in self._traits.uncalibrated if graph.has_edge(*pair))
        graph.remove_edges_from(left)
        smaller = dataclasses.replace(self, graph=graph)
        return with_traits(smaller, uncalibrated=left, failed=self._traits.failed & left)

    def __repr__(self) -> str:
        noise = "calibrated" if self.calibration else "no calibration"
        size = f"{len(self.graph)} qubits, {self.graph.number_of_edges()} couplers"
        return f"<Device {self.name}: {size}, {self.gate}, {noise}>"


def traits_of(device: Device) -> Traits:
    return device._traits


def nameable(device: Device, qubits: Sequence[cirq.Qid]) -> Sequence[cirq.Qid]:
    """Return those of a device's qubits that a circuit or an observable may mean by its own.

    Beside a Qiskit device, numbers are only names, as they are to Qiskit's transpiler.
    """
    return () if traits_of(device).chip else qubits


def clock_of(device: Device, width: int) -> Clock:
    return Clock(traits_of(device).rates, width)


def with_traits(device: Device, **changes: Any) -> Device:
    return dataclasses.replace(device, _traits=dataclasses.replace(traits_of(device), **changes))


def with_uncalibrated(device: Device) -> Device:
    """Return the device with the couplers that come and go with its calibration."""
    if not (couplers := traits_of(device).uncalibrated):
        return device
    graph = nx.Graph(device.graph)
    graph.add_edges_from(couplers)
    whole = dataclasses.replace(device, graph=graph)
    return with_traits(whole, uncalibrated=frozenset(), failed=frozenset())


def find_qubit(device: Device, name: Any) -> cirq.Qid:
    """Find a qubit given as itself, a number, a pair, or text such as "q(3,2)" or "3,2"."""
    candidates = [as_qubit(name)]
    if isinstance(name, str):
        if grid := _GRID_NAME.fullmatch(name.replace(" ", "")):
            candidates.append(cirq.GridQubit(int(grid[1]), int(grid[2])))
        elif line := re.fullmatch(r"q?\(?(\d+)\)?", name):
            candidates.append(cirq.LineQubit(int(line[1])))
    for qubit in candidates:
        if qubit in device.graph:
            return qubit
    names = [qubit_name(qubit) for qubit in device.graph]
    hint = did_you_mean(str(name), names) or f" Its qubits are named like {names[0]}."
    raise InputError(f"{device.name} has no qubit {name}.{hint}")


def couplers_among(device: Device, qubits: Sequence[cirq.Qid]) -> list[tuple[int, int]]:
    """Return the coupled pairs as sorted positions in `qubits`."""
    position = {qubit: i for i, qubit in enumerate(qubits)}
    return sorted(
        (i, position[other])
        for i, qubit in enumerate(qubits)
        for other in device.graph[qubit]
        if position.get(other, -1) > i
    )
