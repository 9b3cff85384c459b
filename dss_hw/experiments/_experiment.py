"""A state, observables and all options: planned once, with a pilot if need be, and resumable."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, whole_number
from dss_hw._options import gathered, option
from dss_hw._storage import Format
from dss_hw.analysis._options import Criteria, PostselectOption
from dss_hw.backends._choice import backend_for
from dss_hw.backends._jobs import Bench
from dss_hw.circuits._states import State, StateLike, as_state, state_digest
from dss_hw.devices._records import device_record
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.experiments._dry_run import DryRun, dry_run_of
from dss_hw.experiments._setup import ReferenceLike, Setup, SetupOptions, as_reference
from dss_hw.observables._symmetries import as_symmetries
from dss_hw.planning._blueprint import Blueprint
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._plan_file import write_plan
from dss_hw.planning._priors import UnsimulableError
from dss_hw.planning._references import Prior
from dss_hw.running._dataset import Dataset
from dss_hw.running._folder import RunFolder, locked, refuse_foreign_files
from dss_hw.running._options import RunOptions
from dss_hw.running._runner import Runner, open_run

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
        "By default the state itself or, if that is too large to simulate, a pilot run of 5% of "
        "the budget. Otherwise as for plan.",
    )


@dataclass(frozen=True, eq=False)
class Experiment:
    """Attributes:
    bench: The state, compiled for the setup's qubits.
    """

    state: State
    bench: Bench
    setup: Setup
    reference: Any
    planning: PlanOptions
    running: RunOptions
    analysis: AnalysisSettings
    max_shots: int | None

    @classmethod
    def of(
        cls,
        given: StateLike,
        observable: Any,
        options: ExperimentOptions,
        criteria: Criteria | None = None,
        max_shots: int | None = None,
    ) -> "Experiment":
        """Check everything that can be checked before a shot is spent."""
        planning = gathered(PlanOptions, options, target="variance" if criteria else options.target)
        running, state = gathered(RunOptions, options), as_state(given)
        setup = Setup.of(observable, options.device, options.qubits, state)
        symmetries = None
        if options.postselect is not None:
            pairs = as_symmetries(options.postselect, len(setup.qubits))
            symmetries = [(setup.aligned(symmetry), value) for symmetry, value in pairs]
        if max_shots is not None:
            least = planning.shots or 1
            max_shots = whole_number("max_shots", max_shots, least=least, most=_limits.SHOTS)
        is_auto = isinstance(options.reference, str) and options.reference == "auto"
        reference = state if is_auto else as_reference(options.reference)
        analysis = AnalysisSettings(
            criteria=criteria, postselect=symmetries, may_look_again=max_shots is not None
        )
        bench = Bench.of(state, setup.operators[0], setup.device, setup.qubits)
        backend_for(bench, running).check_preparation()
        return cls(state, bench, setup, reference, planning, running, analysis, max_shots)

    def measure(
        self, plan: Blueprint | None = None, pilot_shots: int = 0
    ) -> tuple[Dataset, AnalysisSettings]:
        """Take the data, by default with this experiment's own plan."""
        with self._locked():
            if plan is None:
                plan, pilot_shots = self.planned()
            analysis = dataclasses.replace(self.analysis, pilot_shots=pilot_shots)
            with open_run(plan, self._bench_for(plan), self.running) as runner:
                if self.running.out is not None:
                    analysis.write(self.running.out)
                shots = self.planning.shots
                total = runner.total_for(shots and max(shots - pilot_shots, plan.total_shots))
                dataset, budget = Dataset(runner.take(total)), (self.max_shots or 0) - pilot_shots
                while (
                    0 < total < budget and analysis.verification(dataset).verdict == "inconclusive"
                ):
                    total = min(2 * total, budget)
                    dataset = Dataset(runner.take(total))
        return dataset, analysis

    def dry_run(self) -> DryRun:
        running = dataclasses.replace(self.running, out=None, seed=self.running.seed or 0)
        prior = self._prior() or Prior("none yet; a pilot run will give one")
        runner = Runner(self.setup.plan(prior, self.planning), self.bench, running)
        return dry_run_of(runner, runner.total_for(None))

    def planned(
        self, make: Callable[["Experiment"], Blueprint] | None = None
    ) -> tuple[Blueprint, int]:
        """Return the plan and the shots that went into its pilot run.

        A folder is planned for once, since tomorrow's calibration or a larger budget would give
        another plan. `make` may then supply it from elsewhere.
        """
        if self.running.out is None:
            return self._new_plan()
        folder = RunFolder(self.running.out)
        with self._locked():
            self._claim(folder.path)
            if not folder.plan_path.exists() and not folder.exists():
                write_plan(make(self) if make else self.new_plan(), folder.plan_path)
        pilot = folder.path / "pilot"
        return folder.read_plan(), Dataset.load(pilot).shots if pilot.exists() else 0

    def new_plan(self) -> Blueprint:
        return self._new_plan()[0]

    def request(self) -> dict[str, Any]:
        """Return what makes this the same experiment. More shots or a new calibration do not."""
        options = {name: getattr(self.planning, name) for name in _REQUESTED}
        reference = self.reference
        if isinstance(reference, Dataset):
            reference = f"data of seed {reference.seed}"
        terms = [o.terms() for o in self.setup.operators]
        return options | {
            "weights": digest_of(options["weights"]),
            "observable": digest_of([[t.strings.x, t.strings.z, t.coefficients] for t in terms]),
            "state": state_digest(self.state).hex(),
            "reference": None if reference is None else state_digest(reference).hex(),
            "device": digest_of(device_record(self.setup.device) | {"calibration": None}),
            "choice of qubits": self.setup.chosen_by_user and [str(q) for q in self.setup.qubits],
        }

    def with_running(self, **changes: Any) -> "Experiment":
        return dataclasses.replace(self, running=dataclasses.replace(self.running, **changes))

    def with_state(self, state: State) -> "Experiment":
        setup = self.setup
        bench = Bench.of(state, setup.operators[0], setup.device, setup.qubits)
        return dataclasses.replace(self, state=state, bench=bench)

    def _bench_for(self, plan: Blueprint) -> Bench:
        """A stored plan keeps the calibration, and so the qubits, of the day that it was made."""
        if plan.qubits == self.bench.qubits:
            return dataclasses.replace(self.bench, device=plan.device)
        return Bench.of(self.state, plan.operators[0], plan.device, plan.qubits)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        with contextlib.nullcontext() if self.running.out is None else locked(self.running.out):
            yield

    def _claim(self, folder: Path) -> None:
        path, request = folder / "request.json", self.request()
        if not path.exists():
            refuse_foreign_files(folder, own=())
            _REQUEST.write_json(path, request)
        with _REQUEST.read_json(path) as stored:
            for name in (name for name in request if stored[name] != request[name]):
                raise InputError(
                    f"{folder} belongs to another experiment: its {name} differs. "
                    "Choose a new folder, or repeat the original arguments to resume."
                )

    def _prior(self) -> Prior | None:
        """Return None if the state is to be its own reference, but is too large for that."""
        if self.planning.method != "optimized" and self.planning.target == "mean":
            return Prior("none")
        try:
            return self.setup.prior(self.reference)
        except UnsimulableError:
            if self.reference is not self.state:
                raise
            return None

    def _new_plan(self) -> tuple[Blueprint, int]:
        if prior := self._prior():
            return self.setup.plan(prior, self.planning), 0
        shots = self.planning.shots
        pilot_shots = min(int(_PILOT_SHARE * shots), _MOST_PILOT) if shots else 10 * _LEAST_PILOT
        if self.planning.hits or pilot_shots < _LEAST_PILOT:
            return self.setup.plan(Prior("none"), self.planning), 0
        pilot = self._pilot(pilot_shots)
        planning = dataclasses.replace(self.planning, shots=shots and shots - pilot.shots)
        return self.setup.plan(self.setup.prior(pilot), planning), pilot.shots

    def _pilot(self, shots: int) -> Dataset:
        planning = PlanOptions(shots=shots, depth=0, effort="fast", progress=False)
        out = self.running.out
        # Weights must not depend on the data that they weigh, so the pilot has its own draws.
        pilot = self.with_running(
            seed=child_seed(self.running.seed, 0), out=out and Path(out) / "pilot", mitigate=False
        )
        with open_run(
            self.setup.plan(Prior("none"), planning), self.bench, pilot.running
        ) as runner:
            return Dataset(runner.take(runner.total_for(None)))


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
