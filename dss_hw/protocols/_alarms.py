"""Tonight's metrics, each held against its own series in the store."""

from pathlib import Path

import numpy as np

from dss_hw.protocols._drift import Series, find_drift
from dss_hw.protocols._history import SERIES_KEY, read_history
from dss_hw.protocols._protocol_file import DriftTable
from dss_hw.protocols._results import Drift, Results

_FAMILIES = {"readout_01": "readout", "readout_10": "readout", "coupler_error": "coupler"}


def alarms_of(store: Path, result: Results, settings: DriftTable) -> list[Drift]:
    history = read_history(store)
    rows = history.groupby(SERIES_KEY).indices
    values, stderrs, alarmed = (history[name].to_numpy() for name in ("value", "stderr", "alarm"))
    tonight = [(outcome, metric) for outcome in result.outcomes for metric in outcome.metrics]
    series = []
    for outcome, metric in tonight:
        past = rows.get(outcome.series_of(metric), [])
        own_values = np.append(values[past], metric.value).astype(float)
        own_stderrs = np.append(stderrs[past], metric.stderr).astype(float)
        series.append(Series(_FAMILIES.get(metric.metric), own_values, own_stderrs, alarmed[past]))
    alarms = []
    for alarm in find_drift(series, settings.false_alarms, settings.baseline_nights):
        outcome, metric = tonight[alarm.series]
        change = alarm.kind, alarm.before, alarm.after, alarm.significance
        alarms.append(Drift(outcome.name, metric.metric, metric.subject, *change))
    return alarms
