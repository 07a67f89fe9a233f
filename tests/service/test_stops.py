"""Every stop works: in a run, between two, after a fault, and in a race with the command before it."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from stirwell.service.clock import Clock
from tests.rigs import codes
from tests.service.world import ENDLESS, SHORT, World

STOPS = {
    "abort": lambda world: world.send("abort"),
    "pause": lambda world: world.send("pause"),
    "door": lambda world: world.set_door(True),
    "emergency stop": lambda world: world.press_stop(),
}


@pytest.fixture
async def world(tmp_path):
    async with World(tmp_path) as world:
        yield world


@pytest.fixture
async def cabled(tmp_path):
    """With a slide that has cables and no switch."""
    async with World(tmp_path, with_slide=True) as world:
        yield world


def in_seconds(seconds):
    return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()


async def test_a_fault_halts_the_controller_that_failed(world):
    job = await world.measuring()
    world.switched_off.add("remote")  # so that it is not opening it again that halts it
    world.motors["table"].runs_away = True
    result = await world.result(job)
    assert (result.outcome, result.reason) == ("fault", "the table has run past its target.")
    await world.until(lambda: world.is_at_rest, limit_s=2)


@pytest.mark.parametrize("stop", STOPS)
@pytest.mark.parametrize("controller", ["sound", "failed"])
async def test_every_stop_halts_every_controller_without_a_job(world, stop, controller):
    if controller == "failed":
        world.kill("remote", stays_off=True)
        await asyncio.sleep(0.3)  # the one try that follows a loss is over by then
        world.switched_off.clear()
    table = world.motors["table"]
    table.runs_away, table.target_deg = True, 0
    STOPS[stop](world)
    await world.until(lambda: world.is_at_rest, limit_s=2)


@pytest.mark.parametrize("command", ["start", "resume"])
async def test_an_abort_overrules_the_start_before_it_though_the_disk_hangs(world, command):
    job = await world.measuring()
    await world.result(await world.order("abort"))
    orders = len(world.orders)
    world.block_journal()
    starting = world.send(command, id="1", **(ENDLESS if command == "start" else {}))
    stopped = await world.send("abort", id="2")
    world.free_journal()
    assert (stopped.error, (await starting).error.message) == (None, "an abort came before it had begun.")
    assert (world.state.state, len(world.orders), (await world.result(job)).outcome) == ("idle", orders, "aborted")


@pytest.mark.parametrize("stop", ["pause", "door"])
async def test_a_pause_or_the_door_holds_the_start_before_it(world, stop):
    world.block_journal()
    starting = world.send("start", id="1", **SHORT)
    STOPS[stop](world)
    world.set_door(False)
    world.free_journal()
    job = (await starting).run_id
    await world.reach("paused")
    assert world.orders == []
    await world.order("continue")
    assert (await world.result(job)).positions == 3


@pytest.mark.parametrize("stop", ["pause", "door"])
async def test_a_stop_overrules_the_continue_before_it(world, stop):
    await world.measuring()
    await world.order("pause")
    world.block_journal()
    going_on = world.send("continue", id="1")
    STOPS[stop](world)
    world.set_door(False)
    world.free_journal()
    assert "overrules it" in (await going_on).error.message
    await world.reach("paused")


async def test_commands_act_in_the_order_of_their_arrival(world):
    await world.measuring()
    first, second = world.send("resume", id="1", run_id="none"), world.send("start", id="2", **SHORT)
    third = world.send("start", **SHORT)  # without an id, it need not wait for the journal
    assert (await first).error
    assert [(await second).run_id, (await third).run_id] == world.state.queue


@pytest.mark.parametrize("command", ["start", "continue"])
async def test_a_go_is_refused_if_the_door_was_open_when_it_came(world, command):
    if command == "continue":
        await world.measuring()
    world.set_door(True)
    world.block_journal()
    going = world.send(command, id="1", **(SHORT if command == "start" else {}))
    world.set_door(False)
    world.free_journal()
    assert "door is open" in (await going).error.message


async def test_a_stop_acts_whatever_its_id_and_another_command_with_a_used_id_is_refused(world):
    for _ in range(2):
        job = await world.measuring()
        await world.order("pause", id="1")
        await world.reach("paused")
        await world.order("abort", id="1")
        assert (await world.result(job)).outcome == "aborted"
    job = await world.order("start", id="2", expires=in_seconds(30), **ENDLESS)
    assert await world.order("start", id="2", expires=in_seconds(31), **ENDLESS) == job
    assert "used for another command" in await world.refusal("start", id="2", **SHORT)
    await world.order("abort", id="2")
    assert (await world.result(job)).outcome == "aborted"
    assert await world.order("start", id="2", **ENDLESS) == job


async def test_a_clients_repeat_of_an_abort_spares_a_job_that_started_since(world):
    first = await world.measuring()
    await world.result(await world.order("abort", id="a", expires=in_seconds(30)))
    second = await world.measuring()
    assert await world.order("abort", id="a", expires=in_seconds(30.2)) == first
    assert not world.service.chamber.aborted.is_set()
    assert await world.order("abort", id="b", expires=in_seconds(30)) == second


async def test_an_abort_with_a_used_id_acts_after_a_minute_however_late_it_expires(world, monkeypatch):
    await world.measuring()
    await world.result(await world.order("abort", id="a", expires=in_seconds(3600)))
    second = await world.measuring()
    monkeypatch.setattr(Clock, "now", lambda _: datetime.now(UTC) + timedelta(minutes=2))
    assert await world.order("abort", id="a", expires=in_seconds(3720)) == second


@pytest.mark.parametrize(
    "keys",
    [{"reason": "smoke"}, {"expires": "soon"}, {"id": 7}, {"run_id": 7}, {"version": 2}, {"notes": "x" * 70_000}],
    ids=lambda keys: next(iter(keys)),
)
@pytest.mark.parametrize(("stop", "state"), [("abort", "idle"), ("pause", "paused")])
async def test_a_stop_with_a_bad_key_still_stops(world, stop, state, keys):
    await world.measuring()
    assert next(iter(keys)) in await world.refusal(stop, **keys)
    await world.reach(state)


async def test_no_flood_of_stops_keeps_a_stop_out(world):
    job = await world.measuring()
    for _ in range(1000):
        world.send("abort", run_id="another")
    assert await world.order("abort") == job


@pytest.mark.parametrize("stop", ["pause", "door"])
async def test_a_pause_or_an_opened_door_holds_the_next_job(world, stop):
    first, second = await world.measuring(), await world.order("start", **SHORT)
    STOPS[stop](world)
    world.set_door(False)
    await world.result(await world.order("abort", run_id=first))
    await world.reach("paused")
    assert world.state.run_id == second
    await world.order("continue")
    assert (await world.result(second)).positions == 3


async def test_an_abort_of_everything_leaves_the_chamber_idle_and_ready(world):
    first, _ = await world.measuring(), await world.order("start", **SHORT)
    await world.order("pause")
    world.set_door(True)
    await world.order("abort")
    await world.result(first)
    assert "door is open" in await world.refusal("start", **SHORT)
    world.set_door(False)
    assert (world.state.state, world.state.queue) == ("idle", [])
    assert (await world.result(await world.order("start", **SHORT))).positions == 3


async def test_continue_is_refused_while_the_door_is_open(world):
    await world.measuring()
    world.set_door(True)
    assert "door is open" in await world.refusal("continue")
    await world.until(lambda: world.state.state == "paused" and not world.rf_on)


async def test_the_door_switches_rf_off_between_jobs_each_time(world):
    await world.result(await world.order("start", **SHORT))
    for _ in range(2):
        assert world.rf_on  # as the front panel had it
        world.set_door(True)
        await world.until(lambda: not world.rf_on, limit_s=2)
        world.set_door(False)
        world.rf_on = True


@pytest.mark.parametrize("in_a_run", [False, True])
async def test_a_lost_controller_is_published_and_asked_afresh(world, in_a_run):
    job = await world.measuring() if in_a_run else None
    world.set_door(in_a_run is False)
    world.kill("pins", stays_off=True)
    await world.until(lambda: world.state.state == "disconnected" and not world.rf_on, limit_s=2)
    assert (world.state.room, world.state.door_open, len(world.events("controller_lost"))) == ("unknown", False, 1)
    assert job is None or (await world.result(job)).outcome == "fault"
    world.set_door(False)
    assert "does not answer" in await world.refusal("start", **SHORT)
    world.switched_off.clear()
    await world.reach("idle")
    assert (await world.result(await world.order("start", **SHORT))).positions == 3


async def test_the_axes_of_a_lost_controller_have_lost_their_position(cabled):
    job = await cabled.measuring(confirm_zero=True)
    cabled.kill("pins")
    await cabled.result(job)
    await cabled.reach("idle")
    assert "confirm_zero" in await cabled.refusal("start", **SHORT)
    await cabled.result(await cabled.order("start", confirm_zero=True, **SHORT))
    assert cabled.homings == 2


async def test_the_controller_with_the_stop_input_stays_closed_until_the_reset(world):
    world.press_stop()
    world.stop_pressed = False
    world.kill("pins")
    openings = world.openings.count("pins")
    await world.refusal("abort")
    await world.service.chamber.reconnect()
    assert "emergency stop" in await world.refusal("start", **SHORT)
    assert (world.openings.count("pins"), world.state.state) == (openings, "stopped")
    await world.order("reset")
    assert (world.openings.count("pins"), world.state.state) == (openings + 1, "idle")


async def parking(world, **request):
    """Start a short run, and return while its slide is on the way back to zero."""
    slide = world.motors["slide"]

    def slow_down(message):
        slide.degrees_per_tick = 0.05 if message.kind == "state" and message.state == "stopping" else 25

    world.service.listeners.append(slow_down)
    job = await world.order("start", confirm_zero=True, **SHORT | request)
    await world.until(lambda: world.state.state == "stopping" and slide.is_turning)
    world.service.listeners.remove(slow_down)
    return job


async def test_parking_goes_on_after_the_door_and_continue(cabled):
    job = await parking(cabled)
    cabled.set_door(True)
    await cabled.reach("paused")
    cabled.set_door(False)
    cabled.motors["slide"].degrees_per_tick = 25
    await cabled.order("continue")
    assert ("off_zero" in codes(await cabled.result(job)), cabled.motors["slide"].angle_deg) == (False, 0)


async def test_a_run_that_leaves_a_cabled_axis_off_zero_says_where(cabled):
    job = await parking(cabled)
    result = await cabled.result(await cabled.order("abort", run_id=job))
    left = f'axis "slide" carries cables, and was left at {cabled.motors["slide"].angle_deg:.4g}°'
    assert (result.outcome, any(left in warning.message for warning in result.warnings)) == ("limit_reached", True)


async def test_the_queue_is_cancelled_when_the_axes_lose_their_position(cabled):
    first = await parking(cabled)
    second = await cabled.order("start", **SHORT)
    cabled.kill("remote")
    assert "motion_failed" in codes(await cabled.result(first))
    assert (await cabled.service.archive.run(second)).reason == "the axes lost their position in the run before it."


@pytest.mark.parametrize("loss", ["stall", "slip"])
async def test_after_lost_steps_the_axes_home_again_or_need_their_zero_confirmed(cabled, loss):
    slide = cabled.motors["slide"]
    job = await cabled.measuring(confirm_zero=True)
    if loss == "stall":
        for motor in cabled.motors.values():
            motor.is_blocked = True
    else:
        cabled.controllers["pins"].supervisor.slipped('axis "slide" may have lost steps.')
        await cabled.order("abort")
    assert {"stall": "stirrer_stalled", "slip": "steps_lost"}[loss] in codes(await cabled.result(job))
    cabled.controllers["remote"]._zeros_deg = [0.0]
    for motor in cabled.motors.values():
        motor.is_blocked = False
    slide.is_trusted, homings = False, cabled.homings
    assert "confirm_zero" in await cabled.refusal("start", **SHORT)
    await cabled.result(await cabled.order("start", confirm_zero=True, **SHORT | {"max_positions": 12}))
    assert (cabled.homings, slide.angle_deg) == (homings + 1, pytest.approx(0))


async def test_a_zero_that_was_confirmed_before_a_loss_does_not_count(cabled):
    first = await cabled.measuring(confirm_zero=True)
    second = await cabled.order("start", confirm_zero=True, **SHORT)
    cabled.controllers["pins"].supervisor.slipped('axis "slide" may have lost steps.')
    await cabled.order("abort", run_id=first)
    await cabled.reach("idle")
    assert "confirm_zero" in (await cabled.service.archive.run(second)).reason


async def test_a_cabled_axis_that_has_slipped_makes_no_further_move(cabled):
    job = await cabled.measuring(confirm_zero=True)
    await cabled.until(lambda: cabled.motors["slide"].is_turning)
    cabled.slip()
    result = await cabled.result(job)
    assert (result.outcome, result.reason) == ("fault", 'axis "slide" has lost its position, and was not moved.')
    assert {"steps_lost", "off_zero"} <= set(codes(result))


async def test_an_axis_with_a_switch_homes_again_after_a_slip_and_the_run_goes_on(world):
    job = await world.measuring(max_positions=20)
    await world.until(lambda: world.motors["stirrer"].is_turning)
    world.slip()
    result = await world.result(job)
    assert (world.homings, result.positions, "steps_lost" in codes(result)) == (2, 20, True)


async def left_off_zero(cabled):
    """Abort a run, so that the slide stays where it is."""
    job = await cabled.measuring(confirm_zero=True)
    await cabled.until(lambda: abs(cabled.motors["slide"].angle_deg) > 30)
    await cabled.result(await cabled.order("abort", run_id=job))


async def test_a_confirmed_zero_against_the_count_is_refused_once_a_person_was_inside(cabled):
    await left_off_zero(cabled)
    cabled.set_door(True)
    cabled.set_door(False)
    assert "by its count it stands at" in await cabled.refusal("start", confirm_zero=True, **SHORT)
    assert (await cabled.result(await cabled.order("start", **SHORT))).positions == 3


async def test_a_bench_may_confirm_zero_with_every_start(cabled):
    await left_off_zero(cabled)
    await cabled.result(await cabled.order("start", confirm_zero=True, **SHORT))
    assert cabled.motors["slide"].angle_deg == pytest.approx(0)


async def test_a_job_goes_on_after_a_power_cut_once_a_slow_controller_answers(world):
    job = await world.measuring(max_positions=30)
    world.switched_off.add("remote")
    await world.crash_and_restart()
    await asyncio.sleep(0.2)
    world.switched_off.clear()
    assert (await world.result(job)).positions == 30


async def test_a_pause_with_another_jobs_id_is_refused_though_a_start_is_on_its_way(world):
    await world.measuring()
    starting = world.send("start", **SHORT)
    assert "is not under way" in await world.refusal("pause", run_id="another")
    assert ((await starting).error, world.service.chamber.may_move) == (None, True)


async def test_a_queued_job_waits_for_the_vna_and_a_fresh_one_is_refused(world):
    first, second = await world.measuring(), await world.order("start", **SHORT)
    await world.order("pause")
    await world.reach("paused")
    world.vna_is_away = True
    await world.result(await world.order("abort", run_id=first))
    await world.order("continue")
    await world.until(lambda: "carries on when it is back" in str(world.state.detail))
    assert (world.state.state, world.state.run_id) == ("paused", second)
    world.vna_is_away = False
    assert (await world.result(second)).positions == 3
    world.vna_is_away = True
    assert await world.refusal("start", **SHORT) == "the VNA does not answer."


async def test_a_pause_ramps_a_moving_axis_down(world):
    await world.measuring()
    table = world.motors["table"]
    table.degrees_per_tick = 0.001
    await world.until(lambda: table.is_turning)
    await world.order("pause")
    await world.reach("paused")
    assert world.is_at_rest


async def test_after_the_emergency_stop_the_axes_home_again(world):
    job = await world.measuring()
    world.press_stop()
    await world.until(lambda: not world.rf_on)
    assert "emergency stop" in (await world.result(job)).reason
    assert "Release it first" in await world.refusal("reset")
    world.stop_pressed = False
    await world.order("reset")
    await world.result(await world.order("start", **SHORT))
    assert world.homings == 2
