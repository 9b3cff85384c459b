"""OpenFermion's printed and plain-text forms: `0.5 [X0 Z2] +`."""

import re

from dss_hw._text import LineCounter, LineError, excerpt
from dss_hw.observables.formats._collecting import Parsed, SparseTerms, check_term_count
from dss_hw.observables.formats._document import CUT_SHORT, Document
from dss_hw.observables.formats._numbers import NumberReader, index_of

OPERATOR_HEADING = re.compile(r"\s*+(\w+Operator):", re.I)

_TERM = re.compile(r"\s*+(\+?)\s*+([^\[\]]*+)\[([^\[\]]*+)\]")
_FERMIONIC = (
    "This is a fermionic or bosonic operator. Map it to qubits first, for example with "
    "openfermion.jordan_wigner."
)


def parse_openfermion(document: Document) -> Parsed:
    text = document.body_text()
    check_term_count(text.count("["))
    terms, numbers, lines = SparseTerms(), NumberReader(), LineCounter(text)
    position = 0
    if heading := OPERATOR_HEADING.match(text):
        position = heading.end()
        if heading[1].lower() not in ("qubitoperator", "isingoperator"):
            raise LineError(lines.at(position), _FERMIONIC)
    if text[position:].strip() == "0":
        return terms.parsed()
    start = position
    while match := _TERM.match(text, position):
        previous_line, line = lines.at(position), lines.at(match.start(2))
        word = match[2].strip()
        is_joined = match[1] or word.startswith("-") or line > previous_line
        if position > start and not is_joined:
            raise LineError(line, "Two terms follow each other without a sign. Put + between them.")
        if "\n" in word:
            raise _not_a_term(word, line)
        coefficient = {"": 1, "-": -1}.get(word) or numbers.read(word, line)
        terms.add([_factor(factor, line) for factor in match[3].split()], coefficient, line)
        position = match.end()
    rest = text[position:].strip()
    if rest in ("", "+") and (rest or position == start):
        raise LineError(document.body[-1].number, CUT_SHORT)
    if rest:
        rest = rest.removeprefix("+").lstrip()
        raise _not_a_term(rest, lines.at(len(text.rstrip()) - len(rest)))
    return terms.parsed()


def _factor(word: str, line: int) -> tuple[int, str]:
    if word.removesuffix("^").isdigit():
        raise LineError(line, _FERMIONIC)
    if word[0] not in "IXYZixyz":
        raise LineError(
            line, f"{excerpt(word)} has the unknown letter {word[0]!r}. Write factors like X0."
        )
    return index_of(word[1:], line), word[0].upper()


def _not_a_term(text: str, line: int) -> LineError:
    first_line = text.partition("\n")[0]
    return LineError(line, f"{excerpt(first_line)} is not a term. Write it like 0.5 [X0 Z2].")
