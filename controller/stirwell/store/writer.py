"""Writing a run file. Each call returns once its data would survive a power cut."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from stirwell.api import DeviceError, Floats, Sweep
from stirwell.store.schema import APPLICATION_ID, FREQUENCY_TYPE, TABLES, TRACE_TYPE, VERSION, Header
from stirwell_protocol import StoredSweep


class RunWriter:
    """The file's only writing connection. Use it from one thread."""

    def __init__(
        self,
        path: Path,
        header: Header | None = None,
        frequency_hz: Floats | None = None,
        facts: Mapping[str, Any] | None = None,
    ) -> None:
        """With a header it makes a new file, which also gets these further facts. Without, it adds to one."""
        self._path = path
        with self._explained():
            if header and frequency_hz is not None:
                _create(path, {**asdict(header), **(facts or {})}, frequency_hz)
            self._database = sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True, timeout=10)
            self._database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")

    @property
    def sweeps(self) -> int:
        """The number of stored sweeps of every purpose, which is also the last one's id."""
        with self._explained():
            return int(self._database.execute("SELECT count(*) FROM sweep").fetchone()[0])

    def add(self, sweep: Sweep, purpose: str = "sample", pace: Mapping[str, float] | None = None) -> None:
        traces = {
            parameter: trace.astype(TRACE_TYPE, copy=False).tobytes() for parameter, trace in sweep.traces.items()
        }
        with self._explained(), self._database:
            self._insert([None, sweep.position, purpose, sweep.time], sweep.angles_deg, pace, traces)

    def add_copies(self, sweeps: Iterable[StoredSweep]) -> None:
        with self._explained(), self._database:
            for sweep in sweeps:
                row = [sweep.id, sweep.position, sweep.purpose, sweep.time]
                self._insert(row, sweep.angles_deg, sweep.pace, sweep.traces)

    def add_finding(self, position: int, code: str, message: str, fatal: bool) -> None:
        with self._explained(), self._database as database:
            database.execute("INSERT INTO finding VALUES (?, ?, ?, ?)", [position, code, message, fatal])

    def set_facts(self, facts: Mapping[str, Any], findings: Iterable[Sequence[object]] | None = None) -> None:
        """Write these rows of the table `run`. Findings that are given replace all others."""
        with self._explained(), self._database as database:
            _put(database, facts)
            if findings is not None:
                database.execute("DELETE FROM finding")
                database.executemany("INSERT INTO finding VALUES (?, ?, ?, ?)", findings)

    def close(self) -> None:
        """Fold the log into the file, which can then be copied alone. If a reader prevents that, the log stays."""
        with contextlib.suppress(sqlite3.Error):
            self._database.execute("PRAGMA busy_timeout = 1000")
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._database.execute("PRAGMA journal_mode = DELETE")
        self._database.close()

    def _insert(
        self, row: list[Any], angles_deg: Sequence[float], pace: Mapping[str, float] | None, traces: Mapping[str, bytes]
    ) -> None:
        row += [json.dumps([float(angle) for angle in angles_deg]), pace and json.dumps(pace)]
        number = self._database.execute("INSERT INTO sweep VALUES (?, ?, ?, ?, ?, ?)", row).lastrowid
        self._database.executemany("INSERT INTO trace VALUES (?, ?, ?)", [(number, *item) for item in traces.items()])

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            raise DeviceError(
                f"the run file {self._path} cannot be written ({getattr(error, 'strerror', None) or error}). "
                "Check the free space and the permissions of storage.directory."
            ) from None


def _create(path: Path, facts: Mapping[str, Any], frequency_hz: Floats) -> None:
    """Make a run file without sweeps. It gets its name only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists():
        raise FileExistsError("it exists already")
    (draft := path.with_name(f".{path.name}.new")).unlink(missing_ok=True)
    try:
        with contextlib.closing(sqlite3.connect(draft)) as database, database:
            database.executescript(
                "PRAGMA journal_mode = MEMORY; PRAGMA synchronous = FULL; BEGIN;"
                f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}; {TABLES}"
            )
            database.execute("INSERT INTO frequency VALUES (?)", [frequency_hz.astype(FREQUENCY_TYPE).tobytes()])
            _put(database, facts)
        draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)
    descriptor = os.open(path.parent, os.O_RDONLY)  # a name is part of its folder, and is not safe until that is
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _put(database: sqlite3.Connection, facts: Mapping[str, Any]) -> None:
    rows = [(key, json.dumps(value, allow_nan=False)) for key, value in facts.items()]
    database.executemany("INSERT OR REPLACE INTO run VALUES (?, ?)", rows)
