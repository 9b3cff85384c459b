"""Which trial set the wanted metrics need, in which order, and the figures that they give."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

import cirq
import numpy as np

from dss_hw._progress import progress_bar
from dss_hw.characterization._benchmarking import benchmarking_trial_set, cycle_error
from dss_hw.characterization._chain import Chain, best_chain, error_per_gate, layers_of
from dss_hw.characterization._coherence import coherence_trial_set, lifetime
from dss_hw.characterization._couplers import Cycle, coupler_trial_set, cycle_of, gate_alone
from dss_hw.characterization._fitting import Figure
from dss_hw.characterization._readout import ReadoutErrors
from dss_hw.characterization._trial_runner import seed_for
from dss_hw.characterization._trials import Pair, Tallies, TrialSet
from dss_hw.devices._device import Device, coupler_name, couplers_among, qubit_name
from dss_hw.devices._measured import Findings
from dss_hw.devices._native import Entangler
from dss_hw.planning._measurement_clifford import matchings

CHAIN_SUBJECT = "best chain"
# A coupler with more error than this is no use even for routing.
_USELESS = 0.5
# A back end may spell a qubit's turn in four operations, and a pair's gate takes one more.
_OPERATIONS_A_CYCLE = 4.5

# By metric and subject. None where the data give no figure.
Figures = dict[str, dict[str, Figure | None]]


@dataclass(frozen=True)
class CheckPlan:
    """The trials that measure a device's metrics, in circuits of at most `most_operations`."""

    device: Device
    metrics: Collection[str]
    seed: int
    most_operations: int | None = None

    def coherence(self) -> list[TrialSet]:
        names = (name for name in ("t1", "t2") if name in self.metrics)
        return [coherence_trial_set(name, self.device, self._rng(name)) for name in names]

    def gates(self) -> list[TrialSet]:
        if "gate_error" not in self.metrics and "coupler_error" not in self.metrics:
            return []
        return [benchmarking_trial_set(self.device.qubits, self._most_cycles, self._rng("gates"))]

    def couplers(self) -> list[TrialSet]:
        if "coupler_error" not in self.metrics and "coupler_phase" not in self.metrics:
            return []
        qubits = self.device.qubits
        groups = matchings((a, b, Entangler.CZ) for a, b in couplers_among(self.device, qubits))
        return self._paired("couplers", qubits, [[g[:2] for g in group] for group in groups])

    def layers(self, chain: Chain) -> list[TrialSet]:
        if "layer_error" not in self.metrics:
            return []
        return self._paired("layer", chain, layers_of(chain))

    def expected(self) -> list[TrialSet]:
        """Return all trial sets, with the chain that the stated errors suggest."""
        chain = best_chain(self.device)
        return [*self.coherence(), *self.gates(), *self.couplers(), *self.layers(chain)]

    def _paired(self, kind: str, qubits: Chain, layers: list[list[Pair]]) -> list[TrialSet]:
        named = {f"{kind}-{i}": pairs for i, pairs in enumerate(layers)}
        most = self._most_cycles
        return [
            coupler_trial_set(n, qubits, pairs, most, self._rng(n)) for n, pairs in named.items()
        ]

    @property
    def _most_cycles(self) -> float:
        each = _OPERATIONS_A_CYCLE * len(self.device.qubits)
        return max(self.most_operations // each - 2, 1) if self.most_operations else math.inf

    def _rng(self, name: str) -> np.random.Generator:
        return np.random.default_rng(seed_for(self.seed, name))


@dataclass
class Check:
    """A device check under way. Its `figures` include those that a wanted metric needed."""

    plan: CheckPlan
    readout: ReadoutErrors
    take: Callable[[Sequence[TrialSet]], list[Tallies]]
    figures: Figures = field(default_factory=dict)
    chain: Chain = ()

    def run(self, progress: bool) -> None:
        for metric, errors in self.readout.errors.items():
            self.figures[metric] = {qubit_name(qubit): error for qubit, error in errors.items()}
        plan, has_chain = self.plan, "layer_error" in self.plan.metrics
        # All are taken before any is fitted, so that the processor does not wait for the fits.
        taken = self.take([*plan.coherence(), *plan.gates(), *plan.couplers()])
        with progress_bar("Fitting the errors", len(taken) + has_chain, progress) as advance:
            for tallies in taken:
                (self._each_coupler if tallies.trial_set.pairs else self._each_qubit)(tallies)
                advance(1)
            if has_chain:
                self.chain = best_chain(self.findings().as_device())
                self.figures["layer_error"] = {CHAIN_SUBJECT: self._layer_error()}
                advance(1)

    def reported(self, metric: str) -> Iterator[tuple[str, Figure]]:
        for subject, figure in self.figures.get(metric, {}).items():
            if figure and metric.endswith("_error"):
                # Shot noise can take a perfect gate's error below 0, and a dead one's above 1.
                yield subject, figure._replace(value=float(np.clip(figure.value, 0, 1)))
            elif figure:
                yield subject, figure

    def findings(self) -> Findings:
        values = {
            metric: {subject: figure.value for subject, figure in self.reported(metric)}
            for metric in self.figures
        }
        couplers = self.figures.get("coupler_error", {})
        failed = [name for name, error in couplers.items() if not error or error.value > _USELESS]
        return Findings(self.plan.device, values, failed)

    def _each_qubit(self, tallies: Tallies) -> None:
        name, qubits = tallies.trial_set.name, tallies.trial_set.qubits
        metric, fitted = ("gate_error", cycle_error) if name == "gates" else (name, lifetime)
        self.figures[metric] = {qubit_name(q): fitted(tallies, i) for i, q in enumerate(qubits)}

    def _each_coupler(self, tallies: Tallies) -> None:
        for pair, cycle in self._cycles(tallies):
            name = coupler_name(pair)
            self.figures.setdefault("coupler_phase", {})[name] = cycle.phase if cycle else None
            if "gate_error" in self.figures:
                a, b = (self.figures["gate_error"][qubit_name(qubit)] for qubit in pair)
                error = gate_alone(cycle.error, [a, b]) if cycle and a and b else None
                self.figures.setdefault("coupler_error", {})[name] = error

    def _layer_error(self) -> Figure | None:
        """The chain gets data of its own: those that chose it would make it look too good."""
        errors = []
        for tallies in self.take(self.plan.layers(self.chain)):
            trial_set = tallies.trial_set
            errors += [cycle.error if cycle else None for _, cycle in self._cycles(tallies)]
            idle = set(range(len(trial_set.qubits))).difference(*trial_set.pairs)
            errors += [cycle_error(tallies, qubit) for qubit in sorted(idle)]
        known = [error for error in errors if error and error.value < 1]
        return error_per_gate(known, len(self.chain) - 1) if known and known == errors else None

    def _cycles(self, tallies: Tallies) -> Iterator[tuple[tuple[cirq.Qid, cirq.Qid], Cycle | None]]:
        qubits, gate = tallies.trial_set.qubits, self.plan.device.gate
        for number, (a, b) in enumerate(tallies.trial_set.pairs):
            pair = qubits[a], qubits[b]
            yield pair, cycle_of(tallies, number, gate, self.readout.confusion(pair))
