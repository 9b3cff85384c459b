"""The keys of a protocol file. docs/formats.md explains them."""

from typing import Annotated, Any, Literal, Self

import pydantic

from dss_hw._toml import TomlTable
from dss_hw.protocols._metric_kinds import DEVICE_KINDS

_Count = Annotated[int, pydantic.Field(ge=1)]
_Positive = Annotated[float, pydantic.Field(gt=0)]
_Probability = Annotated[float, pydantic.Field(gt=0, lt=1)]
_Qubit = str | int
METRICS = tuple(DEVICE_KINDS)
_Metric: Any = Literal[METRICS]

_DEVICE_KEYS = {"name", "kind", "shots", "metrics"}
_VERIFY_KEYS = {"tolerance", "first_excited", "max_shots"}
_NOT_FOR_TRAINING = {
    "observables", "sweep", "shots", "hits", "precision", "method", "max_circuits", "metrics",
}  # fmt: skip
# Keys that version 1 of the stored formats did not know. Digests leave them out unless they are
# given, so that old nights still resume and their series go on.
_LATER_KEYS = {"seconds", "extrapolate", "optimize", "metrics", "start"}


class ExperimentTable(TomlTable):
    """One `[[experiment]]` of a protocol file."""

    name: Annotated[str, pydantic.Field(min_length=1)]
    kind: Literal["estimate", "verify", "minimize", "device"] = "estimate"
    optional: bool = False

    observable: str | None = None
    observables: dict[str, str] | None = None
    format: str | None = None
    qubit_order: Literal["left", "right"] | None = None
    key: str | None = None

    state: str | list[str] | dict[str, str] | None = None
    sweep: dict[str, Annotated[list[float], pydantic.Field(min_length=1)]] | None = None
    start: dict[str, float] | None = None
    qubits: list[_Qubit] | None = None
    particles: Annotated[int, pydantic.Field(ge=0)] | None = None

    shots: _Count | None = None
    hits: _Count | None = None
    precision: _Positive | None = None
    seconds: _Positive | None = None
    depth: Annotated[int, pydantic.Field(ge=0)] | Literal["auto"] = 1
    method: Literal["optimized", "dss", "shallow"] = "optimized"
    effort: Literal["fast", "default", "thorough"] = "default"
    reference: str = "auto"
    max_circuits: _Count | None = None

    mitigate: bool | None = None
    extrapolate: bool = False
    optimize: bool = True
    calibration_shots: _Count | None = None
    postselect: bool = False

    confidence: _Probability = 0.95
    at_least: float | None = None
    at_most: float | None = None
    tolerance: _Positive | None = None
    first_excited: float | Literal["exact"] | None = None
    max_shots: _Count | None = None

    metrics: Annotated[list[_Metric], pydantic.Field(min_length=1)] | None = None

    @pydantic.field_validator("metrics", mode="before")
    @classmethod
    def _in_any_case(cls, names: Any) -> Any:
        listed = names if isinstance(names, list) else [names]
        return [name.strip().lower() if isinstance(name, str) else name for name in listed]

    @pydantic.field_validator("state", mode="before")
    @classmethod
    def _states_are_texts(cls, given: Any) -> Any:
        """Pydantic would only say that a list or a table is no text."""
        listed = given.values() if isinstance(given, dict) else given
        if isinstance(given, list | dict) and not all(isinstance(state, str) for state in listed):
            raise ValueError(
                "each state should be text. Put it in quotes, and also any name like 0.5"
            )
        return given

    @property
    def trained_by(self) -> str | None:
        """The experiment that the state `trained:NAME` names."""
        word, colon, name = str(self.state).partition(":")
        return name.strip() if colon and word.strip().lower() == "trained" else None

    def for_digest(self) -> dict[str, Any]:
        return self.model_dump(exclude=_LATER_KEYS - self.model_fields_set)

    @pydantic.model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        given = self.model_fields_set
        strays = {
            "device": given - _DEVICE_KEYS,
            "estimate": given & {*_VERIFY_KEYS, "metrics", "start"},
            "verify": given & {"observables", "metrics", "start"},
            "minimize": given & {*_VERIFY_KEYS, *_NOT_FOR_TRAINING},
        }
        if strays[self.kind]:
            raise ValueError(f'{min(strays[self.kind])} does not go with kind = "{self.kind}"')
        if self.kind == "device":
            if self.shots is None:
                raise ValueError("it needs shots, the number for each readout circuit")
        elif self.state in (None, [], {}) or (self.observable is None) == (not self.observables):
            raise ValueError("it needs a state, and either observable or observables")
        if self.kind == "minimize" and (self.seconds is None or not isinstance(self.state, str)):
            raise ValueError("it needs seconds, and one state: a circuit with symbols, or layers:N")
        if self.max_shots is not None and self.tolerance is None:
            raise ValueError("max_shots needs a tolerance to decide against")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ValueError("at_least is above at_most, so nothing could pass. Swap them")
        return self


class EngineTable(TomlTable):
    """The `[engine]` table, which says how to reach a real processor."""

    project: str
    config: str = "default"
    snapshot: str | None = None


class IBMTable(TomlTable):
    """The `[ibm]` table, whose presence sends a protocol to IBM's real processor."""

    account: str | None = None


class DriftTable(TomlTable):
    """The `[drift]` table, which says when a night raises an alarm."""

    false_alarms: _Probability = 0.01
    baseline_nights: Annotated[int, pydantic.Field(ge=3)] = 14


class ProtocolFile(TomlTable):
    """The top level of a protocol file."""

    version: Literal[1] = 1
    name: str | None = None
    device: str | None = None
    gate: Literal["cz", "sqrt_iswap", "sycamore", "xx"] | None = None
    exclude_qubits: list[_Qubit] = pydantic.Field(default_factory=list)
    exclude_couplers: list[list[_Qubit]] = pydantic.Field(default_factory=list)
    ideal: bool = False
    seed: Annotated[int, pydantic.Field(ge=0)] | None = None
    timeout: _Positive | None = None
    engine: EngineTable | None = None
    ibm: IBMTable | None = None
    drift: DriftTable = DriftTable()
    experiment: Annotated[list[ExperimentTable], pydantic.Field(min_length=1)]
