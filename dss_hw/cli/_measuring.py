"""`estimate`, `verify`, `minimize` and `plan`."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace as Flags
from typing import Any

import numpy as np

import dss_hw
from dss_hw._display import aligned, rows_of
from dss_hw._errors import InputError, one_of
from dss_hw._options import gathered
from dss_hw.analysis._options import Criteria
from dss_hw.backends._backend import SamplerLike
from dss_hw.backends._connect import connect_to_ibm
from dss_hw.circuits._states import State
from dss_hw.circuits._sweeps import Sweep, check_sweep_size
from dss_hw.cli._main import show
from dss_hw.devices._device import Device
from dss_hw.experiments._dry_run import dry_run_of
from dss_hw.experiments._estimates import Estimates, display_of
from dss_hw.experiments._experiment import Experiment, ExperimentOptions
from dss_hw.experiments._headings import Headings
from dss_hw.experiments._measuring import measure
from dss_hw.experiments._setup import Setup, as_reference
from dss_hw.planning._export import EXPORT_FORMATS
from dss_hw.planning._options import BUDGETS, PlanOptions, check_one_budget
from dss_hw.protocols._sources import Source
from dss_hw.reporting._terminal import terms_text
from dss_hw.training._dry_run import beside_account
from dss_hw.training._training import Training


def estimate(flags: Flags) -> int:
    source = read_source(flags.file, flags)
    given = flags.state if len(flags.state) > 1 else flags.state[0]
    sweep = Sweep.of(source.states(given), _read_params(flags.param))
    experiment = Experiment.of(sweep, source.observable, _options(source, flags, 1000))
    if len(sweep.points) > 1:
        if flags.terms:
            raise InputError(
                "--terms is for one point. Save the sweep with --out, and analyze one."
            )
        name = Path(flags.file).stem
        experiment = experiment.with_headings(Headings(sweep.points, [name], [False]))
    return _measure(experiment, source, flags)


def verify(flags: Flags) -> int:
    source = read_source(flags.file, flags)
    options = _options(source, flags, 100_000)
    criteria = Criteria() if flags.dry_run else Criteria(**verdict_options(source, flags))
    state = _one_state(source, flags)
    experiment = Experiment.of(state, source.observable, options, criteria, flags.max_shots)
    return _measure(experiment, source, flags)


def minimize(flags: Flags) -> int:
    source = read_source(flags.file, flags)
    circuit, start = source.trainable_state(flags.state, _read_params(flags.start, "--start"))
    training = Training.of(circuit, source.observable, start, _options(source, flags, 0))
    sampler = training.experiment.running.sampler
    result = beside_account(training.dry_run(), sampler) if flags.dry_run else training.run()
    return show_result(result, flags, source.order_note)


def plan(flags: Flags) -> int:
    one_of("--export-format", flags.export_format, EXPORT_FORMATS)
    source = read_source(flags.file, flags)
    options = gathered(PlanOptions, flags, **_planning(source, flags, 1000))
    check_one_budget(options)
    if flags.param and not flags.state:
        raise InputError("--param needs --state, the circuit whose symbols it fills in.")
    state = _one_state(source, flags) if flags.state else None
    if flags.export and isinstance(state, np.ndarray):
        raise InputError(
            "ground is a state vector, which no circuit can hold. Pass it as --reference."
        )
    reference = source.reference(flags.reference)
    reference = state if flags.reference == "auto" else as_reference(reference)
    setup = Setup.of(source.observable, _device(flags)[0], _qubits(flags), state)
    made = dss_hw.Plan(setup.plan(setup.prior(reference), options, setup.timing(state)))
    if flags.out:
        made.save(flags.out)
    if flags.export:
        made.export(flags.export, state, format=flags.export_format, optimize=flags.optimize)
    return show_result(made, flags, source.order_note)


def read_source(text: str, flags: Flags) -> Source:
    options = {name: getattr(flags, name) for name in ("format", "qubit_order", "key")}
    return Source.read(
        text, Path(), flags.particles, weights_path=getattr(flags, "weights", None), **options
    )


def verdict_options(source: Source, flags: Flags) -> dict[str, Any]:
    state = getattr(flags, "state", [None])[-1]
    given = {
        "tolerance": flags.tolerance,
        "confidence": flags.confidence,
        "first_excited": source.first_excited(flags.first_excited, state),
    }
    return {name: value for name, value in given.items() if value is not None}


def sector_for_postselection(source: Source) -> Any:
    if source.sector is None:
        raise InputError("--postselect needs --particles, the number of 1s in the state.")
    return source.sector


def show_result(result: Any, flags: Flags, order_note: str) -> int:
    is_table = isinstance(result, Estimates)
    rows = display_of(result).rows(most=result.values.size) if is_table else rows_of(result)
    text = aligned([*rows, ("Qubit order", order_note)])
    if isinstance(result, dss_hw.Estimate) and getattr(flags, "terms", 0) > 0:
        text += f"\n\n{terms_text(result, flags.terms)}"
    fields = result.to_dict() if flags.json else {"verdict": getattr(result, "verdict", None)}
    return show(flags.json, fields | {"qubit_order": order_note}, text)


def _measure(experiment: Experiment, source: Source, flags: Flags) -> int:
    if flags.dry_run:
        cost = beside_account(dry_run_of(experiment), experiment.running.sampler)
        return show_result(cost, flags, source.order_note)
    dataset, analysis = measure(experiment)
    result = Estimates(dataset, analysis) if analysis.headings else analysis.apply(dataset)
    return show_result(result, flags, source.order_note)


def _one_state(source: Source, flags: Flags) -> State:
    *others, last = flags.state
    if others:
        warnings.warn(
            f"This command takes one --state, so only {last} counts. A protocol takes several.",
            stacklevel=1,
        )
    sweep = Sweep.of(source.state(last), _read_params(flags.param))
    if len(sweep.points) > 1:
        raise InputError(
            "This command takes one value for each --param. Sweep with estimate or a protocol."
        )
    return sweep.at(0)


def _options(source: Source, flags: Flags, default_shots: int) -> ExperimentOptions:
    """Take each option from the flag of its name, reading those that are given as text."""
    planning = _planning(source, flags, default_shots)
    device, sampler = _device(flags)
    return gathered(
        ExperimentOptions,
        flags,
        **planning,
        device=device,
        sampler=sampler,
        timeout=ExperimentOptions.timeout if flags.timeout is None else flags.timeout,
        qubits=_qubits(flags),
        reference=source.reference(flags.reference),
        postselect=sector_for_postselection(source) if flags.postselect else None,
    )


def _planning(source: Source, flags: Flags, default_shots: int) -> dict[str, Any]:
    has_budget = any(getattr(flags, name, None) is not None for name in BUDGETS)
    weights = source.weights if getattr(flags, "method", None) == "dss" else None
    if not weights and getattr(flags, "weights", None):
        raise InputError("--weights needs --method dss. Other methods go by the coefficients.")
    return {
        "shots": getattr(flags, "shots", None) if has_budget else default_shots,
        "weights": weights or None,
        "depth": int(flags.depth) if flags.depth.lstrip("-").isdecimal() else flags.depth,
    }


def _qubits(flags: Flags) -> list[str] | None:
    return None if flags.qubits is None else flags.qubits.split()


def _device(flags: Flags) -> tuple[Device | None, SamplerLike | None]:
    if flags.device is None:
        if flags.ibm or flags.project or flags.gate or flags.exclude:
            raise InputError("--ibm, --project, --gate and --exclude need --device.")
        return None, None
    if flags.ibm:
        if flags.project or flags.config:
            raise InputError("--project and --config are for Google's processors, not with --ibm.")
        processor = connect_to_ibm(flags.device, flags.gate)
        device, sampler = processor.device, processor.sampler
    elif flags.project:
        named = {} if flags.config is None else {"config": flags.config}
        processor = dss_hw.connect(flags.device, project=flags.project, gate=flags.gate, **named)
        device, sampler = processor.device, processor.sampler
    else:
        device, sampler = dss_hw.load_device(flags.device, gate=flags.gate), None
    parts = [name.split(":") for name in flags.exclude or ()]
    qubits, couplers = [p[0] for p in parts if len(p) == 1], [p for p in parts if len(p) > 1]
    return device.without(qubits=qubits, couplers=couplers), sampler


def _read_params(texts: Sequence[str] | None, flag: str = "--param") -> dict[str, list[float]]:
    params: dict[str, list[float]] = {}
    for text in texts or ():
        name, _, values = (part.strip() for part in text.rpartition("="))
        if name in params:
            raise InputError(f"{flag} names {name} twice. List its values once, as {name}=0,1.")
        params[name] = _values(f"{flag} {text}", values if name else "")
    return params


def _values(whole: str, text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(value) for value in text.split(",")]
        start, stop, points = text.split(":")
        ends, count = (float(start), float(stop)), int(points)
    except ValueError:
        raise InputError(
            f"Cannot read {whole}. Write theta=0.3, theta=0,0.5,1, or theta=0:1:5 for 5 "
            "points from 0 to 1."
        ) from None
    check_sweep_size(count)
    return np.linspace(*ends, count).tolist()
