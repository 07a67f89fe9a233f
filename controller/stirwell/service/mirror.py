"""Copies of every chamber's run files, kept complete through the broker alone."""

import asyncio
import contextlib
from collections.abc import Callable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Self

import numpy as np

from stirwell.api import DeviceError, StirwellError, Worker
from stirwell.api.errors import describe
from stirwell.store.catalogue import Catalogue
from stirwell.store.reader import check_version
from stirwell.store.schema import Header
from stirwell.store.writer import RunWriter
from stirwell_protocol import Client, ProtocolError, RunRecord, RunSummary, StoredSweep, chambers
from stirwell_protocol.broker import Broker
from stirwell_protocol.client import PATIENCE_S
from stirwell_protocol.topics import check_name

Tell = Callable[[str], None]

_ROUND_S = 2.0
_DISCOVERY_S = 3.0


async def mirror(broker: Broker, folder: Path, tell: Tell, *, once: bool) -> bool:
    """Keep copies of every chamber's runs. With `once`, catch up and return whether all copies are complete."""
    tasks: dict[str, asyncio.Task[bool]] = {}
    states = await chambers(str(broker), broker.login)
    async with asyncio.TaskGroup() as group:
        while True:
            for name in sorted(states.keys() - tasks.keys()):
                with contextlib.suppress(ValueError):  # a topic that no Stirwell made, and no name for a folder
                    tasks[name] = group.create_task(_Copies(broker, check_name(name), folder, tell).keep(once))
            if once:
                break
            await asyncio.sleep(_DISCOVERY_S)
            with contextlib.suppress(ProtocolError):
                states = await chambers(str(broker), broker.login)
    return all(task.result() for task in tasks.values())


class _Original(Client):
    """A client of the chamber that is copied, with the one query that only a mirror needs."""

    @classmethod
    def reach(cls, broker: Broker, chamber: str) -> contextlib.AbstractAsyncContextManager[Self]:
        return cls(broker, chamber, PATIENCE_S)._open()

    async def rows(self, run_id: str, after_id: int) -> list[StoredSweep]:
        """A page of the run file's sweeps, checks included."""
        return (await self._ask("sweeps", run_id=run_id, after_id=after_id)).sweeps or []


class _Copies:
    """The copies of one chamber's runs."""

    def __init__(self, broker: Broker, chamber: str, folder: Path, tell: Tell) -> None:
        self._broker = broker
        self._chamber = chamber
        self._tell = tell
        self._catalogue = Catalogue(folder / chamber, chamber)
        self._worker = Worker(f"mirror of {chamber}")
        self._troubles: dict[str, str] = {}

    async def keep(self, once: bool) -> bool:
        with self._worker:
            while True:
                with self._noting(""):
                    async with _Original.reach(self._broker, self._chamber) as client:
                        await self._round(client)
                        while not once:
                            await asyncio.sleep(_ROUND_S)
                            await self._round(client)
                if once:
                    return not self._troubles
                await asyncio.sleep(_ROUND_S)

    async def _round(self, client: _Original) -> None:
        originals = await client.runs()
        self._troubles.pop("", None)
        copies = {copy.run_id: copy.revision for copy in await self._worker.run(self._catalogue.summaries)}
        for original in originals:
            if original.revision not in (None, copies.get(original.run_id)):
                with self._noting(f"run {original.run_id}: "):
                    await self._copy(client, original)

    async def _copy(self, client: _Original, original: RunSummary) -> None:
        """Bring one copy up to date. The result is written last, so a copy that has one is whole."""
        run = self._worker.run
        record = await client.run(original.run_id)
        writer = await run(self._open, record)
        try:
            while page := await client.rows(record.run_id, after_id=await run(lambda: writer.sweeps)):
                await run(writer.add_copies, page)
            await run(writer.set_facts, record.facts, record.findings)
        finally:
            await asyncio.shield(run(writer.close))
        copy = await run(self._catalogue.summary, record.run_id)
        if record.status != "running":
            if not copy or copy.revision != record.revision:
                raise DeviceError("the copy differs from the original. If that lasts, move the copy away.")
            self._tell(f"{self._chamber}: run {record.run_id} is complete, with {record.positions} positions.")

    def _open(self, record: RunRecord) -> RunWriter:
        check_version(record.file_version or 0)
        if (path := self._catalogue.path(check_name(record.run_id))).exists():
            return RunWriter(path)
        header = Header(
            **{field.name: record.facts[field.name] for field in fields(Header) if field.name in record.facts}
        )
        return RunWriter(path, header, np.array(record.frequency_hz), {**record.facts, "result": None})

    @contextlib.contextmanager
    def _noting(self, subject: str) -> Iterator[None]:
        """Report an error once, and carry on."""
        try:
            yield
        except (ProtocolError, StirwellError, KeyError, ValueError) as error:
            if self._troubles.get(subject) != (trouble := describe(error)):
                self._tell(f"warning: {self._chamber}: {subject}{trouble}")
            self._troubles[subject] = trouble
        else:
            self._troubles.pop(subject, None)
