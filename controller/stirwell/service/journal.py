"""What a daemon must remember across a restart: the commands that it has acted on, and its jobs in order."""

import contextlib
import logging
import sqlite3
from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self

from stirwell.api import DeviceError, Worker
from stirwell.config import Config
from stirwell_protocol import Request
from stirwell_protocol.messages import Reply

Stage = Literal["queued", "running", "asking", "held", "ended", "cancelled"]
"""A job is `asking` in a manual step of its procedure, and `held` while anything else keeps it from moving."""
UNFINISHED = ("queued", "running", "asking", "held")

CommandKey = tuple[str, str]
"""The client's name and the command's id."""

_REMEMBERED = 10_000
_MIGRATIONS = (
    """
    CREATE TABLE IF NOT EXISTS command (client TEXT NOT NULL, id TEXT NOT NULL, reply TEXT, UNIQUE (client, id));
    CREATE TABLE IF NOT EXISTS run (id TEXT NOT NULL UNIQUE, request TEXT NOT NULL, stage TEXT NOT NULL, reason TEXT);
    """,
    """
    ALTER TABLE command ADD COLUMN digest TEXT;
    ALTER TABLE command ADD COLUMN arrived TEXT;
    CREATE TABLE confirmed_step (job TEXT NOT NULL, step TEXT NOT NULL, UNIQUE (job, step));
    """,
)
"""Entry n takes a journal from version n to the next."""

_log = logging.getLogger(__name__)


def journal_file(config: Config) -> Path:
    return config.directory / f".{config.chamber}.journal"


@dataclass(frozen=True)
class Entry:
    """A job as the journal has it."""

    job_id: str
    request: Request
    stage: Stage
    reason: str | None


@dataclass(frozen=True)
class KnownCommand:
    digest: str | None
    """Of its content, which tells a repeat from another command with the same id. Version 1 kept none."""
    arrived: datetime | None = None
    """When a stop came that a client may repeat."""
    reply: Reply | None = None
    """None if the daemon ended before it had one."""


class Journal:
    def __init__(self, path: Path | None) -> None:
        """Without a path it is kept in memory."""
        self._path = path
        self._worker = Worker("journal")
        self._commands: dict[CommandKey, tuple[str | None, str | None, str | None]] = {}

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[Self]:
        with self._worker:
            await self._worker.run(self._connect)
            try:
                yield self
            finally:
                await self._worker.run(self._database.close)

    def known(self, key: CommandKey) -> KnownCommand | None:
        if key not in self._commands:
            return None
        reply, digest, arrived = self._commands[key]
        return KnownCommand(
            digest,
            datetime.fromisoformat(arrived) if arrived else None,
            Reply.model_validate_json(reply) if reply else None,
        )

    async def claim(self, key: CommandKey, digest: str) -> None:
        """Return once it is on disk that this command is about to act."""
        await self._run("INSERT OR REPLACE INTO command VALUES (?, ?, NULL, ?, NULL)", *key, digest)
        self._commands[key] = None, digest, None

    def remember(self, key: CommandKey, digest: str, reply: Reply, arrived: datetime | None = None) -> None:
        self._commands[key] = row = reply.model_dump_json(), digest, arrived.isoformat() if arrived else None
        self._note("INSERT OR REPLACE INTO command VALUES (?, ?, ?, ?, ?)", *key, *row)
        if len(self._commands) > _REMEMBERED:
            del self._commands[oldest := next(iter(self._commands))]
            self._note("DELETE FROM command WHERE client = ? AND id = ?", *oldest)

    async def add_job(self, job_id: str, request: Request) -> None:
        """Add a queued job. One that is known already becomes the latest."""
        await self._run("INSERT OR REPLACE INTO run VALUES (?, ?, 'queued', NULL)", job_id, request.model_dump_json())

    def set_stage(self, job_id: str, stage: Stage, reason: str | None = None) -> None:
        self._note("UPDATE run SET stage = ?, reason = ? WHERE id = ?", stage, reason, job_id)

    async def jobs(self) -> list[Entry]:
        """The latest thousand, oldest first."""
        rows = await self._run("SELECT id, request, stage, reason FROM run ORDER BY rowid DESC LIMIT 1000")
        return [Entry(job_id, Request.model_validate_json(text), *rest) for job_id, text, *rest in reversed(rows)]

    def add_confirmed_step(self, job_id: str, step: str) -> None:
        """Note a manual step as done. A finished run needs no such note, since its file says so."""
        self._note("INSERT OR IGNORE INTO confirmed_step VALUES (?, ?)", job_id, step)

    def forget_other_jobs_steps(self, job_id: str) -> None:
        """This job takes the chamber over, so what a person has set up for another may be undone."""
        self._note("DELETE FROM confirmed_step WHERE job != ?", job_id)

    async def confirmed_steps(self, job_id: str) -> set[str]:
        return {step for (step,) in await self._run("SELECT step FROM confirmed_step WHERE job = ?", job_id)}

    def _connect(self) -> None:
        with self._explained():
            self._database = sqlite3.connect(self._path or ":memory:", isolation_level=None)
            version = self._database.execute("PRAGMA user_version").fetchone()[0]
            if version > len(_MIGRATIONS):
                raise DeviceError(f"{self._path} is from a newer Stirwell. Upgrade, or delete it.")
            self._database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
            if version < len(_MIGRATIONS):
                steps = "".join(_MIGRATIONS[version:])
                self._database.executescript(f"BEGIN; {steps} PRAGMA user_version = {len(_MIGRATIONS)}; COMMIT;")
            rows = self._database.execute("SELECT client, id, reply, digest, arrived FROM command ORDER BY rowid")
            self._commands = {(client, command_id): tuple(rest) for client, command_id, *rest in rows}

    async def _run(self, statement: str, *values: object) -> list[Any]:
        return await self._worker.run(self._execute, statement, values)

    def _note(self, statement: str, *values: object) -> None:
        """Write in the background. Nobody waits for it, and a full disk only earns a warning."""

        def write() -> None:
            try:
                self._execute(statement, values)
            except DeviceError as error:
                _log.warning("%s", error)

        self._worker.submit(write)

    def _execute(self, statement: str, values: Sequence[object]) -> list[Any]:
        with self._explained():
            return self._database.execute(statement, values).fetchall()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise DeviceError(
                f"the journal {self._path} failed ({error}). Check the free space. If it is damaged, delete it."
            ) from None
