import html

import cirq
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import dss_hw
from dss_hw.analysis._variance_by_term import stands_out
from dss_hw.reporting._contents import contents_of
from dss_hw.reporting._style import ALARM, FAINT, VERDICT_COLOURS

QUBITS = cirq.GridQubit.rect(2, 3, top=4, left=5)
A, B, C, *_ = QUBITS
FIELD = -sum(map(cirq.Z, QUBITS))
# Only B is out of its eigenstate, so Z(B) has all of the variance, which is 1.
TILTED = cirq.Circuit(cirq.I.on_each(QUBITS), cirq.H(B))
OPTIONS = {"device": "willow_pink", "seed": 0, "effort": "fast"}


def axis():
    return Figure().add_subplot()


def interval_on(ax):
    (bar,) = (own for own in ax.collections if "interval" in own.get_label())
    return bar.get_segments()[0][:, 1].tolist(), to_hex(bar.get_color()[0])


def tolerance_on(ax):
    (line,) = (own for own in ax.lines if own.get_label().startswith("Tolerance"))
    return line.get_ydata()[0]


@pytest.fixture(scope="module")
def tilted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tilted")
    options = OPTIONS | {"shots": 20_000, "tolerance": 0.3, "out": folder}
    return dss_hw.verify(TILTED, FIELD, **options), folder


def test_only_the_term_with_the_variance_is_marked(tilted):
    ax = dss_hw.plot_terms(tilted[0], ax=axis())
    assert ax.get_yticklabels()[0].get_text() == "Z(4,6)"
    assert ax.patches[0].get_width() == pytest.approx(1, abs=0.1)
    assert [to_hex(bar.get_facecolor()) for bar in ax.patches] == [ALARM, *[FAINT] * 5]


def test_only_its_qubit_is_coloured_on_the_map(tilted):
    ax = dss_hw.plot_device(tilted[0], ax=axis())
    colours = map(to_hex, ax.collections[-1].get_facecolor())
    (marked,) = (text for text, own in zip(ax.texts, colours, strict=True) if own != "#ffffff")
    x, y = marked.get_position()
    rows, columns = (
        dict(zip(own.get_ticklocs(), own.get_ticklabels(), strict=True))
        for own in (ax.yaxis, ax.xaxis)
    )
    assert (marked.get_text(), rows[y].get_text(), columns[x].get_text()) == ("4,6", "4", "6")


@pytest.mark.parametrize("count", [3, 300])
def test_noise_alone_rarely_names_a_culprit_among_any_number_of_terms(count):
    noise = np.random.default_rng(0).normal(size=(100, count))
    tables = (pd.DataFrame({"variance": own, "stderr": 1, "coefficient": 1}) for own in noise)
    assert sum(stands_out(table).any() for table in tables) <= 2
    clear = pd.DataFrame({"variance": [5, *noise[0, 1:]], "stderr": 1, "coefficient": 1})
    assert stands_out(clear)[0]


@pytest.mark.parametrize("extrapolate", [False, True])
def test_an_inconclusive_plot_shows_its_interval_across_the_tolerance(tmp_path, extrapolate):
    state = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B))
    h = cirq.X(A) * cirq.X(B) + cirq.Z(A) * cirq.Z(B)
    options = OPTIONS | {"shots": 2000, "depth": 0, "tolerance": 0.15, "extrapolate": extrapolate}
    check = dss_hw.verify(state, h, out=tmp_path, **options)
    assert check.verdict == "inconclusive"
    ax = dss_hw.plot_extrapolation(check, ax=axis())
    (low, high), colour = interval_on(ax)
    assert (low, high) == check.variance_interval
    assert ax.get_ylim()[0] <= low < tolerance_on(ax) == 0.15 < high < ax.get_ylim()[1]
    assert colour == VERDICT_COLOURS["inconclusive"]
    assert f"Inconclusive:\nabout {check.seconds_to_settle:,.0f} more seconds" in ax.get_title()
    assert f"{check.seconds_to_settle:,.0f} more seconds" in contents_of(tmp_path).headline


def test_the_report_names_the_culprit_first(tilted):
    page = html.unescape(dss_hw.write_report(tilted[1]).read_text())
    assert page.partition("<tbody>")[2].split("<td>")[1] == "Z(4,6)</td>"
    assert "IZIIII" not in page
    for caption in "and the tolerance", "term's share of var[H]", "qubit's share of var[H]":
        assert caption + '" title' in page


@pytest.mark.parametrize("tolerance", ["tolerance = 0.5", ""])
def test_a_protocol_is_drawn_with_a_tolerance_only_if_it_gave_one(tmp_path, tolerance):
    experiment = (
        'name = "v"\nkind = "verify"\nobservable = "hubbard:2"\nstate = "1001"\nshots = 900'
    )
    (path := tmp_path / "p.toml").write_text(f"[[experiment]]\n{experiment}\n{tolerance}\n")
    dss_hw.run_protocol(path, out=tmp_path / "run", seed=0)
    section = contents_of(tmp_path / "run").sections[-1]
    assert "Each qubit's share of var[H]" in section.plots
    assert ("tolerance" in str([*section.plots, *section.rows])) == bool(tolerance)
