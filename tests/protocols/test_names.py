import base64
import io
import re

import cirq
import pandas as pd
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import dss_hw
from dss_hw.protocols._protocol import file_names


def protocol(folder, *names, lines=('observable = "hubbard:1"', 'state = "10"')):
    tables = (["[[experiment]]", f"name = '{name}'", *lines, "shots = 9\n"] for name in names)
    (folder / "p.toml").write_text("".join(map("\n".join, tables)), encoding="utf-8")
    return dss_hw.run_protocol(folder / "p.toml", out=folder / "run", seed=1, progress=False)


def folders(root):
    return {path.name for path in root.iterdir() if path.is_dir()}


@given(st.lists(st.text(max_size=80) | st.text("aA+-/. Δδ", max_size=3), unique=True))
def test_distinct_names_get_distinct_files_inside_the_folder(names):
    files = file_names(names)
    assert len(set(files)) == len(names)
    assert all(0 < len(own.encode()) < 255 and not set(own) & set("./\\\0") for own in files)


@given(st.text(st.characters(codec="ascii"), max_size=80))
def test_names_in_ascii_keep_the_folders_of_earlier_releases(name):
    earlier = re.sub(r"[^a-z0-9_-]+", "-", name.lower()).strip("-")[:60] or "experiment"
    assert file_names([name]) == [earlier]


def test_experiments_may_be_named_in_any_script(tmp_path):
    assert protocol(tmp_path, "Δ=1", "θ=1", "实验", "$H_1$", "$H^1$", "$H+1$").status == "done"
    assert len(found := folders(tmp_path / "run")) == 6
    assert found > {"δ-1", "θ-1", "实验"}
    with pytest.raises(dss_hw.InputError, match="the same name"):
        protocol(tmp_path, "Δ", "Δ")


def test_a_folder_that_an_earlier_release_named_is_resumed(tmp_path):
    protocol(tmp_path, "1")  # As it named Δ=1.
    assert protocol(tmp_path, "Δ=1", "θ=1").status == "done"
    assert folders(tmp_path / "run") == {"1", "θ-1"}


def test_each_observable_has_its_own_table(tmp_path):
    named = ", ".join(f'"{name}" = "hubbard:1"' for name in ("a", "α", "β", "b+", "b*"))
    protocol(tmp_path, "e", lines=[f"observables = {{{named}}}", 'state = "10"'])
    dss_hw.write_report(tmp_path / "run", csv=tmp_path / "csv")
    assert len(list((tmp_path / "csv").glob("*terms*"))) == 5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[0], [0, 1]])
def test_names_stay_text_in_plots_and_headers(tmp_path, values):
    symbol, names = r"=$\nope$", {r"$\ket{0}$": "Z", "_y": "Y", "自旋": "X"}
    circuit = cirq.Circuit(cirq.rx(sympy.Symbol(symbol))(cirq.q(0)))
    result = dss_hw.estimate_many(circuit, names, params={symbol: values}, shots=9, out=tmp_path)
    ax = result.plot(Figure().add_subplot(), observables=[0, 1])
    ax.figure.savefig(io.BytesIO(), format="png")
    shown = ax.get_legend().get_texts() if len(values) > 1 else ax.get_xticklabels()
    assert [text.get_text()[-2:] for text in shown] == [r"\$", "_y"]
    page = dss_hw.write_report(tmp_path, csv=tmp_path / "csv").read_text(encoding="utf-8")
    assert ">自旋</text>" in base64.b64decode(re.search('base64,([^"]*)', page)[1]).decode()
    (table,) = (tmp_path / "csv").iterdir()
    assert f"'{symbol}" in pd.read_csv(table).columns
