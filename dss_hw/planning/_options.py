"""The options of `plan`, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dss_hw import _limits
from dss_hw._display import listed
from dss_hw._errors import InputError, one_of, positive_number, whole_number
from dss_hw._options import option
from dss_hw._progress import ProgressOption

BUDGETS = {
    "shots": "in total",
    "hits": "for each Pauli string",
    "precision": "the wanted standard error",
    "seconds": "of device time",
}
METHODS = ("optimized", "dss", "shallow")
GATE_ORDERS = ("auto", "paper", "forward", "backward")
EFFORTS = ("fast", "default", "thorough")


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanOptions(ProgressOption):
    """The budget and the planner's settings for one plan."""

    shots: int | None = option(None, "The budget as total shots. Give exactly one budget.")
    hits: int | None = option(None, "The budget as the fewest shots that measure each string.")
    precision: float | None = option(None, "The budget as the wanted standard error.")
    depth: int | str = option(
        1,
        "The measurement depth: the most layers of two-qubit Cliffords in a measurement setting. "
        '"auto" adds layers while they lower the error.',
    )
    method: str = option(
        "optimized", 'The planner: "optimized", the paper\'s "dss", or random "shallow" shadows.'
    )
    target: str = option("mean", 'What to plan for: the "mean" ⟨H⟩, or the "variance" var[H].')
    max_circuits: int | None = option(None, "The most measurement settings to use.")
    effort: str = option(
        "default", 'How long the planner searches: "fast", "default" or "thorough".'
    )
    seed: int | None = option(0, "Seeds the planner's search.")
    epsilon: float | None = option(
        None, "The ε of the paper's cost function. By default ε² = 0.9, as in its authors' package."
    )
    weights: Mapping[str, float] | Sequence[float] | None = option(
        None,
        'For "dss", each Pauli string\'s importance. By default |coefficient|, or 1 when the '
        "budget is hits.",
    )
    gate_order: str = option(
        "auto", 'For "dss": "paper", "forward" or "backward". "auto" tries the first two.'
    )
    allow_random: bool = option(False, 'For "dss", the variant in which a gate may stay random.')

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("method", self.method, METHODS)
        one_of("target", self.target, ("mean", "variance"))
        one_of("effort", self.effort, EFFORTS)
        one_of("gate_order", self.gate_order, GATE_ORDERS)
        for name in ("shots", "hits", "max_circuits"):
            if (value := getattr(self, name)) is not None:
                self._set(name, whole_number(name, value, least=1, most=_limits.SHOTS))
        for name in ("precision", "epsilon"):
            if (value := getattr(self, name)) is not None:
                self._set(name, positive_number(name, value))
        if self.seed is not None:
            self._set("seed", whole_number("seed", self.seed, least=0))
        if self.depth != "auto":
            self._set("depth", whole_number("depth", self.depth, least=0, most=_limits.DEPTH))
        elif self.method != "optimized":
            raise InputError('depth="auto" needs method="optimized". Give a number instead.')
        if self.epsilon is not None and not 1e-4 <= self.epsilon <= 5:
            raise InputError(f"epsilon must lie between 0.0001 and 5, not {self.epsilon:g}.")
        tunes_dss = self.weights is not None or self.gate_order != "auto" or self.allow_random
        if tunes_dss and self.method != "dss":
            raise InputError('weights, gate_order and allow_random need method="dss".')


def check_one_budget(options: PlanOptions) -> None:
    """Budgets are counted apart from the other checks, since not every function offers all."""
    offered = {name: meaning for name, meaning in BUDGETS.items() if hasattr(options, name)}
    given = [name for name in offered if getattr(options, name) is not None]
    if len(given) != 1:
        budgets = listed([f"{name} ({meaning})" for name, meaning in offered.items()])
        raise InputError(
            f"Give exactly one of {budgets}"
            + (f", not {' and '.join(given)}." if given else " as the budget.")
        )
