"""What only runs of format 1 need, to open and to resume. Nothing here may change.

Such a run stored only its seed and each round's shots, from which its twirls are drawn again.
Stored outcomes are matched to circuits by their place alone.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from dss_hw.backends._requests import SETTING, CircuitRequest, Purpose
from dss_hw.devices._costs import Clock, Rates
from dss_hw.devices._preparation import Preparation
from dss_hw.mitigation._method import CalibrationCircuit
from dss_hw.mitigation._noise_learning import GATE_REPEATS, PauliNoiseLearning, repeated
from dss_hw.mitigation._trex import TREX
from dss_hw.mitigation._twirling import flips_of, twirled
from dss_hw.planning._circuits import moment_count
from dss_hw.planning._measurement_clifford import Gate, MeasurementClifford
from dss_hw.planning._one_qubit_cliffords import INVERSE, PERMUTATIONS, THEN, X
from dss_hw.planning._plan_data import PlanData

_JOB_CIRCUITS, _JOB_SHOTS = 128, 1_000_000
_DATA_UNIT_SHOTS, _CALIBRATION_UNIT_SHOTS = 200, 32
_LEAST_CALIBRATION_SHOTS, _MOST_UNITS = 64, 32


class RandomBasisLearning(PauliNoiseLearning):
    """Calibrates gates in random bases, which gives one factor for each, whatever the Paulis."""

    name = "gates in random bases"

    def _bases(self) -> Iterator[tuple[list[Gate], np.ndarray]]:
        return ((group, np.ones(self._size, int)) for group in self._groups)

    def _cycle(
        self, gates: Sequence[Gate], paulis: np.ndarray, rng: np.random.Generator
    ) -> MeasurementClifford:
        clifford = repeated(self._size, gates)
        for layer in range(0, GATE_REPEATS, 2):
            basis = rng.integers(PERMUTATIONS, size=self._size)
            clifford.local[layer] = THEN[clifford.local[layer], basis]
            clifford.local[layer + 2] = INVERSE[basis]
        return clifford

    def _gate_part(self, gate: Gate, first: Any, second: Any) -> tuple[Any, Any]:
        part, _ = super()._gate_part(gate, 0 * first, 0 * second)
        return part, 0 * first + 1

    def _wait_part(self, qubit: Any, pauli: Any) -> Any:
        return super()._wait_part(qubit, 0)


def format_1_jobs(
    plan: PlanData,
    preparation: Preparation,
    shots: Sequence[int],
    calibration_shots: int,
    cal_circuits: Sequence[CalibrationCircuit],
    rng: np.random.Generator,
) -> list[list[CircuitRequest]]:
    wanted = [
        (Purpose(SETTING, k), clifford, amount)
        for k, (clifford, amount) in enumerate(zip(plan.cliffords, shots, strict=True))
        if amount
    ]
    if not calibration_shots:
        return _in_jobs(CircuitRequest(*request, preparation=preparation) for request in wanted)
    data = [
        dataclasses.replace(request, preparation=preparation)
        for purpose, clifford, amount in wanted
        for request in _twirled(purpose, itertools.repeat(clifford), amount, _DATA_UNIT_SHOTS, rng)
    ]
    return _in_jobs(_interleaved([data, *_calibrations(cal_circuits, calibration_shots, rng)]))


def upgrade_manifest(fields: dict[str, Any], plan: PlanData) -> None:
    """Turn the fields of version 1 into those of version 2."""
    methods = [TREX.name, RandomBasisLearning.name] if fields["mitigated"] else []
    del fields["gate_groups"]
    is_ideal = "noiseless" in fields["source"] or "without noise" in fields["source"]
    fields["is_ideal"] = is_ideal if is_ideal or fields["noisy"] or fields["mitigated"] else None
    for entry, jobs in zip(fields["rounds"], fields.pop("chunks"), strict=True):
        seconds = _seconds(plan, entry["shots"], entry["calibration_shots"])
        entry.update(chunks=jobs, seconds=seconds, methods=methods, is_first_format=True)


def _seconds(plan: PlanData, shots: Sequence[int], calibration_shots: int) -> float:
    """Return roughly what such a round took: a job for each setting, and one for calibration."""
    clock, total = Clock(Rates(), len(plan.qubits)), 0.0
    moments = max(moment_count(clifford, plan.device) for clifford in plan.cliffords)
    for amount in filter(None, [*shots, calibration_shots]):
        circuits = _twirls(amount, _DATA_UNIT_SHOTS) if calibration_shots else 1
        total += clock.batch(circuits, moments, amount // circuits)
    return total


def _calibrations(
    cal_circuits: Sequence[CalibrationCircuit], shots: int, rng: np.random.Generator
) -> Iterator[list[CircuitRequest]]:
    groups = len(cal_circuits) - 1
    each = max(_LEAST_CALIBRATION_SHOTS, int(0.5 * shots / max(groups, 1)))
    amounts = [shots - each * groups, *[each] * groups]
    for circuit, amount in zip(cal_circuits, amounts, strict=True):
        cliffords = map(circuit.draw, itertools.repeat(rng))
        yield list(_twirled(circuit.purpose, cliffords, amount, _CALIBRATION_UNIT_SHOTS, rng))


def _twirls(shots: int, shots_per_unit: int) -> int:
    return min(shots, 2 * int(np.clip(shots // shots_per_unit, 1, _MOST_UNITS)))


def _twirled(
    purpose: Purpose,
    cliffords: Iterator[MeasurementClifford],
    shots: int,
    shots_per_unit: int,
    rng: np.random.Generator,
) -> Iterator[CircuitRequest]:
    count = _twirls(shots, shots_per_unit)
    for number in range(count):
        if number % 2 == 0:
            plain = next(cliffords)
            paulis = rng.integers(4, size=plain.local.shape, dtype=np.uint8)
        else:
            paulis[-1] ^= X
        share, flips = shots // count + (number < shots % count), flips_of(plain, paulis)
        twirl = twirled(plain, paulis)
        yield CircuitRequest(purpose, twirl, share, flips, number // 2, is_format_1=True)


def _interleaved(streams: Sequence[Sequence[CircuitRequest]]) -> list[CircuitRequest]:
    timed: list[tuple[float, CircuitRequest]] = []
    for requests in streams:
        shots = np.array([request.shots for request in requests])
        timed += zip((shots.cumsum() - shots / 2) / shots.sum(), requests, strict=True)
    return [request for _, request in sorted(timed, key=lambda pair: pair[0])]


def _in_jobs(requests: Iterable[CircuitRequest]) -> list[list[CircuitRequest]]:
    jobs: list[list[CircuitRequest]] = []
    room = 0
    for request in requests:
        left = request.shots
        while left:
            if not room or len(jobs[-1]) == _JOB_CIRCUITS:
                jobs.append([])
                room = _JOB_SHOTS
            part = min(left, room)
            jobs[-1].append(dataclasses.replace(request, shots=part))
            left, room = left - part, room - part
    return jobs
