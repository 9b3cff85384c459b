"""`run`: a plan's shots on a state."""

from dataclasses import KW_ONLY, dataclass

from dss_hw._options import option, taking
from dss_hw.circuits._matching import notes_on
from dss_hw.circuits._qiskit_checks import warn_of_labels
from dss_hw.circuits._states import StateLike, as_state
from dss_hw.devices._device import nameable
from dss_hw.devices._state_compiler import StateCompiler
from dss_hw.planning._plan import Plan, plan_data_of
from dss_hw.running._dataset import Dataset
from dss_hw.running._execution import Execution
from dss_hw.running._options import RunOptions
from dss_hw.running._runner import open_run


@dataclass(frozen=True, eq=False)
class _RunCall(RunOptions):
    """The arguments of `run`."""

    plan: Plan
    state: StateLike
    _: KW_ONLY
    shots: int | None = option(
        None, "More shots than the plan's, in its proportions. With out, it adds to the saved run."
    )


@taking(_RunCall)
def run(call: _RunCall) -> Dataset:
    """Take a plan's shots on a state: a circuit, a bit string or, in simulation, a vector.

    >>> plan = dss_hw.plan(["ZZ", "IZ"], shots=3)
    >>> dss_hw.run(plan, "01").bits()[0].tolist()
    [[0, 1], [0, 1], [0, 1]]
    """
    plan = plan_data_of(call.plan)
    warn_of_labels(call.state, plan.operators)
    state, operator = as_state(call.state), plan.operators[0]
    notes = notes_on(state, operator, nameable(plan.device, plan.qubits))
    compiler = StateCompiler(state, operator, call.compiling)
    preparations = compiler.compiled(plan.device, plan.qubits)
    execution = Execution.of(preparations, plan.operators, call, compiler, notes)
    with open_run(plan, execution) as runner:
        return Dataset(runner.take(runner.total_for(call.shots)), call.plan)
