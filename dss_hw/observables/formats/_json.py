"""JSON: a `{label: coefficient}` mapping, or `{"paulis": [{"label": …, "coeff": …}]}`."""

import re
from typing import Any

from dss_hw import _limits
from dss_hw._errors import InputError
from dss_hw._text import LineCounter, LineError, excerpt, parse_json
from dss_hw.observables.formats._collecting import DenseTerms, Parsed, check_term_count
from dss_hw.observables.formats._document import Document
from dss_hw.observables.formats._numbers import NumberReader, checked
from dss_hw.observables.formats._printed import parse_dict


def parse_json_terms(document: Document) -> Parsed:
    text = document.text
    if re.match(r"\s*+\{\s*+'", text):
        return parse_dict(document)
    check_term_count(text.count('"label"') or text.count('":') // 3)
    content, lines = parse_json(text), LineCounter(text)
    if not isinstance(content, dict):
        raise InputError('This JSON is no observable. Write a mapping like {"XIZ": 0.5}.')
    terms, numbers = DenseTerms(), NumberReader()
    if "paulis" not in content:
        check_term_count(len(content))
        for word, value in content.items():
            line = lines.of_next(f'"{word}"')
            terms.add(terms.label(word, line), json_coefficient(value, line, numbers), line)
        return terms.parsed()
    for key in content:
        if key != "paulis":  # It might hold a constant or a scale.
            raise LineError(
                lines.of_next(f'"{key}"'),
                f"The meaning of {excerpt(key)} is unclear. Keep only 'paulis'.",
            )
    entries: list[Any] = content["paulis"] if isinstance(content["paulis"], list) else [None]
    for entry in entries:
        line = lines.of_next('"label"')
        is_term = isinstance(entry, dict) and entry.keys() == {"label", "coeff"}
        if not is_term or not isinstance(entry["label"], str):
            raise LineError(
                line,
                'Write \'paulis\' as a list of {"label": "XIZ", "coeff": {"real": 0.5}}, with no '
                "other keys.",
            )
        label = terms.label(entry["label"], line)
        terms.add(label, json_coefficient(entry["coeff"], line, numbers), line)
    return terms.parsed()


def json_coefficient(value: Any, line: int, numbers: NumberReader) -> complex:
    """Read a number, a number in quotes, or `{"real": …, "imag": …}`."""
    parts = [value, 0]
    if isinstance(value, dict) and {"real"} <= value.keys() <= {"real", "imag", "cirq_type"}:
        parts = [value["real"], value.get("imag", 0)]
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
    return checked(
        complex(min(max(value, -2 * _limits.COEFFICIENT), 2 * _limits.COEFFICIENT)), line
    )
