"""Printed Python values: Qiskit's SparsePauliOp, lists of pairs and dicts. None is evaluated."""

import re
from collections.abc import Iterator

from dss_hw._text import LineCounter, LineError, excerpt
from dss_hw.observables.formats._collecting import DenseTerms, Order, Parsed, check_term_count
from dss_hw.observables.formats._document import Document
from dss_hw.observables.formats._numbered import LabelledTerms
from dss_hw.observables.formats._numbers import NumberReader

_LABEL = r"""['"‘“](?P<label>[^'"’”\n]*+)['"’”]"""
_NUMBER = r"(?P<number>[^,()\[\]{}]*+(?:\([^()]*+\))?+)"
_PAIR = rf"[(\[]\s*+{_LABEL}\s*+,\s*+{_NUMBER}\s*+[)\]]"


class _Scanner:
    """A position in a printed value, which moves past each pattern that it takes."""

    def __init__(self, document: Document, example: str) -> None:
        self._text = document.raw_body_text()
        self._example = example
        self._position = 0
        self._lines = LineCounter(self._text)
        check_term_count(self._text.count("'") // 2)
        if (start := self._text.find("...")) >= 0:
            raise LineError(
                self._lines.at(start),
                "Printing left out terms at '...'. Save print(operator.to_list()) instead.",
            )

    def take(self, pattern: str) -> re.Match[str] | None:
        match = re.compile(rf"\s*+({pattern})", re.I).match(self._text, self._position)
        if match:
            self._position = match.end()
        return match

    def expect(self, pattern: str) -> re.Match[str]:
        if match := self.take(pattern):
            return match
        rest = self._text[self._position :].lstrip()
        found = excerpt(rest.partition("\n")[0]) if rest else "The end of the file"
        line = self._lines.at(len(self._text) - len(rest) if rest else self._position)
        raise LineError(line, f"{found} is unexpected here. Write it like {self._example}.")

    def items(self, pattern: str, closing: str) -> Iterator[tuple[int, re.Match[str]]]:
        """Yield the items up to `closing`, with their lines."""
        while not self.take(closing):
            item = self.expect(pattern)
            yield self._lines.at(item.start(1)), item
            self.expect(rf",|(?={closing})")


def parse_qiskit(document: Document) -> Parsed:
    if document.body[0].text.lstrip().startswith("["):
        return parse_pairs(document, "qiskit")
    scanner = _Scanner(document, "SparsePauliOp(['XI', 'IZ'], coeffs=[0.5+0.j, 1.+0.j])")
    terms, numbers = DenseTerms(), NumberReader()
    scanner.expect(r"SparsePauliOp\(\s*+\[")
    labels = [(line, item["label"]) for line, item in scanner.items(_LABEL, r"\]")]
    scanner.expect(r",\s*+coeffs\s*+=\s*+\[")
    values = [numbers.read(item["number"], line) for line, item in scanner.items(_NUMBER, r"\]")]
    scanner.expect(r"\)")
    scanner.expect(r"\Z")
    if len(labels) != len(values):
        raise LineError(
            document.body[-1].number,
            f"There are {len(labels)} labels but {len(values)} coefficients. Print it again.",
        )
    for (line, word), value in zip(labels, values, strict=True):
        terms.add(terms.label(word, line), value, line)
    return terms.parsed("qiskit")


def parse_pairs(document: Document, order: Order = "disputed") -> Parsed:
    scanner = _Scanner(document, "[('XI', 0.5), ('IZ', (1+0j))]")
    scanner.expect(r"\[")
    return _labelled(scanner, _PAIR, r"\]").parsed(order)


def parse_dict(document: Document) -> Parsed:
    scanner = _Scanner(document, "{'XI': 0.5, 'IZ': (1+0j)}")
    scanner.expect(r"\{")
    return _labelled(scanner, rf"{_LABEL}\s*+:\s*+{_NUMBER}", r"\}", is_dict=True).parsed()


def _labelled(scanner: _Scanner, item: str, closing: str, is_dict: bool = False) -> LabelledTerms:
    entries = [(line, m["label"], m["number"]) for line, m in scanner.items(item, closing)]
    terms, numbers = LabelledTerms([word for _, word, _ in entries]), NumberReader()
    keys = set()
    for line, word, number in entries:
        if is_dict and word.upper() in keys:
            raise LineError(line, f"The key {excerpt(word)} appears twice. Merge the two.")
        keys.add(word.upper())
        terms.add(word, numbers.read(number, line), line)
    scanner.expect(r"\Z")
    return terms
