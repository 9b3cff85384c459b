"""Observables from files."""

import json

from dss_hw._errors import InputError
from dss_hw._text import PathLike, read_text
from dss_hw.observables._observable import Observable
from dss_hw.observables._terms import Terms, dense_terms, label_fault


def read_observable(path: PathLike) -> Observable:
    """Read alternating lines of label and coefficient, or the JSON form of the same."""
    text = read_text(path)
    try:
        return Observable(_json(text) if text.lstrip().startswith("{") else _alternating(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _json(text: str) -> Terms:
    try:
        terms = json.loads(text)["paulis"]
        labels = [term["label"] for term in terms]
        values = [complex(term["coeff"]["real"], term["coeff"].get("imag", 0)) for term in terms]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f'expected {{"paulis": [{{"label": …, "coeff": {{"real": …}}}}]}} ({error}).'
        ) from error
    return dense_terms(labels, values)


def _alternating(text: str) -> Terms:
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        raise InputError("the file holds no terms.")
    labels = [label.upper() for _, label in lines[::2]]
    for (number, _), label in zip(lines[::2], labels, strict=True):
        if fault := label_fault(label, len(labels[0])):
            raise InputError(f"line {number}: {fault}")
    if len(lines) % 2:
        raise InputError(f"line {lines[-1][0]}: this label has no coefficient on the next line.")
    values = []
    for number, word in lines[1::2]:
        try:
            values.append(complex(word))
        except ValueError:
            raise InputError(f"line {number}: {word!r} is not a number.") from None
    return dense_terms(labels, values)
