"""A run's manifest, and whether a folder holds that same run."""

import dataclasses
import hashlib
import secrets

from dss_hw.circuits._gates import waits_in
from dss_hw.circuits._states import state_digest
from dss_hw.devices._compiler import Compiling
from dss_hw.devices._preparation import Preparations
from dss_hw.devices._state_compiler import StateCompiler
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._correlations import has_wider_cones
from dss_hw.running._execution import Execution
from dss_hw.running._folder import Manifest, RunFolder, refuse_if_different
from dss_hw.running._zne import stored_correction

_FORMAT_1_NOTE = (
    "The run was saved by an earlier release (format 1), whose compiler dropped waits and "
    "ignored tags. Choose a new folder to run the circuit as written."
)


def new_manifest(plan: PlanData, execution: Execution) -> Manifest:
    states, backend, options = execution.preparations, execution.backend, execution.options
    is_calibrated = plan.device.calibration is not None and not options.ideal
    compiler = execution.compiler
    return Manifest(
        digest=_digest(plan, states),
        source=backend.description,
        seed=secrets.randbits(32) if options.seed is None else options.seed,
        mitigated=execution.is_mitigated,
        noisy=is_calibrated and not states.is_vector,
        is_ideal=backend.is_ideal or states.is_vector,
        correction=execution.correction.name,
        scale_factors=list(map(list, execution.correction.by_point)),
        controls=[control.point for control in execution.correction.controls],
        is_padded=execution.correction.is_padded,
        has_wider_cones=has_wider_cones(plan, states, backend),
        notes=[*execution.notes, *backend.notes],
        points=len(states),
        preparations=list(map(vars, states.footprints)),
        circuits_qubits=compiler.circuits_qubits(states) if compiler else [],
    )


def resumed(folder: RunFolder, plan: PlanData, execution: Execution) -> tuple[Manifest, Execution]:
    """Return a folder's run, with the circuits and the scale factors that it began with."""
    stored, stored_plan = folder.read_manifest(), folder.read_plan()
    states, compiler = execution.preparations, execution.compiler
    if compiler and stored_plan.identity == plan.identity:
        states = _as_begun(folder, stored, stored_plan, states, compiler)
    is_same_state = stored.digest == _digest(plan, states) and _waits_alike(folder, states)
    differences = {
        "plan": stored_plan.identity != plan.identity,
        "state": not is_same_state,
        f"data source ({stored.source})": stored.source != execution.backend.description,
        f"seed ({stored.seed})": execution.options.seed not in (None, stored.seed),
        "choice of extrapolation": stored.correction != execution.correction.name,
        "choice of mitigation": stored.mitigated != execution.is_mitigated,
    }
    refuse_if_different(folder.path, "experiment", differences)
    if states is not execution.preparations:
        execution = execution.with_preparations(states, plan)
    correction = stored_correction(stored, plan, states)
    return stored, dataclasses.replace(execution, correction=correction)


def _as_begun(
    folder: RunFolder,
    stored: Manifest,
    plan: PlanData,
    states: Preparations,
    compiler: StateCompiler,
) -> Preparations:
    """The missing shots of a run must be of the circuits that its others were."""

    def taken_over(states: Preparations, compiler: StateCompiler) -> Preparations:
        is_comparable = stored.points == len(states) and folder.holds_circuits()
        if stored.digest == _digest(plan, states) or not is_comparable:
            return states
        circuits = folder.read_circuits(stored.points)
        return compiler.as_stored(states, circuits, plan.device) or states

    if states.is_vector:
        return states
    states = taken_over(states, compiler)
    if stored.digest != _digest(plan, states) and any(r.is_format_1 for r in stored.rounds):
        stored.notes = [_FORMAT_1_NOTE]
        compiler = dataclasses.replace(compiler, how=Compiling.AS_FORMAT_1)
        states = taken_over(compiler.compiled(states.device, states.qubits), compiler)
    return states


def _waits_alike(folder: RunFolder, states: Preparations) -> bool:
    for number, state in enumerate(states):
        stored = folder.point(number) if len(states) > 1 else folder
        if (waits := waits_in(state.circuit)) and waits != waits_in(stored.read_circuit()):
            return False
    return True


def _digest(plan: PlanData, states: Preparations) -> str:
    digest = hashlib.sha256(b"".join(clifford.key for clifford in plan.cliffords))
    for state in states:
        digest.update(state_digest(state.circuit if state.vector is None else state.vector))
    return digest.hexdigest()[:32]
