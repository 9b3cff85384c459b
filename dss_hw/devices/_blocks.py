"""A circuit of one- and two-qubit gates, cut into runs on one qubit or one pair."""

import collections
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cirq

PAIR: Sequence[cirq.Qid] = cirq.LineQubit.range(2)


class Block(NamedTuple):
    """Gates in a row on one qubit or one pair. They are written on `PAIR`, so that equal blocks
    in different places are decomposed once."""

    qubits: tuple[cirq.Qid, ...]
    ops: list[cirq.Operation]

    def add(self, ops: Iterable[cirq.Operation]) -> "Block":
        places = dict(zip(self.qubits, PAIR, strict=False))
        self.ops.extend(op.transform_qubits(places) for op in ops)
        return self


def blocks_of(circuit: cirq.Circuit) -> list[Block]:
    """A pair's block begins and ends with a two-qubit gate, and so is often free of symbols."""
    blocks: list[Block] = []
    latest: dict[cirq.Qid, Block] = {}
    turns: dict[cirq.Qid, list[cirq.Operation]] = collections.defaultdict(list)
    for op in circuit.all_operations():
        if len(op.qubits) == 1:
            turns[op.qubits[0]].append(op)
            continue
        a, b = op.qubits
        if a in latest and latest[a] is latest.get(b):
            latest[a].add([*turns.pop(a, ()), *turns.pop(b, ()), op])
        else:
            latest[a] = latest[b] = Block((a, b), []).add([op])
            blocks += [*(Block((q,), []).add(turns.pop(q, ())) for q in (a, b)), latest[a]]
    return blocks + [Block((qubit,), []).add(ops) for qubit, ops in sorted(turns.items())]
