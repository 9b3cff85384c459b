"""A state, observables and all options: planned once, with a pilot if need be, and resumable."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, did_you_mean, whole_number
from dss_hw._storage import Format
from dss_hw.analysis._verification import Criteria
from dss_hw.devices._adapters import DeviceLike
from dss_hw.devices._records import device_record
from dss_hw.devices._states import State, StateLike, as_state
from dss_hw.observables._symmetries import as_symmetries
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._plan import Plan
from dss_hw.planning._priors import UnsimulableError
from dss_hw.planning._references import Prior
from dss_hw.protocols._analysis_settings import AnalysisSettings
from dss_hw.protocols._planning import Setup, as_reference
from dss_hw.running._dataset import Dataset
from dss_hw.running._dry_run import DryRun
from dss_hw.running._folder import RunFolder, locked, refuse_foreign_files
from dss_hw.running._runner import Runner, RunOptions, open_run, state_digest

_REQUEST = Format("request", version=1)
_PILOT_SHARE, _LEAST_PILOT, _MOST_PILOT = 0.05, 50, 20_000
_PLAN_OPTIONS = {field.name for field in dataclasses.fields(PlanOptions)}
_RUN_OPTIONS = {field.name for field in dataclasses.fields(RunOptions)}


@dataclass(frozen=True, eq=False)
class Experiment:
    state: State
    setup: Setup
    reference: Any
    planning: PlanOptions
    running: RunOptions
    analysis: AnalysisSettings
    max_shots: int | None

    @classmethod
    def of(
        cls,
        state: StateLike,
        observable: Any,
        device: DeviceLike | None,
        options: Mapping[str, Any],
        criteria: Criteria | None = None,
    ) -> "Experiment":
        """Check everything that can be checked before a shot is spent."""
        known = _PLAN_OPTIONS | _RUN_OPTIONS | {"reference", "qubits", "postselect"}
        known |= {"max_shots"} if criteria else set()
        for name in sorted(options.keys() - known):
            meant = "shots" if name == "repetitions" else name  # Cirq's word for them.
            raise InputError(f"There is no option {name!r}.{did_you_mean(meant, known)}")
        planning = PlanOptions(**{k: v for k, v in options.items() if k in _PLAN_OPTIONS})
        if criteria:
            planning = dataclasses.replace(planning, target="variance")
        running = RunOptions(**{k: v for k, v in options.items() if k in _RUN_OPTIONS})
        checked = as_state(state)
        setup = Setup.of(observable, device, options.get("qubits"), checked)
        if (symmetries := options.get("postselect")) is not None:
            symmetries = [
                (setup.aligned(o), v) for o, v in as_symmetries(symmetries, len(setup.qubits))
            ]
        if (most := options.get("max_shots")) is not None:
            most = whole_number("max_shots", most, least=planning.shots or 1, most=_limits.SHOTS)
        reference = options.get("reference", "auto")
        is_auto = isinstance(reference, str) and reference == "auto"
        analysis = AnalysisSettings(criteria, symmetries, may_look_again=most is not None)
        experiment = cls(
            checked,
            setup,
            checked if is_auto else as_reference(reference),
            planning,
            running,
            analysis,
            most,
        )
        Runner(setup.empty_plan(), checked, running).check_simulable()
        return experiment

    def measure(
        self, plan: Plan | None = None, pilot_shots: int = 0
    ) -> tuple[Dataset, AnalysisSettings]:
        """Take the data, by default with this experiment's own plan."""
        with self._locked():
            if plan is None:
                plan, pilot_shots = self.planned()
            analysis = dataclasses.replace(self.analysis, pilot_shots=pilot_shots)
            with open_run(plan, self.state, self.running) as runner:
                if self.running.out is not None:
                    analysis.write(self.running.out)
                shots = self.planning.shots
                total = runner.total_for(shots and max(shots - pilot_shots, plan.shots))
                dataset, budget = runner.take(total), (self.max_shots or 0) - pilot_shots
                while (
                    0 < total < budget and analysis.verification(dataset).verdict == "inconclusive"
                ):
                    total = min(2 * total, budget)
                    dataset = runner.take(total)
        return dataset, analysis

    def dry_run(self) -> DryRun:
        running = dataclasses.replace(self.running, out=None, seed=self.running.seed or 0)
        prior = self._prior() or Prior("none yet; a pilot run will give one")
        runner = Runner(self.setup.plan(prior, self.planning), self.state, running)
        return DryRun._of(runner, runner.total_for(None))

    def planned(self, make: Callable[["Experiment"], Plan] | None = None) -> tuple[Plan, int]:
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
                (make(self) if make else self.new_plan()).save(folder.plan_path)
        pilot = folder.path / "pilot"
        return folder.read_plan(), Dataset.load(pilot).shots if pilot.exists() else 0

    def new_plan(self) -> Plan:
        return self._new_plan()[0]

    def request(self) -> dict[str, Any]:
        """Return what makes this the same experiment. More shots or a new calibration do not."""
        options = dataclasses.asdict(self.planning)
        for name in ("shots", "progress", "seed"):
            del options[name]
        reference = self.reference
        if isinstance(reference, Dataset):
            reference = f"data of seed {reference.seed}"
        terms = [o._as_terms() for o in self.setup.observables]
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

    def _new_plan(self) -> tuple[Plan, int]:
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
            self.setup.plan(Prior("none"), planning), self.state, pilot.running
        ) as runner:
            return runner.take(runner.total_for(None))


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
