"""The commands' arguments and flags, with their help."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer


def _option(value: str, text: str, panel: str | None = None, **settings: Any) -> Any:
    """`value` is what the help shows after the flag."""
    return typer.Option(metavar=value, help=text, rich_help_panel=panel, **settings)


def _switch(names: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(names, help=text, rich_help_panel=panel)


def _argument(name: str, text: str) -> Any:
    return typer.Argument(metavar=name, help=text)


def _count(text: str) -> int:
    """Read a whole number, also when it is written like 1e6."""
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise typer.BadParameter(f"Write a whole number, such as 1000 or 1e6, not {text}.")


_INPUT, _DEVICE, _PLAN, _RUN = "Reading the observable", "Device", "Planning", "Running"
_BUDGET, _VERDICT, _OUTPUT = "Budget (give one)", "Verdict", "Output"
_PAPER = "The paper's own methods"

File = Annotated[
    str,
    _argument(
        "FILE",
        "The observable's file, or the Hubbard chain as hubbard:SITES[,J=1][,U=4][,order=blocks].",
    ),
]
ProtocolPath = Annotated[Path, _argument("PROTOCOL", "A TOML file that lists experiments.")]
_STATES = (
    "A circuit file, a bit string, ground (the exact ground state), or layers:N (the Hubbard "
    "chain's ansatz)."
)
State = Annotated[list[str], _option("STATE", _STATES)]
States = Annotated[list[str], _option("STATE", f"{_STATES} Repeat it to measure several.")]
OptionalState = Annotated[list[str] | None, _option("STATE", f"The state to plan for. {_STATES}")]
Param = Annotated[
    list[str] | None,
    _option("NAME=X", "A value for a symbol of the circuit, as theta=0.3. Repeatable."),
]
Ansatz = Annotated[
    str, _option("ANSATZ", "A circuit file with symbols, or layers:N for the Hubbard chain.")
]
Start = Annotated[
    list[str] | None,
    _option("NAME=X", "A symbol's initial value, as theta=0.3. Repeatable. layers:N needs none."),
]
SweptParam = Annotated[
    list[str] | None,
    _option(
        "NAME=X",
        "Values for a symbol of the circuit, as theta=0.3, theta=0,0.5,1 or "
        "theta=START:STOP:POINTS. Repeatable.",
    ),
]

Format = Annotated[
    str | None, _option("NAME", "The file's format, if it is not recognized.", _INPUT)
]
QubitOrder = Annotated[
    str | None, _option("left|right", "Which end of a Pauli label is qubit 0.", _INPUT)
]
Key = Annotated[
    str | None,
    _option("NAME", "The operator to take from an HDF5 or JSON file of several.", _INPUT),
]
Particles = Annotated[
    int | None,
    _option("N", "The particle number (of 1s), for --state ground and --postselect.", _INPUT),
]

Device = Annotated[
    str | None,
    _option("DEVICE", "A name from `dss-hw devices`, a TOML file, or a nightly store.", _DEVICE),
]
Gate = Annotated[
    str | None,
    _option("NAME", "The native two-qubit gate: cz, sqrt_iswap, sycamore or xx.", _DEVICE),
]
Qubits = Annotated[
    str | None,
    _option(
        "LIST", "The device qubits to use, in the observable's order, as '4,2 4,3 5,3'.", _DEVICE
    ),
]
Exclude = Annotated[
    list[str] | None,
    _option("PART", "A qubit (3,2) or coupler (3,2:3,3) to avoid. Repeatable.", _DEVICE),
]
Project = Annotated[
    str | None,
    _option("ID", "Run on the real processor, through this Google Cloud project.", _DEVICE),
]
Config = Annotated[
    str | None,
    _option("NAME", "The real processor's configuration, if not its default one.", _DEVICE),
]

Shots = Annotated[int | None, _option("N", "The total number of shots.", _BUDGET, parser=_count)]
Hits = Annotated[
    int | None, _option("N", "The fewest shots that must measure each Pauli string.", _BUDGET)
]
Precision = Annotated[float | None, _option("X", "The standard error to reach.", _BUDGET)]
Seconds = Annotated[float | None, _option("S", "The device time, calibration included.", _BUDGET)]
NeededSeconds = Annotated[
    float, _option("S", "The device time, calibration and the final estimate included.")
]

Depth = Annotated[
    str,
    _option(
        "N|auto",
        "The measurement depth: the most layers of two-qubit gates that a measurement adds.",
        _PLAN,
    ),
]
Reference = Annotated[
    str,
    _option(
        "STATE",
        "A guess of the state, which saves shots: auto (the state itself), none, mean-field, or "
        "another state.",
        _PLAN,
    ),
]
MaxCircuits = Annotated[int | None, _option("N", "The most measurement settings to use.", _PLAN)]
Effort = Annotated[
    str, _option("NAME", "How long the planner searches: fast, default or thorough.", _PLAN)
]

Method = Annotated[
    str,
    _option(
        "NAME",
        "optimized (this package's planner), dss (the paper's derandomization) or shallow (random "
        "shallow shadows).",
        _PAPER,
    ),
]
Epsilon = Annotated[
    float | None,
    _option("X", "The epsilon of the paper's cost function, for --method dss.", _PAPER),
]
Weights = Annotated[
    Path | None,
    _option("FILE", "A weight for each Pauli string, one a line, for --method dss.", _PAPER),
]

Seed = Annotated[int | None, _option("N", "Makes a simulated run repeat exactly.", _RUN)]
Ideal = Annotated[bool, _switch("--ideal", "Simulate without the device's noise.", _RUN)]
Mitigate = Annotated[
    bool | None,
    _switch(
        "--mitigate/--no-mitigate",
        "Correct the measurement's errors, by TREX and Pauli noise learning. On by default on a "
        "noisy device.",
        _RUN,
    ),
]
Optimize = Annotated[
    bool, _switch("--optimize/--no-optimize", "Merge and cancel the state's gates.", _RUN)
]
Extrapolate = Annotated[
    bool,
    _switch(
        "--extrapolate",
        "Also correct the state preparation's errors, by zero-noise extrapolation (ZNE).",
        _RUN,
    ),
]
Postselect = Annotated[
    bool, _switch("--postselect", "Apply symmetry verification with the particle number.", _RUN)
]
Out = Annotated[
    Path | None, _option("FOLDER", "Save the run here. The same command resumes it.", _RUN)
]
DryRun = Annotated[
    bool, _switch("--dry-run", "Count jobs, shots and device time, and submit nothing.", _RUN)
]
Timeout = Annotated[
    float | None, _option("S", "The seconds to wait for one job, 3600 by default.", _RUN)
]
Workers = Annotated[int | None, _option("N", "Simulate in this many processes.", _RUN)]
Dask = Annotated[
    str | None, _option("ADDRESS", "Simulate on the Dask scheduler at this address.", _RUN)
]

Tolerance = Annotated[
    float | None,
    _option("X", "The largest var[H] that counts as verified, 0.1 by default.", _VERDICT),
]
Confidence = Annotated[
    float | None, _option("X", "The confidence level of the verdict, 0.95 by default.", _VERDICT)
]
FirstExcited = Annotated[
    str | None,
    _option(
        "X|exact",
        "A lower bound on the first excited energy, to show that the state is the ground state. "
        "exact computes it.",
        _VERDICT,
    ),
]
MaxShots = Annotated[
    int | None,
    _option(
        "N",
        "Keep sampling until the verdict is clear, up to this many shots.",
        _VERDICT,
        parser=_count,
    ),
]

Terms = Annotated[int, _option("N", "Also list this many of the largest terms.", _OUTPUT)]
Json = Annotated[bool, _switch("--json", "Print one JSON object.", _OUTPUT)]

Target = Annotated[
    str,
    _option("NAME", "What to plan for: mean (the expectation value) or variance (var[H]).", _PLAN),
]
PlanOut = Annotated[Path | None, _option("FILE", "Save the plan as this file.", _OUTPUT)]
Export = Annotated[
    Path | None,
    _option("FOLDER", "Write each measurement setting's circuit to this folder.", _OUTPUT),
]
ExportFormat = Annotated[
    str, _option("NAME", "The format of the exported circuits: cirq, qasm2 or qasm3.", _OUTPUT)
]

Analyzed = Annotated[
    Path, _argument("FOLDER", "A saved run, a protocol's results, or exported circuits.")
]
Observable = Annotated[
    str | None, _option("FILE", "Another observable to estimate from the same shots.")
]
Counts = Annotated[Path | None, _option("FILE", "The outcomes of exported circuits, as JSON.")]
BitOrder = Annotated[
    str, _option("left|right", "Which end of a bit string in --counts is qubit 0.")
]
Partial = Annotated[bool, _switch("--partial", "Accept an unfinished run.")]

Store = Annotated[Path, _option("FOLDER", "The folder that keeps all nights and their history.")]
Reported = Annotated[
    Path, _argument("FOLDER", "A saved run, a protocol's results, or a nightly store.")
]
ReportOut = Annotated[
    Path | None, _option("FILE", "Where to write the page, by default FOLDER/report.html.", _OUTPUT)
]
Csv = Annotated[Path | None, _option("FOLDER", "Also write the tables here, as CSV.", _OUTPUT)]

DrawnDevice = Annotated[str | None, _argument("DEVICE", "A device to draw, with its errors.")]
MarkedPlan = Annotated[Path | None, _option("PATH", "Mark the qubits of this saved plan or run.")]
Plot = Annotated[Path | None, _option("FILE", "Also save the drawing as PNG, SVG or PDF.", _OUTPUT)]
ExamplesFolder = Annotated[Path, _argument("FOLDER", "Where the examples go.")]
