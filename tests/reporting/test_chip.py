import html
import itertools
import re

import matplotlib.colors
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dss_hw
from benchmarks import year
from benchmarks.drift import Weather
from dss_hw.devices._device import coupler_name, qubit_name
from dss_hw.protocols._metric_kinds import DEVICE_KINDS
from dss_hw.protocols._results import Metric, ProtocolResult, Results
from dss_hw.reporting._chip import Gauge, Shades
from dss_hw.reporting._maps import Geometry

BAD_QUBIT, SHORT_LIVED, BAD_COUPLER = "q(1,1)", "q(2,2)", "q(0,0)-q(0,1)"
PROBE = """
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const box = node => node.getBoundingClientRect();
  seen.first = all("h2").filter(h => box(h.parentNode).bottom < 800).map(h => h.textContent);
  seen.widths = all("figure .map").map(map => box(map).width);
  seen.overflow = document.documentElement.scrollWidth > innerWidth;
  seen.hovers = all(".map .alarmed").map(mark => {
    mark.firstElementChild.dispatchEvent(new PointerEvent("pointerover", {bubbles: true}));
    return document.getElementById("hover").innerText;
  });
  const head = all("th").find(h => h.textContent === "T1 (µs)");
  head.click();
  seen.t1 = [...head.closest("table").tBodies[0].rows].map(row => row.cells[0].textContent);
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store, device = tmp_path_factory.mktemp("store"), dss_hw.load_device("grid:5x8")
    steady = year.steady_values(device, 12)
    steady["readout_10"][-1, 9], steady["t1"][-5:, 18] = 0.09, 9
    steady["coupler_error"][-1, 0] = 0.06
    nights = year.made_up_nights(store, device, steady, Weather(0.1))
    check = nights[-1].outcomes[0]
    check.metrics = [m for m in check.metrics if (m.metric, m.subject) != ("t2", "q(4,4)")]
    for night in nights:
        year.add_night(store, night)
    dss_hw.write_report(store, csv=store / "csv")
    return store


@pytest.fixture
def tonight(store):
    return Results.read(max((store / "nights").iterdir()))


def test_the_page_opens_with_what_changed_the_worst_parts_and_the_chain(store, tonight):
    opening = (store / "report.html").read_text().partition("<body>")[2].partition("<figure>")[0]
    text = " ".join(html.unescape(re.sub("<[^>]*>", " ", opening)).split())
    in_order = [
        "Nightly check: 2 alarms",
        "Mon 12 Jan 2026",
        *map(str, tonight.drift),
        f"Thu 08 Jan: t1 of {SHORT_LIVED} went from",
        "No t2 tonight for q(4,4)",
        "Worst qubits",
        f"% {BAD_QUBIT}",
        f"µs {SHORT_LIVED}",
        "Worst couplers",
        f"% {BAD_COUPLER}",
        "Best chain for today",
        " ".join(tonight.outcomes[0].chain),
    ]
    assert re.search(".*".join(map(re.escape, in_order)), text)
    assert not re.search(r"\d\.0*[1-9]\d{4}", text)


def test_the_page_in_a_browser(store, tonight, browse):
    seen, metrics = browse(store / "report.html", PROBE), tonight.outcomes[0].metrics
    assert seen["first"] == [
        "What changed",
        "Worst qubits",
        "Worst couplers",
        "Best chain for today",
    ]
    assert len(seen["widths"]) == 7
    assert min(seen["widths"]) > 600
    assert not seen["overflow"]
    (bad,) = (m for m in metrics if (m.metric, m.subject) == ("readout_10", BAD_QUBIT))
    qubit, coupler = seen["hovers"]
    assert qubit.startswith(f"{BAD_QUBIT}: {100 * bad.value:.2f} ± {100 * bad.stderr:.2f}%. Alarm")
    assert coupler.startswith(BAD_COUPLER)
    t1 = sorted((m for m in metrics if m.metric == "t1"), key=lambda m: round(m.value, 1))
    assert seen["t1"][:3] == [m.subject for m in t1[:3]]


def test_qubits_and_couplers_have_a_table_each(store, tonight):
    tables = [
        pd.read_csv(store / "csv" / f"2-device-{p}s.csv", index_col=p) for p in ("qubit", "coupler")
    ]
    assert [table.shape for table in tables] == [(40, 10), (67, 4)]
    for m in tonight.outcomes[0].metrics[:-1]:
        row = tables["-" in m.subject].loc[m.subject]
        assert [row[m.metric], row[f"{m.metric}_stderr"]] == pytest.approx([m.value, m.stderr])
    assert len(pd.read_csv(store / "csv" / "1-trends-history.csv")) == len(
        dss_hw.read_history(store)
    )


def test_the_terminal_names_the_worst_in_its_unit(tonight):
    text = repr(ProtocolResult(tonight))
    assert re.search(
        rf"t1 +median \d\d\.\d µs over 40 qubits; worst .* µs on {re.escape(SHORT_LIVED)}", text
    )


def test_a_trend_has_dates_a_unit_and_names(store):
    history = dss_hw.read_history(store)
    ax = dss_hw.plot_trend(history, "readout_10", ax=Figure().subplots())
    lines = {line.get_label(): line for line in ax.lines}
    own = history[(history["metric"] == "readout_10") & (history["subject"] == BAD_QUBIT)]
    assert ax.get_ylabel() == "Readout error of 1 (%)"
    assert ax.get_legend().texts[0].get_text() == BAD_QUBIT
    assert lines[BAD_QUBIT].get_ydata() == pytest.approx(100 * own["value"].to_numpy())
    assert list(lines["Alarm"].get_xdata()) == [np.datetime64("2026-01-12T02:00")]
    assert len(lines) < 9


@pytest.mark.parametrize(
    ("metric", "usual", "bad", "dead"),
    [("coupler_error", 0.005, 0.015, 0.9), ("t1", 60, 20, 0.1), ("coupler_phase", 0.01, -0.04, 3)],
)
def test_one_dead_part_does_not_hide_the_bad_ones(metric, usual, bad, dead):
    metrics = [Metric(metric, "", value, usual / 50) for value in [usual] * 20 + [bad, dead]]
    shades = Shades(DEVICE_KINDS[metric], metrics)
    light = [np.mean(matplotlib.colors.to_rgb(shades.colours(v)[0])) for v in (usual, bad, dead)]
    assert light[0] > light[1] + 0.35
    assert light[1] >= light[2]


def test_a_phase_within_its_noise_is_not_painted_as_bad():
    phases = {str(k): (0.001, 0.001) for k in range(9)} | {"a": (0.02, 0.015), "b": (0.02, 0.001)}
    gauge = Gauge("coupler_phase", [Metric("coupler_phase", k, *v) for k, v in phases.items()], [])
    assert gauge.cell("a").colour == gauge.cell("0").colour != gauge.cell("b").colour


@pytest.mark.parametrize(
    "graph",
    [
        nx.grid_graph([range(-2, 1), range(-1, 2)]),
        nx.path_graph(30),
        nx.cycle_graph(9),
        nx.complete_graph(11),
        nx.empty_graph(1),
        nx.Graph([("a-1", "a"), ("a", "b-2"), ("c", "d")]),
    ],
)
def test_names_alone_give_a_map_on_which_no_qubits_overlap(graph):
    device = dss_hw.Device(graph)
    ends = {coupler_name(pair): tuple(map(qubit_name, pair)) for pair in device.graph.edges}
    layout = Geometry(map(qubit_name, device.qubits), ends)
    assert layout.ends == ends
    places = np.array(list(layout.places.values()))
    assert (places > 20).all()
    assert (places < [layout.width - 20, layout.height - 20]).all()
    assert all(np.linalg.norm(a - b) > 40 for a, b in itertools.combinations(places, 2))
