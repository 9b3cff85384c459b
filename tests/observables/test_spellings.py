"""Numbered letters, JSON records, and files that hold something else."""

import io
import json
import re

import cirq
import h5py
import numpy as np
import openfermion
import pytest

from dss_hw import InputError, read_observable

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SUM = {"III": 0.5, "IYZ": 0.75, "XII": -1.0}
PAIRS = {label: [value, 0] for label, value in SUM.items()}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        if not isinstance(content, str | bytes):
            content = json.dumps(content, indent=1)
        (tmp_path / "input").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_observable(tmp_path / "input", **options).to_dict()

    return read


def refusal(message):
    return pytest.raises(InputError, match=re.escape(message))


@pytest.mark.parametrize(
    "product",
    ["Y1 Z2", "Y1Z2", "z2 y1", "Y_1 Z_2", "Y_{1}Z_{2}", "Y(1)*Z(2)", "Y(1) Z(2)", "Y[1] Z[2]",
     "Y₁ ⊗ Z₂", "Y1 * Z2", "I0 Y1 Z2", "(Y1 @ Z2)"],
)  # fmt: skip
@pytest.mark.parametrize(
    "layout",
    [
        "0.5\n0.75 {}\n-1.0 X0",
        "+ 0.75 * {}\n- X0\n+ 0.5 * I",
        "{} 0.75\nX0 -1\nI 0.5",
        "term,coefficient\n{},0.75\nX0,-1\n,0.5",
        ",term,coefficient\n0,{},0.75\n1,X0,-1\n2,I,0.5",
        "term,real,imag\n{},0.75,0\nX0,-1,0\nI,0.5,0",
        "Test Hamiltonian\n0,75;{}\n-1;X0\n0,5;constant",
        "(0.75+0j) {} +\n-1e0 X0 +\n(0.5+0j)",
        "{{'{}': 0.75, 'X0': -1, 'I': 0.5}}",
        "[('{}', 0.75), ('X0', -1), ('', 0.5)]",
        "H = 0.5 + 7.5e-1{} - X0",
        '{{"{}": 0.75, "X0": -1, "": 0.5}}',
    ],
)
def test_numbered_letters(read, layout, product):
    assert read(layout.format(product)) == SUM


def test_numbered_letters_need_no_coefficients(read):
    assert read("Z_0 Z_1\n-X_1") == {"ZZ": 1, "IX": -1}


def test_format_settles_a_number_after_calls(read):
    with refusal("a coefficient or a constant"):
        read("Z(0)*Z(1) -0.5")
    assert read("Z(0)*Z(1) -0.5", format="table") == {"ZZ": -0.5}
    assert read("Z(0)*Z(1) -0.5", format="pennylane") == {"ZZ": 1, "II": -0.5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 X0\n2 Z1\n0.5 Q2", "line 3: '0.5 Q2' is not a term"),
        ("1 X0\n2 Z1\n0.5 ZI", "line 3: '0.5 ZI' is not a term"),
        ("1 X0\n2 Z1 3", "line 2: '2 Z1 3' is not a term"),
        ("1 X0 2 Z1", "line 1: '1 X0 2 Z1' is not a term"),
        ("X0,1\nZ1,1,5", "line 2: 'Z1,1,5' is not a term"),
        ("X0,1\nZ1.5", "line 2: 'Z1.5' is not a term"),
        ("0.5 *\nX0", "line 1: '0.5 *' is not a term"),
        ("X0,1\nZ1,(0.25)", "line 2: '(0.25)' could be a spreadsheet's negative"),
        ("0.5 i X0", "is not a term"),
        ("0.5j X0", "line 1: The observable is not Hermitian"),
        ("1 X0\nnan Z1", "line 2: A value is NaN"),
        ("1 X0 Z0", "Qubit 0 appears twice"),
        ("1 X0 +\n1 Z0 +", "may be cut short"),
        ("X0,0.5\nZ1,", "line 2: The coefficient of 'Z1' is unclear"),
        ("X0\n0.5\nZ1\n0.25", "line 1: The coefficient of 'X0' is unclear"),
        ("Z0 Z1 - 0.5\n2 X0", "line 1: The coefficient of 'Z0 Z1' is unclear"),
        ("2\n0.5 X0 X1", "line 1: 2 could be a constant, or the number of qubits"),
        ("Hamiltonian terms Y_1\n1 X0", "line 1: "),
    ],
)
def test_doubtful_rows_are_refused(read, text, message):
    with refusal(message):
        read(text)


@pytest.mark.parametrize(
    "record",
    [
        {"hamiltonian": PAIRS, "data": {"electrons": 1, "geometry": [["H", [0, 0, 0.7]]]}},
        {"id": 7, "terms": {k: {"real": v, "imag": 0} for k, v in SUM.items()}},
        {"name": "H2", "offset": 0, "result": {"jordan_wigner": SUM}},
        {"terms": [{"pauli": k, "coefficient": v} for k, v in PAIRS.items()], "n_qubits": 3},
        [{"label": k, "re": v, "im": 0} for k, v in SUM.items()],
        {"operator": [["Y1 Z2", 0.75], ["X0", "-1"], ["", 0.5]]},
    ],
)
def test_terms_inside_a_record(read, record):
    assert read(record) == SUM


@pytest.mark.parametrize(
    "record",
    [
        {"terms": [["XI", 2]]},
        {"paulis": ["XI"], "coeffs": [2]},
        {"terms": {"XI": 2}, "endianness": "little"},
    ],
)
def test_a_record_whose_order_is_in_doubt_needs_one(read, record):
    with refusal("Give qubit_order"):
        read(record)
    assert read(record, qubit_order="right") == {"IX": 2}


@pytest.mark.parametrize(
    ("rest", "name"),
    [
        ({"nuclear_repulsion": 0.7}, "nuclear_repulsion"),
        ({"data": {"constant": "0.7 Ha"}}, "data/constant"),
        ({"e0": [0.7, 0]}, "e0"),
        ({"Z": 1}, "Z"),
        ({f"a{i}": 1 for i in range(30)} | {"ecore": -7}, "ecore"),
    ],
)
def test_a_key_that_may_hold_a_constant_is_named(read, rest, name):
    with pytest.warns(UserWarning, match=f"Left out: {name}"):
        assert read({"hamiltonian": SUM} | rest) == SUM


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ({"hamiltonian": SUM, "energy_shift": 1}, "line 7: The meaning of 'energy_shift'"),
        ({"offset": [1, 0], "a": {"terms": SUM}}, "The meaning of 'offset'"),
        ({"hamiltonian": SUM | {"constant": 1}}, "line 6: 'constant' has the unknown letter"),
        ({"terms": [{"pauli": "X", "coeff": 1, "qubits": [3]}]}, "with no other keys"),
        ({"hamiltonian": {"X": [1, 0.5]}}, "not Hermitian"),
        ({"paulis": ["X", "Z"], "coeffs": [1]}, "do not pair up"),
        ({"position": {"x": 0, "y": 0, "z": 0.7}}, "holds no Pauli terms"),
        ({"jw": SUM, "bk": SUM}, "The keys are jw, bk."),
    ],
)
def test_doubtful_records_are_refused(read, record, message):
    with refusal(message):
        read(record)


def test_key_chooses_among_several_sums(read):
    record = {"others": {"spin": {"ZII": 2}}, "hamiltonian": SUM}
    with pytest.warns(UserWarning, match="other sums: others/spin"):
        assert read(record) == SUM
    assert read(record, key="others/spin") == {"ZII": 2}
    with refusal("Did you mean 'hamiltonian'?"):
        read(record, key="hamiltonain")


def saved(save):
    save(buffer := io.BytesIO(), np.eye(2))
    return buffer.getvalue()


CIRCUIT = cirq.Circuit(cirq.CZ(*cirq.LineQubit.range(2)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            " &FCI NORB=2,NELEC=2,MS2=0,\n &END\n 0.67 1 1 1 1",
            "an FCIDUMP file",
        ),
        ("2\nhydrogen\nH 0 0 0\nH 0 0 0.74", "a molecule's geometry"),
        ({"one_body_integrals": [[1, 0], [0, 1]]}, "molecular integrals"),
        (cirq.to_json(CIRCUIT), "Give it as the state"),
        (cirq.to_json(CIRCUIT.freeze()), "Give it as the state"),
        (cirq.qasm(CIRCUIT), "Give it as the state"),
        (str(CIRCUIT), "diagram of a circuit"),
        ("H 0\nCX 0 1", "a circuit in Stim's"),
        (b"QISKIT\x0d\0", "QPY"),
        (saved(np.save), "a NumPy array"),
        (saved(np.savez), "archive of NumPy arrays"),
        ("<!DOCTYPE html>\n<html>", "a web page"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_other_files_are_named(read, content, message):
    with refusal(message):
        read(content)


@pytest.mark.parametrize("key", [None, "one_body_integrals", "description"])
def test_molecular_data_is_named(tmp_path, key):
    geometry = [("H", (0, 0, 0)), ("H", (0, 0, 0.7))]
    openfermion.MolecularData(geometry, "sto-3g", 1, filename=str(tmp_path / "h2")).save()
    with pytest.raises(InputError, match=r"molecular integrals.*MolecularData.*jordan_wigner"):
        read_observable(tmp_path / "h2.hdf5", key=key)


def test_an_operator_beside_its_integrals_is_read(tmp_path):
    with h5py.File(tmp_path / "both", "w") as file:
        file.update({"one_body_integrals": np.eye(2), "ham_JW": "2 [Z0]"})
    assert read_observable(tmp_path / "both", key="ham_JW").to_dict() == {"Z": 2}
