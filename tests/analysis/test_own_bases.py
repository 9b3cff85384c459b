"""Shots in the user's own bases: reading them, correcting their readout, and comparing them."""

import functools
import json
from pathlib import Path

import cirq
import numpy as np
import pytest

import dss_hw
from dss_hw import Dataset, Fidelity, InputError, Purity
from tests import plain

STATE, BASES = plain.random_state(3, 0), plain.all_bases(3)
TERMS = {"XZI": 1, "IYY": -0.7, "ZIZ": 0.4, "XYZ": 0.5, "IIX": 0.3}
KEYS = [f"{number:03b}" for number in range(8)]
BY_QUBIT = functools.reduce(
    np.kron,
    [
        np.array([[1 - up, down], [up, 1 - down]])
        for up, down in [(0.02, 0.1), (0.06, 0.03), (0, 0.15)]
    ],
)
# On top of that, qubits 0 and 1 flip together.
CORRELATED = (0.9 * np.eye(8) + 0.1 * np.eye(8)[np.arange(8) ^ 6]) @ BY_QUBIT
REAL = plain.ROOT.parent / "shared" / "real_data" / "singlet4.npz"


def measured(seed, shots=200, bases=BASES):
    rng = np.random.default_rng(seed)
    return Dataset.from_bases(bases, plain.counts_by_basis(STATE, bases, shots, rng))


def misread(seed, matrix, prepared, shots=300, calibration=300):
    rng = np.random.default_rng(seed)
    counts = [plain.counts_from(matrix @ plain.chances_in(b, STATE), shots, rng) for b in BASES]
    readout = {key: plain.counts_from(matrix[:, int(key, 2)], calibration, rng) for key in prepared}
    return Dataset.from_bases(BASES, counts, readout)


def is_doubted(result):
    return any("disagree" in note for note in result.notes)


def test_every_form_and_order_of_the_same_shots_gives_one_value():
    rng = np.random.default_rng(0)
    recipes, bits = rng.integers(3, size=(400, 3)), rng.integers(2, size=(400, 3))
    labels = ["".join("XYZ"[letter] for letter in row) for row in recipes]
    strings, order = ["".join(map(str, row)) for row in bits], rng.permutation(400)
    by_basis = {basis: bits[np.equal(labels, basis)] for basis in BASES}
    right = 0
    for term, coefficient in TERMS.items():
        used = [i for i, letter in enumerate(term) if letter != "I"]
        is_hit = [all(label[i] == term[i] for i in used) for label in labels]
        right += coefficient * np.mean((-1.0) ** bits[is_hit][:, used].sum(axis=1))
    for bases, outcomes in [
        (recipes, bits),
        (recipes[order].tolist(), bits[order].tolist()),
        (labels, strings),
        ([label.lower() for label in labels], [{string: 1} for string in strings]),
        (by_basis.keys(), by_basis.values()),
    ]:
        assert dss_hw.analyze(Dataset.from_bases(bases, outcomes), TERMS).value == pytest.approx(
            right
        )


def test_pennylanes_own_shadow_is_read_as_it_comes():
    qml = pytest.importorskip("pennylane")

    @qml.set_shots(3000)
    @qml.qnode(qml.device("default.qubit", wires=3, seed=0))
    def shadow():
        qml.StatePrep(STATE, wires=range(3))
        return qml.classical_shadow(wires=range(3), seed=0)

    bits, recipes = shadow()
    result = dss_hw.analyze(Dataset.from_bases(recipes, bits), Fidelity(STATE))
    plain.assert_near(result, 1, stderr_below=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("XZ", [{"00": 1}]), "must be a list"),
        ((["XI"], [{"00": 1}]), "Write Z for a qubit"),
        ((["XZ", "X"], [{"00": 1}] * 2), "for each of 2 qubits"),
        (([[0, 3]], [[0, 1]]), "0, 1 and 2 for X, Y and Z"),
        ((["XZ"], []), "1 bases, but 0"),
        ((["XZ"], [[[1, -1]]]), "other than 0 and 1"),
        ((["XZ"], [{}]), "No basis has any shots"),
        ((["XZ"], [{"00": 1}], {"00": {"00": 9}, "01": {"01": 9}}), "qubit 0 in 1"),
        ((["XZ"], [{"00": 1}], {"10": {"01": 9}, "01": {"10": 9}}), "10 mostly reads as 01"),
    ],
)
def test_bad_shots_are_refused_with_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Dataset.from_bases(*arguments)


@pytest.mark.parametrize(
    ("matrix", "prepared"), [(BY_QUBIT, ["000", "111"]), (CORRELATED, KEYS)], ids=["few", "all"]
)
def test_corrected_readout_is_unbiased_and_counts_the_calibrations_noise(matrix, prepared):
    datasets = [misread(seed, matrix, prepared) for seed in range(60)]
    results = [dss_hw.analyze(data, Fidelity(STATE)) for data in datasets]
    plain.assert_honest(results, 1)
    assert results[0].raw_value < 0.85
    exact = dss_hw.analyze(misread(0, matrix, prepared, calibration=10**5), Fidelity(STATE))
    assert results[0].stderr > 1.2 * exact.stderr
    table = dss_hw.analyze_many(datasets[0], [Fidelity(STATE), TERMS])
    assert table.stderr[0, 0] == pytest.approx(results[0].stderr)
    purities = [dss_hw.analyze(data, Purity([0, 2])) for data in datasets[:30]]
    plain.assert_honest(purities, plain.purity(STATE, [0, 2]))


def test_a_dead_qubit_is_refused_only_where_it_is_asked_for():
    readout = {"00": {"00": 50, "01": 50}, "11": {"10": 50, "11": 50}}
    data = Dataset.from_bases(["ZZ"], [{"10": 50, "11": 50}], readout)
    assert dss_hw.analyze(data, ["ZI"]).value == pytest.approx(-1)
    with pytest.raises(InputError, match="qubit 1 hardly tells"):
        dss_hw.analyze(data, ["ZZ"])


def test_a_table_has_covariances_and_complex_values():
    lowering = {"XII": 0.5, "YII": 0.5j}
    table = dss_hw.analyze_many(measured(0, 2000), ["XZI", "XZZ", lowering])
    right = np.vdot(STATE, plain.matrix(lowering) @ STATE)
    assert table.values[0, 2] == pytest.approx(right, abs=0.015)
    # The two share one of the first's three bases, in which their product is IIZ.
    first, second, product = (plain.mean({label: 1}, STATE) for label in ("XZI", "XZZ", "IIZ"))
    assert 6000 * table.covariance[0, 0, 1] == pytest.approx(product - first * second, abs=0.06)


def test_a_variance_is_given_or_its_missing_bases_are_named():
    h = {"XXI": 1, "IZZ": 1, "ZII": 0.5}
    check = dss_hw.analyze_variance(measured(0, 2000), h)
    plain.assert_near(check.variance, plain.variance(h, STATE), stderr_below=0.05)
    h = {"XII": 1, "IZI": 1}
    with pytest.warns(UserWarning, match="The missing bases are XZZ"):
        check = dss_hw.analyze_variance(measured(0, bases=["XXX", "ZZZ"]), h)
    assert "The missing bases are XZZ." in check.energy.notes


def drifting(seed, strength):
    """Before each basis, every qubit is turned by an angle of its own."""
    rng, counts = np.random.default_rng(seed), []
    for basis in BASES:
        turn = cirq.kron(*(cirq.unitary(cirq.ry(a)) for a in rng.normal(0, strength, 3)))
        counts.append(plain.counts_from(plain.chances_in(basis, turn @ STATE), 4000, rng))
    return Dataset.from_bases(BASES, counts)


def test_bases_that_disagree_widen_the_error_bar():
    terms = {"XII": 1, "IZI": 1, "ZIZ": 1, "IXX": 1}
    results = [dss_hw.analyze(drifting(seed, 0.15), terms) for seed in range(40)]
    assert np.mean(list(map(is_doubted, results))) > 0.9
    plain.assert_honest(results, plain.mean(terms, STATE))
    assert is_doubted(dss_hw.analyze(drifting(0, 0.15), ["XYZ"]))
    assert is_doubted(dss_hw.analyze_many(drifting(0, 0.15), list(terms)))


def test_repeats_of_a_basis_and_planned_settings_are_compared_too():
    first, second = {"00": 700, "10": 300}, {"00": 300, "10": 700}
    result = dss_hw.analyze(Dataset.from_bases(["ZZ", "ZZ"], [first, second]), ["ZI"])
    assert is_doubted(result)
    assert result.stderr == pytest.approx(0.4, rel=0.05)
    plan = dss_hw.plan({"ZI": 1, "ZX": 1, "ZZ": 1}, shots=2000, depth=0)
    assert is_doubted(dss_hw.analyze(Dataset.from_counts(plan, [first, second])))


@pytest.mark.parametrize("shots", [8, 1000])
def test_strings_that_move_together_raise_no_alarm(shots):
    ghz = np.eye(8)[[0, 7]].sum(axis=0) / 2**0.5
    nearly = cirq.kron(*[cirq.unitary(cirq.rx(0.1))] * 3) @ ghz
    for seed in range(40):
        counts = plain.counts_by_basis(nearly, BASES, shots, np.random.default_rng(seed))
        assert not is_doubted(dss_hw.analyze(Dataset.from_bases(BASES, counts), Purity(range(3))))


@pytest.mark.skipif(not REAL.exists(), reason="no published data")
def test_only_the_ion_trap_disagrees_with_itself():
    published = np.load(REAL)

    def purity(rows):
        counts = [{f"{i:04b}": n for i, n in enumerate(row.tolist())} for row in rows]
        return dss_hw.analyze(Dataset.from_bases(published["bases"], counts), Purity(range(4)))

    assert "4.2 times" in purity(published["ionq_counts"]).notes[0]
    assert not any(is_doubted(purity(rows)) for rows in published["ibm_counts"])


def test_saved_shots_give_the_same_result_and_a_report(tmp_path):
    data = misread(0, CORRELATED, KEYS)
    data.save(tmp_path / "own")
    again = Dataset.load(tmp_path / "own")
    assert dss_hw.analyze(again, TERMS).to_dict() == dss_hw.analyze(data, TERMS).to_dict()
    assert "inverting the whole matrix" in dss_hw.write_report(tmp_path / "own").read_text()
    with pytest.raises(InputError, match="holds other files"):
        data.save(tmp_path / "own")
    plan = dss_hw.plan({"Z": 1, "X": 2}, shots=100)
    Dataset.from_counts(plan, [{"0": 3, "1": 1}] * 2).save(tmp_path / "planned")
    assert dss_hw.analyze(Dataset.load(tmp_path / "planned")).value == 1.5
    assert dss_hw.write_report(tmp_path / "planned").exists()


COUNTS = {"XZ": {"00": 3, "10": 1}, "ZZ": {"01": 4}}
PERFECT = {"00": {"00": 90}, "11": {"11": 90}}


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(COUNTS),
        json.dumps({"counts": COUNTS, "readout": PERFECT}),
        json.dumps({"bases": list(COUNTS), "outcomes": list(COUNTS.values())}),
        json.dumps([{"basis": basis, "counts": counts} for basis, counts in COUNTS.items()]),
        "XZ,00,3\nXZ,10,1\nZZ,01,4\n00,00,90\n11,11,90\n",
        'Run 7\r\n\r\nCount;Basis;Bit string\r\n3;xz;"00"\r\n1;XZ;10\r\n2;ZZ;01\r\n2;ZZ;01\r\n',
        "basis,00,01,10,11\nXZ,3,0,1,\nZZ,0,4,0,0\n",
        "basis,outcome,count,shots,state\nXZ,00,3,4,11\nXZ,10,1,4,11\nZZ,01,4,4,11\n",
        json.dumps([{"basis": b, "counts": COUNTS[b], "shots": 4, "state": "11"} for b in COUNTS]),
    ],
)
def test_the_command_line_reads_counts_by_basis(cli, text):
    Path("shots.txt").write_text(text)
    Path("h.json").write_text('{"XI": 1, "ZI": 10}')
    _, result, _ = cli("analyze", "shots.txt", "--observable", "h.json", "--json")
    assert result["value"] == pytest.approx(10.5)


def test_the_command_line_reads_mirrored_counts_and_shadows(cli):
    Path("shots.csv").write_text("ZX,00,3\nZX,01,1\nZZ,10,4\n")
    _, result, _ = cli("analyze", "shots.csv", "--bit-order", "right", "--json", "--out", "kept")
    assert dict(zip(result["names"], result["values"][0], strict=True))["XI"] == 0.5
    assert cli("report", "kept")[0] == 0
    np.savez("shadow.npz", recipes=[[0], [1], [2]] * 2, bits=[[0]] * 5 + [[1]])
    assert cli("analyze", "shadow.npz", "--observable", "purity:0", "--json")[1][
        "value"
    ] == pytest.approx(1)
    Path("shots.csv").write_text("XZ,00,3\nXZ,1,1\n")
    assert "line 2: The outcome 1 is too short" in cli("analyze", "shots.csv")[2]
    Path("shots.csv").write_text("n,basis,outcome\n1,XZ,00\n2,XZ,10\n")
    assert "line 1: A first column n may number the rows" in cli("analyze", "shots.csv")[2]
    Path("shots.csv").write_text("basis,00,01,1e1,11\nXZ,3,0,1,0\n")
    assert "line 1: The column '1e1' is not an outcome" in cli("analyze", "shots.csv")[2]
