"""Cirq's own observable measurement, given the same device time as ours."""

import warnings
from collections.abc import Sequence
from unittest import mock

import cirq
import numpy as np
from cirq.work import (
    RepetitionsStoppingCriteria,
    calibrate_readout_error,
    group_settings_greedy,
    observable_measurement,
)
from cirq.work.observable_measurement import measure_observables
from cirq.work.observable_settings import observables_to_settings
from cirq_google.engine.runtime_estimator import estimate_run_sweep_time

import dss_hw
from benchmarks.processor import Processor

_JOB_SHOTS = 5_000_000


def cirq_estimate(
    h: dss_hw.Observable,
    preparation: cirq.Circuit,
    qubits: Sequence[cirq.Qid],
    processor: Processor,
    seconds: float,
    calibration_share: float = 0.1,
) -> float:
    strings = [
        cirq.DensePauliString(label, coefficient=coefficient).on(*qubits)
        for label, coefficient in zip(h.labels, h.coefficients, strict=True)
    ]
    values = cirq_values(strings, preparation, qubits, processor, seconds, calibration_share)
    return h.constant + float(values.sum())


def cirq_values(
    strings: Sequence[cirq.PauliString],
    preparation: cirq.Circuit,
    qubits: Sequence[cirq.Qid],
    processor: Processor,
    seconds: float,
    calibration_share: float,
    sweep: cirq.Sweep = cirq.UnitSweep,
) -> np.ndarray:
    """Run `measure_observables` with its greedy grouping, readout symmetrization and correction.

    It goes as one sweep, which is its quickest form. The result is (points, strings).
    """
    groups, end = cirq_groups(strings, qubits), processor.seconds + seconds
    turns = cirq.Circuit([cirq.Moment(cirq.X.on_each(qubits))] * 3)
    calibration = calibrate_readout_error(
        sorted(qubits), processor.sampler, _filling(calibration_share * seconds, turns, 2)
    )
    left = _filling(end - processor.seconds, preparation + turns, 2 * len(groups) * len(sweep))
    # Its own limit of 3 million shots a job would cost it a second job where Engine needs none.
    raised_limit = mock.patch.object(observable_measurement, "MAX_REPETITIONS_PER_JOB", _JOB_SHOTS)
    with raised_limit, warnings.catch_warnings(action="ignore"):
        results = measure_observables(
            preparation, strings, processor.sampler, left, grouper=lambda _: groups,
            circuit_sweep=sweep, readout_symmetrization=True, readout_calibrations=calibration,
        )  # fmt: skip
    means = {(frozenset(r.circuit_params.items()), r.observable): r.mean for r in results}
    points = [frozenset(point.param_dict.items()) for point in sweep]
    return np.array([[means[point, string] for string in strings] for point in points])


def cirq_groups(strings: Sequence[cirq.PauliString], qubits: Sequence[cirq.Qid]) -> dict:
    return group_settings_greedy(observables_to_settings(strings, qubits))


def _filling(seconds: float, circuit: cirq.Circuit, points: int) -> RepetitionsStoppingCriteria:
    sweep = cirq.Points("point", range(points))
    fixed, with_one = (estimate_run_sweep_time(circuit, sweep, n) for n in (0, 1))
    # Each job loads all circuits again, so take the number of jobs that gives the most shots.
    offers = {
        jobs: min(int((seconds / jobs - fixed) / (with_one - fixed)), _JOB_SHOTS // points)
        for jobs in range(1, 2 + int(seconds / (with_one - fixed) * points) // _JOB_SHOTS)
    }
    jobs = max(offers, key=lambda jobs: jobs * offers[jobs])
    each = max(offers[jobs], 50)
    # Symmetrization gives each of its two points half of the shots.
    return RepetitionsStoppingCriteria(2 * each * jobs, 2 * each)
