"""Waits that give way, and never leave a task behind."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Coroutine, Sequence
from typing import Any, TypeVar

T = TypeVar("T")

_TIMER_S = 0.0022


class Interrupted(Exception):
    """The work was cancelled for a pause or an abort, and has finished tidying up."""


async def unless(events: Sequence[asyncio.Event], work: Coroutine[Any, Any, T]) -> T:
    """Await the work. If one of the events is set first, cancel it, wait for it to tidy up, and raise Interrupted."""
    if any(event.is_set() for event in events):
        work.close()
        raise Interrupted
    scope = asyncio.timeout(None)
    clock = asyncio.get_running_loop().time

    async def cancel_upon(event: asyncio.Event) -> None:
        await event.wait()
        if not scope.expired():
            scope.reschedule(clock())

    # The work stays in this task: each turn of the event loop before and after it would be the chamber's time.
    watchers = [asyncio.create_task(cancel_upon(event)) for event in events]
    try:
        async with scope:
            return await work
    except TimeoutError:
        if scope.expired():
            raise Interrupted from None
        raise
    finally:
        for watcher in watchers:
            watcher.cancel()


def set_to(event: asyncio.Event, is_set: bool) -> None:
    """Make the event follow a condition."""
    if is_set:
        event.set()
    else:
        event.clear()


async def sleep_until(deadline_s: float) -> None:
    """Sleep until this time on the monotonic clock. The last 2 ms block, since the event loop would overshoot."""
    await asyncio.sleep(deadline_s - time.monotonic() - _TIMER_S)
    if (left_s := deadline_s - time.monotonic()) > 0:
        time.sleep(left_s)  # noqa: ASYNC251


async def see_out(task: asyncio.Future[Any]) -> None:
    """Wait for the task's end, even if the caller is cancelled meanwhile: it may be ramping motors down."""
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


async def wind_up(task: asyncio.Task[Any]) -> None:
    """Cancel the task, and wait until it has tidied up."""
    task.cancel()
    await see_out(task)


@contextlib.asynccontextmanager
async def alongside(work: Coroutine[Any, Any, object]) -> AsyncIterator[None]:
    """Run the work in the background for as long as the block lasts."""
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        await wind_up(task)
