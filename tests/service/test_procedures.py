"""Procedures as jobs: their manual steps, their answers, their resumption, and those that misbehave."""

import asyncio
import contextlib

import pytest

from stirwell.api import Procedure
from stirwell.store.reader import read_run
from tests.rigs import codes
from tests.service.test_stops import parking
from tests.service.world import SHORT, World

TWO_STEPS = SHORT | {"procedure": "two-steps"}


async def _never_returns(lab, options):
    await lab.measure("first")
    await asyncio.Event().wait()


async def _ignores_errors(lab, options):
    for step in range(3):
        with contextlib.suppress(Exception):
            await lab.measure(str(step))
    return {}


async def _fails(lab, options):
    await lab.measure()
    return {"ratio": 1 / 0}


async def _misses_first(lab, options):
    await lab.measure("strict", target=0.01, max_positions=2)
    await lab.measure(target=0.9, max_positions=100)
    return {"nothing": float("nan")}


async def _two_runs(lab, options):
    await lab.measure("first")
    await lab.measure()
    return {}


PROCEDURES = [
    Procedure(each.__name__[1:], "", each)
    for each in (_never_returns, _ignores_errors, _fails, _misses_first, _two_runs)
]


@pytest.fixture
async def world(tmp_path):
    async with World(tmp_path, *PROCEDURES) as world:
        yield world


@pytest.fixture
async def cabled(tmp_path):
    async with World(tmp_path, *PROCEDURES, with_slide=True) as world:
        yield world


def started(world):
    return [event.run_id for event in world.heard("event") if event.code == "started"]


async def test_a_job_keeps_its_id_says_that_it_waits_and_stores_its_answer(world):
    job = await world.order("start", **TWO_STEPS)
    await world.reach("waiting")
    assert (world.state.prompt, world.rf_on) == ("Swap the antennas.", False)
    await world.order("confirm")
    result = await world.result(job)
    assert {state.run_id for state in world.heard("state")} == {None, job}
    assert [each.run_id for each in world.heard("result")] == [job]
    assert result.methods == {"two-steps": {"power_db": result.bands[0].mean_power_db}}
    assert [(step.name, step.run_id) for step in result.steps] == [("first", f"{job}-1-first"), (None, job)]
    assert (await world.service.archive.run(job)).facts["result"] == result.as_map()
    listed = [(run.run_id, run.status, run.job_id) for run in await world.service.archive.runs()]
    assert listed == [(f"{job}-1-first", "ended", job), (job, "ended", job)]


async def test_only_a_confirmation_after_the_request_and_with_the_door_shut_counts(world):
    job = await world.order("start", **TWO_STEPS)
    await world.service.journal.jobs()
    world.block_journal()
    early = world.send("confirm", id="1")
    await world.reach("waiting")
    world.free_journal()
    assert (await early).error.message == "nobody has been asked to do anything."
    world.set_door(True)
    assert "door is open" in await world.refusal("confirm")
    world.set_door(False)
    await world.order("continue")
    assert (world.state.state, started(world)) == ("waiting", [f"{job}-1-first"])


async def test_a_confirmation_does_not_lift_an_operators_pause(world):
    job = await world.order("start", **TWO_STEPS)
    await world.reach("waiting")
    await world.order("pause")
    await world.order("confirm")
    await world.reach("paused")
    await world.order("continue")
    assert (await world.result(job)).positions == 3


async def test_nobody_is_asked_in_until_the_vna_has_switched_off(world):
    def take_the_vna_away(message):
        if message.kind == "state" and message.state == "analysing" and message.step == "first":
            world.vna_is_away = True

    world.service.listeners.append(take_the_vna_away)
    await world.order("start", **TWO_STEPS)
    await world.until(lambda: "RF is off" in str(world.state.detail))
    assert world.state.prompt is None
    world.service.listeners.remove(take_the_vna_away)
    world.vna_is_away = False
    await world.reach("waiting")


async def test_an_abort_between_two_runs_ends_the_whole_job(cabled):
    job = await parking(cabled, procedure="two_runs")
    result = await cabled.result(await cabled.order("abort"))
    assert (result.outcome, started(cabled), "off_zero" in codes(result)) == ("aborted", [f"{job}-1-first"], True)
    assert [band.met for band in result.bands] == [False]


async def test_a_door_opened_between_two_runs_holds_the_second(world):
    def open_and_shut(message):
        if message.kind == "state" and message.state == "analysing":
            world.service.listeners.remove(open_and_shut)
            world.set_door(True)
            world.set_door(False)

    world.service.listeners.append(open_and_shut)
    job = await world.order("start", **SHORT | {"procedure": "two_runs"})
    await world.reach("paused")
    assert started(world) == [f"{job}-1-first"]
    await world.order("continue")
    assert len((await world.result(job)).steps) == 2


@pytest.mark.parametrize("cut_by", ["abort", "crash"])
@pytest.mark.parametrize("cut_in", ["first run", "manual step", "second run"])
async def test_a_job_resumes_at_its_unfinished_step(world, cut_by, cut_in):
    job = await world.order("start", **TWO_STEPS | {"max_positions": 14})
    if cut_in != "first run":
        await world.reach("waiting")
    if cut_in == "second run":
        await world.order("confirm")
    if cut_in != "manual step":
        run_id = job if cut_in == "second run" else f"{job}-1-first"
        await world.until(lambda: any(sweep.run_id == run_id for sweep in world.heard("sweep")))
    if cut_by == "abort":
        assert (await world.result(await world.order("abort"))).outcome == "aborted"
        assert (await world.service.archive.run(job)).outcome == "aborted"
        world.messages.clear()
        assert await world.order("resume") == job
    else:
        await world.crash_and_restart()
        world.messages.clear()
    if cut_in != "second run":
        await world.reach("waiting")
        await world.order("confirm")
    result = await world.result(job)
    assert (result.outcome, [step.outcome for step in result.steps]) == ("limit_reached", ["limit_reached"] * 2)
    assert (f"{job}-1-first" in started(world)) == (cut_in == "first run")
    assert [len(read_run(path).times) for path in world.directory.glob("*.stirwell")] == [14, 14]


@pytest.mark.parametrize("stop", ["pause", "abort"])
async def test_a_job_that_was_stopped_does_not_go_on_after_a_crash(world, stop):
    await world.measuring()
    await world.order(stop)
    await world.crash_and_restart()
    assert world.state.state == "idle"


async def test_after_a_crash_in_a_manual_step_someone_may_be_inside(tmp_path):
    calls = []

    async def asks_only_once(lab, options):
        calls.append(lab)
        await (lab.ask("Go in.") if len(calls) == 1 else lab.measure())
        return {}

    async with World(tmp_path, Procedure("fickle", "", asks_only_once)) as world:
        await world.order("start", **SHORT | {"procedure": "fickle"})
        await world.reach("waiting")
        await world.crash_and_restart()
        await world.reach("paused")


async def asking(world, **request):
    job = await world.order("start", **TWO_STEPS | request)
    await world.reach("waiting")
    return job


async def aborted_while_asking(world, **request):
    return (await world.result(await world.order("abort", run_id=await asking(world, **request)))).run_id


@pytest.mark.parametrize("controller", ["pins", "remote"])
async def test_after_a_power_cut_the_person_is_asked_once_the_controllers_answer(world, controller):
    job = await asking(world)
    world.switched_off.add(controller)
    await world.crash_and_restart()
    await world.reach("paused")
    assert (world.state.room, world.state.prompt) == ("unknown", None)
    world.switched_off.clear()
    await world.reach("waiting")
    await world.order("confirm")
    assert len((await world.result(job)).steps) == 2


async def test_nobody_is_asked_in_while_rf_is_on_from_the_front_panel(world):
    await aborted_while_asking(world)
    await asyncio.sleep(0.05)
    world.rf_on = True
    await world.order("resume")
    await world.reach("waiting")
    assert not world.rf_on


async def test_a_resumed_job_that_is_cut_off_does_not_count_as_ended(world):
    await aborted_while_asking(world)
    await world.order("resume")
    await world.reach("waiting")
    await world.crash_and_restart()
    await world.reach("waiting")
    assert len(world.heard("result")) == 1


async def test_a_zero_that_is_not_confirmed_is_refused_before_the_manual_step(cabled):
    await asking(cabled, confirm_zero=True)
    await cabled.crash_and_restart()
    assert cabled.state.room == "occupied"
    assert "confirm_zero" in await cabled.refusal("resume")


@pytest.mark.parametrize("another_job", [False, True])
async def test_a_confirmation_holds_until_another_job_has_had_the_chamber(world, another_job):
    job = await asking(world)
    world.vna_is_away = True
    await world.order("confirm")
    await world.reach("paused")
    await world.result(await world.order("abort"))
    world.vna_is_away = False
    if another_job:
        await world.result(await world.order("start", **SHORT))
    await world.order("resume", run_id=job)
    await world.until(lambda: world.state.state in ("waiting", "idle"))
    assert world.state.state == ("waiting" if another_job else "idle")


async def test_a_manual_step_is_not_repeated_once_the_next_run_has_samples(world):
    job = await asking(world, max_positions=30)
    await world.order("confirm")
    await world.until(lambda: any(sweep.run_id == job for sweep in world.heard("sweep")))
    await world.result(await world.order("abort"))
    await world.result(await world.order("start", **SHORT))
    assert (await world.result(await world.order("resume", run_id=job))).positions == 30


async def test_an_abort_in_the_last_parking_ends_the_job_as_aborted_and_it_can_be_resumed(world):
    job = await asking(world)

    def abort_in_parking(message):
        if message.kind == "state" and message.state == "stopping":
            world.service.listeners.remove(abort_in_parking)
            asyncio.get_running_loop().call_soon(world.send, "abort")

    world.service.listeners.append(abort_in_parking)
    await world.order("confirm")
    assert (await world.result(job)).outcome == "aborted"
    assert "power_db" in (await world.result(await world.order("resume"))).methods["two-steps"]


async def test_the_state_names_the_step_before_its_run_starts(world):
    await asking(world)
    first_event = world.messages.index(world.heard("event")[0])
    assert [message.step for message in world.messages[:first_event] if message.kind == "state"][-1] == "first"


async def test_a_reference_with_a_fault_is_refused_before_the_antenna_is_measured(world):
    reference = await world.measuring()
    world.motors["stirrer"].is_blocked = world.motors["table"].is_blocked = True
    assert "stirrer_stalled" in codes(await world.result(reference))
    options = {"efficiency": {"reference": reference, "reference_efficiency": 0.9}}
    assert "cannot be used" in await world.refusal("start", procedure="efficiency", target="2dB", options=options)


@pytest.mark.parametrize(("axis", "table_deg"), [("stirrer", 70), ("table", 75)])
async def test_a_jog_counts_from_where_a_person_has_left_the_axes(world, axis, table_deg):
    await world.result(await world.order("start", procedure="home"))
    world.motors["table"].angle_deg = 70.0
    await world.result(await world.order("start", procedure="jog", options={"jog": {"axis": axis, "by": 5}}))
    assert world.motors["table"].angle_deg == table_deg


async def test_a_jog_is_judged_by_where_a_person_has_left_the_axis(world):
    world.motors["table"].angle_deg = 70.0
    assert "outside the travel" in await world.refusal(
        "start", procedure="jog", options={"jog": {"axis": "table", "by": 30}}
    )


async def test_a_turn_after_a_manual_step_counts_from_where_the_axis_was_left(tmp_path):
    async def ask_and_turn(lab, options):
        await lab.ask("Point the table at the door.")
        return {"turned_deg": await lab.turn("table", 5)}

    async with World(tmp_path, Procedure("turn", "", ask_and_turn)) as world:
        job = await asking(world, procedure="turn")
        world.motors["table"].angle_deg = 70.0
        await world.order("confirm")
        await world.result(job)
        assert world.motors["table"].angle_deg == 75


async def test_an_abort_ends_a_procedure_that_waits_for_something_else(world):
    job = await world.order("start", **SHORT | {"procedure": "never_returns"})
    await world.reach("analysing")
    await asyncio.sleep(0.1)
    assert (await world.result(await world.order("abort"))).run_id == job


async def test_a_procedure_cannot_go_on_after_a_run_that_failed(world):
    job = await world.measuring(procedure="ignores_errors")
    world.motors["stirrer"].is_blocked = world.motors["table"].is_blocked = True
    assert ((await world.result(job)).outcome, len(started(world))) == ("fault", 1)


async def test_a_procedure_that_fails_is_a_fault_and_loses_no_run(world):
    result = await world.result(await world.order("start", **SHORT | {"procedure": "fails"}))
    assert (result.outcome, result.reason) == ("fault", "ZeroDivisionError: division by zero")
    assert read_run(world.directory / f"{result.run_id}.stirwell").own_result["outcome"] == "limit_reached"


async def test_a_job_has_not_met_its_target_if_one_of_its_runs_has_not(world):
    result = await world.result(await world.order("start", **SHORT | {"procedure": "misses_first"}))
    assert (result.outcome, [step.outcome for step in result.steps]) == (
        "limit_reached",
        ["limit_reached", "target_met"],
    )
    assert result.methods["misses_first"] == {"nothing": None}


async def test_a_command_names_an_earlier_run_by_its_id_and_never_a_file(world):
    reference = await world.result(await world.order("start", target="1dB", plan="spread", methods=[]))
    options = {"reference_efficiency": 0.5, "reference": reference.run_file}
    request = {"procedure": "efficiency", "target": "2dB", "plan": "spread", "options": {"efficiency": options}}
    for name in (reference.run_file, f"../runs/{reference.run_id}", "no-such-run"):
        options["reference"] = name
        assert "may not name a file" in await world.refusal("start", **request)
    options["reference"] = reference.run_id
    result = await world.result(await world.order("start", **request))
    assert result.methods["efficiency"]["total"] == [pytest.approx(0.5, rel=0.15)]
    options["reference"] = result.run_id
    assert "reference_doubtful" in codes(await world.result(await world.order("start", **request | {"target": "3dB"})))


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"procedure": "eficiency", "target": "1dB"}, 'Did you mean "efficiency"'),
        ({"procedure": "efficiency", "target": "1dB"}, "reference_efficiency"),
        ({"procedure": "efficiency"}, "needs a target"),
        ({"procedure": "characterise", "options": {"characterise": {"step": 90}}}, "cannot show a coherence angle"),
        ({"procedure": "home"}, "is not queued"),
    ],
)
async def test_a_job_that_cannot_work_is_refused_before_it_is_queued(world, request_, message):
    await world.measuring()
    assert (message in await world.refusal("start", **request_), world.state.queue) == (True, [])


def jog(axis, by_deg, **options):
    return {"procedure": "jog", "options": {"jog": {"axis": axis, "by": by_deg, **options}}}


async def test_a_jog_keeps_within_the_travel(world):
    result = await world.result(await world.order("start", **jog("table", 70)))
    assert (result.outcome, result.methods["jog"]["turned_deg"]) == (None, {"table": 70})
    assert (await world.service.archive.run(result.run_id)).facts["result"] == result.as_map()
    assert "outside the travel" in await world.refusal("start", **jog("table", 70))
    assert world.motors["table"].angle_deg == 70


async def test_an_axis_whose_angle_is_unknown_is_jogged_only_a_little_and_only_if_watched(cabled):
    slide = cabled.motors["slide"]
    assert "jog.watched" in await cabled.refusal("start", **jog("slide", 10))
    assert "at most" in await cabled.refusal("start", **jog("slide", 20, watched=True))
    slide.angle_deg, slide.is_trusted = 75.0, True
    await cabled.service.chamber.controllers.of_axis(2).open()
    for _ in range(5):
        await cabled.result(await cabled.order("start", **jog("slide", -15, watched=True)))
    assert "confirm_zero" in await cabled.refusal("start", **SHORT)
    result = await cabled.result(await cabled.order("start", confirm_zero=True, **jog("slide", -90)))
    assert (result.outcome, slide.angle_deg) == (None, -90)


@pytest.mark.parametrize(("stop", "outcome"), [("door", "fault"), ("pause", "aborted")])
async def test_a_jog_never_carries_on_after_a_stop(world, stop, outcome):
    world.motors["table"].degrees_per_tick = 0.001
    job = await world.order("start", **jog("table", 70))
    world.set_door(True) if stop == "door" else await world.order("pause")
    assert ((await world.result(job)).outcome, world.is_at_rest) == (outcome, True)
