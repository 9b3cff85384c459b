"""What the rows and columns of a table of estimates stand for."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

import cirq
import numpy as np

from dss_hw._errors import InputError, did_you_mean
from dss_hw.analysis._properties import StateProperty, as_measurable
from dss_hw.circuits._sweeps import Label
from dss_hw.observables._coefficients import is_coefficient
from dss_hw.observables._libraries import classes_from
from dss_hw.observables._observable import Observable, hermitian_parts
from dss_hw.observables._operator import Operator


@dataclass(frozen=True)
class Headings:
    """The points and the observables' names of a table of estimates.

    Attributes:
        is_complex: For each name. The plan then has two operators for it, the real part first.
    """

    points: list[Label]
    names: list[str]
    is_complex: list[bool]

    @classmethod
    def of(cls, points: list[Label], observables: Any) -> tuple["Headings", list[Operator]]:
        names, flags, operators = [], [], []
        for name, given in _named(observables):
            try:
                if isinstance(given, StateProperty | Observable):
                    given = as_measurable(given)
                real, imaginary = hermitian_parts([given] if isinstance(given, str) else given)
            except InputError as error:
                raise InputError(f"Observable {name}: {error}") from error
            names.append(name)
            flags.append(imaginary is not None)
            operators += [real] if imaginary is None else [real, imaginary]
        if not names:
            raise InputError("There are no observables. Give at least one.")
        return cls(points, names, flags), operators

    @property
    def starts(self) -> np.ndarray:
        """Where each name's first operator stands."""
        return np.cumsum([0, *self.is_complex[:-1]]) + np.arange(len(self.names))

    @property
    def varied(self) -> list[str]:
        """What tells the points apart: symbols, and the circuit if there are several."""
        symbols = dict.fromkeys(name for point in self.points for name in point)
        return [name for name in symbols if len({p.get(name) for p in self.points}) > 1]

    def in_parts(self) -> "Headings":
        endings = {False: [""], True: [".real", ".imag"]}
        pairs = zip(self.names, self.is_complex, strict=True)
        names = [name + ending for name, flag in pairs for ending in endings[flag]]
        return Headings(self.points, names, [False] * len(names))

    def joined(self, parts: np.ndarray) -> np.ndarray:
        """Turn a last axis of operators into one of names."""
        if not any(self.is_complex):
            return parts
        flags = np.array(self.is_complex)
        return parts[..., self.starts] + 1j * flags * parts[..., self.starts + flags]

    def column(self, key: str | int) -> int:
        if isinstance(key, Number):
            return place_of(key, len(self.names), "observable")
        if (key := str(key)) not in self.names:
            hint = did_you_mean(key, self.names) or " Give one of `names`, or its index."
            raise NoSuchEntryError(f"There is no observable {key!r}.{hint}")
        return self.names.index(key)


class NoSuchEntryError(InputError, IndexError, KeyError):
    """Bad input, and also what Python raises for a wrong index or key."""

    __str__ = InputError.__str__


def place_of(index: Any, count: int, noun: str) -> int:
    if not isinstance(index, int | np.integer) or not -count <= index < count:
        raise NoSuchEntryError(
            f"There is no {noun} {index!r}. Give a number from 0 to {count - 1}."
        )
    return int(index) % count


def is_collection(observables: Any) -> bool:
    """Tell several observables from one. A dict of coefficients is one sum."""
    if isinstance(observables, Mapping):
        if isinstance(observables, cirq.PauliString) or classes_from("pennylane", observables):
            return False
        return not all(map(is_coefficient, observables.values()))
    if classes_from("openfermion", observables):  # Its sums are iterators over their terms.
        return False
    is_pauli_list = "PauliList" in classes_from("qiskit", observables)
    return is_pauli_list or isinstance(observables, list | tuple | np.ndarray | Iterator)


def _named(observables: Any) -> Iterable[tuple[str, Any]]:
    if isinstance(observables, Mapping) and not observables:
        return []
    if not is_collection(observables):
        observables = [observables]
    elif isinstance(observables, Mapping):
        if numbers := [name for name in observables if isinstance(name, Number)]:
            raise InputError(
                f"The name {numbers[0]} would be taken for an index. Write it as text."
            )
        return [(str(name), observable) for name, observable in observables.items()]
    observables = list(observables)
    names = [_name_of(given) or str(number) for number, given in enumerate(observables)]
    if names.count("Fidelity") > 1:
        names = [f"{name} {i}" if name == "Fidelity" else name for i, name in enumerate(names)]
    return zip(names, observables, strict=True)


def _name_of(observable: Any) -> str:
    return str(observable) if isinstance(observable, str | cirq.PauliString | StateProperty) else ""
