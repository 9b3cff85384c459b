"""Rows of indexed Paulis, such as `0.75 Y1 Z2`, `Y_1*Z_2, 0.75` or `0.5 X0 - Z1`."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dss_hw._text import LineError, excerpt
from dss_hw.observables.formats._cells import QUOTES
from dss_hw.observables.formats._collecting import DenseTerms, Order, Parsed, SparseTerms
from dss_hw.observables.formats._document import CUT_SHORT, Document, Line
from dss_hw.observables.formats._numbers import UNSIGNED, NumberReader, index_of

_PLAIN = str.maketrans("₀₁₂₃₄₅₆₇₈₉\N{EN DASH}", "0123456789-")
_EDGE = rf"[\s,;{QUOTES}]*+"
_TIMES = r"*·×⊗@"
_GAP = rf"[\s,;:{_TIMES}{QUOTES}]"
_FACTOR = r"[IXYZ](?:_?[0-9]++(?!\.)|_?\{[0-9]++\}|\([0-9]++\)|\[[0-9]++\])"
_PRODUCT = rf"{_FACTOR}(?:[\s,{_TIMES}]*+{_FACTOR})*+"
# A lower-case i alone may be the imaginary unit.
_IDENTITY = r"(?:identity|constant|const|id|(?-i:I++))\b(?:\(\))?"
_LETTERS = rf"{_PRODUCT}|\(\s*+{_PRODUCT}\s*+\)|{_IDENTITY}"
_NUMBER = (
    rf"(?:[0-9]++,[0-9]++(?:e[+-]?[0-9]++)?|{UNSIGNED})(?:(?-i:[ij])\b)?|nan\b|inf\b"
    r"|(?:(?:np|numpy)\.\w++)?\([-+0-9.eij ]++\)"
)
_TERM = re.compile(
    rf"\s*+(?P<signs>(?:[+-]\s*+)*+)(?:(?P<number>{_NUMBER})(?:(?P<gap>{_GAP}*+)(?=\(?\s*+[a-z]))?)?"
    rf"(?P<letters>{_LETTERS})?",
    re.I,
)
_COEFFICIENT_LAST = re.compile(
    rf"(?P<signs>(?:[+-]\s*+)*+)(?P<letters>{_LETTERS})(?P<gap>{_GAP}++)"
    rf"(?P<number>[+-]?(?:{_NUMBER}))",
    re.I,
)
_OPENING = re.compile(rf"{_EDGE}(?:H\s*+=\s*+)?")
_LABEL = re.compile(_LETTERS, re.I)
_NUMBERED_LETTER = re.compile(r"([IXYZ])[_{(\[]*+([0-9]++)", re.I)
_HAS_NUMBERED = re.compile(rf"(?<![a-z]){_FACTOR}", re.I)
_HAS_DENSE = re.compile(r"\bI*+[XYZ][IXYZ]*+\b(?![(\[{])", re.I)
_SAMPLED_ROWS = 20


class _Term(NamedTuple):
    """One term of a row, as it is written."""

    line: Line
    signs: str
    number: str
    letters: str
    is_cell: bool  # The number stands apart, as in a spreadsheet, and not as a factor.
    is_number_last: bool


def are_numbered(texts: Sequence[str]) -> bool:
    """Judge by the majority, so that the one mistyped row is the one that is refused."""
    sample = [text[:10_000].translate(_PLAIN) for text in texts[:_SAMPLED_ROWS]]
    numbered, dense = (sum(bool(p.search(t)) for t in sample) for p in (_HAS_NUMBERED, _HAS_DENSE))
    return numbered > dense


def has_numbered_rows(document: Document) -> bool:
    return are_numbered([line.text for line in document.body[:_SAMPLED_ROWS]])


def is_numbered_label(word: str) -> bool:
    return bool(_LABEL.fullmatch(word.translate(_PLAIN).strip()))


def is_label(word: object) -> bool:
    """Say whether a key or a value of a record is a label, dense or numbered."""
    if not isinstance(word, str):
        return False
    # The digit rules out names of the identity, such as "id", which are also ordinary keys.
    return not word.strip("IXYZixyz") or (is_numbered_label(word) and not word.isalpha())


def letters_of(label: str) -> frozenset[tuple[int, str]]:
    """Return the qubit and the letter of each factor besides the identity."""
    factors = enumerate(label.upper()) if label.isalpha() else _factors(label.translate(_PLAIN), 1)
    return frozenset(factor for factor in factors if factor[1] != "I")


def is_numbered_row(line: Line) -> bool:
    try:
        return bool(list(_terms_in(line)))
    except LineError:
        return False


class LabelledTerms:
    """Terms whose labels stand apart from their coefficients, and are all dense or all numbered."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._terms = SparseTerms() if are_numbered(labels) else DenseTerms()

    def add(self, word: str, coefficient: complex, line: int) -> None:
        if isinstance(self._terms, DenseTerms):
            self._terms.add(self._terms.label(word, line), coefficient, line)
        elif not word or is_numbered_label(word):
            self._terms.add(_factors(word.translate(_PLAIN), line), coefficient, line)
        else:
            raise LineError(
                line, f"{excerpt(word)} is not a product of indexed Paulis. Write it like Y1 Z2."
            )

    def parsed(self, order: Order = "unstated") -> Parsed:
        terms = self._terms
        return terms.parsed(order) if isinstance(terms, DenseTerms) else terms.parsed()


def parse_numbered(document: Document) -> Parsed:
    if (last := document.body[-1]).text.rstrip(QUOTES).endswith("+"):
        raise LineError(last.number, CUT_SHORT)
    written = [term for line in document.body for term in _terms_in(line)]
    _refuse_lost_coefficients(written, document)
    terms, numbers = SparseTerms(), NumberReader(document.brackets)
    for term in written:
        line = term.line.number
        size = numbers.read(term.number, line, is_cell=term.is_cell) if term.number else 1
        terms.add(_factors(term.letters, line), (-1) ** term.signs.count("-") * size, line)
    parsed = terms.parsed()
    _refuse_count(document.body, parsed.terms.strings.num_qubits)
    return parsed


def _terms_in(line: Line) -> Iterator[_Term]:
    text = line.text.translate(_PLAIN).rstrip(QUOTES + " ").removesuffix("+").rstrip()
    text = _OPENING.sub("", text, count=1)
    if match := _COEFFICIENT_LAST.fullmatch(text):
        yield _term(match, line, is_number_last=True)
        return
    position = 0
    while position < len(text):
        match = _TERM.match(text, position)
        is_joined = match and (match["signs"] or not position)
        if not match or not is_joined or not (match["number"] or match["letters"]):
            break
        yield _term(match, line)
        position = match.end()
    if position < len(text) or not text:
        raise _not_a_row(line)


def _term(match: re.Match[str], line: Line, *, is_number_last: bool = False) -> _Term:
    number, gap = match["number"] or "", match["gap"] or ""
    # In "Z0,1,5" the 1 and the 5 may be two columns.
    if "," in number and "," in gap and not set(gap) & set(QUOTES):
        raise _not_a_row(line)
    is_cell = is_number_last or bool(set(gap) & set(",;\t"))
    return _Term(line, match["signs"], number, match["letters"] or "", is_cell, is_number_last)


def _factors(letters: str, line: int) -> list[tuple[int, str]]:
    found = _NUMBERED_LETTER.findall(letters)
    return [(index_of(qubit, line), letter.upper()) for letter, qubit in found]


def _refuse_lost_coefficients(terms: list[_Term], document: Document) -> None:
    """Letters alone have the coefficient 1, unless theirs may be missing or stand elsewhere."""
    has_column = document.names_coefficients or any(term.is_number_last for term in terms)
    with_numbers = [term for term in terms if term.number]
    are_apart = with_numbers and not any(term.letters for term in with_numbers)
    for term, following in zip(terms, [*terms[1:], None], strict=True):
        precedes_number = following and following.line == term.line and not following.letters
        is_doubtful = has_column or are_apart or (precedes_number and not term.signs)
        if not term.number and is_doubtful:
            raise LineError(
                term.line.number,
                f"The coefficient of {excerpt(term.letters)} is unclear. Write one before the "
                "letters of each term, as in '1 Z0 Z1', and a constant as '0.5 I'.",
            )


def _refuse_count(rows: list[Line], num_qubits: int) -> None:
    first = rows[0].text.strip(QUOTES + " \t,;")
    is_whole = re.fullmatch("[0-9]{1,7}", first)
    if is_whole and (int(first) >= num_qubits or int(first) == len(rows) - 1):
        raise LineError(
            rows[0].number,
            f"{first} could be a constant, or the number of qubits or terms. Write '{first} I' for "
            "a constant, or remove the line.",
        )


def _not_a_row(line: Line) -> LineError:
    return LineError(
        line.number,
        f"{excerpt(line.text)} is not a term with indexed Paulis. Write it like '0.75 Y1 Z2', "
        "from I, X, Y and Z, with + or a new line between terms.",
    )
