import runpy
import sys

import cirq
import numpy as np
import pytest

import dss_hw
from tests import plain

EXAMPLES = plain.ROOT / "scripts" / "examples"


def test_the_trained_state_is_the_ground_state(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(EXAMPLES / "train_and_verify.py"))
    angles = [[*(names["trained"].params[name] for name in ("on_site", "hopping")), 0]]
    assert dss_hw.hubbard_state(2, angles=angles).energy == pytest.approx(2 - 8**0.5, abs=0.005)
    assert names["check"].verdict == "verified"
    assert (tmp_path / "training.png").stat().st_size > 1000


def test_the_cluster_state_is_verified_and_its_missing_gate_is_found(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["noisy_verdict", "--qubits", "14", "--seconds", "60"])
    names = runpy.run_path(str(EXAMPLES / "noisy_verdict.py"))
    h, whole, broken = names["h"], names["whole"], names["broken"]
    for check, circuit in (whole, names["circuit"]), (broken, names["faulty"]):
        energy, square = np.real(cirq.Simulator().simulate_expectation_values(circuit, [h, h * h]))
        plain.assert_near(check.energy, energy, stderr_below=0.05)
        plain.assert_near(check.variance, square - energy**2, stderr_below=0.2)
    assert (whole.verdict, broken.verdict) == ("verified", "refuted")
    assert whole.is_ground_state
    assert whole.variance.raw_value > whole.tolerance
    assert {*broken.terms.nlargest(2, "variance")["term"]} == {"Z(5) X(6) Z(7)", "Z(6) X(7) Z(8)"}
    assert (tmp_path / "verdict.png").stat().st_size > 1000


def test_the_layers_table_agrees_with_the_exact_values(tmp_path, monkeypatch):
    flags = ["--sites", "2", "--layers", "1", "--shots", "20000", "--plot", str(tmp_path / "a.png")]
    monkeypatch.setattr(sys, "argv", ["layers", *flags])
    table = runpy.run_path(str(EXAMPLES / "hubbard_layers.py"), run_name="__main__")["table"]
    assert (abs(table["var[H]"] - table["exact"]) < 4 * table["stderr"]).all()
    assert table["exact"].tolist()[:2] == pytest.approx([4, 0], abs=1e-3)
    assert (tmp_path / "a.png").stat().st_size > 1000


def test_the_quench_follows_the_exact_curves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(EXAMPLES / "quench_grid.py"))
    result, observables = names["result"], list(names["observables"].values())
    simulate = cirq.Simulator().simulate_expectation_values
    exact = np.real(
        [
            simulate(own, observables, qubit_order=names["sites"])
            for own in names["circuits"].values()
        ]
    )
    assert (abs(result.values - exact) < 4 * result.stderr).all()
    assert result.stderr[:, :-1].max() < 0.03
    prepared = result.table["prepared_value"].to_numpy().reshape(exact.shape)
    assert abs(result.values - exact).mean() < abs(prepared - exact).mean() / 3
    assert (tmp_path / "quench.png").stat().st_size > 1000


def test_the_entanglement_grows_as_in_the_noiseless_circuits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    measure = dss_hw.estimate_many

    def first_and_last(circuits, observables, **options):
        return measure({1: circuits[1], 5: circuits[5]}, observables, **options | {"seconds": 200})

    monkeypatch.setattr(dss_hw, "estimate_many", first_and_last)
    names = runpy.run_path(str(EXAMPLES / "entanglement_growth.py"))
    result, vectors = names["result"], [plain.vector(names["circuits"][n], 6) for n in (1, 5)]
    exact = -np.log2([[plain.purity(v, range(size)) for size in (1, 2, 3)] for v in vectors])
    assert (abs(result.values - exact) < 4 * result.stderr).all()
    assert result.stderr.max() < 0.05
    assert (tmp_path / "entanglement.png").stat().st_size > 1000


def test_the_hubbard_state_is_certified_and_has_the_exact_correlations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["hubbard", "--sites", "2", "--seconds", "60"])
    names = runpy.run_path(str(EXAMPLES / "hubbard_ground_state.py"))
    assert names["check"].is_ground_state
    assert names["exact"] == pytest.approx([-(1 + 0.5**0.5) / 8])
    plain.assert_near(names["measured"][0, 0], names["exact"][0], stderr_below=0.01)
    assert (tmp_path / "hubbard.png").stat().st_size > 1000
