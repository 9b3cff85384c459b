"""What the nights before say about tonight, beyond its own alarms."""

import datetime
import statistics

import pandas as pd

from dss_hw._display import first_few
from dss_hw.monitoring._baselines import LEAST_BASELINE
from dss_hw.monitoring._comparison import RECOVERED
from dss_hw.protocols._metric_kinds import Worse, kind_of
from dss_hw.protocols._results import WHOLE_CHIP, Drift, Outcome, Results

WEEK = 7
# An experiment, a metric and a subject.
_Part = tuple[str, str, str]


def lately(history: pd.DataFrame | None, outcome: Outcome) -> list[tuple[str, str]]:
    """Return the metrics and subjects of the last week, in the series that tonight continues."""
    if history is None:
        return []
    rows = history[history["night"].isin(history["night"].unique()[-WEEK:])]
    contexts = {outcome.series_of(metric)[-1] for metric in outcome.metrics}
    rows = rows[(rows["experiment"] == outcome.name) & rows["context"].isin(contexts)]
    return list(dict.fromkeys(zip(rows["metric"], rows["subject"], strict=True)))


def by_age(history: pd.DataFrame, tonight: Results) -> tuple[list[str], list[str]]:
    """Return tonight's metrics that had enough nights to be compared with, and the rest."""
    nights = history.groupby(["experiment", "metric", "context"])["night"].nunique().to_dict()
    judged: dict[str, bool] = {}
    for outcome in tonight.outcomes:
        for metric in outcome.metrics:
            experiment, name, _, context = outcome.series_of(metric)
            label = name if outcome.kind == "device" else experiment
            judged[label] = nights[experiment, name, context] > LEAST_BASELINE
    return [name for name in judged if judged[name]], [name for name in judged if not judged[name]]


def awaiting_baseline(young: list[str]) -> str:
    return (
        f"Drift alarms for {first_few(young)} start once there are {LEAST_BASELINE} earlier "
        "nights as a baseline."
    )


def news(nights: list[Results], tonight: Results) -> dict[str, list[str]]:
    """Sort what tonight and the nights just before have named by its course, under headings."""
    headed: dict[str, list[str]] = {"New tonight": [], "Lasting": [], "Recovered": []}
    new, lasting, recovered = headed.values()
    first: dict[_Part, tuple[str, Drift]] = {}
    running: dict[_Part, Drift] = {}
    for night in nights:
        day, named = f"{datetime.datetime.fromisoformat(night.started):%a %d %b}", _named(night)
        first |= {part: (day, one) for part, one in named.items() if part not in running}
        running = named
    for part, one in _named(tonight).items():
        text = f"Alarm: {one}" if one in tonight.drift else f"Threefold worse, with no alarm: {one}"
        if part in running:
            lasting.append(f"{text}. First reported on {first[part][0]}")
        else:
            new.append(text)
    for part, (day, one) in reversed(first.items()):
        if part not in _named(tonight):
            value, kind = _value_of(part, tonight), kind_of(one.metric)
            state = "no value" if value is None else kind.rounded(value, one.stderr)
            is_back = value is not None and _is_back(one, value)
            (recovered if is_back else lasting).append(f"{day}: {one}. Tonight: {state}")
    return {heading: texts for heading, texts in headed.items() if texts}


def _named(night: Results) -> dict[_Part, Drift]:
    return {(d.experiment, d.metric, d.subject): d for d in (*night.drift, *night.worse_tonight)}


def _value_of(part: _Part, night: Results) -> float | None:
    values = [
        one.value
        for outcome in night.outcomes
        for one in outcome.metrics
        if (outcome.name, one.metric) == part[:2] and part[2] in (one.subject, WHOLE_CHIP)
    ]
    return statistics.median(values) if values else None


def _is_back(change: Drift, value: float) -> bool:
    """It is nearer to where it was than to where it went, and a rate is less than twice as bad."""
    kind, before, after = kind_of(change.metric), change.before, change.after
    is_nearer = after is None or abs(value - before) < abs(value - after)
    if kind.worse in (Worse.UP, Worse.DOWN) and abs(value - before) > 3 * change.stderr:
        return is_nearer and kind.times_worse(value, before) < RECOVERED
    return is_nearer
