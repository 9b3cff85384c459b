"""What a Qiskit `Target` says of a chip beyond its errors."""

import math
from dataclasses import dataclass
from typing import Any

Pair = tuple[int, int]


@dataclass(frozen=True)
class QiskitChip:
    """The rules that an ISA circuit must keep to. Qubits are numbers here.

    Attributes:
        width: How many qubits it has, with the dead ones.
        dt, alignment: A delay lasts a multiple of `alignment` samples of `dt` seconds.
        one_way: The couplers whose CZ must name the higher qubit first.
    """

    width: int
    dt: float | None = None
    alignment: int = 1
    one_way: tuple[Pair, ...] = ()

    @classmethod
    def of(cls, target: Any) -> "QiskitChip":
        pairs = sorted(pair for pair in target.get("cz", ()) if pair)
        alignment = math.lcm(target.pulse_alignment, target.acquire_alignment, target.granularity)
        alignment *= math.ceil(target.min_length / alignment)
        one_way = tuple((a, b) for a, b in pairs if a > b and (b, a) not in target["cz"])
        return cls(target.num_qubits, target.dt, alignment, one_way)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "QiskitChip":
        one_way = tuple((a, b) for a, b in fields["one_way"])
        return cls(fields["width"], fields["dt"], fields["alignment"], one_way)
