"""The options of `plan`, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dss_hw import _limits
from dss_hw._errors import InputError, one_of, positive_number, whole_number
from dss_hw.planning.dss._derandomizer import GATE_ORDERS

METHODS = ("optimized", "dss", "shallow")
EFFORTS = ("fast", "default", "thorough")


@dataclass(frozen=True, kw_only=True)
class PlanOptions:
    depth: int | str = 1
    shots: int | None = None
    hits: int | None = None
    precision: float | None = None
    method: str = "optimized"
    target: str = "mean"
    max_circuits: int | None = None
    effort: str = "default"
    seed: int = 0
    epsilon: float | None = None
    weights: Mapping[str, float] | Sequence[float] | None = None
    gate_order: str = "auto"
    allow_random: bool = False
    progress: bool = True

    def __post_init__(self) -> None:
        budgets = [
            name for name in ("shots", "hits", "precision") if getattr(self, name) is not None
        ]
        if len(budgets) != 1:
            raise InputError(
                "Give exactly one of shots (in total), hits (for each string) and precision "
                f"(the wanted standard error), not {' and '.join(budgets) or 'none'}."
            )
        one_of("method", self.method, METHODS)
        one_of("target", self.target, ("mean", "variance"))
        one_of("effort", self.effort, EFFORTS)
        one_of("gate_order", self.gate_order, ("auto", *GATE_ORDERS))
        for name in ("shots", "hits", "max_circuits"):
            if (value := getattr(self, name)) is not None:
                self._set(name, whole_number(name, value, least=1, most=_limits.SHOTS))
        for name in ("precision", "epsilon"):
            if (value := getattr(self, name)) is not None:
                self._set(name, positive_number(name, value))
        self._set("seed", whole_number("seed", 0 if self.seed is None else self.seed, least=0))
        if self.depth != "auto":
            self._set("depth", whole_number("depth", self.depth, least=0, most=_limits.DEPTH))
        elif self.method != "optimized":
            raise InputError('depth="auto" needs method="optimized". Give a number instead.')
        if self.epsilon is not None and not 1e-4 <= self.epsilon <= 5:
            raise InputError(f"epsilon must lie between 0.0001 and 5, not {self.epsilon:g}.")
        tunes_dss = self.weights is not None or self.gate_order != "auto" or self.allow_random
        if tunes_dss and self.method != "dss":
            raise InputError('weights, gate_order and allow_random need method="dss".')

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)
