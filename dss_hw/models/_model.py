"""What a model offers to the command line and to protocols."""

from collections.abc import Callable
from dataclasses import dataclass

import cirq

from dss_hw.models._hubbard_lattice import Hubbard
from dss_hw.observables._observable import Observable
from dss_hw.observables._symmetries import Symmetries

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"


@dataclass(frozen=True)
class Model:
    """A named Hamiltonian, with what is known about its states.

    Attributes:
        order_note: One sentence on what each qubit stands for.
        sector: Where its ground state is looked for, and what post-selection keeps.
        ansatz: Its variational state with so many layers, if it has one.
        trainable: The same with symbols for its angles, and a start for each.
        hubbard: The Hubbard model behind the observable, if its qubits are in blocks.
    """

    observable: Observable
    order_note: str
    sector: Symmetries | None = None
    ansatz: Callable[[int], cirq.Circuit] | None = None
    trainable: Callable[[int], tuple[cirq.Circuit, dict[str, float]]] | None = None
    hubbard: Hubbard | None = None
