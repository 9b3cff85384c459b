"""The commands, with their arguments, flags and help."""

import contextlib
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

_REQUIRED = Parameter.empty
# Unless a flag says otherwise, its type follows from what the help calls its value.
_KINDS = {"N": int, "X": float, "S": float, "FILE": Path, "FOLDER": Path, "PATH": Path}


class Command(NamedTuple):
    """A command of `dss-hw`. The function of its name in `module` does the work."""

    module: str
    help: str
    flags: list[Parameter]


class _Panel(NamedTuple):
    """A headed box in a command's help, which makes the flags that are shown in it."""

    title: str | None

    def option(
        self, usage: str, text: str, default: Any = None, kind: Any = None, **more: Any
    ) -> Parameter:
        """`usage` is the flag and its value as the help shows them, such as "--shots N"."""
        flag, value = usage.split()
        info = typer.Option(metavar=value, help=text, rich_help_panel=self.title, **more)
        return _parameter(flag, kind or _KINDS.get(value, str), default, info)

    def switch(self, flags: str, text: str, default: bool | None = False) -> Parameter:
        info = typer.Option(flags, help=text, rich_help_panel=self.title)
        return _parameter(flags.partition("/")[0], bool, default, info)


def _argument(name: str, kind: Any, text: str, default: Any = _REQUIRED) -> Parameter:
    return _parameter(name.lower(), kind, default, typer.Argument(metavar=name, help=text))


def _parameter(flag: str, kind: Any, default: Any, info: Any) -> Parameter:
    """Typer learns a command's flags from the parameters of a function."""
    name, annotation = flag.removeprefix("--").replace("-", "_"), Annotated[kind, info]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _count(text: str) -> int:
    """Read a whole number, also when it is written like 1e6."""
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise typer.BadParameter(f"Write a whole number, such as 1000 or 1e6, not {text}.")


_basic, _input, _device = _Panel(None), _Panel("Reading the observable"), _Panel("Device")
_budget, _plan, _run = _Panel("Budget (give one)"), _Panel("Planning"), _Panel("Running")
_verdict, _output, _paper = _Panel("Verdict"), _Panel("Output"), _Panel("The paper's own methods")

FILE = _argument(
    "FILE",
    str,
    "The observable's file, or the Hubbard model as hubbard:SITES[,J=1][,U=4][,order=blocks] or "
    "hubbard:ROWSxCOLUMNS, with [,up=N][,down=N] for its filling.",
)
PROTOCOL = _argument("PROTOCOL", Path, "A TOML file that lists experiments.")
_STATES = (
    "A circuit file, a bit string, ground (the exact ground state), layers:N (the Hubbard "
    "chain's ansatz), or gates:N (a Hubbard state found within N CZs)."
)
STATE = _basic.option("--state STATE", _STATES, _REQUIRED, kind=list[str])
STATES = _basic.option(
    "--state STATE", f"{_STATES} Repeat it to measure several.", _REQUIRED, kind=list[str]
)
PARAM = _basic.option(
    "--param NAME=X",
    "A value for a symbol of the circuit, as theta=0.3. Repeatable.",
    kind=list[str],
)
SWEPT_PARAM = _basic.option(
    "--param NAME=X",
    "Values for a symbol of the circuit, as theta=0.3, theta=0,0.5,1 or theta=START:STOP:POINTS. "
    "Repeatable.",
    kind=list[str],
)
TRAINING = [
    _basic.option(
        "--state ANSATZ",
        "A circuit file with symbols, or layers:N or gates:N for the Hubbard model.",
        _REQUIRED,
    ),
    _basic.option(
        "--seconds S", "The device time, calibration and the final estimate included.", _REQUIRED
    ),
    _basic.option(
        "--start NAME=X",
        "A symbol's initial value, as theta=0.3. Repeatable. layers:N and gates:N need none.",
        kind=list[str],
    ),
]
STORE = _basic.option(
    "--store FOLDER", "The folder that keeps all nights and their history.", _REQUIRED
)

READING = [
    _input.option("--format NAME", "The file's format, if it is not recognized."),
    _input.option("--qubit-order left|right", "Which end of a Pauli label is qubit 0."),
    _input.option("--key NAME", "The operator to take from an HDF5 or JSON file of several."),
    _input.option(
        "--particles N", "The particle number (of 1s), for --state ground and --postselect."
    ),
]

DEVICE = _device.option(
    "--device DEVICE", "A name from `dss-hw devices`, a TOML file, or a nightly store."
)
HARDWARE = [
    DEVICE,
    _device.option("--gate NAME", "The native two-qubit gate: cz, sqrt_iswap, sycamore or xx."),
    _device.option(
        "--qubits LIST", "The device qubits to use, in the observable's order, as '4,2 4,3 5,3'."
    ),
    _device.option(
        "--exclude PART", "A qubit (3,2) or coupler (3,2:3,3) to avoid. Repeatable.", kind=list[str]
    ),
    _device.switch("--ibm", "Run on IBM's real processor, with your saved account."),
    _device.option(
        "--project ID", "Run on Google's real processor, through this Google Cloud project."
    ),
    _device.option(
        "--config NAME", "The Google processor's configuration, if not its default one."
    ),
]

BUDGETS = [
    _budget.option("--shots N", "The total number of shots.", parser=_count),
    _budget.option("--hits N", "The fewest shots that must measure each Pauli string."),
    _budget.option("--precision X", "The standard error to reach."),
]
SECONDS = _budget.option("--seconds S", "The device time, calibration included.")

DEPTH = _plan.option(
    "--depth N|auto",
    "The measurement depth: the most layers of two-qubit gates that a measurement adds.",
    default="1",
)
REFERENCE = _plan.option(
    "--reference STATE",
    "A guess of the state, which saves shots: auto (the state itself), none, mean-field, or "
    "another state.",
    default="auto",
)
MAX_CIRCUITS = _plan.option("--max-circuits N", "The most measurement settings to use.")
EFFORT = _plan.option(
    "--effort NAME", "How long the planner searches: fast, default or thorough.", "default"
)
PLANNING = [DEPTH, REFERENCE, MAX_CIRCUITS, EFFORT]

METHOD = _paper.option(
    "--method NAME",
    "optimized (this package's planner), dss (the paper's derandomization) or shallow (random "
    "shallow shadows).",
    default="optimized",
)
METHODS = [
    METHOD,
    _paper.option("--epsilon X", "The epsilon of the paper's cost function, for --method dss."),
    _paper.option(
        "--weights FILE", "A weight for each Pauli string, one a line, for --method dss."
    ),
]

SEED = _run.option("--seed N", "Makes a simulated run repeat exactly.")
IDEAL = _run.switch("--ideal", "Simulate without the device's noise.")
MITIGATE = _run.switch(
    "--mitigate/--no-mitigate",
    "Correct the measurement's errors, by TREX and Pauli noise learning. On by default on a noisy "
    "device.",
    default=None,
)
ZNE = _run.switch(
    "--extrapolate",
    "Also correct the state preparation's errors, by zero-noise extrapolation (ZNE).",
)
TIMEOUT = _run.option("--timeout S", "The seconds to wait for one job, 3600 by default.")
OPTIMIZE = _run.switch("--optimize/--no-optimize", "Merge and cancel the state's gates.", True)
POSTSELECT = _run.switch("--postselect", "Apply symmetry verification with the particle number.")
OUT = _run.option("--out FOLDER", "Save the run here. The same command resumes it.")
DRY_RUN = _run.switch("--dry-run", "Count jobs, shots and device time, and submit nothing.")
RUNNING = [SEED, IDEAL, MITIGATE, ZNE, TIMEOUT, OPTIMIZE, POSTSELECT, OUT, DRY_RUN]
EXECUTORS = [
    _run.option("--workers N", "Simulate in this many processes."),
    _run.option("--dask ADDRESS", "Simulate on the Dask scheduler at this address."),
]
EXPERIMENT = [*READING, *HARDWARE, *BUDGETS, SECONDS, *PLANNING, *RUNNING]

CRITERIA = [
    _verdict.option("--tolerance X", "The largest var[H] that counts as verified, 0.1 by default."),
    _verdict.option("--confidence X", "The confidence level of the verdict, 0.95 by default."),
    _verdict.option(
        "--first-excited X|exact",
        "A lower bound on the first excited energy, to show that the state is the ground state. "
        "exact computes it.",
    ),
]
MAX_SHOTS = _verdict.option(
    "--max-shots N",
    "Keep sampling until the verdict is clear, up to this many shots.",
    parser=_count,
)

TERMS = _output.option("--terms N", "Also list this many of the largest terms.", default=0)
JSON = _output.switch("--json", "Print one JSON object.")

COMMANDS = {
    "estimate": Command(
        "_measuring",
        "Measure an observable's expectation value in a state, with 1000 shots by default.",
        [FILE, STATES, SWEPT_PARAM, *EXPERIMENT, TERMS, JSON, *METHODS],
    ),
    "verify": Command(
        "_measuring",
        "Test for an eigenstate by its energy variance, with 100,000 shots by default.",
        [FILE, STATE, PARAM, *CRITERIA, MAX_SHOTS, *EXPERIMENT, JSON, METHOD],
    ),
    "minimize": Command(
        "_measuring",
        "Run a VQE: train a circuit's parameters for the lowest energy.",
        [FILE, *TRAINING, *READING, *HARDWARE, DEPTH, REFERENCE, EFFORT, *RUNNING, JSON],
    ),
    "plan": Command(
        "_measuring",
        "Choose measurement settings and predict the error, without running anything.",
        [
            FILE,
            _basic.option("--state STATE", f"The state to plan for. {_STATES}", kind=list[str]),
            PARAM,
            _plan.option(
                "--target NAME",
                "What to plan for: mean (the expectation value) or variance (var[H]).",
                default="mean",
            ),
            _output.option("--out FILE", "Save the plan as this file."),
            _output.option(
                "--export FOLDER", "Write each measurement setting's circuit to this folder."
            ),
            _output.option(
                "--export-format NAME",
                "The format of the exported circuits: cirq, qasm2 or qasm3.",
                default="cirq",
            ),
            OPTIMIZE,
            *READING,
            *HARDWARE,
            *BUDGETS,
            *PLANNING,
            SEED,
            JSON,
            *METHODS,
        ],
    ),
    "analyze": Command(
        "_inspecting",
        "Analyze saved data again, or shots that were taken elsewhere.",
        [
            _argument(
                "FOLDER",
                Path,
                "A run, a protocol's results, exported circuits, or a file of shots by basis.",
            ),
            _basic.option(
                "--observable FILE", "Another observable to estimate from the same shots.", kind=str
            ),
            _basic.option("--counts FILE", "The outcomes of exported circuits, as JSON."),
            _basic.option(
                "--bit-order left|right",
                "Which end of a file's bit strings, and of its bases, is qubit 0.",
                default="left",
            ),
            _basic.switch("--partial", "Accept an unfinished run."),
            _basic.option("--out FOLDER", "Save outside shots there, for a report."),
            *READING,
            MITIGATE,
            POSTSELECT,
            *CRITERIA,
            TERMS,
            JSON,
        ],
    ),
    "run": Command(
        "_protocols",
        "Run a protocol's experiments into runs/NAME, or resume them, and write a report.",
        [PROTOCOL, OUT, DEVICE, SEED, DRY_RUN, TIMEOUT, *EXECUTORS, JSON],
    ),
    "nightly": Command(
        "_protocols",
        "Run a protocol unattended, and compare the result with earlier nights.",
        [PROTOCOL, STORE, DEVICE, SEED, *EXECUTORS, TIMEOUT, JSON],
    ),
    "report": Command(
        "_inspecting",
        "Write a report on saved results, as one HTML page.",
        [
            _argument("FOLDER", Path, "A saved run, a protocol's results, or a nightly store."),
            _output.option("--out FILE", "Where to write the page, by default FOLDER/report.html."),
            _output.option("--csv FOLDER", "Also write the tables here, as CSV."),
            JSON,
        ],
    ),
    "devices": Command(
        "_inspecting",
        "List the devices, or draw one with its errors.",
        [
            _argument("DEVICE", str, "A device to draw, with its errors.", default=None),
            _basic.option("--plan PATH", "Mark the qubits of this saved plan or run."),
            _output.option("--plot FILE", "Also save the drawing as PNG, SVG or PDF."),
            JSON,
        ],
    ),
    "init": Command(
        "_protocols",
        "Copy the example protocols and device files into a folder.",
        [_argument("FOLDER", Path, "Where the examples go.", default=Path()), JSON],
    ),
}
