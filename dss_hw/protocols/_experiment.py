"""A state, an observable and all options: planned once, with a pilot if need be, and resumable."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dss_hw._errors import InputError, did_you_mean
from dss_hw._storage import Format
from dss_hw.devices._adapters import DeviceLike
from dss_hw.devices._records import device_record
from dss_hw.devices._states import State, StateLike, as_state
from dss_hw.observables._observable import ObservableLike
from dss_hw.observables._symmetries import Symmetries, as_symmetries
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._plan import Plan
from dss_hw.planning._priors import UnsimulableError
from dss_hw.planning._references import Prior
from dss_hw.protocols._planning import Setup, as_reference
from dss_hw.running._dataset import Dataset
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

    @classmethod
    def of(
        cls,
        state: StateLike,
        observable: ObservableLike,
        device: DeviceLike | None,
        postselect: Symmetries | None,
        options: Mapping[str, Any],
    ) -> "Experiment":
        """Check everything that can be checked before a shot is spent."""
        known = _PLAN_OPTIONS | _RUN_OPTIONS | {"reference", "qubits"}
        for name in sorted(options.keys() - known):
            raise InputError(f"There is no option {name!r}.{did_you_mean(name, known)}")
        planning = PlanOptions(**{k: v for k, v in options.items() if k in _PLAN_OPTIONS})
        running = RunOptions(**{k: v for k, v in options.items() if k in _RUN_OPTIONS})
        checked = as_state(state)
        setup = Setup.of(observable, device, options.get("qubits"), checked)
        if len(setup.observables) > 1:
            raise InputError("This takes one observable. For several, call plan, run and analyze.")
        if postselect is not None:
            as_symmetries(postselect, len(setup.qubits))
        reference = options.get("reference", "auto")
        is_auto = isinstance(reference, str) and reference == "auto"
        return cls(
            checked, setup, checked if is_auto else as_reference(reference), planning, running
        )

    @contextlib.contextmanager
    def started(self) -> Iterator[tuple[Runner, int]]:
        """Yield the runner, new or resumed, and the shots that went into a pilot run."""
        out = self.running.out
        with contextlib.nullcontext() if out is None else locked(out):
            plan, pilot_shots = (
                self._new_plan() if out is None else self._stored_plan(RunFolder(out))
            )
            with open_run(plan, self.state, self.running) as runner:
                yield runner, pilot_shots

    def total(self, runner: Runner, pilot_shots: int) -> int:
        shots = self.planning.shots
        return runner.total_for(shots and max(shots - pilot_shots, runner.plan.shots))

    def plan_without_pilot(self) -> Plan:
        """Return the plan as far as it can be known without taking a shot."""
        return self.setup.plan(
            self._prior() or Prior("none yet: a pilot run will give one"), self.planning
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
        spent = pilot.shots
        planning = dataclasses.replace(self.planning, shots=shots and shots - spent)
        return self.setup.plan(self.setup.prior(pilot), planning), spent

    def _pilot(self, shots: int) -> Dataset:
        planning = PlanOptions(
            shots=shots,
            depth=0,
            effort="fast",
            progress=False,
            max_circuits=self.planning.max_circuits,
        )
        seed, out = self.running.seed, self.running.out
        running = dataclasses.replace(
            self.running,
            # Weights must not depend on the data that they weigh, so the pilot has its own draws.
            seed=None if seed is None else int(np.random.SeedSequence(seed).generate_state(1)[0]),
            out=None if out is None else Path(out) / "pilot",
            mitigate=False,
        )
        with open_run(self.setup.plan(Prior("none"), planning), self.state, running) as runner:
            return runner.take(runner.total_for(None))

    def _stored_plan(self, folder: RunFolder) -> tuple[Plan, int]:
        """Plan once for each folder: tomorrow's calibration or a larger budget would plan otherwise."""
        path, request = folder.path / "request.json", self._request()
        if path.exists():
            with _REQUEST.read_json(path) as stored:
                for name in (name for name in request if stored[name] != request[name]):
                    raise InputError(
                        f"{folder.path} belongs to another experiment: its {name} differs. "
                        "Choose a new folder, or repeat the original arguments to resume."
                    )
        else:
            refuse_foreign_files(folder.path, own=())
            _REQUEST.write_json(path, request)
        if not folder.plan_path.exists() and not folder.exists():
            self._new_plan()[0].save(folder.plan_path)
        pilot = folder.path / "pilot"
        return folder.read_plan(), Dataset.load(pilot).shots if pilot.exists() else 0

    def _request(self) -> dict[str, Any]:
        terms = self.setup.observables[0]._as_terms()
        device = device_record(self.setup.device) | {"calibration": None}
        options = dataclasses.asdict(self.planning)
        for name in ("shots", "progress", "seed"):
            del options[name]
        reference = self.reference
        if isinstance(reference, Dataset):
            reference = f"data of seed {reference.seed}"
        return options | {
            "weights": _digest(json.dumps(options["weights"], default=list).encode()),
            "observable": _digest(
                terms.strings.x.tobytes(), terms.strings.z.tobytes(), terms.coefficients.tobytes()
            ),
            "state": _digest(state_digest(self.state)),
            "reference": None if reference is None else _digest(state_digest(reference)),
            "device": _digest(json.dumps(device).encode()),
            "choice of qubits": self.setup.chosen_by_user and [str(q) for q in self.setup.qubits],
        }


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:32]
