"""Which series the wanted metrics need, in which order, and the figures that they give."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

import cirq
import numpy as np

from dss_hw.devices._device import Device, coupler_name, couplers_among, qubit_name
from dss_hw.devices._measured import Findings
from dss_hw.devices._native import Entangler
from dss_hw.planning._rotation import matchings
from dss_hw.protocols.check._benchmarking import benchmarking_series, cycle_error
from dss_hw.protocols.check._chain import Chain, best_chain, error_per_gate, layers_of
from dss_hw.protocols.check._coherence import coherence_series, lifetime
from dss_hw.protocols.check._couplers import Cycle, coupler_series, cycle_of, gate_alone
from dss_hw.protocols.check._fitting import Figure
from dss_hw.protocols.check._readout import Readout
from dss_hw.protocols.check._taking import seed_for
from dss_hw.protocols.check._trials import Series, Tallies

CHAIN_SUBJECT = "best chain"
# A coupler with more error than this is no use even for routing.
_USELESS = 0.5

# By metric and subject. None where the data give no figure.
Figures = dict[str, dict[str, Figure | None]]


@dataclass(frozen=True)
class Design:
    device: Device
    metrics: Collection[str]
    seed: int

    def coherence(self) -> list[Series]:
        names = (name for name in ("t1", "t2") if name in self.metrics)
        return [coherence_series(name, self.device.qubits, self._rng(name)) for name in names]

    def gates(self) -> list[Series]:
        if "gate_error" in self.metrics or "coupler_error" in self.metrics:
            return [benchmarking_series(self.device.qubits, self._rng("gates"))]
        return []

    def couplers(self) -> list[Series]:
        if "coupler_error" not in self.metrics and "coupler_phase" not in self.metrics:
            return []
        qubits = self.device.qubits
        groups = matchings((a, b, Entangler.CZ) for a, b in couplers_among(self.device, qubits))
        return [
            coupler_series(name := f"couplers-{i}", qubits, [g[:2] for g in group], self._rng(name))
            for i, group in enumerate(groups)
        ]

    def layers(self, chain: Chain) -> list[Series]:
        return [
            coupler_series(name := f"layer-{i}", chain, pairs, self._rng(name))
            for i, pairs in enumerate(layers_of(chain) if "layer_error" in self.metrics else ())
        ]

    def expected(self) -> list[Series]:
        """Return all series, with the chain that the stated errors suggest."""
        chain = best_chain(self.device)
        return [*self.coherence(), *self.gates(), *self.couplers(), *self.layers(chain)]

    def _rng(self, name: str) -> np.random.Generator:
        return np.random.default_rng(seed_for(self.seed, name))


@dataclass
class Check:
    """Attributes:
    figures: They include those that a wanted metric needed.
    """

    design: Design
    readout: Readout
    take: Callable[[Series], Tallies]
    figures: Figures = field(default_factory=dict)
    chain: Chain = ()

    def run(self) -> None:
        for metric, errors in self.readout.errors.items():
            self.figures[metric] = {qubit_name(qubit): error for qubit, error in errors.items()}
        for series in self.design.coherence():
            self._each_qubit(series.name, series, lifetime)
        for series in self.design.gates():
            self._each_qubit("gate_error", series, cycle_error)
        for series in self.design.couplers():
            self._each_coupler(series)
        # The chain gets data of its own: those that chose it would make it look too good.
        if "layer_error" in self.design.metrics:
            self.chain = best_chain(self.findings().as_device())
            self.figures["layer_error"] = {CHAIN_SUBJECT: self._layer_error()}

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
        return Findings(self.design.device, values, failed)

    def _each_qubit(
        self, metric: str, series: Series, fitted: Callable[[Tallies, int], Figure | None]
    ) -> None:
        tallies = self.take(series)
        self.figures[metric] = {
            qubit_name(qubit): fitted(tallies, i) for i, qubit in enumerate(series.qubits)
        }

    def _each_coupler(self, series: Series) -> None:
        for pair, cycle in self._cycles(self.take(series)):
            name = coupler_name(pair)
            self.figures.setdefault("coupler_phase", {})[name] = cycle.phase if cycle else None
            if "gate_error" in self.figures:
                a, b = (self.figures["gate_error"][qubit_name(qubit)] for qubit in pair)
                error = gate_alone(cycle.error, [a, b]) if cycle and a and b else None
                self.figures.setdefault("coupler_error", {})[name] = error

    def _layer_error(self) -> Figure | None:
        errors = []
        for series in self.design.layers(self.chain):
            tallies = self.take(series)
            errors += [cycle.error if cycle else None for _, cycle in self._cycles(tallies)]
            idle = set(range(len(series.qubits))).difference(*series.pairs)
            errors += [cycle_error(tallies, qubit) for qubit in sorted(idle)]
        known = [error for error in errors if error and error.value < 1]
        return error_per_gate(known, len(self.chain) - 1) if known and known == errors else None

    def _cycles(self, tallies: Tallies) -> Iterator[tuple[tuple[cirq.Qid, cirq.Qid], Cycle | None]]:
        qubits, gate = tallies.series.qubits, self.design.device.gate
        for number, (a, b) in enumerate(tallies.series.pairs):
            pair = qubits[a], qubits[b]
            yield pair, cycle_of(tallies, number, gate, self.readout.confusion(pair))
