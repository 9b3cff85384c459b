"""Circuits from files: Cirq's JSON, and OpenQASM 2 and 3."""

import re

import cirq

from dss_hw._errors import InputError
from dss_hw._text import PathLike, decode, naming, read_bytes
from dss_hw.circuits._json import circuit_from_json


def read_circuit(path: PathLike) -> cirq.Circuit:
    """Read a `cirq.Circuit` from Cirq's JSON, or from OpenQASM 2 or 3.

    OpenQASM's qubits become `LineQubit(i)`, numbered through the registers in order of declaration.
    Idle ones are kept, with `cirq.I`. Delays and measurements are kept, and barriers dropped.

    >>> _ = Path("state.qasm").write_text("OPENQASM 2.0; qreg q[1]; h q[0];")
    >>> print(dss_hw.read_circuit("state.qasm"))
    0: ───H───
    """
    data = read_bytes(path)
    if data.startswith(b"QISKIT"):
        raise InputError(f"{path} is in Qiskit's QPY format. Save it with qiskit.qasm3.dump.")
    text = decode(data, path, lenient=b'"cirq_type"' not in data)
    with naming(path):
        if re.match(r"\s*+[{\[]", text):
            return circuit_from_json(text)
        if not re.search("OPENQASM", text, re.I):
            raise InputError(
                "This is neither Cirq's JSON nor OpenQASM. Save the circuit with cirq.to_json, or "
                "start the file with 'OPENQASM 2.0;' or 'OPENQASM 3.0;'."
            )
        # Cirq's parser builds its gate tables on import, which only this branch should pay for.
        from dss_hw.circuits._qasm import circuit_from_qasm

        return circuit_from_qasm(text)
