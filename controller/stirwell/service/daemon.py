"""A chamber's daemon: its parts put together, and all that it says passed on to whoever listens."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import AsyncIterator, Callable
from typing import Literal

from stirwell.api import Worker
from stirwell.config import Config
from stirwell.registry import Registry
from stirwell.service.archive import Archive
from stirwell.service.chamber import Chamber
from stirwell.service.clock import Clock
from stirwell.service.commands import Commands
from stirwell.service.embedded_broker import embedded_broker
from stirwell.service.journal import Journal
from stirwell.service.link import Link
from stirwell.service.lock import require_no_twin
from stirwell.service.runs import Runs
from stirwell.service.watchdog import notify
from stirwell.store.catalogue import Catalogue
from stirwell.waiting import alongside
from stirwell_protocol import Event, Result, State
from stirwell_protocol.broker import Broker
from stirwell_protocol.codec import JSON, MSGPACK
from stirwell_protocol.connection import HEARTBEAT_S
from stirwell_protocol.messages import Message

Listener = Callable[[Message], None]
Mode = Literal["single", "attended", "service"]
"""Commands can steer a single run, but begin no other. A service waits for its broker, and picks up after a crash."""


class Daemon:
    def __init__(self, config: Config, registry: Registry, mode: Mode) -> None:
        self.config, self.broker = config, config.broker or Broker()
        self.listeners: list[Listener] = []
        self.ready = asyncio.Event()
        self._serves = mode == "service"
        self._links: list[Link] = []
        self._clock, self._journal, self._reader = Clock(), Journal(config.directory, config.chamber), Worker("archive")
        self.runs = Runs(config, self._journal, self._publish)
        self.archive = Archive(
            Catalogue(config.directory, config.chamber), self._journal, lambda: self.runs.ids, self._reader
        )
        self.chamber = Chamber(config, registry, self.runs, self.archive, takes_starts=mode != "single")
        self.commands = Commands(self.chamber.obey, self._journal, self._clock, self._complain)
        self._sequences: Counter[str] = Counter()
        self._run_id: str | None = None

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        """The caller holds the chamber's lock. Leaving aborts a run that is under way, and waits for its result."""
        config = self.config
        async with contextlib.AsyncExitStack() as stack:
            if config.broker:
                await require_no_twin(config.broker, config.chamber)
            self.broker = config.broker or await stack.enter_async_context(embedded_broker())
            stack.enter_context(self._reader)
            await stack.enter_async_context(self._journal.open())
            await stack.enter_async_context(self.runs.open())
            if self._serves:  # a wrong address should show now, not at the first command
                async with config.vna_driver.open(config.vna):
                    pass
            for codec in (MSGPACK, JSON):  # a connection has only one last will, and each state needs its own
                link = Link(self.broker, config, codec, self.commands, patient=self._serves)
                self._links.append(await stack.enter_async_context(link.open()))
                self.listeners.append(link.send)
            stack.callback(self._publish, State(state="offline"))
            await stack.enter_async_context(alongside(self._beat()))
            stack.push_async_callback(self.commands.drain)
            stack.push_async_callback(self.runs.close)
            await self._recover()
            self.runs.tell_state()
            self.ready.set()
            notify("READY=1")
            yield

    @property
    def connected(self) -> bool:
        return all(link.connected for link in self._links)

    async def _recover(self) -> None:
        """A crash may have come between storing a result and publishing it."""
        entries = await self._journal.runs()
        if not self._serves:  # whoever measures in the foreground has taken the chamber over
            for entry in entries:
                if entry.stage in ("queued", "running", "held"):
                    self.runs.forget(entry.run_id, "the daemon restarted.")
            return
        if (latest := await self.archive.latest()) and latest.status == "ended":
            result = Result.model_validate((await self.archive.run(latest.run_id)).facts["result"])
            self._publish(result)
        await self.chamber.pick_up(entries)

    async def _beat(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            self.runs.tell_state()
            notify("WATCHDOG=1")

    def _complain(self, message: str) -> None:
        self.runs.publish(Event(code="command_failed", message=message))

    def _publish(self, message: Message) -> None:
        changes: dict[str, object] = {}
        if isinstance(message, State):
            changes["time"] = self._clock.now().isoformat(timespec="milliseconds")
            if message.run_id not in (None, self._run_id):
                self._run_id = message.run_id
                self._sequences.clear()
        self._sequences[message.kind] += 1
        message = message.model_copy(update={"sequence": message.sequence or self._sequences[message.kind], **changes})
        for listener in self.listeners:
            with contextlib.suppress(OSError):  # a closed terminal must not end a run
                listener(message)
