"""The nights of a store in SQLite. The folders are the truth, and this is their index."""

import contextlib
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from dss_hw._errors import InputError
from dss_hw._progress import log
from dss_hw._text import PathLike
from dss_hw.protocols._results import RESULTS_FILE, Results

_VERSION = 1
_SCHEMA = f"""
CREATE TABLE nights (night TEXT PRIMARY KEY, started TEXT, status TEXT);
CREATE TABLE metrics (
    night TEXT REFERENCES nights, experiment TEXT, metric TEXT, subject TEXT, context TEXT,
    value REAL, stderr REAL, alarm INTEGER
);
CREATE INDEX by_night ON metrics (night);
PRAGMA user_version = {_VERSION};
"""
SERIES_KEY = ["experiment", "metric", "subject", "context"]
# How long to wait for another program's lock. The folders can always stand in for the index.
_PATIENCE = 2
# SQLite quotes a damaged file in its messages, which then need not be text.
_DAMAGE = sqlite3.DatabaseError, UnicodeDecodeError
# Errors that say nothing against the file: it is locked, or the disk is full or forbidden.
_OBSTACLES = tuple(
    f"SQLITE_{name}" for name in ("BUSY", "LOCKED", "FULL", "IOERR", "READONLY", "CANTOPEN", "PERM")
)


def night_folders(store: Path) -> list[Path]:
    return sorted(path for path in (store / "nights").glob("[0-9]*") if path.is_dir())


def finished_nights(store: Path) -> list[Path]:
    return [folder for folder in night_folders(store) if (folder / RESULTS_FILE).exists()]


def results_in(folders: Iterable[Path]) -> Iterator[Results]:
    """One damaged night must not stop all those that come after it."""
    for folder in folders:
        try:
            yield Results.read(folder)
        except InputError as error:
            log.warning("The night %s is left out: %s", folder.name, error)


def read_history(store: PathLike) -> pd.DataFrame:
    """Return a DataFrame with a row for each night and tracked value, oldest first. Its columns are
    `night` (the folder's name), `started`, `experiment`, `metric`, `subject`, `context`, `value`,
    `stderr` and `alarm`.

    Values are comparable while their `context` stays the same.
    """
    store = Path(store)
    if not (store / "nights").is_dir():
        raise InputError(f"{store} holds no nightly runs. Give the folder that --store named.")
    with contextlib.closing(_copy_of_index(store)) as index:
        return _rows(index)


def histories_before(store: Path, tonight: Results, nights: int) -> list[pd.DataFrame]:
    """Return each experiment's rows, for the last earlier nights on which it gave any."""
    condition = """WHERE experiment = :name AND night IN (
        SELECT night FROM nights AS earlier WHERE night < :tonight
        AND EXISTS (SELECT 1 FROM metrics WHERE night = earlier.night AND experiment = :name)
        ORDER BY night DESC LIMIT :nights)"""
    with contextlib.closing(_copy_of_index(store)) as index:
        return [
            _rows(index, condition, name=outcome.name, tonight=tonight.folder.name, nights=nights)
            for outcome in tonight.outcomes
        ]


def update_index(store: Path) -> None:
    """Bring `history.sqlite` up to date, or make it anew if damaged. Needs the store's lock."""
    path = store / "history.sqlite"
    try:
        with contextlib.closing(sqlite3.connect(path, timeout=_PATIENCE)) as database:
            _synchronize(database, store)
    except _DAMAGE as error:
        if getattr(error, "sqlite_errorname", "").startswith(_OBSTACLES):
            log.warning("Cannot update %s (%s). The next night brings it up to date.", path, error)
            return
        log.warning("%s is damaged (%s), and is rebuilt from the nights' folders.", path, error)
        path.replace(path.with_suffix(".damaged"))
        update_index(store)


def _copy_of_index(store: Path) -> sqlite3.Connection:
    """A reader works on a copy, so that it needs neither the lock nor the right to write."""
    copy = sqlite3.connect(":memory:")
    uri = f"{(store / 'history.sqlite').resolve().as_uri()}?mode=ro"
    try:
        with contextlib.closing(sqlite3.connect(uri, timeout=_PATIENCE, uri=True)) as stored:
            # A backup would wait for a lock for ever. A query gives up, or else holds it off.
            stored.executescript("BEGIN; SELECT count(*) FROM sqlite_master;")
            stored.backup(copy)
        _synchronize(copy, store)
    except _DAMAGE:
        copy.close()
        _synchronize(copy := sqlite3.connect(":memory:"), store)
    return copy


def _rows(index: sqlite3.Connection, condition: str = "", **parameters: str | int) -> pd.DataFrame:
    table = pd.read_sql_query(
        "SELECT night, started, experiment, metric, subject, context, value, stderr, alarm "
        f"FROM metrics JOIN nights USING (night) {condition} ORDER BY night, metrics.rowid",
        index,
        params=parameters,
    )
    return table.astype({"value": float, "stderr": float, "alarm": bool})


def _synchronize(database: sqlite3.Connection, store: Path) -> None:
    # A query notices damage only in the pages that it happens to read, if at all.
    if (finding := database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(finding.splitlines()[-1])
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > _VERSION:
        raise InputError(f"The history in {store} has format version {version}. Upgrade dss_hw.")
    if not version:
        database.executescript(f"BEGIN; {_SCHEMA} COMMIT;")
    on_disk = {folder.name: folder for folder in finished_nights(store)}
    indexed = {night for (night,) in database.execute("SELECT night FROM nights")}
    # The last night may have been resumed since.
    current = set(sorted(indexed)[:-1]) & on_disk.keys()
    with database:
        for night in indexed - current:
            database.execute("DELETE FROM metrics WHERE night = ?", (night,))
            database.execute("DELETE FROM nights WHERE night = ?", (night,))
        for result in results_in(on_disk[night] for night in sorted(on_disk.keys() - current)):
            night = result.folder.name
            database.execute(
                "INSERT INTO nights VALUES (?, ?, ?)", (night, result.started, result.status)
            )
            rows = [
                (night, *o.series_of(m), m.value, m.stderr, result.is_alarmed(o, m))
                for o in result.outcomes
                for m in o.metrics
            ]
            database.executemany("INSERT INTO metrics VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
