"""Circuits that differ only in one-qubit gates, joined into sweeps."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import cirq
import sympy

from dss_hw.backends._jobs import Bench, Job
from dss_hw.devices._device import traits_of

_ANGLES = ("x_exponent", "z_exponent", "axis_phase_exponent")


@dataclass(frozen=True)
class Program:
    """One submission. Its sweep points answer `jobs`, which are positions in a chunk."""

    circuit: cirq.Circuit
    sweep: cirq.Sweep | None
    repetitions: int
    jobs: list[int]


def programs_for(bench: Bench, jobs: Sequence[Job], *, sweeps: bool) -> list[Program]:
    """With `sweeps`, join jobs with equal entanglers and shots, as a sweep needs."""
    if not sweeps or traits_of(bench.device).spelling != "phased_xz":
        return [Program(bench.circuit(job), None, job.shots, [i]) for i, job in enumerate(jobs)]
    families: dict[Hashable, list[int]] = {}
    for i, job in enumerate(jobs):
        layout = job.rotation.partner.tobytes(), job.rotation.entangler.tobytes()
        families.setdefault((layout, job.shots, job.purpose.is_setting), []).append(i)
    programs = []
    for members in families.values():
        first = jobs[members[0]]
        if len(members) == 1:
            programs.append(Program(bench.circuit(first), None, first.shots, members))
            continue
        template, sweep = _as_sweep([bench.measurement(jobs[i], uniform=True) for i in members])
        programs.append(
            Program(bench.after_preparation(first, template), sweep, first.shots, members)
        )
    return programs


def _as_sweep(circuits: Sequence[cirq.Circuit]) -> tuple[cirq.Circuit, cirq.Sweep]:
    moments, columns = [], []
    for step, alike in enumerate(zip(*circuits, strict=True)):
        ops = []
        for slot, versions in enumerate(zip(*alike, strict=True)):
            op = versions[0]
            if isinstance(op.gate, cirq.PhasedXZGate):
                names = {angle: f"{angle[0]}{step}_{slot}" for angle in _ANGLES}
                for angle, name in names.items():
                    columns.append(cirq.Points(name, [getattr(v.gate, angle) for v in versions]))
                symbols = {angle: sympy.Symbol(name) for angle, name in names.items()}
                op = cirq.PhasedXZGate(**symbols).on(*op.qubits)
            ops.append(op)
        moments.append(cirq.Moment(ops))
    return cirq.Circuit.from_moments(*moments), cirq.Zip(*columns)
