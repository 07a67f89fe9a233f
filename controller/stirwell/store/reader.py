"""Reading a run file, finished or not. Sweeps stay on disk until they are asked for."""

import contextlib
import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from stirwell.api import Floats, InputError, Recording, Traces, Values
from stirwell.api.data import PLACEMENT_SECTOR_DEG, placement_at
from stirwell.store.schema import APPLICATION_ID, FREQUENCY_TYPE, TRACE_TYPE, VERSION, Header

_VALUE_BYTES = np.dtype(TRACE_TYPE).itemsize


@dataclass(frozen=True)
class StoredRun:
    header: Header
    recording: Recording
    """The samples, without the sweeps that were taken as checks."""
    repeats: dict[str, Traces]
    """The sweeps at one position that measured the noise."""
    findings: list[tuple[int, str, str, int]]
    """What the guards found: after which position, its code, its message, and whether it was fatal."""
    result: dict[str, Any] | None
    """None while the run goes on, or if it was cut off."""
    times: list[str]
    paces: list[dict[str, float]]
    """For each sample, what a resumed run needs of the clock: `elapsed_s`, `settle_s` and `dwell_s`."""
    resumed: list[dict[str, Any]]
    """For each resumption, its `time` and `software`, and how many `sweeps` and `positions` lay before it."""
    own_result: dict[str, Any] | None
    """The result of this run alone. It differs from `result` where that is the answer of a whole job."""
    warnings: list[dict[str, str]]
    """Those that the run has given so far."""
    plan_deg: list[tuple[float, ...]] | None
    """The positions of a plan that came from a file."""
    job: dict[str, Any] | None
    """For a step of a procedure: the job's `id` and `request`, and the `step`'s name."""
    placement_sectors_deg: list[float | None]
    """For each axis, the angle within which the antennas count as being at one placement. None for a stirrer."""
    placement_spreads: list[dict[str, Any]]
    """What the chamber's characterisation said of the difference between placements when the run began."""


@dataclass(frozen=True)
class _StoredTraces:
    path: Path
    row_ids: list[int]
    points: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_ids), self.points

    def __getitem__(self, index: tuple[slice, slice], /) -> Values:
        row_ids = self.row_ids[index[0]]
        (start, stop, step) = index[1].indices(self.points)
        values = np.empty((len(row_ids), stop - start), np.complex128)
        with opened(self.path) as database:
            for row, row_id in zip(values, row_ids, strict=True):
                with database.blobopen("trace", "data", row_id, readonly=True) as blob:
                    blob.seek(start * _VALUE_BYTES)
                    row[:] = np.frombuffer(blob.read(len(row) * _VALUE_BYTES), TRACE_TYPE)
        return values[:, ::step]


def read_run(path: Path) -> StoredRun:
    with opened(path) as database:
        facts = facts_in(database)
        frequency_hz = frequencies_in(database)
        header = Header(**{field.name: facts[field.name] for field in fields(Header) if field.name in facts})
        rows = database.execute("SELECT * FROM sweep WHERE purpose = 'sample' ORDER BY id").fetchall()
        angles_deg = np.array([json.loads(row[4]) for row in rows], float).reshape(-1, len(header.axes))
        # A run that was cut off before its first position began afresh, with new checks.
        begun_after = max((each["sweeps"] for each in facts.get("resumed", ()) if not each["positions"]), default=0)

        def traces(purpose: str) -> dict[str, Traces]:
            query = (
                "SELECT trace.rowid FROM trace JOIN sweep ON sweep = id "
                "WHERE purpose = ? AND parameter = ? AND id > ? ORDER BY id"
            )
            found = {name: database.execute(query, [purpose, name, begun_after]) for name in header.parameters}
            return {name: _StoredTraces(path, [n for (n,) in ids], len(frequency_hz)) for name, ids in found.items()}

        by_role = [PLACEMENT_SECTOR_DEG if role == "turntable" else None for role in header.roles]
        sectors_deg = facts.get("placement_sectors_deg", by_role)
        own_result = facts.get("own_result") or facts.get("result")
        return StoredRun(
            header,
            Recording(frequency_hz, traces("sample"), angles_deg, placement=_placement(angles_deg, sectors_deg)),
            traces("noise"),
            findings_in(database),
            facts.get("result"),
            times=[row[3] for row in rows],
            paces=[pace_in(row) or {} for row in rows],
            resumed=facts.get("resumed", []),
            own_result=own_result,
            warnings=[*facts.get("warnings", ()), *(own_result or {}).get("warnings", ())],
            plan_deg=list(map(tuple, facts["plan_deg"])) if "plan_deg" in facts else None,
            job=facts.get("job"),
            placement_sectors_deg=sectors_deg,
            placement_spreads=facts.get("placement_spreads", []),
        )


def _placement(angles_deg: Floats, sectors_deg: list[float | None]) -> Values | None:
    """The placement of each position. None if the antennas stayed at one."""
    placements = [placement_at(angles, sectors_deg) for angles in angles_deg.tolist()]
    if len(set(placements)) < 2:
        return None
    return np.array(placements, np.int64)


def snapshot(path: Path, copy: Path) -> None:
    """Copy a run file into one whole file, though its run may go on."""
    with opened(path) as database, contextlib.closing(sqlite3.connect(copy)) as target:
        database.backup(target)
        target.execute("PRAGMA journal_mode = DELETE")


def pace_in(row: tuple[Any, ...]) -> dict[str, float] | None:
    """Of a row of the table `sweep`, in which that column is optional."""
    return json.loads(row[5]) if row[5:] and row[5] else None


def facts_in(database: sqlite3.Connection) -> dict[str, Any]:
    """The table `run`, once the file has proved to be one that this release reads."""
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError("it is not a Stirwell run file.")
    check_version(database.execute("PRAGMA user_version").fetchone()[0])
    return {key: json.loads(text) for key, text in database.execute("SELECT key, json FROM run")}


def check_version(version: int) -> None:
    if version > VERSION:
        raise InputError(f"it has format version {version}, and this Stirwell reads up to {VERSION}. Upgrade.")


def frequencies_in(database: sqlite3.Connection) -> Floats:
    return np.frombuffer(database.execute("SELECT hz FROM frequency").fetchone()[0], FREQUENCY_TYPE)


def findings_in(database: sqlite3.Connection) -> list[tuple[int, str, str, int]]:
    return database.execute("SELECT position, code, message, fatal FROM finding ORDER BY rowid").fetchall()


@contextlib.contextmanager
def opened(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with contextlib.closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            database.execute("BEGIN")  # one snapshot, though the run may go on
            yield database
    except InputError:
        raise
    except (sqlite3.Error, KeyError, TypeError, ValueError) as error:
        raise InputError(f"it is not a run file, or it is damaged ({error}). Copy it again from the chamber.") from None
