"""Files that hold something other than an observable, each named with its remedy."""

import re
from collections.abc import Iterable

from dss_hw._errors import InputError
from dss_hw.observables._terms import NATURE_PARTICLES, NATURE_SPINS

CIRCUIT_REMEDY = "Give it as the state, which read_circuit reads."

_MAP_TO_QUBITS = (
    "Map it to qubits, for example with openfermion.jordan_wigner, and save that operator as text."
)
_BINARY_FILES = {
    rb"(?s)[)\xa9]\x02[\xdaZz\xfa].\w+Operator|[(\xa8]\x02\0\0\0": (
        "This is OpenFermion's binary format, which is unsafe to load. Save the operator with "
        "openfermion.save_operator(..., plain_text=True)."
    ),
    rb"\x80[\x02-\x05]": "This is a Python pickle, which is unsafe to load. Save it as text.",
    rb"(?s)PK\x03\x04.{26}[\w .-]+?\.npy": (
        "This is a zip archive of NumPy arrays, such as a saved plan or matrix. Open a plan with "
        "Plan.load, and save an observable as a table of labels and coefficients."
    ),
    rb"PK\x03\x04": "This is a zip archive or a workbook. Unpack it, or export the sheet as CSV.",
    rb"\xd0\xcf\x11\xe0": "This is an Excel or Word file. Export the terms as CSV.",
    rb"\x1f\x8b": "This file is compressed. Unpack it with gunzip first.",
    rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "This file is compressed. Unpack it first.",
    rb"\x93NUMPY": (
        "This is a NumPy array, such as a matrix or a state vector. Save the observable as a table "
        "of Pauli labels and coefficients."
    ),
    rb"QISKIT[\x00-\x1f]": (
        "This is a circuit in Qiskit's QPY format, not an observable. Save it with "
        "qiskit.qasm3.dump, and give it as the state."
    ),
    rb"%PDF-|\x89PNG|\xff\xd8\xff": "This is a PDF or an image. Save the terms as text.",
}
TEXT_FILES = {
    r"^[ \t]*+OPENQASM\b|^[ \t]*+qreg \w++\[": (
        f"This is an OpenQASM circuit, not an observable. {CIRCUIT_REMEDY}"
    ),
    r"^(?:CX|CNOT|CZ)(?: [0-9]++){2,}+ *+$": (
        "This is a circuit in Stim's or Quil's format, not an observable. Save it as OpenQASM or "
        "with cirq.to_json, and give it as the state."
    ),
    r"^[^:\n]{1,40}: ───": (
        "This is the diagram of a circuit, not an observable. Save the circuit with cirq.to_json, "
        "and give it as the state."
    ),
    r"(?i)^[ \t]*+[&$]FCI\b": (
        "This is an FCIDUMP file of molecular integrals, not a sum of Pauli strings. Build the "
        f"fermionic Hamiltonian from it, with its core energy. {_MAP_TO_QUBITS}"
    ),
    r"\A\s*+[0-9]++ *+\n.*+\n *+[A-Z][a-z]?(?:[ \t]++-?[0-9]++\.?[0-9]*+){3} *+$|^\[Molden": (
        "This is a molecule's geometry, not a sum of Pauli strings. Compute its Hamiltonian with a "
        f"chemistry package. {_MAP_TO_QUBITS}"
    ),
    r"(?i)\A\s*+<(?:!doctype html|html)": (
        "This is a web page, which a download may have saved instead of the file. Download the "
        "raw file."
    ),
    r"\Aversion \S++git-lfs": "This is a Git LFS pointer. Fetch the file itself with git lfs pull.",
}
# Without its heading, a printed SpinOp is a valid table of Paulis.
NATURE_FILES = {
    r"^spin=[0-9./]++, number \w++=|\A\s*+SpinOp\(": NATURE_SPINS,
    r"\A\s*+(?:Fermionic|Bosonic|Vibrational|Majorana)(?: Operator\n *+(?:number|register)|Op\()": (
        NATURE_PARTICLES
    ),
}
# Keys that give away an HDF5 or JSON file.
_RECORDS = {
    ("one_body_integrals", "two_body_integrals"): (
        "This file holds molecular integrals, as OpenFermion's MolecularData saves them, and no "
        "Pauli strings. Take MolecularData(filename=...).get_molecular_hamiltonian(), map it to "
        "qubits with openfermion.jordan_wigner, and save that with "
        "save_operator(..., plain_text=True)."
    ),
    ("mo_coeff", "eri", "hcore", "h1e", "one_body_tensor"): (
        "This file holds molecular orbitals or integrals, and no Pauli strings. Build the "
        f"fermionic Hamiltonian from them. {_MAP_TO_QUBITS}"
    ),
    ("nbformat",): "This is a Jupyter notebook. Save the observable from it in a file of its own.",
}


def refuse_binary(data: bytes) -> None:
    for signature, message in _BINARY_FILES.items():
        if re.match(signature, data):
            raise InputError(message)


def refuse_text(text: str, messages: dict[str, str]) -> None:
    for pattern, message in messages.items():
        if re.search(pattern, text[:10_000], re.M):
            raise InputError(message)


def foreign_record(keys: Iterable[str]) -> str | None:
    """Say what an HDF5 or JSON file with these keys is, should it hold no terms."""
    names = {key.rpartition("/")[2] for key in keys}
    return next((message for marks, message in _RECORDS.items() if names & set(marks)), None)
