"""The tutorial's code runs, what its text says of the results is true, and it has its pictures."""

import re

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

from tests import plain

PATH = plain.ROOT / "docs" / "tutorial.ipynb"
NOTEBOOK = nbformat.read(PATH, as_version=4)
CODE = [cell for cell in NOTEBOOK.cells if cell.cell_type == "code"]


def vector_of(circuit):
    return circuit.final_state_vector(dtype=complex)


def moments(circuit, matrix):
    vector = vector_of(circuit)
    mean = np.vdot(vector, matrix @ vector).real
    return mean, np.linalg.norm(matrix @ vector) ** 2 - mean**2


# One test, since each worker that got a part of it would run the whole notebook.
def test_the_results_are_the_exact_ones(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    names = {}
    for cell in CODE:
        exec(compile(cell.source, cell.id, "exec"), names)
    trained, check, control, quench = map(names.get, ("trained", "check", "control", "quench"))
    matrix = names["h"].matrix(names["qubits"])
    levels, states = np.linalg.eigh(matrix)

    energy, variance = moments(trained.circuit, matrix)
    assert energy < levels[0] + 0.05
    plain.assert_near(trained.estimate, energy, stderr_below=0.05)

    assert check.tolerance == pytest.approx((levels[1] - levels[0]) ** 2 / 10, rel=0.1)
    assert (check.verdict, control.verdict) == ("verified", "refuted")
    assert check.variance.prepared_value > check.tolerance
    plain.assert_near(check.variance, variance, stderr_below=0.2)
    plain.assert_near(control.variance, moments(names["untrained"], matrix)[1], stderr_below=1)
    assert 0.9 < check.fidelity_bound < abs(np.vdot(states[:, 0], vector_of(trained.circuit))) ** 2

    exact = names["exact"]
    raw = quench.table["raw_value"].to_numpy().reshape(exact.shape)
    # Each error bar comes from two groups of twirls, so single errors have heavy tails.
    assert np.sqrt(np.mean(((quench.values - exact) / quench.stderr) ** 2)) < 2
    assert abs(quench.values - exact).mean() < abs(raw - exact).mean() / 3

    plain.assert_near(names["energy"], energy, stderr_below=0.05)
    assert names["again"].value == names["energy"].value


def test_the_stored_notebook_was_run_in_order_and_has_its_pictures():
    nbformat.validate(NOTEBOOK)
    assert [cell.execution_count for cell in CODE] == list(range(1, len(CODE) + 1))
    pictures = [sum("image/png" in out.get("data", {}) for out in cell.outputs) for cell in CODE]
    assert pictures == [cell.source.count("plt.show()") for cell in CODE]
    assert sum(pictures) >= 3
    assert PATH.stat().st_size < 400_000


def test_links_lead_somewhere():
    text = "".join(cell.source for cell in NOTEBOOK.cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\(([^)]*)\)", text)
    assert links
    assert [link for link in links if not (PATH.parent / link).is_file()] == []
