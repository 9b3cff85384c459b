import html
import json
import re

import cirq
import pandas as pd
import pytest
import sympy
from matplotlib.figure import Figure

import dss_hw
from dss_hw._display import rows_of, with_error
from dss_hw.protocols._results import Outcome, Point, ProtocolResult, Results
from dss_hw.reporting._contents import contents_of
from dss_hw.reporting._terminal import terms_text
from tests import plain

NAME = "=1+$x^$ <img src=x onerror=\"document.title='owned'\"> '); DROP TABLE metrics; --"
# Sorts the table of terms by its bounds.
PROBE = """
  const head = [...document.querySelectorAll("th")].find(h => h.textContent === "variance_bound");
  const column = () => [...head.closest("table").tBodies[0].rows].map(
    row => Number(row.cells[head.cellIndex].textContent));
  seen.title = document.title;
  seen.first = document.body.firstElementChild.querySelector("h1").textContent;
  seen.widths = [...document.images].map(image => image.naturalWidth);
  seen.overflow = document.documentElement.scrollWidth > innerWidth;
  head.click(); seen.up = column(); head.click(); seen.down = column();
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder, name = tmp_path_factory.mktemp("report"), json.dumps(NAME)
    experiment = f'name = {name}\nobservable = "hubbard:2"\nstate = "1001"\nshots = 500'
    (folder / "protocol.toml").write_text(f"name = {name}\n[[experiment]]\n{experiment}\n")
    for _ in range(2):
        dss_hw.nightly(folder / "protocol.toml", folder / "store", device="weber", seed=0)
    dss_hw.write_report(folder / "store", csv=folder / "store" / "csv")
    return folder / "store"


def test_users_text_stays_text(store):
    page = (store / "report.html").read_text()
    assert "<img src=x" not in page
    assert NAME in html.unescape(page)
    assert dss_hw.read_history(store)["experiment"].tolist() == [NAME] * 2
    assert pd.read_csv(store / "csv" / "1-values.csv")["experiment"].tolist() == ["'" + NAME]


def test_the_page_needs_no_other_file(store):
    page = (store / "report.html").read_text()
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}


def test_the_page_in_a_browser(store, browse):
    seen = browse(store / "report.html", PROBE)
    assert seen["title"] == seen["first"] == f"{NAME}: no baseline yet"
    assert len(seen["widths"]) == 3
    assert all(seen["widths"])
    assert not seen["overflow"]
    assert seen["up"] == sorted(seen["up"]) == seen["down"][::-1] != seen["down"]


def test_plots_draw_the_data_on_the_given_axis(store):
    trend, terms, device = Figure().subplots(3)
    history = dss_hw.read_history(store)
    assert dss_hw.plot_trend(history, "value", ax=trend) is trend
    assert trend.lines[0].get_ydata().tolist() == history["value"].tolist()
    result = dss_hw.estimate("10", {"ZI": 1, "IZ": 2}, device="rainbow", shots=10, ideal=True)
    assert dss_hw.plot_terms(result, ax=terms).lines[0].get_ydata().tolist() == [1, -1]
    qubits = result.dataset.plan.qubits
    dss_hw.plot_device("rainbow", qubits, ax=device)
    assert [text.get_position() for text in device.texts] == [(q.col, q.row) for q in qubits]


@pytest.mark.parametrize("function", [dss_hw.estimate, dss_hw.verify])
@pytest.mark.parametrize("terms", [plain.H2, {"IIII": 2}])
def test_a_single_run_has_a_report(tmp_path, function, terms):
    result = function("1100", terms, shots=200, out=tmp_path)
    page = html.unescape(dss_hw.write_report(tmp_path).read_text())
    assert all(text in page for _, text in rows_of(result))


def test_a_sweep_of_many_observables_has_a_report_and_so_has_each_point(tmp_path):
    circuit = cirq.Circuit(cirq.X(cirq.LineQubit(0)) ** sympy.Symbol("t"))
    observables = {"z": "Z", "lowering": {"X": 0.5, "Y": 0.5j}}
    result = dss_hw.estimate_many(
        circuit, observables, params={"t": [0, 0.5]}, shots=90, seed=0, out=tmp_path
    )
    assert "3 observables at 2 points" in dss_hw.write_report(tmp_path, csv=tmp_path).read_text()
    table = pd.read_csv(tmp_path / "1-result-values.csv")
    assert table["value"].tolist() == pytest.approx(result.parts.values.ravel())
    assert dss_hw.write_report(tmp_path / "point-0001").is_file()


def test_terms_are_rounded_to_their_errors():
    result = dss_hw.estimate("0", {"X": 0.123456789, "Z": 1}, shots=2000, seed=0)
    x = result.terms.iloc[0]
    assert 0.01 < x["stderr"] < x["bound"] < 0.1
    texts = [f"{x['value']:.3f}", f"{x['stderr']:.3f}", f"{x['bound']:.3f}"]
    assert terms_text(result, 2).splitlines()[2].split() == [
        "X(0)",
        "0.1235",
        str(x["hits"]),
        *texts,
    ]


@pytest.mark.parametrize("count", [2, 6, 45])
def test_a_sweep_is_drawn_from_its_summaries_alone(tmp_path, count):
    def point(number, angle):
        value = number * angle / 100
        summary = {"value": value, "stderr": 0.0123, "bound": 0.1, "raw_value": value / 2}
        summary |= {
            "unmeasured": [],
            "notes": [],
            "shots": 10,
            "source": "made up",
            "qubits": ["a"],
        }
        return Point(f"P{number}", "absent", {"angle": angle}, summary, "done")

    points = [point(number, angle) for angle in (0, 1, 2) for number in range(count)]
    outcome = Outcome("quench", "estimate", "done", folder="absent", results=points)
    (results := Results("Sweep", tmp_path, "2026-01-01T00:00:00+00:00", [outcome])).write()
    page = dss_hw.write_report(tmp_path).read_text()
    assert f"{count} observables at 3 points of angle" in page
    assert "<td>0.020</td><td>0.012</td>" in page
    ax = dss_hw.plot_sweep(ProtocolResult(results), "quench", ax=Figure().subplots())
    drawn = ax.images[0].get_array() if ax.images else [c[0].get_ydata() for c in ax.containers]
    assert [list(row) for row in drawn] == [[0, n / 100, n / 50] for n in range(count)]
    assert len(repr(ProtocolResult(results)).splitlines()) < 40


def test_a_section_shows_the_same_value_as_the_table_of_values(tmp_path):
    """ZNE fits several observables together, which differs a little from fitting each alone."""
    (tmp_path / "protocol.toml").write_text(
        '[[experiment]]\nname = "two"\nstate = "gates:8"\nshots = 40_000\nextrapolate = true\n'
        '[experiment.observables]\nspin = "hubbard:2,order=blocks,measure=spin:0:1"\n'
        'energy = "hubbard:2,order=blocks"\n'
    )
    dss_hw.run_protocol(tmp_path / "protocol.toml", out=tmp_path / "out", device="weber", seed=0)
    values, section = contents_of(tmp_path / "out").sections
    spin, energy = values.tables["values"].itertuples()
    assert with_error(spin.value, spin.stderr) in dict(section.rows)["Value"]
    terms = section.tables["terms of energy"]
    constant = dss_hw.Hubbard(2).hamiltonian.to_dict()["IIII"]
    assert constant + terms["coefficient"] @ terms["value"] == pytest.approx(energy.value)
