"""Tonight's metrics, each held against its own series in the store."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dss_hw.protocols._baselines import MEMORY
from dss_hw.protocols._drift import Alarm, Series, find_drift
from dss_hw.protocols._history import SERIES_KEY, recent_history
from dss_hw.protocols._metric_kinds import kind_of
from dss_hw.protocols._protocol_file import DriftTable
from dss_hw.protocols._results import WHOLE_CHIP, Drift, Outcome, Results


def alarms_of(store: Path, result: Results, settings: DriftTable) -> list[Drift]:
    tonight = [(outcome, metric) for outcome in result.outcomes for metric in outcome.metrics]
    series = [one for outcome in result.outcomes for one in _series_of(store, outcome)]

    def named(alarm: Alarm) -> Drift:
        outcome, metric = tonight[alarm.series]
        subject, stderr = metric.subject, metric.stderr
        if alarm.is_whole_chip:
            stderrs = [m.stderr for m in outcome.metrics if m.metric == metric.metric]
            subject, stderr = WHOLE_CHIP, float(np.median(stderrs))
        change = alarm.kind, alarm.before, alarm.after, alarm.significance, stderr
        return Drift(outcome.name, metric.metric, subject, *change, list(map(named, alarm.also)))

    return list(map(named, find_drift(series, settings.false_alarms, settings.baseline_nights)))


def _series_of(store: Path, outcome: Outcome) -> Iterator[Series]:
    history = recent_history(store, outcome.name, MEMORY)
    rows, (nights, names) = history.groupby(SERIES_KEY).indices, history["night"].factorize()
    columns = history[["value", "stderr", "alarm"]].to_numpy(float)
    for metric in outcome.metrics:
        past, table = rows.get(outcome.series_of(metric), []), np.full((len(names) + 1, 3), np.nan)
        table[nights[past]], table[-1, :2] = columns[past], (metric.value, metric.stderr)
        kind = kind_of(metric.metric)
        family = (outcome.name, metric.metric) if kind.part else None
        yield Series(family, table[:, 0], table[:, 1], table[:-1, 2] == 1, kind.worse)
