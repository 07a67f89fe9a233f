"""A daemon in this process, which signals bring to an orderly end."""

import asyncio
import contextlib
import math
import signal
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from dataclasses import dataclass

import typer

from stirwell.api import StirwellError
from stirwell.cli.display import event_line, progress_display
from stirwell.cli.keyboard import Keyboard
from stirwell.cli.output import say
from stirwell.config import Config
from stirwell.registry import Registry
from stirwell.service.daemon import Daemon
from stirwell.service.job import Job
from stirwell.service.lock import lock_chamber
from stirwell.service.service import Listener, Service
from stirwell.tables import HEADLINES
from stirwell_protocol import Event, Result
from stirwell_protocol.messages import Message


@dataclass(frozen=True)
class Ending:
    """How a job in the foreground ended."""

    result: Result
    interrupted: bool
    """A signal came."""
    unanswered: bool = False
    """It was given up in a manual step, because the program that was to answer had closed its pipe."""


def on_signals(*actions: Callable[[], None]) -> asyncio.Event:
    """Have Ctrl-C and SIGTERM call these and set the event. They cancel nothing: the motors must get their ramp."""
    signalled = asyncio.Event()

    def react() -> None:
        signalled.set()
        for action in actions:
            action()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            asyncio.get_running_loop().add_signal_handler(number, react)
    return signalled


async def run_job(
    config: Config,
    registry: Registry,
    job: Job | Callable[[Daemon], Awaitable[Job]],
    *,
    with_dashboard: bool,
    needs_answers: bool = False,
    linger: Callable[[Result], None] | None = None,
) -> Ending:
    """Do one job with a daemon around it, which publishes and obeys stops as a service does.

    With `needs_answers`, a manual step ends the job if standard input is a pipe that has been closed. With `linger`,
    that function shows the result, and the daemon stays up for further jobs until a signal.
    """
    daemon = Daemon(config, registry, "attended" if linger else "single")
    signalled = on_signals(daemon.queue.shut_down)
    keyboard = Keyboard(daemon, needs_answers)
    async with contextlib.AsyncExitStack() as stack:
        with _errors_as_interruption(signalled), progress_display(at_the_chamber=True) as show:
            watchers = [keyboard.hear, show]  # what was typed before a request is discarded before it is shown
            daemon.listeners += watchers
            address = await stack.enter_async_context(_opened(daemon, with_dashboard))
            _announce(daemon, "publishes", address)
            job = job if isinstance(job, Job) else await job(daemon)
            await daemon.dispatcher.submit(job)
            ending = Ending(await job.result(), signalled.is_set(), keyboard.gave_up)
        if linger:
            daemon.listeners[: len(watchers)] = [_log]
            linger(ending.result)
            if address and not ending.interrupted:
                say(f"the dashboard stays up at {address}. Start another run there, or press Ctrl-C to end.")
                await signalled.wait()
    return ending


async def run_attended_job(config: Config, registry: Registry, job: Job, listener: Listener) -> Ending:
    """Do a job such as a jog. It needs no broker, and leaves the journal of a daemon that has crashed as it is."""
    service = Service(config, registry, journal_file=None, takes_starts=False)
    service.listeners.append(listener)
    signalled = on_signals(service.queue.shut_down)
    with lock_chamber(config.directory, config.chamber), _errors_as_interruption(signalled):
        async with service.open():
            await service.dispatcher.submit(job)
            return Ending(await job.result(), signalled.is_set())


async def serve_forever(config: Config, registry: Registry) -> None:
    daemon = Daemon(config, registry, "service")
    daemon.listeners.append(_log)
    signalled = on_signals(daemon.queue.shut_down)
    async with _opened(daemon, with_dashboard=True) as address:
        _announce(daemon, "awaits commands", address)
        await signalled.wait()


@contextlib.contextmanager
def _errors_as_interruption(signalled: asyncio.Event) -> Iterator[None]:
    """A job that a signal has ended before it began is no fault."""
    try:
        yield
    except StirwellError:
        if signalled.is_set():
            raise typer.Abort from None
        raise


@contextlib.asynccontextmanager
async def _opened(daemon: Daemon, with_dashboard: bool) -> AsyncIterator[str | None]:
    """Lock the chamber and open the daemon. Gives the dashboard's address."""
    async with contextlib.AsyncExitStack() as stack:
        address = None
        lock_file = stack.enter_context(lock_chamber(daemon.config.directory, daemon.config.chamber))
        if with_dashboard and daemon.config.web.enabled:
            from stirwell.web.dashboard import dashboard

            address = await stack.enter_async_context(dashboard(daemon, daemon.registry))
        await stack.enter_async_context(daemon.open())
        with contextlib.suppress(OSError):  # a full disk must not keep the daemon from serving its past runs
            print(daemon.broker, file=lock_file)
        yield address


def _announce(daemon: Daemon, verb: str, address: str | None) -> None:
    if address:
        say(f"dashboard: {address}")
    say(f'chamber "{daemon.config.chamber}" {verb} at {daemon.broker}.')


def _log(message: Message) -> None:
    """Write one line for each event and result, as suits the system's journal."""
    run = f"run {message.run_id}: " if message.run_id else ""
    if isinstance(message, Event) and message.code != "message_dropped":  # the link logs that itself
        say(event_line(message, "" if str(message.run_id) in message.message else run))
    elif isinstance(message, Result) and message.outcome is None:
        say(f"{run}{message.procedure} is done.")
    elif isinstance(message, Result):
        figures = f"{message.positions} positions"
        worst_db = max((band.uncertainty_db or math.nan for band in message.bands), default=math.nan)
        if math.isfinite(worst_db):
            figures += f", {worst_db:.3f} dB"
        line = f"{run}{HEADLINES[message.outcome]} ({figures})."
        say(f"error: {line} {message.reason}" if message.outcome == "fault" else line)
