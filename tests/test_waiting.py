import asyncio
import time

import pytest

from stirwell.waiting import Interrupted, sleep_until, unless


async def test_work_has_tidied_up_when_two_events_at_once_interrupt_it():
    events, tidied = [asyncio.Event(), asyncio.Event()], []

    async def work():
        try:
            for event in events:
                event.set()
            await asyncio.Future()
        finally:
            await asyncio.sleep(0.01)
            tidied.append(True)

    with pytest.raises(Interrupted):
        await unless(events, work())
    assert (tidied, asyncio.current_task().cancelling()) == ([True], 0)


async def test_an_event_that_comes_as_the_work_ends_cancels_nothing_later():
    event = asyncio.Event()

    async def work():
        await asyncio.sleep(0)
        event.set()
        await asyncio.sleep(0)
        return "done"

    assert await unless([event], work()) == "done"
    assert await asyncio.sleep(0.01, "went on") == "went on"


async def test_a_time_out_of_the_work_is_no_interruption():
    with pytest.raises(TimeoutError):
        await unless([asyncio.Event()], asyncio.wait_for(asyncio.Future(), 0.001))


async def test_a_cancellation_from_outside_wins_over_an_event():
    event = asyncio.Event()
    task = asyncio.create_task(unless([event], asyncio.sleep(60)))
    await asyncio.sleep(0.001)
    event.set()
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()


@pytest.mark.parametrize("wait_s", [-1, 0.0005, 0.01])
async def test_settling_is_never_cut_short(wait_s):
    await sleep_until(deadline_s := time.monotonic() + wait_s)
    assert time.monotonic() >= deadline_s
