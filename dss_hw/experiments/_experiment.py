"""A state, observables and all options: planned once, with a pilot if need be, and resumable."""

import dataclasses
import functools
import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, positive_number, whole_number
from dss_hw._options import gathered, option
from dss_hw._progress import log
from dss_hw._storage import Format
from dss_hw.analysis._options import Criteria, PostselectOption
from dss_hw.analysis._provenance import Pilot
from dss_hw.backends._choice import backend_for
from dss_hw.backends._preparation import Preparation
from dss_hw.circuits._gates import is_wait
from dss_hw.circuits._qiskit_checks import check_against_qiskit
from dss_hw.circuits._states import State, StateLike, as_state, state_digest
from dss_hw.circuits._sweeps import Sweep
from dss_hw.devices._costs import Rates
from dss_hw.devices._device import with_traits, with_uncalibrated
from dss_hw.devices._records import device_record
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.experiments._dry_run import DryRun, dry_run_of
from dss_hw.experiments._forecast import forebodings
from dss_hw.experiments._headings import Headings
from dss_hw.experiments._run_planner import RunPlanner
from dss_hw.experiments._sampling_on import until_clear, until_precise
from dss_hw.experiments._setup import ReferenceLike, Setup, SetupOptions, as_reference
from dss_hw.observables._symmetries import as_symmetries
from dss_hw.planning._options import PlanOptions, check_one_budget
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._plan_file import write_plan
from dss_hw.planning._pooling import MOST_WITH_REFERENCE
from dss_hw.planning._priors import UnsimulableError
from dss_hw.planning._references import Prior
from dss_hw.running._allotment import TooLittleTimeError
from dss_hw.running._data import RunData
from dss_hw.running._dataset import Dataset
from dss_hw.running._folder import RunFolder, locked_if_given, refuse_foreign_files
from dss_hw.running._options import RunOptions
from dss_hw.running._runner import Runner, is_mitigated, open_run
from dss_hw.running._zne import correction_for

_REQUEST = Format("request", version=1)
_REQUESTED = (
    "depth", "hits", "precision", "method", "target", "max_circuits", "effort", "epsilon",
    "weights", "gate_order", "allow_random",
)  # fmt: skip
_PILOT_SHARE, _LEAST_PILOT, _MOST_PILOT = 0.05, 50, 20_000


@dataclass(frozen=True, eq=False, kw_only=True)
class ExperimentOptions(PostselectOption, RunOptions, PlanOptions, SetupOptions):
    reference: ReferenceLike = option(
        "auto",
        "A guess of the state, as for plan. By default the state itself or, if that is too large "
        "to simulate, a pilot run of 5% of the budget.",
    )
    seconds: float | None = option(
        None, "The budget as device time, with calibration and any pilot run."
    )

    def __post_init__(self) -> None:
        check_one_budget(self)
        super().__post_init__()
        if self.seconds is not None:
            self._set("seconds", positive_number("seconds", self.seconds))
            whole_number("seconds", math.ceil(self.seconds), least=1, most=_limits.SECONDS)


@dataclass(frozen=True, eq=False)
class Experiment:
    """Attributes:
    state: Of a sweep, the one at its middle point.
    preparation: The state at every point, compiled for the setup's qubits.
    """

    state: State
    preparation: Preparation
    setup: Setup
    reference: Any
    planning: PlanOptions
    running: RunOptions
    analysis: AnalysisSettings
    max_shots: int | None
    seconds: float | None
    sweep: Sweep | None = None

    @classmethod
    def of(
        cls,
        given: StateLike | Sweep,
        observable: Any,
        options: ExperimentOptions,
        criteria: Criteria | None = None,
        max_shots: int | None = None,
    ) -> "Experiment":
        """Check everything that can be checked before a shot is spent."""
        check_against_qiskit(given, observable)
        planning = gathered(PlanOptions, options, target="variance" if criteria else options.target)
        running, sweep = gathered(RunOptions, options), given if isinstance(given, Sweep) else None
        state = sweep.middle if sweep else as_state(given)
        placed = sweep.for_placement() if sweep and len(sweep.points) > 1 else state
        setup = Setup.of(observable, options.device, options.qubits, placed)
        symmetries = None
        if options.postselect is not None:
            pairs = as_symmetries(options.postselect, len(setup.qubits))
            symmetries = [(setup.aligned(symmetry), value) for symmetry, value in pairs]
        if max_shots is not None and options.seconds is not None:
            raise InputError(
                "max_shots would overrun a budget in seconds. Leave it out, and with out= ask for "
                "more seconds while the verdict is inconclusive."
            )
        if max_shots is not None:
            least = planning.shots or 1
            max_shots = whole_number("max_shots", max_shots, least=least, most=_limits.SHOTS)
        is_auto = isinstance(options.reference, str) and options.reference == "auto"
        reference = state if is_auto else as_reference(options.reference)
        analysis = AnalysisSettings(
            criteria=criteria,
            postselect=symmetries,
            may_look_again=max_shots is not None or bool(criteria and planning.precision),
        )
        preparation = _preparation_of(sweep or state, setup, running)
        backend = backend_for(preparation, running)
        is_mitigated(backend, running)  # Refuses where it cannot be.
        # This refuses a circuit that is too long to fold.
        correction_for(preparation, setup.operators, backend, running.extrapolate)
        budgets = max_shots, options.seconds
        return cls(
            state, preparation, setup, reference, planning, running, analysis, *budgets, sweep
        )

    def measure(
        self, plan: PlanData | None = None, pilot: Pilot = Pilot()
    ) -> tuple[Dataset, AnalysisSettings]:
        """Take the data, by default with this experiment's own plan."""
        with locked_if_given(self.running.out):
            if plan is None:
                plan, pilot = self.planned()
            analysis = dataclasses.replace(self.analysis, pilot=pilot)
            # A simulation has the stored plan's couplers, whichever of them work today.
            today = self.setup.device
            today = today if self.running.sampler else with_uncalibrated(today)
            with open_run(plan, self._preparation_for(plan), self.running, today) as runner:
                if self.running.out is not None:
                    analysis.write(self.running.out)
                if self.running.progress and not runner.shots:
                    for warning in forebodings(runner, self.analysis.postselect or ()):
                        log.warning(warning)
                if self.seconds is not None:
                    return Dataset(runner.take_for(self.seconds, pilot.spent)), analysis
                shots = self.planning.shots
                data = runner.take(
                    runner.total_for(shots and max(shots - pilot.shots, plan.total_shots))
                )
                if self.planning.precision is not None:
                    data = until_precise(runner, data, analysis, self.planning.precision)
                if self.max_shots is not None:
                    data = until_clear(runner, data, analysis, self.max_shots - pilot.shots)
        return Dataset(data), analysis

    def dry_run(self) -> DryRun:
        prior = self._prior() or Prior("none yet; a pilot run will give one")
        plan = self._planner.plan(prior, self.planning, self.seconds)
        runner = Runner(plan, self.preparation, self.running)
        return dry_run_of(runner, self.seconds, self.analysis.postselect or ())

    def planned(
        self, make: Callable[["Experiment"], PlanData] | None = None
    ) -> tuple[PlanData, Pilot]:
        """Return the plan, and what its pilot run took.

        A folder is planned for once, since tomorrow's calibration or a larger budget would give
        another plan. `make` may then supply it from elsewhere.
        """
        backend_for(self.preparation, self.running).check_preparation()
        if self.running.out is None:
            return self._new_plan()
        folder = RunFolder(self.running.out)
        with locked_if_given(self.running.out):
            self._claim(folder.path)
            if not folder.plan_path.exists() and not folder.exists():
                write_plan(make(self) if make else self.new_plan(), folder.plan_path)
        pilot = folder.path / "pilot"
        return folder.read_plan(), _cost_of(RunData.read(pilot)) if pilot.exists() else Pilot()

    def new_plan(self) -> PlanData:
        return self._new_plan()[0]

    def request(self) -> dict[str, Any]:
        """Return what makes this the same experiment. More shots or a new calibration do not."""
        options = {name: getattr(self.planning, name) for name in _REQUESTED}
        reference = self.reference
        if isinstance(reference, Dataset):
            reference = f"data of seed {reference.seed}"
        terms = [o.terms() for o in self.setup.operators]
        whole = with_traits(with_uncalibrated(self.setup.device), rates=Rates())
        device = device_record(whole) | {"calibration": None}
        if self.sweep and any(self.sweep.values):
            options["sweep"] = digest_of(self.sweep.values)
        if self.sweep and self.sweep.names:
            digests = [state_digest(state).hex() for state in self.sweep.each_once]
            options["list of circuits"] = digest_of(digests)
        return options | {
            "weights": digest_of(options["weights"]),
            "observable": digest_of([[t.strings.x, t.strings.z, t.coefficients] for t in terms]),
            "state": state_digest(self.state).hex(),
            "reference": None if reference is None else state_digest(reference).hex(),
            "device": digest_of(device),
            "choice of qubits": self.setup.chosen_by_user and [str(q) for q in self.setup.qubits],
        }

    def with_running(self, **changes: Any) -> "Experiment":
        return dataclasses.replace(self, running=dataclasses.replace(self.running, **changes))

    def with_state(self, state: State) -> "Experiment":
        """Return the experiment on one state, with no sweep."""
        preparation = _preparation_of(state, self.setup, self.running)
        unswept = dataclasses.replace(self, state=state, preparation=preparation, sweep=None)
        return unswept.with_headings(None)

    def with_headings(self, headings: Headings | None) -> "Experiment":
        return dataclasses.replace(self, analysis=self.analysis.with_headings(headings))

    def _preparation_for(self, plan: PlanData) -> Preparation:
        """A stored plan keeps the calibration, and so the qubits, of the day that it was made."""
        is_alike = plan.device.graph.adj == self.preparation.device.graph.adj
        if is_alike and plan.qubits == self.preparation.qubits:
            return self.preparation.on(plan.device)
        stored = Setup(list(plan.operators), plan.device, plan.qubits, self.setup.chosen_by_user)
        return _preparation_of(self.sweep or self.state, stored, self.running)

    def _claim(self, folder: Path) -> None:
        path, request = folder / "request.json", self.request()
        if not path.exists():
            refuse_foreign_files(folder, own=())
            _REQUEST.write_json(path, request)
        with _REQUEST.read_json(path) as stored:
            if stored["state"] != request["state"]:
                # Runs of format 1 read QASM without its delays. The runner compares what runs.
                state, reference = _without_waits(self.state), _without_waits(self.reference)
                request = dataclasses.replace(self, state=state, reference=reference).request()
            if stored["device"] != request["device"] and self._is_on_device_of(RunFolder(folder)):
                request["device"] = stored["device"]
            for name in (n for n in request | stored if stored.get(n) != request.get(n)):
                raise InputError(
                    f"{folder} belongs to another experiment: its {name} differs. "
                    "Choose a new folder, or repeat the original arguments to resume."
                )

    def _is_on_device_of(self, folder: RunFolder) -> bool:
        """A processor's parts come and go. The runner checks those that a run needs."""
        if not folder.plan_path.exists():
            return True
        then, now = map(device_record, (folder.read_plan().device, self.setup.device))
        return all(then[key] == now[key] for key in ("name", "gate", "spelling", "noise_model"))

    def _prior(self) -> Prior | None:
        """Return None if the state is to be its own reference, but is too large for that."""
        is_unused = self.planning.method != "optimized" and self.planning.target == "mean"
        if is_unused or len(self.setup.operators) > MOST_WITH_REFERENCE:
            return Prior("none")
        is_own, is_swept = self.reference is self.state, bool(self.preparation.points)
        try:
            return self.setup.prior(self.sweep if is_own and is_swept else self.reference)
        except UnsimulableError:
            if not is_own:
                raise
            # A pilot would not repay its circuits at every point, or for connected correlators.
            return Prior("none") if is_swept or self._planner.aims.pairs is not None else None

    def _new_plan(self) -> tuple[PlanData, Pilot]:
        prior = self._prior()
        if prior or not (pilot := self._pilot()):
            return self._planner.plan(prior or Prior("none"), self.planning, self.seconds), Pilot()
        cost, shots = _cost_of(pilot), self.planning.shots
        planning = dataclasses.replace(self.planning, shots=shots and shots - cost.shots)
        seconds = self.seconds and self.seconds - cost.spent
        return self._planner.plan(self.setup.prior(Dataset(pilot)), planning, seconds), cost

    @functools.cached_property
    def _planner(self) -> RunPlanner:
        is_variance = self.planning.target == "variance" and self.planning.method == "optimized"
        symmetries = self.analysis.postselect or []
        return RunPlanner(self.setup, self.preparation, self.running, symmetries, is_variance)

    def _pilot(self) -> RunData | None:
        """Spend a little of the budget on a first look at the state, if it has that to spare."""
        shots, seconds = self.planning.shots, self.seconds and _PILOT_SHARE * self.seconds
        shots = min(int(_PILOT_SHARE * shots), _MOST_PILOT) if shots else 10 * _LEAST_PILOT
        if self.planning.hits or shots < _LEAST_PILOT:
            return None
        shots, out = None if seconds else shots, self.running.out
        planning = PlanOptions(shots=shots, depth=0, effort="fast", progress=False)
        # Weights must not depend on the data that they weigh, so the pilot has its own draws.
        plain = dataclasses.replace(self, analysis=AnalysisSettings())
        pilot = plain.with_running(
            seed=child_seed(self.running.seed, 0),
            out=out and Path(out) / "pilot",
            mitigate=False,
            extrapolate=False,
        )
        try:
            plan = pilot._planner.plan(Prior("none"), planning, seconds)
        except TooLittleTimeError:
            return None
        if pilot.running.out and (begun := RunFolder(pilot.running.out)).exists():
            plan = begun.read_plan()  # Today's placement may differ from the one it began with.
        with open_run(plan, self._preparation_for(plan), pilot.running) as runner:
            return runner.take_for(seconds) if seconds else runner.take(runner.total_for(None))


def _preparation_of(given: State | Sweep, setup: Setup, running: RunOptions) -> Preparation:
    where = setup.operators[0], setup.device, setup.qubits, running.compiling
    if isinstance(given, Sweep):
        preparation, states = Preparation.of_sweep(given, *where), given.each_once
    else:
        preparation, states = Preparation.of(given, *where), [given]
    notes = dict.fromkeys(note for state in states for note in setup.notes_on(state))
    return dataclasses.replace(preparation, notes=tuple(notes))


def has_unswept_request(folder: Path) -> bool:
    """Whether an experiment has claimed the folder, and named no sweep."""
    if not (path := folder / "request.json").exists():
        return False
    with _REQUEST.read_json(path) as stored:
        return "sweep" not in stored


def _without_waits(state: Any) -> Any:
    if not isinstance(state, cirq.Circuit):
        return state
    return cirq.Circuit(op for op in state.all_operations() if not is_wait(op))


def _cost_of(pilot: RunData) -> Pilot:
    return Pilot(pilot.shots, pilot.seconds or 0, pilot.measured_seconds or pilot.seconds or 0)


def child_seed(seed: int | None, *path: int) -> int | None:
    return (
        None if seed is None else int(np.random.SeedSequence([seed, 1, *path]).generate_state(1)[0])
    )


def digest_of(value: Any) -> str:
    """Hash JSON values and arrays."""
    text = json.dumps(
        value, sort_keys=True, default=lambda array: np.asarray(array).tobytes().hex()
    )
    return hashlib.sha256(text.encode()).hexdigest()[:32]
