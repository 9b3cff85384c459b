"""JSON: a `{label: coefficient}` mapping or a list of terms, alone or inside a record."""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

from dss_hw import _limits
from dss_hw._errors import InputError
from dss_hw._text import LineCounter, LineError, parse_json
from dss_hw.observables.formats._cells import role_of
from dss_hw.observables.formats._collecting import Parsed, check_term_count
from dss_hw.observables.formats._document import Document
from dss_hw.observables.formats._numbered import LabelledTerms
from dss_hw.observables.formats._numbers import NumberReader, checked
from dss_hw.observables.formats._printed import parse_dict
from dss_hw.observables.formats._record import locate_terms

_RECORD_ROLES = (["label", "real"], ["imaginary", "label", "real"])


def parse_json_terms(document: Document, key: str | None = None) -> Parsed:
    text = document.text
    if re.match(r"\s*+\{\s*+'", text):
        if key is not None:
            raise InputError("A printed dict has no keys to choose from. Save it with json.dump.")
        return parse_dict(document)
    check_term_count(text.count('"label"') or text.count('":') // 3)
    located, lines = locate_terms(parse_json(text), text, key), LineCounter(text)
    check_term_count(len(located.terms))
    for name in located.path:
        if not name.isdigit():
            lines.of_next(f'"{name}"')
    entries = list(_entries(located.terms, lines))
    terms = LabelledTerms([word for word, _, _ in entries])
    numbers = NumberReader(document.brackets)
    for word, value, line in entries:
        terms.add(word, json_coefficient(value, line, numbers), line)
    are_pairs = isinstance(located.terms, list) and any(isinstance(t, list) for t in located.terms)
    parsed = terms.parsed("disputed" if are_pairs or located.doubts_order else "unstated")
    return dataclasses.replace(parsed, left_out=located.left_out)


def _entries(terms: Any, lines: LineCounter) -> Iterator[tuple[str, Any, int]]:
    """Yield each term's label, coefficient and line."""
    for entry in terms.items() if isinstance(terms, dict) else terms:
        if isinstance(entry, dict):
            entry = _as_pair(entry)
        match entry:
            case [str(word), value]:
                yield word, value, lines.of_next(f'"{word}"')
            case _:
                raise LineError(
                    lines.of_next("{"),
                    'Write each term like {"label": "XIZ", "coeff": 0.5}, with no other keys.',
                )


def _as_pair(record: dict[str, Any]) -> tuple[Any, Any] | None:
    """A key such as "sign" or "qubits" may change the term, so none is passed over."""
    fields = [(role, value) for n, value in record.items() if (role := role_of(n)) != "ignored"]
    if sorted(role for role, _ in fields) not in _RECORD_ROLES:
        return None
    term = dict(fields)
    return term["label"], [term["real"], term["imaginary"]] if len(term) == 3 else term["real"]


def json_coefficient(value: Any, line: int, numbers: NumberReader) -> complex:
    """Read a number, a number in quotes, `[real, imag]` or `{"real": …, "imag": …}`."""
    parts = [value, 0]
    if isinstance(value, list) and len(value) == 2:
        parts = value
    elif isinstance(value, dict):
        for real_key, imaginary_key in (("real", "imag"), ("re", "im")):
            if {real_key} <= value.keys() <= {real_key, imaginary_key, "cirq_type"}:
                parts = [value[real_key], value.get(imaginary_key, 0)]
    real, imaginary = (_part(part, line, numbers) for part in parts)
    return real + 1j * imaginary


def _part(value: Any, line: int, numbers: NumberReader) -> complex:
    if isinstance(value, str):
        return numbers.read(value, line)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise LineError(
            line, 'The coefficient is not a number. Write it like 0.5 or {"real": 0.5, "imag": 0}.'
        )
    # A long integer would overflow on its way to a float.
    most = 2 * _limits.COEFFICIENT
    return checked(complex(min(max(value, -most), most)), line)
