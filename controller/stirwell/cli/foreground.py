"""A daemon in this process, which signals bring to an orderly end."""

import asyncio
import contextlib
import math
import signal
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass

import typer

from stirwell.api import StirwellError
from stirwell.api.errors import RefusedError
from stirwell.chamber.controls import DOOR_OPENED
from stirwell.cli.display import ROUTINE_EVENTS, progress_display
from stirwell.cli.keyboard import EnterKey
from stirwell.cli.output import say
from stirwell.config import Config
from stirwell.registry import Registry
from stirwell.service.chamber import Chamber
from stirwell.service.daemon import Daemon
from stirwell.service.lock import lock_chamber
from stirwell.service.runs import Ticket
from stirwell.tables import HEADLINES
from stirwell_protocol import Event, Result, State
from stirwell_protocol.messages import Message

Job = Callable[[Chamber], Awaitable[Ticket]]


def on_signals(*actions: Callable[[], None]) -> asyncio.Event:
    """Ctrl-C and SIGTERM never cancel anything: the motors must get their ramp, however often they come."""
    signalled = asyncio.Event()

    def react() -> None:
        signalled.set()
        for action in actions:
            action()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            asyncio.get_running_loop().add_signal_handler(number, react)
    return signalled


@dataclass(frozen=True)
class Sitting:
    """Runs in the foreground."""

    config: Config
    registry: Registry
    with_dashboard: bool

    async def measure(
        self, jobs: Sequence[Job], linger: Callable[[Result], None] | None = None
    ) -> tuple[list[Result], bool]:
        """The results up to the first run that is aborted or fails, and whether a signal came.

        With `linger`, that shows the last result, and the daemon stays up for further runs until a signal.
        """
        results: list[Result] = []
        daemon = Daemon(self.config, self.registry, "attended" if linger else "single")
        signalled = on_signals(daemon.runs.shut_down)
        async with contextlib.AsyncExitStack() as stack:
            try:
                with progress_display(at_the_chamber=True) as show:
                    daemon.listeners += (watchers := [show, _Attendant(daemon).hear])
                    address = await stack.enter_async_context(_opened(daemon, self.registry, self.with_dashboard))
                    _announce(daemon, "publishes", address)
                    for job in jobs:
                        results.append(await (await job(daemon.chamber)).result())
                        if results[-1].outcome in ("aborted", "fault"):
                            break
            except StirwellError:
                if signalled.is_set():
                    raise typer.Abort from None
                raise
            interrupted = signalled.is_set()
            if linger:
                daemon.listeners[: len(watchers)] = [_log]
                linger(results[-1])
                if address and not interrupted:
                    say(f"the dashboard stays up at {address}. Start another run there, or press Ctrl-C to end.")
                    await signalled.wait()
        return results, interrupted


async def serve_forever(config: Config, registry: Registry) -> None:
    daemon = Daemon(config, registry, "service")
    daemon.listeners.append(_log)
    signalled = on_signals(daemon.runs.shut_down)
    async with _opened(daemon, registry, with_dashboard=True) as address:
        _announce(daemon, "awaits commands", address)
        await signalled.wait()


@contextlib.asynccontextmanager
async def _opened(daemon: Daemon, registry: Registry, with_dashboard: bool) -> AsyncIterator[str | None]:
    """Gives the dashboard's address."""
    async with contextlib.AsyncExitStack() as stack:
        address = None
        stack.enter_context(lock_chamber(daemon.config.directory, daemon.config.chamber))
        if with_dashboard and daemon.config.web.enabled:
            from stirwell.web.dashboard import dashboard

            address = await stack.enter_async_context(dashboard(daemon, registry))
        await stack.enter_async_context(daemon.open())
        yield address


def _announce(daemon: Daemon, verb: str, address: str | None) -> None:
    if address:
        say(f"dashboard: {address}")
    say(f'chamber "{daemon.config.chamber}" {verb} at {daemon.broker}.')


class _Attendant:
    """The person at the chamber, whose Enter confirms what was asked, or continues after the door."""

    def __init__(self, daemon: Daemon) -> None:
        self._interlocks, self._enter = daemon.runs.interlocks, EnterKey()

    def hear(self, message: Message) -> None:
        if isinstance(message, State):
            if message.prompt or message.detail == DOOR_OPENED:
                self._enter.expect(self._carry_on)
            else:
                self._enter.ignore()

    def _carry_on(self) -> None:
        controls = self._interlocks.controls
        try:
            self._interlocks.require_clear()
        except RefusedError as refusal:
            return say(str(refusal))
        return controls.confirm() if controls.prompt else controls.continue_()


def _log(message: Message) -> None:
    """One line for each event and result, as suits a journal."""
    run = f"run {message.run_id}: " if message.run_id else ""
    if isinstance(message, Event):
        severity = "" if message.code in ROUTINE_EVENTS else "warning: "
        say(f"{severity}{'' if str(message.run_id) in message.message else run}{message.message}")
    elif isinstance(message, Result):
        worst_db = max((band.uncertainty_db or math.nan for band in message.bands), default=math.nan)
        figures = f"{message.positions} positions" + f", {worst_db:.3f} dB" * math.isfinite(worst_db)
        severity, reason = ("error: ", f" {message.reason}") if message.outcome == "fault" else ("", "")
        say(f"{severity}{run}{HEADLINES[message.outcome]} ({figures}).{reason}")
