"""Cirq's own observable measurement, given the same device time as ours."""

import warnings
from collections.abc import Sequence

import cirq
from cirq.work import RepetitionsStoppingCriteria, calibrate_readout_error, group_settings_greedy
from cirq.work.observable_measurement import measure_observables
from cirq.work.observable_settings import observables_to_settings
from cirq_google.engine.runtime_estimator import estimate_run_sweep_time

import dss_hw
from benchmarks.processor import Processor


def cirq_estimate(
    h: dss_hw.Observable,
    preparation: cirq.Circuit,
    qubits: Sequence[cirq.Qid],
    processor: Processor,
    seconds: float,
    calibration_share: float = 0.1,
) -> float:
    """Run `measure_observables` with its greedy grouping, readout symmetrization and correction.

    It goes as one sweep, which is its quickest form.
    """
    strings = [
        cirq.DensePauliString(label, coefficient=coefficient).on(*qubits)
        for label, coefficient in zip(h.labels, h.coefficients, strict=True)
    ]
    groups, end = (
        group_settings_greedy(observables_to_settings(strings, qubits)),
        processor.seconds + seconds,
    )
    turns = cirq.Circuit([cirq.Moment(cirq.X.on_each(qubits))] * 3)
    calibration = calibrate_readout_error(
        sorted(qubits), processor.sampler, _filling(calibration_share * seconds, turns, 2)
    )
    left = _filling(end - processor.seconds, preparation + turns, 2 * len(groups))
    with warnings.catch_warnings(action="ignore"):
        results = measure_observables(
            preparation, strings, processor.sampler, left, grouper=lambda _: groups,
            readout_symmetrization=True, readout_calibrations=calibration,
        )  # fmt: skip
    return h.constant + sum(result.mean for result in results)


def _filling(seconds: float, circuit: cirq.Circuit, points: int) -> RepetitionsStoppingCriteria:
    sweep = cirq.Points("point", range(points))
    fixed, with_one = (estimate_run_sweep_time(circuit, sweep, n) for n in (0, 1))
    jobs = 1 + int(seconds / (with_one - fixed) * points) // 5_000_000
    each = max(int((seconds / jobs - fixed) / (with_one - fixed)), 50)
    # Symmetrization gives each of its two points half of the shots.
    return RepetitionsStoppingCriteria(2 * each * jobs, 2 * each)
