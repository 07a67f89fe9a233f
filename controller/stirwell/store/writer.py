"""Writing a run file. Each call returns once its data would survive a power cut."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from stirwell.api import DeviceError, Floats, Sweep
from stirwell.store.schema import APPLICATION_ID, FREQUENCY_TYPE, TABLES, TRACE_TYPE, VERSION, Header


class RunWriter:
    """The file's only writing connection. Use it from one thread."""

    def __init__(self, path: Path, header: Header, frequency_hz: Floats) -> None:
        self._path = path
        with self._explained():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(exist_ok=False)
            self._database = sqlite3.connect(path, timeout=1)
            self._database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
            with self._database as database:
                database.executescript(
                    f"BEGIN; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}; {TABLES}"
                )
                database.execute("INSERT INTO frequency VALUES (?)", [frequency_hz.astype(FREQUENCY_TYPE).tobytes()])
                self._put(asdict(header))
            _sync_folder(path.parent)

    def add(self, sweep: Sweep, purpose: str = "sample") -> None:
        with self._explained(), self._database as database:
            row = database.execute(
                "INSERT INTO sweep (position, purpose, time, angles_deg) VALUES (?, ?, ?, ?)",
                [sweep.position, purpose, sweep.time, json.dumps(sweep.angles_deg)],
            ).lastrowid
            database.executemany(
                "INSERT INTO trace VALUES (?, ?, ?)",
                [(row, parameter, trace.astype(TRACE_TYPE).tobytes()) for parameter, trace in sweep.traces.items()],
            )

    def add_finding(self, position: int, code: str, message: str, fatal: bool) -> None:
        with self._explained(), self._database as database:
            database.execute("INSERT INTO finding VALUES (?, ?, ?, ?)", [position, code, message, fatal])

    def set_result(self, result: Mapping[str, Any]) -> None:
        with self._explained(), self._database:
            self._put({"result": result})

    def close(self) -> None:
        """Fold the log into the file, which can then be copied alone. If a reader prevents that, the log stays."""
        with contextlib.suppress(sqlite3.Error):
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._database.execute("PRAGMA journal_mode = DELETE")
        self._database.close()

    def _put(self, values: Mapping[str, Any]) -> None:
        rows = [(key, json.dumps(value, allow_nan=False)) for key, value in values.items()]
        self._database.executemany("INSERT OR REPLACE INTO run VALUES (?, ?)", rows)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            raise DeviceError(
                f"the run file {self._path} cannot be written ({getattr(error, 'strerror', None) or error}). "
                "Check the free space and the permissions of storage.directory."
            ) from None


def _sync_folder(folder: Path) -> None:
    """A new file's name is part of its folder, and is not safe until that is."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
