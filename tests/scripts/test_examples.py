import runpy
import sys

import pytest

from tests import plain

EXAMPLES = plain.ROOT / "scripts" / "examples"


def test_the_variational_loop_ends_in_the_ground_state(capsys):
    names = runpy.run_path(str(EXAMPLES / "variational_loop.py"))
    assert names["best"].fun == pytest.approx(2 - 8**0.5, abs=0.03)
    assert "verified at 95% confidence" in capsys.readouterr().out


def test_the_layers_table_agrees_with_the_exact_values(tmp_path, monkeypatch):
    flags = ["--sites", "2", "--layers", "1", "--shots", "20000", "--plot", str(tmp_path / "a.png")]
    monkeypatch.setattr(sys, "argv", ["layers", *flags])
    table = runpy.run_path(str(EXAMPLES / "hubbard_layers.py"), run_name="__main__")["table"]
    assert (abs(table["var[H]"] - table["exact"]) < 4 * table["stderr"]).all()
    assert table["exact"].tolist()[:2] == pytest.approx([4, 0], abs=1e-3)
    assert (tmp_path / "a.png").stat().st_size > 1000
