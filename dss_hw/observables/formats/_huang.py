"""The input of Huang's derandomization code: a qubit count, then rows like `2 X 0 Z 3 0.5`."""

from dss_hw._text import LineError, excerpt
from dss_hw.observables.formats._cells import filled_cells
from dss_hw.observables.formats._collecting import (
    Parsed,
    SparseTerms,
    check_qubit_count,
    check_term_count,
)
from dss_hw.observables.formats._document import Document, Line
from dss_hw.observables.formats._numbers import NumberReader, index_of
from dss_hw.observables.formats._tables import only_cell


def parse_huang(document: Document) -> Parsed:
    first, *rows = document.body
    check_term_count(len(rows))
    width = index_of(only_cell(first, "qubit count"), first.number)
    check_qubit_count(width, first.number)
    if not width or not rows:
        raise LineError(first.number, "Give a qubit count above 0, then a row for each string.")
    terms, numbers = SparseTerms(), NumberReader()
    weights = {}
    for row, line in enumerate(rows):
        factors, weight = _row(line, width)
        terms.add(factors, 1, line.number)
        if weight is not None:
            weights[row] = numbers.weight(weight, line.number)
    return terms.parsed(width, [weights.get(i, 1.0) for i in range(len(rows))] if weights else None)


def _row(line: Line, width: int) -> tuple[list[tuple[int, str]], str | None]:
    count, *words = " ".join(filled_cells(line.text)).split() or [""]
    size = index_of(count, line.number)
    if len(words) // 2 != size:
        raise LineError(
            line.number,
            f"{excerpt(line.text)} announces {size} factors. Follow the count with as many pairs "
            "like 'X 0', and at most one weight.",
        )
    factors = []
    for letter, word in zip(words[::2], words[1::2], strict=False):
        if letter.upper() not in ("X", "Y", "Z"):
            raise LineError(line.number, f"{excerpt(letter)} is an unknown letter. Use X, Y or Z.")
        if (qubit := index_of(word, line.number)) >= width:
            raise LineError(
                line.number,
                f"There is no qubit {qubit} among the {width} that the first line announces. "
                "Number them from 0, or raise the count.",
            )
        factors.append((qubit, letter.upper()))
    return factors, words[-1] if len(words) % 2 else None
