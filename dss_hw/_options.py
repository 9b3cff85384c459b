"""Options that are declared once, as the fields of a record, and offered by several functions."""

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar, cast

from dss_hw._display import listed
from dss_hw._errors import InputError, did_you_mean

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Options = TypeVar("_Options", bound="Options")

_TAKEN_ELSEWHERE = {"params": " estimate_many takes it."} | dict.fromkeys(
    ["tolerance", "first_excited", "max_shots"],
    ' verify takes it. For the cost of a verification, give dry_run target="variance" instead.',
)


class ArgumentError(InputError, TypeError):
    """Bad input, and also what Python raises for a wrong or missing argument."""


def option(default: _T, meaning: str) -> _T:
    return dataclasses.field(default=default, metadata={"meaning": meaning})


@dataclass(frozen=True, eq=False)
class Options:
    """Records combine by inheritance. Each checks its own fields, after calling `super`."""

    def __post_init__(self) -> None:
        pass

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)


def gathered(record: type[_Options], source: object, **changes: Any) -> _Options:
    """Fill a record from the attributes of the same names, such as flags or a protocol's keys."""
    names = (field.name for field in dataclasses.fields(record))
    return record(**{n: getattr(source, n) for n in names if hasattr(source, n)} | changes)


def taking(
    record: Callable[_P, _Options],
) -> Callable[[Callable[[_Options], _T]], Callable[_P, _T]]:
    """Turn a function of one record into a function of its fields, also for mypy and `help`."""
    fields = dataclasses.fields(cast(type[Options], record))
    names = [field.name for field in fields]

    def decorate(function: Callable[[_Options], _T]) -> Callable[_P, _T]:
        @functools.wraps(function)
        def public(*args: _P.args, **kwargs: _P.kwargs) -> _T:
            if unknown := kwargs.keys() - names:
                name = min(unknown)
                meant = "shots" if name == "repetitions" else name  # Cirq's word for them.
                hint = did_you_mean(meant, names) + _TAKEN_ELSEWHERE.get(name, "")
                raise ArgumentError(f"There is no option {name!r}.{hint}")
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:  # The record would name itself, and not the function.
                raise ArgumentError(f"{function.__name__}: {error}. {_usage(signature)}") from None
            return function(record(*args, **kwargs))

        result = function.__annotations__["return"]
        signature = inspect.signature(record).replace(return_annotation=result)
        public.__signature__ = signature  # type: ignore[attr-defined]
        public.__annotations__ = {field.name: field.type for field in fields} | {"return": result}
        public.__doc__ = "\n".join([f"{inspect.getdoc(function)}\n\nArgs:", *_described(fields)])
        return public

    return decorate


def _usage(signature: inspect.Signature) -> str:
    required = (p for p in signature.parameters.values() if p.default is p.empty)
    names = [f"{p.name}=" if p.kind is p.KEYWORD_ONLY else p.name for p in required]
    return f"Give {listed(names)}, and any other options by name."


def _described(fields: tuple[dataclasses.Field, ...]) -> list[str]:
    lines = (f"{f.name}: {f.metadata['meaning']}" for f in fields if f.metadata)
    return [textwrap.fill(" " * 4 + line, 96, subsequent_indent=" " * 8) for line in lines]
