"""The chamber, its queue, its journal and its commands put together: all of a daemon but its network."""

import contextlib
from collections import Counter
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from stirwell.api import Worker
from stirwell.chamber.chamber import Chamber
from stirwell.config import Config
from stirwell.registry import Registry
from stirwell.service.archive import Archive
from stirwell.service.clock import Clock
from stirwell.service.commands import Commands
from stirwell.service.dispatch import Dispatcher
from stirwell.service.job import Job
from stirwell.service.journal import Journal
from stirwell.service.performance import perform
from stirwell.service.queue import JobQueue
from stirwell.service.status import Status
from stirwell.store.catalogue import Catalogue
from stirwell_protocol import Event, Notice, Result, State
from stirwell_protocol.messages import Message, OfJob

Listener = Callable[[Message], None]


class Service:
    def __init__(self, config: Config, registry: Registry, journal_file: Path | None, *, takes_starts: bool) -> None:
        """Without a `journal_file`, nothing is remembered, and what an earlier daemon left is not touched."""
        self.config = config
        self.registry = registry
        self.listeners: list[Listener] = []
        """Each hears every message that the chamber publishes."""
        self.journal = Journal(journal_file)
        self.chamber = Chamber(config, self._on_change, self._on_warning)
        self.queue = JobQueue(self.chamber, self.journal, self._perform, self.publish, self._on_change)
        self.status = Status(self.chamber, self.queue, self.publish)
        self._reader = Worker("archive")
        self.archive = Archive(Catalogue(config.directory, config.chamber), self.journal, self.queue, self._reader)
        self.dispatcher = Dispatcher(
            self.chamber, registry, self.queue, self.journal, self.archive, self.status, takes_starts
        )
        self._clock = Clock()
        self.commands = Commands(self.dispatcher, self.journal, self._clock, self._on_failed_command)
        self._sequences: Counter[str] = Counter()
        self._counted_job: str | None = None

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        """The caller holds the chamber's lock. Leaving aborts a job that is under way, and waits for its result."""
        with self._reader:
            async with self.journal.open(), self.chamber.open():
                try:
                    yield
                finally:
                    await self.finish_work()

    async def finish_work(self) -> None:
        """Abort the present job, and wait for its result and for the replies to all commands."""
        await self.queue.close()
        await self.commands.drain()

    def publish(self, message: Message) -> None:
        """Give a message the ids of the present job and its sequence number, and pass it to every listener."""
        job = self.queue.present
        changes: dict[str, object] = {}
        if isinstance(message, State):
            changes["time"] = self._clock.now().isoformat(timespec="milliseconds")
            if message.run_id not in (None, self._counted_job):
                self._counted_job = message.run_id
                self._sequences.clear()
        elif job and isinstance(message, OfJob) and job.owns(message.run_id or job.id):
            changes = {"run_id": message.run_id or job.id, "job_id": job.id}
        self._sequences[message.kind] += 1
        message = message.model_copy(update={"sequence": message.sequence or self._sequences[message.kind], **changes})
        for listener in self.listeners:
            with contextlib.suppress(OSError):  # a closed terminal must not end a run
                listener(message)

    async def _perform(self, job: Job) -> Result:
        return await perform(job, self.chamber, self.registry, self.journal, self.publish)

    def _on_change(self) -> None:
        self.queue.follow_chamber()
        self.status.tell_change()

    def _on_warning(self, warning: Notice) -> None:
        self.publish(Event(code=warning.code, message=warning.message))

    def _on_failed_command(self, message: str) -> None:
        self.publish(Event(code="command_failed", message=message))
