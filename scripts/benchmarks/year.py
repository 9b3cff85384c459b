"""A made-up year of nights on willow_pink: the time to index, judge and report it."""

import datetime
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import networkx as nx
import numpy as np

import dss_hw
from benchmarks.common import show
from benchmarks.drift import Chip, Values, Weather, measured
from dss_hw.devices._device import Device, coupler_name, qubit_name
from dss_hw.monitoring._history import update_index
from dss_hw.monitoring._nightly import judge
from dss_hw.protocols._metric_kinds import DEVICE_KINDS
from dss_hw.protocols._protocol_file import DriftTable
from dss_hw.protocols._results import Metric, Outcome, Results

NIGHTS = 365
FIRST_NIGHT = datetime.datetime(2026, 1, 1, 2, tzinfo=datetime.UTC)


def steady_values(device: Device, nights: int) -> Values:
    return Chip(len(device.qubits), len(device.graph.edges), is_whole=True).steady(nights)


def made_up_nights(store: Path, device: Device, steady: Values, weather: Weather) -> list[Results]:
    """Return a device check for each night, not yet judged or written."""
    subjects = {
        "qubit": list(map(qubit_name, device.qubits)),
        "coupler": list(map(coupler_name, device.graph.edges)),
        "chain": ["best chain"],
    }
    chain = list(
        map(qubit_name, nx.shortest_path(device.graph, device.qubits[0], device.qubits[-1]))
    )
    tables, nights = list(measured(np.random.default_rng(0), steady, weather)), []
    for night in range(len(tables[0][1])):
        metrics = [
            Metric(name, *row)
            for name, values, stderrs in tables
            for row in zip(
                subjects[DEVICE_KINDS[name].part],
                values[night].tolist(),
                stderrs[night].tolist(),
                strict=True,
            )
        ]
        check = Outcome(
            "device", "device", "done", "made up", "device", "0" * 32, metrics=metrics, chain=chain
        )
        started = FIRST_NIGHT + datetime.timedelta(days=night)
        folder = store / "nights" / f"{night + 1:05}-{started:%Y-%m-%d}"
        nights.append(Results("Nightly check", folder, started.isoformat(), [check]))
    return nights


def add_night(store: Path, night: Results) -> None:
    """Do what `nightly` does once it has measured."""
    night.folder.mkdir(parents=True)
    update_index(store)
    judge(store, night, DriftTable())
    night.write()
    update_index(store)


def _cpu_seconds(function: Callable[..., object], *arguments: object) -> float:
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def main() -> None:
    device, rows = dss_hw.load_device("willow_pink"), []
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder)
        nights = made_up_nights(store, device, steady_values(device, NIGHTS), Weather(0.2, 0.8))
        for number, night in enumerate(nights, 1):
            seconds = _cpu_seconds(add_night, store, night)
            if number in (7, 60, NIGHTS):
                rows.append(
                    {
                        "nights": number,
                        "with a false alarm": sum(bool(night.drift) for night in nights),
                        "s to judge and index a night": seconds,
                        "s to write the page": _cpu_seconds(dss_hw.write_report, store),
                        "page MB": (store / "report.html").stat().st_size / 1e6,
                    }
                )
        (store / "history.sqlite").unlink()
        rows[-1]["s to rebuild the index"] = _cpu_seconds(update_index, store)
    show(f"A store of {len(night.outcomes[0].metrics)} values a night, in CPU time", rows)
