"""The package's exceptions, and checks on plain arguments that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """A `ValueError` for bad input. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """A `RuntimeError` for a sampler or a disk that failed. What was saved before is kept."""


def whole_number(name: str, value: object, *, least: int, most: int | None = None) -> int:
    """Return `value` as a Python int, which samplers insist on. `1e6` is accepted."""
    is_whole_float = isinstance(value, float) and value.is_integer()
    if isinstance(value, bool) or not (is_whole_float or isinstance(value, numbers.Integral)):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    number = int(value)  # type: ignore[call-overload]
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {number}.")
    if most is not None and number > most:
        raise InputError(f"{name} is limited to {most:,}, and {number:,} is more. Ask for less.")
    return int(number)


def finite_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {number:g}.")
    return number


def confidence_level(value: object) -> float:
    number = finite_number("confidence", value)
    if not 0 < number < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {number:g}.")
    return number


def one_of(name: str, value: object, options: Iterable[str]) -> str:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(
            f"{name} must be one of {', '.join(options)}, not {value!r}."
            + did_you_mean(str(value), options)
        )
    return value


def did_you_mean(word: str, options: Iterable[str]) -> str:
    """Return a sentence to append to a message, or nothing if no option is close."""
    close = difflib.get_close_matches(word, list(options), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
