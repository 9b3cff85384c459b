"""TOML files checked against a model, with errors that name the line and suggest the right key."""

import re
import tomllib
import typing
from collections.abc import Iterator
from typing import Any, TypeVar

import pydantic

from dss_hw._errors import InputError, did_you_mean
from dss_hw._text import PathLike, read_text


class TomlTable(pydantic.BaseModel):
    """A table of a TOML file, which refuses unknown keys and wrong types."""

    model_config = pydantic.ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _forgive_spelling(cls, table: Any) -> Any:
        """Take keys and fixed choices in any case, and 1e6 for a whole number."""
        if not isinstance(table, dict):
            return table
        tidy = {}
        for key, value in table.items():
            name = key.lower().replace("-", "_")
            if name in tidy:
                raise ValueError(f"{key} is given twice")
            field = cls.model_fields.get(name)
            kinds = list(_parts(field.annotation)) if field else []
            if isinstance(value, str) and value.strip().lower() in kinds:
                value = value.strip().lower()
            elif isinstance(value, float) and int in kinds and float not in kinds:
                value = int(value) if value.is_integer() else value
            tidy[name] = value
        return tidy


_Model = TypeVar("_Model", bound=TomlTable)


def read_toml(path: PathLike, model: type[_Model]) -> _Model:
    text = read_text(path)
    try:
        return model.model_validate(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with text in straight quotes, "
            "decimal points in numbers, # before comments, and [[double brackets]] around a "
            "heading that repeats."
        ) from error
    except pydantic.ValidationError as error:
        # A misspelt key also makes the right one missing, and is the more useful thing to hear.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(_described(fault, model, text, path)) from error


def _described(fault: Any, model: type[TomlTable], text: str, path: PathLike) -> str:
    is_extra = fault["type"] == "extra_forbidden"
    key, place, table, siblings = "", "", model, []
    for step in fault["loc"]:
        if isinstance(step, int):
            place += f" (number {step + 1})"
        elif (field := table.model_fields.get(step)) or (is_extra and step == fault["loc"][-1]):
            key, place, siblings = step, f"{place}.{step}".lstrip("."), list(table.model_fields)
            inner = (t for t in _parts(field and field.annotation) if isinstance(t, type))
            table = next((t for t in inner if issubclass(t, TomlTable)), table)
    where = f"{path}{_line(text, key, fault)}"
    if is_extra:
        hint = did_you_mean(key, siblings) or f" The keys here are {', '.join(siblings)}."
        return f"{where}: there is no key {place}.{hint}"
    if fault["type"] == "missing":
        return f"{where}: the key {place} is missing. Add it."
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if fault["type"] == "string_type":
        reason = "it should be text. Put it in quotes"
    if isinstance(fault["input"], dict | list):
        return f"{where}: {place or 'the file'}: {reason}."
    return f"{where}: {place} is {fault['input']!r}, but {reason}."


def _line(text: str, key: str, fault: Any) -> str:
    """Find the fault's line by its key and value, since tomllib keeps no positions."""
    if not key or fault["type"] == "missing":
        return ""
    key = re.escape(key).replace("_", "[_-]")
    pattern = re.compile(rf"^[^#]*?(?<![\w-]){key}\s*[=\]]", re.IGNORECASE)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if pattern.match(line)]
    likely = [n for n, line in lines if str(fault["input"]) in line] or [n for n, _ in lines]
    return f", line {likely[0]}" if likely else ""


def _parts(annotation: Any) -> Iterator[Any]:
    """Yield the types and the literal values inside an annotation."""
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)
