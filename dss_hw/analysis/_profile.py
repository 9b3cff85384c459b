"""A quantity against the level of noise: what was measured, and the fit through it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple


class Level(NamedTuple):
    level: int
    value: float
    stderr: float


@dataclass(frozen=True)
class Profile:
    """Empty unless the run was extrapolated."""

    levels: tuple[Level, ...] = ()
    fit: Callable[[float], float] | None = None

    def to_list(self) -> list[dict[str, float]]:
        return [
            {"level": at, "value": value, "stderr": stderr} for at, value, stderr in self.levels
        ]
