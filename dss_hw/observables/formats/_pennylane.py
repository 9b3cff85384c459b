"""PennyLane's printed sums of products: `0.5 * (X(0) @ Z(2)) + 0.1 * I()`."""

import re
from collections.abc import Iterator

from dss_hw._text import LineCounter, LineError, excerpt
from dss_hw.observables.formats._collecting import Parsed, SparseTerms, check_term_count
from dss_hw.observables.formats._document import Document
from dss_hw.observables.formats._numbers import UNSIGNED, NumberReader, checked, index_of

PAULI_CALL = r"\b(?:qml\.)?(?:(?:Pauli)?(?P<letter>[XYZ])|I|Identity)\("

_TOKEN = re.compile(
    rf"(?P<pauli>{PAULI_CALL}(?P<wires>[^()]*+)\))"
    rf"|(?P<number>(?:np\.\w++)?\(\s*+[+-]?{UNSIGNED}(?:\s*+[+-]\s*+{UNSIGNED})?j?\s*+\)"
    rf"|{UNSIGNED}j?|nan\b|inf\b)"
    r"|(?P<other>\w+|\S)",
    re.I | re.A,
)


def parse_pennylane(document: Document) -> Parsed:
    text = document.body_text()
    check_term_count(text.count(" + "))
    terms, numbers = SparseTerms(), NumberReader()
    for term in _split_sum(text):
        coefficient: complex = 1
        factors = []
        for line, token in term:
            if token["pauli"]:
                factors += _factors(token, line)
            elif token["number"]:
                coefficient = checked(coefficient * numbers.read(token[0], line), line)
            elif token[0] == "-":
                coefficient = -coefficient
        terms.add(factors, coefficient, term[-1][0])
    return terms.parsed()


def is_one_sum(document: Document) -> bool:
    """Whether an operator stands between any two operands, as it does not between rows."""
    try:
        return all(_split_sum(document.body_text()))
    except LineError:
        return False


def _split_sum(text: str) -> Iterator[list[tuple[int, re.Match[str]]]]:
    """Yield the signs, numbers and Paulis of each product, with their lines.

    Inside one product parentheses change nothing, so counting them replaces recursion. The only
    sum in parentheses that is accepted is the whole text.
    """
    lines = LineCounter(text)
    term: list[tuple[int, re.Match[str]]] = []
    line, depth, sum_depth = 1, 0, 0
    wants_operand, first_is_open = True, False
    for count, token in enumerate(_TOKEN.finditer(text)):
        line, symbol = lines.at(token.start()), token["other"]
        if depth < sum_depth:
            raise _nested(line)
        if wants_operand and symbol in (None, "+", "-"):
            term.append((line, token))
            wants_operand = symbol is not None
        elif wants_operand and symbol == "(":
            depth += 1
            first_is_open |= count == 0
        elif not wants_operand and symbol == ")" and depth:
            depth -= 1
            first_is_open &= depth > 0
        elif not wants_operand and symbol in ("*", "@"):
            wants_operand = True
        elif not wants_operand and symbol in ("+", "-"):
            if depth != first_is_open:
                raise _nested(line)
            yield term
            term, sum_depth, wants_operand = [(line, token)], depth, True
        else:
            raise LineError(
                line,
                f"{excerpt(token[0])} is unexpected here. Write terms like 0.5 * (X(0) @ Z(2)) "
                "from I, X, Y and Z, with + between them. Save a Cirq PauliSum with cirq.to_json.",
            )
    if wants_operand or depth:
        raise LineError(line, "The sum is unfinished, so the file may be cut short. Save it again.")
    yield term


def _factors(token: re.Match[str], line: int) -> list[tuple[int, str]]:
    wires = token["wires"].strip().removeprefix("wires=").strip("[] ")
    if not token["letter"]:
        return [(index_of(wire.strip(), line), "I") for wire in wires.split(",") if wires]
    return [(index_of(wires, line), token["letter"].upper())]


def _nested(line: int) -> LineError:
    return LineError(line, "A sum stands inside a product. Print qml.simplify(operator) instead.")
