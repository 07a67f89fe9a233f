"""The run files of a folder, as the protocol hands them out."""

import contextlib
import json
import sqlite3
import zlib
from pathlib import Path
from typing import Any

from stirwell.api import InputError
from stirwell.store.reader import facts_in, findings_in, frequencies_in, opened, pace_in
from stirwell.store.schema import SUFFIX
from stirwell_protocol import RunRecord, RunSummary, StoredSweep
from stirwell_protocol.messages import MEASURE

_PAGE_BYTES = 1_000_000
_PAGE_SWEEPS = 500


class Catalogue:
    """Use it from one thread. A file without a result counts as interrupted: only its daemon knows better."""

    def __init__(self, directory: Path, chamber: str) -> None:
        self._directory = directory
        self._chamber = chamber
        self._known: dict[Path, tuple[object, RunSummary | None]] = {}

    def path(self, run_id: str) -> Path:
        return self._directory / f"{run_id}{SUFFIX}"

    def summaries(self, prefix: str = "") -> list[RunSummary]:
        """The runs whose ids begin so, without files that are damaged, renamed or another chamber's."""
        paths = sorted(self._directory.glob(f"{prefix}*{SUFFIX}"))
        return [summary for path in paths if (summary := self.summary(path.stem))]

    def summary(self, run_id: str) -> RunSummary | None:
        path = self.path(run_id)
        stamp = [_stamp(path), _stamp(path.with_name(f"{path.name}-wal"))]
        if stamp[0] is None:
            return None
        if self._known.get(path, (None,))[0] != stamp:
            self._known[path] = stamp, None
            with contextlib.suppress(InputError), opened(path) as database:
                if ((facts := facts_in(database))["chamber"], facts["run_id"]) == (self._chamber, run_id):
                    self._known[path] = stamp, RunSummary(**_summary(database, facts))
        return self._known[path][1]

    def record(self, run_id: str) -> RunRecord:
        with opened(self.path(run_id)) as database:
            return RunRecord(
                **_summary(database, facts := facts_in(database)),
                file_version=database.execute("PRAGMA user_version").fetchone()[0],
                facts=facts,
                frequency_hz=frequencies_in(database).tolist(),
                findings=findings_in(database),
            )

    def sweeps(self, run_id: str, after_position: int | None, after_id: int | None) -> list[StoredSweep]:
        """One page: samples after a position, or sweeps of every purpose after an id."""
        page = []
        size = 0
        which = "id > ?" if after_id is not None else "purpose = 'sample' AND position > ?"
        with opened(self.path(run_id)) as database:
            rows = database.execute(
                f"SELECT * FROM sweep WHERE {which} ORDER BY id LIMIT ?",
                [after_id if after_id is not None else after_position or 0, _PAGE_SWEEPS],
            )
            for row in rows.fetchall():
                number, position, purpose, time, angles_deg = row[:5]
                traces = dict(
                    database.execute("SELECT parameter, data FROM trace WHERE sweep = ? ORDER BY rowid", [number])
                )
                facts = {"angles_deg": json.loads(angles_deg), "pace": pace_in(row), "traces": traces}
                page.append(StoredSweep(id=number, position=position, purpose=purpose, time=time, **facts))
                if (size := size + sum(map(len, traces.values()))) >= _PAGE_BYTES:
                    break
        return page


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        return (status := path.stat()).st_mtime_ns, status.st_size
    except OSError:
        return None


def _summary(database: sqlite3.Connection, facts: dict[str, Any]) -> dict[str, Any]:
    sweeps, positions = database.execute("SELECT count(*), total(purpose = 'sample') FROM sweep").fetchone()
    result = facts.get("result") or {}
    job = facts.get("job") or {"id": facts["run_id"], "request": facts["request"]}
    procedure = job["request"].get("procedure", MEASURE)
    if job["id"] == facts["run_id"] and result.get("procedure", MEASURE) != procedure:
        result = {}  # the run has ended, but its job was cut off before it had its answer
    uncertainties_db = [band["uncertainty_db"] for band in result.get("bands", ())]
    rest = json.dumps([facts, findings_in(database)], sort_keys=True).encode()
    return {
        "run_id": facts["run_id"],
        "job_id": job["id"],
        "procedure": procedure,
        "status": "ended" if result else "interrupted",
        "reason": result.get("reason"),
        "started": facts["started"],
        "labels": facts["request"].get("labels", {}),
        "target": job["request"].get("target"),
        "outcome": result.get("outcome"),
        "uncertainty_db": None if None in uncertainties_db else max(uncertainties_db, default=None),
        "positions": int(positions),
        "revision": f"{sweeps}-{zlib.crc32(rest):08x}",
    }
