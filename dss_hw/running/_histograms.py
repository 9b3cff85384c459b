"""Counts by bit string, as people and Qiskit write them."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, whole_number
from dss_hw.backends._circuit_backend import checked_bits
from dss_hw.observables._libraries import classes_from

_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]+")


class HistogramReader:
    """Turns `{outcome: count}` dicts into rows of bits with qubit 0 first, and says how it did."""

    def __init__(self, size: int, *, is_zero_last: bool = False) -> None:
        self._size, self._is_zero_last, self._shots = size, is_zero_last, 0
        self._has_spaces = self.has_met_qiskit = False

    def bits(self, histogram: Any, whose: str) -> np.ndarray:
        if not isinstance(histogram, Mapping):
            raise InputError(f"{whose} needs a {{bit string: count}} dict.")
        is_qiskit = "Counts" in classes_from("qiskit", histogram)
        keys = [self.bit_string(key, whose, is_qiskit=is_qiskit) for key in histogram]
        name = f"A count of {whose[0].lower()}{whose[1:]}"
        repeats = [whole_number(name, count, least=0) for count in histogram.values()]
        self._shots += sum(repeats)
        whole_number("The number of shots", self._shots, least=0, most=_limits.SHOTS)
        return np.repeat(rows_of_bits(keys, self._size), repeats, axis=0)

    def shots(self, outcomes: Any, whose: str) -> np.ndarray:
        """Read counts, an array or a list of shots, or one shot."""
        if isinstance(outcomes, Mapping):
            return self.bits(outcomes, whose)
        if not isinstance(outcomes, Collection):
            raise InputError(
                f"{whose} needs a dict of counts, an array of shots or one row of bits, not a "
                f"{type(outcomes).__name__}."
            )
        shots = [outcomes] if isinstance(outcomes, str) else outcomes
        if all(isinstance(shot, str) for shot in shots):
            return rows_of_bits([self.bit_string(shot, whose) for shot in shots], self._size)
        if np.ndim(next(iter(shots))) == 0:
            shots = [shots]
        bits = checked_bits(shots, len(shots), self._size, whose)
        return bits[:, ::-1] if self._is_zero_last else bits

    def bit_string(self, key: Any, whose: str, *, is_qiskit: bool = False) -> str:
        bits = "".join(key.split()) if isinstance(key, str) else ""
        if _HEXADECIMAL.fullmatch(bits):
            bits, is_qiskit = f"{int(bits, 16):b}", True
        if is_qiskit and bits:
            bits = bits.zfill(self._size)  # Qiskit pads only where it knows the register.
        if bits.strip("01") or len(bits) != self._size:
            remedy = f"Write each as a string of {self._size} bits, 0 or 1, or in hexadecimal."
            if len(bits) > self._size and not bits.strip("01"):
                remedy = (
                    f"It has {len(bits)} bits for {self._size} qubits. Leave out any other "
                    "register, such as the one that Qiskit's measure_all adds."
                )
            raise InputError(f"{whose} has the outcome {key!r}. {remedy}")
        self.has_met_qiskit |= is_qiskit
        self._has_spaces |= not is_qiskit and " " in key.strip()
        return bits[::-1] if is_qiskit or self._is_zero_last else bits

    @property
    def notes(self) -> tuple[str, ...]:
        if self._is_zero_last:
            return ()
        if self.has_met_qiskit:
            return ("Qiskit's Counts and hexadecimal outcomes were read with qubit 0 last.",)
        if self._has_spaces:
            return (
                "The outcomes have spaces, as Qiskit writes them, but were read with qubit 0 "
                "first. If they are Qiskit's, give its Counts object, or --bit-order right.",
            )
        return ()


def rows_of_bits(bit_strings: Iterable[str], size: int) -> np.ndarray:
    return (np.frombuffer("".join(bit_strings).encode(), np.uint8) - ord("0")).reshape(-1, size)
