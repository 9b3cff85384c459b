"""Terms gathered from a file, each checked as it arrives and remembered with its line."""

import array
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError
from dss_hw._text import LineError, excerpt
from dss_hw.observables._strings import LETTERS, PauliStrings
from dss_hw.observables._terms import Terms, label_fault, sparse_terms

# What a format says about qubit order. "unstated" labels are read from the left by default;
# "disputed" ones are written both ways by common tools, so the user must say.
Order = Literal["numbered", "named", "unstated", "disputed", "qiskit"]

_WITH_PHASE = re.compile("i[IXYZ]+")


@dataclass(frozen=True)
class Parsed:
    """Terms as the file wrote them, with the line and any importance weight of each.

    `left_out` tells the user about parts of the file that were not read.
    """

    terms: Terms
    lines: Sequence[int]
    order: Order
    weights: Sequence[float] | None = None
    left_out: str = ""


def check_term_count(count: int) -> None:
    if count > _limits.TERMS:
        raise InputError(
            f"The file holds more than {_limits.TERMS:,} terms, which is the limit. Drop the "
            "smallest terms, or split the file."
        )


def check_qubit_count(count: int, line: int) -> None:
    if count > _limits.QUBITS:
        raise LineError(
            line,
            f"This needs {count:,} qubits, and the limit is {_limits.QUBITS:,}. Number the qubits "
            f"in use from 0 to at most {_limits.QUBITS - 1}.",
        )


class DenseTerms:
    """Terms with one letter for each qubit."""

    def __init__(self) -> None:
        self._labels: list[str] = []
        self._coefficients: list[complex] = []
        self._lines = array.array("q")

    def label(self, word: str, line: int) -> str:
        """Return `word` as a label that fits the earlier ones."""
        if _WITH_PHASE.fullmatch(word):
            raise LineError(
                line,
                f"The i of {excerpt(word)} could be a phase or the identity. Write I for the "
                "identity, and put a phase in the coefficient.",
            )
        label = word.upper() if word.isascii() else word
        if len(label) > _limits.QUBITS and label.isalpha():
            check_qubit_count(len(label), line)
        width = len(self._labels[0] if self._labels else label)
        if fault := label_fault(label, width):
            raise LineError(line, fault.replace(repr(label), excerpt(word), 1))
        return label

    def add(self, label: str, coefficient: complex, line: int) -> None:
        check_term_count(len(self._labels) + 1)
        self._labels.append(label)
        self._coefficients.append(coefficient)
        self._lines.append(line)

    def parsed(self, order: Order = "unstated") -> Parsed:
        if not self._labels:
            return Parsed(sparse_terms([]), [], "numbered")
        strings = PauliStrings.from_labels(self._labels, len(self._labels[0]))
        return Parsed(Terms(strings, np.array(self._coefficients, complex)), self._lines, order)


class SparseTerms:
    """Terms that number their qubits. They go straight to packed bits, however wide."""

    def __init__(self) -> None:
        self._rows, self._qubits = array.array("q"), array.array("q")
        self._codes = bytearray()
        self._coefficients: list[complex] = []
        self._lines = array.array("q")
        self._width = 1

    def add(self, factors: Iterable[tuple[int, str]], coefficient: complex, line: int) -> None:
        row = len(self._lines)
        check_term_count(row + 1)
        seen = set()
        for qubit, letter in factors:
            if qubit >= self._width:
                check_qubit_count(qubit + 1, line)
                self._width = qubit + 1
            if letter == "I":
                continue
            if qubit in seen:
                raise LineError(
                    line, f"Qubit {qubit} appears twice in one term. Multiply its factors out."
                )
            seen.add(qubit)
            self._rows.append(row)
            self._qubits.append(qubit)
            self._codes.append(LETTERS.index(letter))
        self._coefficients.append(coefficient)
        self._lines.append(line)

    def parsed(self, width: int | None = None, weights: Sequence[float] | None = None) -> Parsed:
        """Without a `width` from the file, the observable is open-ended."""
        num_qubits = width or self._width
        rows, qubits = np.array(self._rows, np.int64), np.array(self._qubits, np.int64)
        codes = np.frombuffer(self._codes, np.uint8)
        bits = np.uint64(1) << (qubits % 64).astype(np.uint64)
        x, z = np.zeros((2, len(self._lines), -(-num_qubits // 64)), np.uint64)
        for words, has_bit in ((x, codes <= 2), (z, codes >= 2)):
            np.bitwise_or.at(words, (rows[has_bit], qubits[has_bit] // 64), bits[has_bit])
        coefficients = np.array(self._coefficients, complex)
        terms = Terms(PauliStrings(x, z, num_qubits), coefficients, open_ended=width is None)
        return Parsed(terms, self._lines, "numbered", weights)
