"""Objects of libraries that the package does not depend on, recognized without importing them."""

from typing import Any, Protocol


class QiskitObject(Protocol):
    """A circuit, state, operator or device of Qiskit, as far as a type checker can tell."""

    @property
    def num_qubits(self) -> Any: ...


class QiskitSampler(Protocol):
    """A `BaseSamplerV2` of Qiskit, as far as a type checker can tell."""

    def run(self, pubs: Any, *, shots: int | None = None) -> Any: ...


class PennyLaneOperator(Protocol):
    """An operator of PennyLane, as far as a type checker can tell."""

    @property
    def wires(self) -> Any: ...


def classes_from(library: str, thing: object) -> set[str]:
    """Return the names of the classes of `library` that `thing` is an instance of."""
    return {c.__name__ for c in type(thing).__mro__ if c.__module__.partition(".")[0] == library}
