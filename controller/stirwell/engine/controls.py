"""What an operator can do to a run, and waits that give way to it."""

import asyncio
import contextlib
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


class Interrupted(Exception):
    """The work was cancelled for a pause or an abort, and has finished tidying up."""


class Controls:
    def __init__(self) -> None:
        self.aborted = asyncio.Event()
        self.held = asyncio.Event()
        """Paused or aborted: no axis may move."""
        self.released = asyncio.Event()
        """Not paused, or aborted."""
        self.released.set()

    def pause(self) -> None:
        if not self.aborted.is_set():
            self.held.set()
            self.released.clear()

    def continue_(self) -> None:
        if not self.aborted.is_set():
            self.held.clear()
            self.released.set()

    def abort(self) -> None:
        for event in (self.aborted, self.held, self.released):
            event.set()


async def unless(event: asyncio.Event, work: Coroutine[Any, Any, T]) -> T:
    """The work's value, or Interrupted as soon as the event is set and the work has wound up."""
    if event.is_set():
        work.close()
        raise Interrupted
    task, signal = asyncio.create_task(work), asyncio.create_task(event.wait())
    try:
        await asyncio.wait([task, signal], return_when=asyncio.FIRST_COMPLETED)
    finally:
        signal.cancel()
        await wind_up(task)
    if task.cancelled():
        raise Interrupted
    return task.result()


async def wind_up(task: asyncio.Task[Any]) -> None:
    """Cancel a task and see it out, even if cancelled meanwhile: it may be ramping motors down."""
    task.cancel()
    cancelled = False
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            cancelled = True
    with contextlib.suppress(asyncio.CancelledError):
        task.result()
    if cancelled:
        raise asyncio.CancelledError
