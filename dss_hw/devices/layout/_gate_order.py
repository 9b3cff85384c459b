"""A circuit's two-qubit gates, and the order that routing must keep among them."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cirq

from dss_hw.devices._blocks import PAIR, Block, blocks_of

SWAP_CZS = 3
_DIAGONAL = cirq.ZPowGate | cirq.CZPowGate | cirq.ZZPowGate


class Gate(NamedTuple):
    """A block of gates on two qubits, which are given by their numbers.

    Attributes:
        czs: What it compiles to.
        swap_czs: What a swap of its qubits adds, if the compiler merges the two.
    """

    a: int
    b: int
    czs: int
    swap_czs: int


class Swap(NamedTuple):
    """Of whatever is in two places."""

    here: int
    there: int


# For each qubit, the numbers of its gates in runs. Those of one run commute.
Runs = list[list[list[int]]]


@dataclass(frozen=True, eq=False)
class GateOrder:
    """A circuit as its two-qubit gates, in the runs that each qubit must pass in order.

    `turns` has, for each qubit, the one-qubit blocks before each of its runs, and after the last.
    """

    gates: list[Gate]
    runs: Runs
    blocks: list[Block]
    turns: list[list[list[Block]]]

    @classmethod
    def of(
        cls, circuit: cirq.Circuit, qubits: Sequence[cirq.Qid], *, is_fixed: bool
    ) -> "GateOrder":
        """Read one- and two-qubit gates. Those of a fixed circuit neither merge nor commute."""
        number = {qubit: i for i, qubit in enumerate(qubits)}
        order = cls([], [[] for _ in qubits], [], [[[]] for _ in qubits])
        is_open = [False] * len(qubits)
        for block in (block for block in blocks_of(circuit) if block.ops):
            ends, ops = [number[qubit] for qubit in block.qubits], tuple(block.ops)
            is_diagonal, czs, swap_czs = _traits(ops, len(ends), is_fixed)
            for i in ends:
                joins = is_diagonal and is_open[i]
                if len(ends) == 1:  # A turn that commutes with a run goes before it.
                    order.turns[i][-1 - joins].append(block)
                elif joins:
                    order.runs[i][-1].append(len(order.gates))
                else:
                    order.runs[i].append([len(order.gates)])
                    order.turns[i].append([])
                is_open[i] = joins if len(ends) == 1 else is_diagonal
            if len(ends) == 2:
                order.gates.append(Gate(ends[0], ends[1], czs, swap_czs))
                order.blocks.append(block)
        return order

    @functools.cached_property
    def backwards(self) -> Runs:
        return [runs[::-1] for runs in self.runs]

    def operations(
        self, steps: Iterable[int | Swap], starts: Sequence[int], qubits: Sequence[cirq.Qid]
    ) -> Iterator[cirq.Operation]:
        """Yield the whole circuit, with qubit i starting on `qubits[starts[i]]`."""
        places = list(starts)
        before = [
            {gate: due for run, due in zip(runs, map(iter, turns), strict=False) for gate in run}
            for runs, turns in zip(self.runs, self.turns, strict=True)
        ]

        def placed(blocks: Iterable[Block], *ends: int) -> Iterator[cirq.Operation]:
            targets = {end: qubits[places[i]] for end, i in zip(PAIR, ends, strict=False)}
            return (op.transform_qubits(targets) for block in blocks for op in block.ops)

        for step in steps:
            if isinstance(step, Swap):
                a, b = map(places.index, step)
                places[a], places[b] = places[b], places[a]
                yield cirq.SWAP(qubits[step.here], qubits[step.there])
                continue
            a, b, *_ = self.gates[step]
            # A run's gates share one iterator of turns, which the first of them uses up.
            yield from (*placed(before[a][step], a), *placed(before[b][step], b))
            yield from placed([self.blocks[step]], a, b)
        for i, turns in enumerate(self.turns):
            yield from placed(turns[-1], i)


def _traits(ops: Sequence[cirq.Operation], size: int, is_fixed: bool) -> tuple[bool, int, int]:
    """Say whether a block is diagonal, how many CZs it takes, and how many a swap adds to them."""
    if is_fixed:
        return False, 2 * sum(len(op.qubits) == 2 for op in ops), SWAP_CZS
    if cirq.is_parameterized(ops):
        return all(isinstance(op.gate, _DIAGONAL) for op in ops), 2, 1
    matrix = cirq.Circuit(ops).unitary(qubit_order=PAIR[:size])
    is_diagonal = cirq.is_diagonal(matrix, atol=1e-10)
    if size == 1:
        return is_diagonal, 0, 0
    czs, swapped = map(cirq.num_cnots_required, (matrix, cirq.unitary(cirq.SWAP) @ matrix))
    return is_diagonal, czs, swapped - czs
