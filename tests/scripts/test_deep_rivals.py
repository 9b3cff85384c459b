import itertools
import pickle

import numpy as np
import openfermion
import pandas as pd
import pytest
import scipy.optimize

from benchmarks import deep_rivals, entangling, real_values
from benchmarks.fragments import FermionMolecule, OrbitalFragments, PauliGroups
from tests import plain


def one_body(matrix):
    terms = (
        openfermion.FermionOperator(f"{2 * p + spin}^ {2 * q + spin}", value)
        for (p, q), value in np.ndenumerate(matrix)
        for spin in (0, 1)
    )
    return sum(terms, openfermion.FermionOperator())


def dense(operator):
    return openfermion.get_sparse_operator(operator, 6).toarray().real


def variance(matrix, state):
    return np.linalg.norm(matrix @ state) ** 2 - np.vdot(state, matrix @ state).real ** 2


@pytest.fixture(scope="module")
def roots():
    """A one-body part, and two orthogonal matrices whose squares are the two-body part."""
    first, a, b = (m + m.T for m in np.random.default_rng(0).normal(size=(3, 3, 3)))
    return first + np.diag([-6, 0, 6]), a / 3, (b - a * np.vdot(a, b) / np.vdot(a, a)) / 5


@pytest.fixture(scope="module")
def molecule(roots):
    """With two electrons, CISD is exact."""
    first, a, b = map(one_body, roots)
    return FermionMolecule.of(first + a * a + b * b, 2)


def test_orbital_fragments_match_dense_matrices_and_a_general_minimizer(roots, molecule):
    first, a, b = (dense(one_body(root)) for root in roots)
    occupations = np.array(
        [[dense(one_body(np.outer(u, u))) for u in np.linalg.eigh(x)[1].T] for x in roots[1:]]
    )

    def cost(moved):
        x, y = np.einsum("ki,kimn->kmn", moved.reshape(2, 3), occupations)
        parts = first + x + y, a @ a - x, b @ b - y
        return sum(variance(part, molecule.ground) ** 0.5 for part in parts) ** 2

    variances = list(OrbitalFragments(molecule).fluid())
    assert variances[0] == pytest.approx(cost(np.zeros(6)))
    assert variances[-1] == pytest.approx(scipy.optimize.minimize(cost, np.zeros(6)).fun, rel=0.02)


def commuting_groups(labels):
    """Return disjoint groups, and the same with every further string that fits."""

    def fits(i, group):
        return all(
            sum("I" != x != y != "I" for x, y in zip(labels[i], labels[j], strict=True)) % 2 == 0
            for j in group
        )

    disjoint = []
    for i in range(len(labels)):
        if (home := next((group for group in disjoint if fits(i, group)), None)) is None:
            disjoint.append(home := [])
        home.append(i)
    overlapping = [list(group) for group in disjoint]
    for group, i in itertools.product(overlapping, range(len(labels))):
        if i not in group and fits(i, group):
            group.append(i)
    return disjoint, overlapping


def test_pauli_groups_match_dense_matrices_and_gain_from_splitting(molecule):
    labels, coefficients = molecule.h.labels, molecule.h.coefficients
    disjoint, overlapping = commuting_groups(labels)
    parts = [plain.matrix({labels[i]: coefficients[i] for i in group}) for group in disjoint]
    unsplit = sum(variance(part, molecule.ground) ** 0.5 for part in parts) ** 2
    assert PauliGroups(molecule, disjoint).unsplit() == pytest.approx(unsplit, rel=1e-4)
    variances = list(PauliGroups(molecule, overlapping).split(disjoint, 1e-6))
    assert 0 < variances[-1] < variances[0] < unsplit


def test_our_rows_run_without_tequila(molecule, tmp_path, monkeypatch, capsys):
    (tmp_path / "lih_fer.bin").write_bytes(pickle.dumps(molecule.fermions))
    monkeypatch.setitem(deep_rivals.ELECTRONS, "lih", 2)
    deep_rivals.main(tmp_path, None, ["depth-1", "fluid"], ["lih"])
    lines = capsys.readouterr().out.splitlines()[-2:]
    assert [line.split()[1] for line in lines] == ["depth-1", "fluid"]
    assert float(lines[1].split()[3]) == pytest.approx(
        min(OrbitalFragments(molecule).fluid()), 0.01
    )


@pytest.mark.parametrize(
    ("content", "rows", "only", "message"),
    [
        (pickle.dumps(print), ["fluid"], ["lih"], "refers to builtins.print"),
        (pickle.dumps([1]), ["fluid"], ["lih"], "not a pickled FermionOperator"),
        (b"", ["fluid"], ["lih"], "not a pickled FermionOperator"),
        (b"", ["fluid"], ["h2o"], "a folder with h2o_fer.bin"),
        (b"", ["ics"], ["lih"], "need --tequila"),
        (b"", ["solid"], ["lih"], "Choose from depth-1"),
    ],
)
def test_bad_input_names_its_remedy(content, rows, only, message, tmp_path):
    (tmp_path / "lih_fer.bin").write_bytes(content)
    with pytest.raises(SystemExit, match=message):
        deep_rivals.main(tmp_path, None, rows, only)


def test_only_a_bell_setting_lets_a_bonds_fluctuations_cancel():
    """On |00⟩, XX and YY each have the variance 1, and their sum has none."""
    h, state = entangling.heisenberg_chain(2), np.eye(4)[0]
    assert entangling.exact(h, state, 0)[0] == pytest.approx(2 / entangling.SHOTS**0.5, rel=0.1)
    assert entangling.exact(h, state, 1)[0] == pytest.approx(0, abs=1e-5)


def test_published_values_that_decay_exponentially_are_recovered():
    exact, table = np.array([0.8, -0.4]), {"set": "fig2", "point": "a", "authors": [0.9, -0.5]}
    for k, scale in enumerate((1, 1.2, 1.6), 1):
        table |= {f"g{k}": scale, f"v{k}": exact * 0.75**scale, f"e{k}": 1e-4}
    row = real_values.row("", real_values.kyiv_points(pd.DataFrame(table | {"exact": exact})))
    assert row["without ZNE"] == pytest.approx(0.25 * 0.4**0.5)
    assert row["the authors' fit"] == pytest.approx(0.1)
    assert row["our error"] < 0.01
