"""Cirq's own observable measurement, on the same simulated noise as ours."""

import math
from collections.abc import Sequence

import cirq
import numpy as np
from cirq.work import RepetitionsStoppingCriteria, calibrate_readout_error, group_settings_greedy
from cirq.work.observable_measurement import measure_observables
from cirq.work.observable_settings import observables_to_settings

import dss_hw
from dss_hw.backends._jobs import SETTING, Bench, Job, Purpose
from dss_hw.backends._simulator import Simulator
from dss_hw.planning._rotation import Rotation


class NoisySampler(cirq.Sampler):
    """Runs Cirq's sweeps on the built-in simulator, with each basis change as one native gate."""

    def __init__(self, device: dss_hw.Device) -> None:
        self._device, self._seeds = device, np.random.SeedSequence(0)
        self._simulators: dict[tuple, Simulator] = {}

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        (readout,), results = program[-1], []
        # Cirq ends its circuits with a layer of X and of Y rotations, and then the readout.
        preparation, turns = program[:-3].freeze(), program[-3:-1]
        for point in cirq.to_resolvers(params):
            key = preparation, tuple(point.param_dict.items())
            if key not in self._simulators:
                merged = cirq.merge_single_qubit_gates_to_phxz(
                    cirq.resolve_parameters(turns, point)
                )
                layer = cirq.Moment(
                    op for op in merged.all_operations() if not cirq.is_diagonal(cirq.unitary(op))
                )
                bench = Bench(
                    self._device, readout.qubits, cirq.Circuit.from_moments(*preparation, layer)
                )
                self._simulators[key] = Simulator(bench, ideal=False)
            job = Job(Purpose(SETTING, 0), Rotation.identity(len(readout.qubits)), repetitions)
            (bits,) = self._simulators[key].sample([job], self._seeds.spawn(1)[0])
            results.append(cirq.ResultDict(params=point, measurements={readout.gate.key: bits}))
        return results


class CirqEstimator:
    """`measure_observables` with its greedy grouping, readout symmetrization and correction."""

    def __init__(self, h: dss_hw.Observable, bench: Bench) -> None:
        self._constant, self._bench, self._sampler = h.constant, bench, NoisySampler(bench.device)
        self._strings = [
            cirq.DensePauliString(label, coefficient=coefficient).on(*bench.qubits)
            for label, coefficient in zip(h.labels, h.coefficients, strict=True)
        ]
        self._groups = group_settings_greedy(observables_to_settings(self._strings, bench.qubits))

    def estimate(self, shots: int, calibration_shots: int) -> float:
        qubits = sorted(self._bench.qubits)
        calibration = calibrate_readout_error(qubits, self._sampler, _stop_after(calibration_shots))
        results = measure_observables(
            self._bench.preparation,
            self._strings,
            self._sampler,
            _stop_after(shots / len(self._groups)),
            readout_symmetrization=True,
            readout_calibrations=calibration,
            grouper=lambda _: self._groups,
        )
        return self._constant + sum(result.mean for result in results)


def _stop_after(shots: float) -> RepetitionsStoppingCriteria:
    # Symmetrization halves the shots, and waits forever for the last of an odd number.
    return RepetitionsStoppingCriteria(2 * math.ceil(shots / 2))
