import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
from matplotlib.figure import Figure

import dss_hw
from dss_hw._display import rows_of
from tests import plain

NAME = "=1+$x^$ <img src=x onerror=\"document.title='owned'\"> '); DROP TABLE metrics; --"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# Runs in the page: sorts the table of terms by its bounds, and reports what it then sees.
PROBE = """<script>addEventListener("load", () => {
  const head = [...document.querySelectorAll("th")].find(h => h.textContent === "variance_bound");
  const column = () => [...head.closest("table").tBodies[0].rows].map(
    row => Number(row.cells[head.cellIndex].textContent));
  const seen = {
    title: document.title,
    first: document.body.firstElementChild.querySelector("h1").textContent,
    widths: [...document.images].map(image => image.naturalWidth),
    overflow: document.documentElement.scrollWidth > innerWidth,
  };
  head.click(); seen.up = column(); head.click(); seen.down = column();
  document.body.innerHTML = "<pre id=seen></pre>";
  document.getElementById("seen").textContent = JSON.stringify(seen);
})</script>"""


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


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_page_in_a_browser(store, tmp_path):
    (page := tmp_path / "page.html").write_text((store / "report.html").read_text() + PROBE)
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += [
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [CHROMIUM, *flags, f"--user-data-dir={tmp_path}", "--dump-dom", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search('<pre id="seen">(.*?)</pre>', dom)[1]))
    assert seen["title"] == seen["first"] == f"{NAME}: done"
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
