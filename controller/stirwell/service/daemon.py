"""A chamber's daemon: it owns the axes, runs one measurement at a time, and tells of it."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import AsyncIterator, Callable

from stirwell.api import InputError
from stirwell.config import Config, check_options, paths_in
from stirwell.engine.controls import wind_up
from stirwell.engine.positioner import Positioner
from stirwell.engine.rig import now
from stirwell.engine.run import Run
from stirwell.registry import Registry
from stirwell.service.commands import Commands, RefusedError
from stirwell.service.embedded_broker import embedded_broker
from stirwell.service.link import Link
from stirwell.service.lock import lock_chamber
from stirwell_protocol import Event, Request, Result, State
from stirwell_protocol.broker import Broker
from stirwell_protocol.client import HEARTBEAT_S
from stirwell_protocol.messages import Command, Message, Reply, Started

Listener = Callable[[Message], None]


class Daemon:
    def __init__(self, config: Config, registry: Registry, listener: Listener, *, takes_starts: bool) -> None:
        """`listener` hears all that is published. Without `takes_starts`, MQTT can steer a run but not begin one."""
        self.broker = config.broker or Broker()
        self._config, self._registry, self._listener, self._takes_starts = config, registry, listener, takes_starts
        self._commands = Commands(self._obey, self._answer)
        self._axes = contextlib.AsyncExitStack()
        self._positioner: Positioner | None = None
        self._run: Run | None = None
        self._task: asyncio.Task[Result] | None = None
        self._started = asyncio.Event()
        self._closing = False
        self._state = "idle"
        self._sequences: Counter[str] = Counter()

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        """Leaving aborts a run that is under way, and waits for its result."""
        config = self._config
        async with contextlib.AsyncExitStack() as stack:
            stack.enter_context(lock_chamber(config.directory, config.chamber))
            self.broker = config.broker or await stack.enter_async_context(embedded_broker())
            await stack.enter_async_context(self._axes)
            await self._open_axes()
            if self._takes_starts:  # a wrong address should show now, not at the first command
                async with config.vna_driver.open(config.vna):
                    pass
            self._link = Link(self.broker, config.chamber, self._commands.receive)
            await stack.enter_async_context(self._link.open())
            stack.callback(self._publish, State(state="offline"))
            stack.push_async_callback(wind_up, asyncio.create_task(self._beat()))
            stack.push_async_callback(self._close)
            self._publish(State(state="idle"))
            yield

    def start(self, request: Request) -> asyncio.Task[Result]:
        if self._run or self._closing:
            raise RefusedError(f"run {self._run.id} is under way." if self._run else "the daemon is shutting down.")
        self._run = Run(request, self._config, self._registry, self._publish)
        self._started = asyncio.Event()
        self._sequences.clear()
        self._publish(State(state=self._run.state.value))
        self._task = asyncio.create_task(self._execute(self._run))
        return self._task

    def abort(self) -> None:
        if self._run:
            self._run.controls.abort()

    async def _execute(self, run: Run) -> Result:
        try:
            self._publish(result := await run.execute(await self._open_axes()))
            return result
        finally:
            self._run = None
            self._publish(State(state="idle"))

    async def _open_axes(self) -> Positioner:
        """They stay open between runs, and so keep their zero, until their driver fails."""
        if self._positioner is None or self._positioner.lost:
            await self._axes.aclose()
            motion = await self._axes.enter_async_context(self._config.motion_driver.open(self._config.motion))
            self._positioner = Positioner(self._config.motion.axes, motion)
        return self._positioner

    async def _close(self) -> None:
        self._closing = True
        self.abort()
        if self._task:
            await asyncio.wait([self._task])
        await self._commands.drain()

    async def _obey(self, command: Command) -> str | None:
        if command.command == "start":
            return await self._start_for_client(command.request)
        if self._run is None:
            raise RefusedError(f"there is no run to {command.command}.")
        controls = self._run.controls
        {"pause": controls.pause, "continue": controls.continue_, "abort": controls.abort}[command.command]()
        return self._run.id

    async def _start_for_client(self, request: Request) -> str:
        """Returns once the run has begun, so that what is wrong with it reaches the one who asked."""
        if not self._takes_starts:
            raise RefusedError("this chamber is doing a single run. To command runs, start it with stirwell serve.")
        for name, settings in check_options(request.options, self._registry).items():
            for key in paths_in(settings):
                raise InputError(f"a command may not name a file. Set options.{name}.{key} in the configuration.")
        task, started = self.start(request), asyncio.create_task(self._started.wait())
        assert self._run
        run_id = self._run.id
        await asyncio.wait([task, started], return_when=asyncio.FIRST_COMPLETED)
        started.cancel()
        if task.done():
            task.result()
        return run_id

    def _answer(self, client: str | None, reply: Reply) -> None:
        if client:
            self._link.send(self._numbered(reply), f"{reply.kind}/{client}")
        if reply.error:
            self._publish(Event(code="command_failed", message=reply.error.message))

    async def _beat(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            self._publish(State(state=self._state))

    def _publish(self, message: Message) -> None:
        if isinstance(message, State):
            self._state = message.state
            message = State(state=message.state, time=now())
        elif isinstance(message, Started):
            self._started.set()
        message = self._numbered(message)
        self._link.send(message)
        with contextlib.suppress(OSError):  # a closed terminal must not end a run
            self._listener(message)

    def _numbered(self, message: Message) -> Message:
        self._sequences[message.kind] += 1
        run_id = message.run_id or (self._run and self._run.id)
        return message.model_copy(update={"run_id": run_id, "sequence": self._sequences[message.kind]})
