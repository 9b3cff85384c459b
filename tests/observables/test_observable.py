import cirq
import numpy as np
import openfermion
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from dss_hw import InputError, Observable
from dss_hw.observables._observable import as_operator, hermitian_parts
from dss_hw.observables._spectrum import sparse_matrix, string_expectations
from dss_hw.observables._strings import PauliStrings, distinct_rows, every_string
from tests import plain

A, B, C = cirq.LineQubit.range(3)
WIDTHS = st.sampled_from([1, 5, 63, 64, 65, 200])


@pytest.mark.parametrize(
    "source",
    [
        {"III": 0.5, "ZII": 1, "xiy": np.float32(-0.25)},
        0.5 + cirq.Z(A) - 0.25 * cirq.X(A) * cirq.Y(C),
        openfermion.QubitOperator("0.5 [] + [Z0] - 0.25 [X0 Y2]"),
    ],
)
def test_every_type_gives_the_same_sum(source):
    assert Observable(source).to_dict() == {"III": 0.5, "ZII": 1, "XIY": -0.25}


def test_labels_and_single_strings():
    assert Observable(["XX", "ZI", "XX"]).to_dict() == {"XX": 2, "ZI": 1}
    assert Observable(-cirq.Y(B)).to_dict() == {"IY": -1}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"XX": 0.2j}, "not Hermitian: XX.*estimate_many"),
        ({"XQ": 1}, "unknown letter 'Q'"),
        (["XX", "Z"], "Pad every label"),
        ({"X": float("nan")}, "finite"),
        (openfermion.FermionOperator("0^ 0"), "jordan_wigner"),
        ("h2.txt", "read_observable"),
        (["X" * 5000], "limited to 4,096"),
    ],
)
def test_bad_observables_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        Observable(source)


@given(plain.seeds)
def test_hermitian_parts_add_up_to_the_operator(seed):
    rng = np.random.default_rng(seed)
    terms = {p: c * 1j ** rng.integers(4) for p, c in plain.random_terms(rng, 5, 3).items()}
    terms["III"] = 0.5 + 2j
    real, imaginary = (plain.matrix(part.to_dict()) for part in hermitian_parts(terms))
    np.testing.assert_allclose(real + 1j * imaginary, plain.matrix(terms), atol=1e-12)


def test_hermitian_parts_keep_their_qubits_and_drop_rounding():
    a, b = map(cirq.NamedQubit, "ab")
    real, imaginary = hermitian_parts(cirq.X(a) + np.exp(0.5j * np.pi) * cirq.Y(b))
    assert (real.to_dict(), imaginary.to_dict()) == ({"XI": 1}, {"IY": 1})
    assert real.qubits == imaginary.qubits == (a, b)
    assert hermitian_parts({"X": 1 + 1e-15j}) == (as_operator(["X"]), None)


@given(plain.seeds, WIDTHS)
def test_products_match_stim(seed, size):
    rng = np.random.default_rng(seed)
    left, right = (PauliStrings.from_codes(rng.integers(4, size=(6, size))) for _ in range(2))
    products, powers = left.times(right)
    for a, b, product, k in zip(
        left.labels(), right.labels(), products.labels(), powers, strict=True
    ):
        assert stim.PauliString(a) * stim.PauliString(b) == stim.PauliString(product) * 1j ** int(k)


@given(plain.seeds, WIDTHS)
def test_labels_survive_packing(seed, size):
    terms = plain.random_terms(np.random.default_rng(seed), 8, size)
    assert Observable(terms).to_dict() == terms


@given(plain.seeds)
def test_square_matrix_and_means_match_dense_algebra(seed):
    terms = plain.random_terms(np.random.default_rng(seed), 12, 4)
    h, dense, state = (
        Observable(terms | {"IIII": 0.7}),
        plain.matrix(terms),
        plain.random_state(4, 1),
    )
    whole = dense + 0.7 * np.eye(16)
    np.testing.assert_allclose(plain.matrix(h.squared().to_dict()), whole @ whole, atol=1e-10)
    np.testing.assert_allclose(
        sparse_matrix(as_operator(h), np.arange(16)).toarray(), dense, atol=1e-12
    )
    means = [plain.mean({label: 1}, state) for label in h.labels]
    np.testing.assert_allclose(
        string_expectations(as_operator(h).strings, state), means, atol=1e-12
    )


def test_a_square_beyond_the_limit_is_refused_by_its_merged_size(monkeypatch):
    rng = np.random.default_rng(0)
    h = Observable({"".join(rng.choice(list("IXYZ"), 8)): rng.normal() for _ in range(600)})
    size = len(h.squared())
    assert size < 600 * 599 / 2 / 2.5  # Half of the pairs commute, and many of those merge.
    monkeypatch.setattr("dss_hw._limits.TERMS", round(1.1 * size))
    assert len(h.squared()) == size
    monkeypatch.setattr("dss_hw._limits.TERMS", round(0.95 * size))
    with pytest.raises(InputError, match="terms has about"):
        h.squared()


def test_a_square_too_wide_for_memory_is_refused():
    h = Observable([("I" * i + "Z").ljust(4000, "I") for i in range(2000)])
    with pytest.raises(InputError, match="the limit on 4,000 qubits"):
        h.squared()


@given(plain.seeds, st.sampled_from([0.2, 1]))
def test_the_means_of_all_strings_match_dense_algebra(seed, density):
    """So many strings share each flip that a dense state's go through the Walsh transform."""
    rng, strings = np.random.default_rng(seed), every_string(5)
    state = plain.random_state(5, seed) * (rng.random(32) < density)
    strings = strings[rng.permutation(len(strings))]
    means = [np.vdot(state, plain.matrix({p: 1}) @ state).real for p in strings[:30].labels()]
    np.testing.assert_allclose(string_expectations(strings, state)[:30], means, atol=1e-12)


@given(plain.seeds, st.integers(0, 40), st.sampled_from([np.uint8, np.uint64]))
def test_distinct_rows_are_numbered_as_they_first_appear(seed, count, kind):
    rows = np.random.default_rng(seed).integers(2, size=(count, 3)).repeat(4, 1).astype(kind)
    listed = list(map(tuple, rows.tolist()))
    distinct = list(dict.fromkeys(listed))
    first, place = distinct_rows(rows)
    assert first.tolist() == list(map(listed.index, distinct))
    assert place.tolist() == list(map(distinct.index, listed))
