"""Pauli strings as packed bits, of any width."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse

LETTERS = "IXYZ"
_WORDS_AT_ONCE = 32

_CODE_OF_BYTE = np.zeros(256, np.uint8)
_CODE_OF_BYTE[list(LETTERS.encode())] = range(4)


def pack_bits(bits: np.ndarray) -> np.ndarray:
    """Pack each row into 64-bit words: column j becomes bit j % 64 of word j // 64."""
    rows, columns = bits.shape
    packed = np.zeros((rows, 8 * max(1, -(-columns // 64))), np.uint8)
    packed[:, : -(-columns // 8)] = np.packbits(bits, axis=1, bitorder="little")
    return packed.view(np.uint64)


def unpack_bits(words: np.ndarray, columns: int) -> np.ndarray:
    as_bytes = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(as_bytes, axis=1, count=columns, bitorder="little")


def distinct_rows(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each distinct row first stands, in order, and each row's number among them."""
    as_bytes = np.ascontiguousarray(words).view(np.uint8)
    words = np.pad(as_bytes, ((0, 0), (0, -as_bytes.shape[1] % 8))).view(np.int64)
    # Hashing a word at a time is many times quicker than sorting whole rows.
    place = pd.factorize(words[:, 0])[0]
    for column in words.T[1:]:
        place = pd.factorize(place * len(words) + pd.factorize(column)[0])[0]
    return np.flatnonzero(np.diff(np.maximum.accumulate(place), prepend=-1)), place


def count_bits(words: np.ndarray) -> np.ndarray:
    return np.bitwise_count(words).sum(axis=-1, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class PauliStrings:
    """A list of unsigned Pauli strings. Row i of `x` marks string i's X and Y; `z`, its Y and Z."""

    x: np.ndarray
    z: np.ndarray
    num_qubits: int

    @classmethod
    def from_codes(cls, codes: np.ndarray) -> "PauliStrings":
        """Build from a (strings, qubits) array of positions in `LETTERS`."""
        return cls(pack_bits((codes == 1) | (codes == 2)), pack_bits(codes >= 2), codes.shape[1])

    @classmethod
    def from_labels(cls, labels: Sequence[str], num_qubits: int) -> "PauliStrings":
        letters = np.frombuffer("".join(labels).encode(), np.uint8)
        return cls.from_codes(_CODE_OF_BYTE[letters].reshape(len(labels), num_qubits))

    @classmethod
    def joined(cls, lists: Sequence["PauliStrings"]) -> "PauliStrings":
        x = np.concatenate([strings.x for strings in lists])
        z = np.concatenate([strings.z for strings in lists])
        return cls(x, z, lists[0].num_qubits)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: np.ndarray | slice) -> "PauliStrings":
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":
            # Indexing would take several times as long.
            return PauliStrings(self.x.take(rows, 0), self.z.take(rows, 0), self.num_qubits)
        return PauliStrings(self.x[rows], self.z[rows], self.num_qubits)

    def codes(self) -> np.ndarray:
        x, z = unpack_bits(self.x, self.num_qubits), unpack_bits(self.z, self.num_qubits)
        return 2 * z + (x ^ z)

    def labels(self) -> list[str]:
        text = np.frombuffer(LETTERS.encode(), np.uint8)[self.codes()].tobytes().decode()
        width = self.num_qubits
        return [text[start : start + width] for start in range(0, len(text), width)]

    @functools.cached_property
    def columns(self) -> tuple[np.ndarray, np.ndarray]:
        """The X and Z bits as (qubits, words), so that one word holds 64 strings."""
        x, z = np.zeros((2, self.num_qubits, max(1, -(-len(self) // 64))), np.uint64)
        # NumPy packs contiguous rows many times faster, and transposes best within the cache.
        for start in range(0, len(self), 64 * _WORDS_AT_ONCE):
            part, word = self[start : start + 64 * _WORDS_AT_ONCE], start // 64
            for bits, columns in ((part.x, x), (part.z, z)):
                rows = unpack_bits(bits, self.num_qubits).T.copy()
                columns[:, word : word + _WORDS_AT_ONCE] = pack_bits(rows)
        return x, z

    def weights(self) -> np.ndarray:
        """Return each string's weight: the number of qubits that it acts on."""
        return count_bits(self.x | self.z)

    def distinct(self) -> tuple["PauliStrings", np.ndarray]:
        """Return the distinct strings in order of appearance, and each string's place there."""
        first, place = distinct_rows(np.hstack([self.x, self.z]))
        return self[first], place

    def widened(self, num_qubits: int) -> "PauliStrings":
        padding = ((0, 0), (0, -(-num_qubits // 64) - self.x.shape[1]))
        return PauliStrings(np.pad(self.x, padding), np.pad(self.z, padding), num_qubits)

    def anticommuting(self, other: "PauliStrings") -> np.ndarray:
        """Return whether each string here anticommutes with each of `other`, as a matrix."""
        left, right = (
            scipy.sparse.csr_array(np.hstack([unpack_bits(w, self.num_qubits) for w in words]))
            for words in ((self.x, self.z), (other.z, other.x))
        )
        return np.asarray((left @ right.T).toarray() % 2 == 1)  # Overflow keeps the parity.

    def times(self, other: "PauliStrings") -> tuple["PauliStrings", np.ndarray]:
        """Multiply row by row. Return strings R and powers k with PQ = iᵏR; even k commutes."""
        x, z = self.x ^ other.x, self.z ^ other.z
        # With P = i^|x∧z| XˣZᶻ, moving P's Z past Q's X gives the only other sign.
        power = (
            count_bits(self.x & self.z)
            + count_bits(other.x & other.z)
            - count_bits(x & z)
            + 2 * count_bits(self.z & other.x)
        )
        return PauliStrings(x, z, self.num_qubits), power % 4


def every_string(num_qubits: int) -> PauliStrings:
    """Return all 4ⁿ strings in alphabetical order, with the identity first."""
    codes = np.indices((4,) * num_qubits, np.uint8).reshape(num_qubits, -1).T
    return PauliStrings.from_codes(codes)
