"""The slow part of sending circuits to Engine, done ahead while another job runs."""

import contextlib
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import cirq


class PackedCircuits:
    """Stands in for the client's serializer. It has one program ready, and can do any other."""

    def __init__(self, serializer: Any, circuits: Sequence[cirq.Circuit]) -> None:
        # Keeping the circuits also keeps their ids from being used again.
        self._serializer, self._circuits = serializer, circuits
        self._texts = {id(circuit): _text(circuit) for circuit in circuits}
        self._messages: dict[tuple[int, ...], Any] = {}
        if len(circuits) > 1:
            # A circuit that cannot be serialized is reported when it is sent.
            with contextlib.suppress(ValueError):
                message = serializer.serialize_multi_program(circuits)
                self._messages[tuple(map(id, circuits))] = message

    def __getattr__(self, name: str) -> Any:
        return getattr(self._serializer, name)

    def serialize_multi_program(self, circuits: Any) -> Any:
        message = self._messages.get(tuple(map(id, circuits)))
        return message or self._serializer.serialize_multi_program(circuits)

    def digest(self, program: Any, params: cirq.Sweepable, repetitions: int) -> str:
        """Outcomes are collected only for exactly the circuits that gave them."""
        if isinstance(program, cirq.AbstractCircuit):
            program = [program]
        digest = hashlib.sha256(repr((params, repetitions)).encode())
        for circuit in program.values() if isinstance(program, Mapping) else program:
            digest.update(self._texts.get(id(circuit)) or _text(circuit))
        return digest.hexdigest()[:32]


def _text(circuit: cirq.AbstractCircuit) -> bytes:
    return repr([sorted(map(repr, moment)) for moment in circuit]).encode()
