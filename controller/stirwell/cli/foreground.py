"""A daemon in this process, which signals bring to an orderly end."""

import asyncio
import signal
from collections.abc import Callable

from stirwell.cli.display import progress_display
from stirwell.cli.output import say
from stirwell.cli.summary import summarize
from stirwell.config import Config
from stirwell.registry import Registry
from stirwell.service.daemon import Daemon
from stirwell_protocol import Event, Request, Result
from stirwell_protocol.messages import Message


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


async def measure_once(config: Config, registry: Registry, request: Request) -> tuple[Result, bool]:
    """The result, and whether a signal came."""
    with progress_display() as show:
        daemon = Daemon(config, registry, show, takes_starts=False)
        signalled = on_signals(daemon.abort)
        async with daemon.open():
            say(f'chamber "{config.chamber}" publishes at {daemon.broker}.')
            run = daemon.start(request)
            if signalled.is_set():
                daemon.abort()
            return await run, signalled.is_set()


async def serve_forever(config: Config, registry: Registry) -> None:
    daemon = Daemon(config, registry, _log, takes_starts=True)
    signalled = on_signals(daemon.abort)
    async with daemon.open():
        say(f'chamber "{config.chamber}" awaits commands at {daemon.broker}.')
        await signalled.wait()


def _log(message: Message) -> None:
    if isinstance(message, Event):
        say(f"{message.code}: {message.message}")
    elif isinstance(message, Result):
        say(summarize(message) + (f"\nerror: {message.reason}" if message.outcome == "fault" else ""))
