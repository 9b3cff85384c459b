"""What makes a folder's experiment the same as this one, as its `request.json` holds it."""

import dataclasses
from pathlib import Path
from typing import Any

import cirq

from dss_hw._seeds import digest_of
from dss_hw._storage import Format
from dss_hw.circuits._gates import is_wait
from dss_hw.circuits._states import state_digest
from dss_hw.devices._costs import Rates
from dss_hw.devices._device import Device, with_traits, with_uncalibrated
from dss_hw.devices._records import device_record
from dss_hw.experiments._experiment import Experiment
from dss_hw.running._dataset import Dataset
from dss_hw.running._folder import RunFolder, refuse_foreign_files, refuse_if_different

_REQUEST = Format("request", version=1)
_REQUESTED = (
    "depth", "hits", "precision", "method", "target", "max_circuits", "effort", "epsilon",
    "weights", "gate_order", "allow_random",
)  # fmt: skip


def request_of(experiment: Experiment) -> dict[str, Any]:
    """Return what makes this the same experiment. More shots or a new calibration do not."""
    options = {name: getattr(experiment.planning, name) for name in _REQUESTED}
    reference = experiment.reference
    if isinstance(reference, Dataset):
        reference = f"data of seed {reference.seed}"
    terms = [o.terms() for o in experiment.setup.operators]
    whole = with_traits(with_uncalibrated(experiment.setup.device), rates=Rates())
    device = device_record(whole) | {"calibration": None}
    device.pop("durations", None)
    if experiment.sweep and any(experiment.sweep.values):
        options["sweep"] = digest_of(experiment.sweep.values)
    if experiment.sweep and experiment.sweep.names:
        digests = [state_digest(state).hex() for state in experiment.sweep.each_once]
        options["list of circuits"] = digest_of(digests)
    if any(o.role for o in experiment.setup.operators):
        options["quantity"] = [o.role and o.role.key for o in experiment.setup.operators]
    return options | {
        "weights": digest_of(options["weights"]),
        "observable": digest_of([[t.strings.x, t.strings.z, t.coefficients] for t in terms]),
        "state": state_digest(experiment.state).hex(),
        "reference": None if reference is None else state_digest(reference).hex(),
        "device": digest_of(device),
        "choice of qubits": experiment.setup.chosen_by_user
        and [str(q) for q in experiment.setup.qubits],
    }


def claim(folder: Path, experiment: Experiment) -> None:
    """Mark an empty folder as this experiment's, or refuse one that is another's."""
    path, request = folder / "request.json", request_of(experiment)
    if not path.exists():
        refuse_foreign_files(folder, expected=())
        _REQUEST.write_json(path, request)
    with _REQUEST.read_json(path) as stored:
        if stored["state"] != request["state"]:
            # Runs of format 1 read QASM without its delays. The runner compares what runs.
            state, reference = map(_without_waits, (experiment.state, experiment.reference))
            request = request_of(dataclasses.replace(experiment, state=state, reference=reference))
        is_other_device = stored["device"] != request["device"]
        if is_other_device and _is_on(RunFolder(folder), experiment.setup.device):
            request["device"] = stored["device"]
        differences = {name: stored.get(name) != request.get(name) for name in request | stored}
        refuse_if_different(folder, "experiment", differences)


def has_unswept_request(folder: Path) -> bool:
    """Whether an experiment has claimed the folder, and named no sweep."""
    if not (path := folder / "request.json").exists():
        return False
    with _REQUEST.read_json(path) as stored:
        return "sweep" not in stored


def _is_on(folder: RunFolder, device: Device) -> bool:
    """A processor's parts come and go. The runner checks those that a run needs."""
    if not folder.plan_path.exists():
        return True
    then, today = device_record(folder.read_plan().device), device_record(device)
    return all(then[key] == today[key] for key in ("name", "gate", "spelling", "noise_model"))


def _without_waits(state: Any) -> Any:
    if not isinstance(state, cirq.Circuit):
        return state
    return cirq.Circuit(op for op in state.all_operations() if not is_wait(op))
