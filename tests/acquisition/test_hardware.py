"""Runs on hardware that needs homing, has backlash, gets opened, stopped and unplugged, or is moved by hand."""

import asyncio
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stirwell.api import LinkError
from stirwell.api.errors import RefusedError
from stirwell.store.reader import read_run
from stirwell_plugins.simulator.bench import DOOR_PIN, ENABLE_PIN, STEP_AND_DIR_PINS, STOP_PIN, open_bench
from stirwell_plugins.simulator.presets import SETUPS
from tests.doubles import grbl
from tests.rigs import FAST, WIRED, LiveRun, codes, purposes, true_angles_deg, until

SPREAD = {"plan": "spread", "max_positions": 14, "target": "0.3dB"}


def assert_each_sweep_belongs_to_its_angles(bench, result, axes=slice(None)):
    recording = read_run(Path(result.run_file)).recording
    expected = [bench.chamber.trace("s21", angles[axes]) for angles in recording.angles_deg]
    assert np.allclose(recording.traces["s21"][:, :], expected, atol=5e-4, rtol=0)


async def test_a_run_homes_first_so_that_its_angles_are_the_chambers(wired_bench, tmp_path):
    wired_bench.board.turn_by_hand(STEP_AND_DIR_PINS[0][0], -77)
    live = LiveRun(wired_bench, tmp_path, **SPREAD)
    assert_each_sweep_belongs_to_its_angles(wired_bench, await live.execute())
    assert next(state.state for state in live.heard("state") if state.state in ("homing", "moving")) == "homing"


@pytest.mark.parametrize(("configured", "spread_deg"), [(0, 3), (4, 0)])
async def test_backlash_is_taken_up_from_one_side(tmp_path, configured, spread_deg):
    np.savetxt("plan.csv", [[10, 10], [5, 30], [6, 25], [40, 25], [39, 31]])
    with open_bench(SETUPS["pirkl"], replace(FAST, backlash_deg=3), seed=1) as bench:
        result = await LiveRun(
            bench,
            tmp_path,
            edit=lambda text: text.replace("step_pin", f"backlash = {configured}\nstep_pin"),
            plan="file",
            options={"file": {"path": "plan.csv"}},
        ).execute()
    errors_deg = true_angles_deg(bench, result.run_file) - np.loadtxt("plan.csv")
    assert np.ptp(errors_deg, axis=0).tolist() == [spread_deg] * 2


@pytest.mark.parametrize("during", ["moving", "sweeping"])
async def test_an_open_door_stops_motors_and_rf_until_a_command_and_costs_no_position(wired_bench, tmp_path, during):
    bench, live = wired_bench, LiveRun(wired_bench, tmp_path, **SPREAD)

    def open_the_door(message):
        if message.kind == "state" and message.state == during and len(live.heard("sweep")) >= 5:
            live.on_message = lambda message: None
            bench.board.set_contact(DOOR_PIN, closed=False)

    live.on_message = open_the_door
    task = asyncio.create_task(live.execute())
    await until(lambda: live.status.state == "paused" and not bench.pna.rf_on)
    stood_deg = bench.angles_deg
    with pytest.raises(RefusedError, match="door is open"):
        live.chamber.continue_()
    bench.board.set_contact(DOOR_PIN, closed=True)
    await until(lambda: not live.status.door_open)
    assert (live.status.detail, bench.angles_deg, bench.pna.rf_on) == ("the door was opened.", stood_deg, False)
    live.chamber.continue_()
    result = await task
    assert (result.outcome, result.positions, codes(result)) == ("limit_reached", 14, [])
    assert "revisit" in purposes(result.run_file)
    assert_each_sweep_belongs_to_its_angles(bench, result)


async def test_an_abort_with_the_door_open_leaves_rf_off(wired_bench, tmp_path):
    live = LiveRun(wired_bench, tmp_path, target="0.1dB")
    task = asyncio.create_task(live.execute())
    await until(lambda: live.heard("sweep"))
    wired_bench.board.set_contact(DOOR_PIN, closed=False)
    await until(lambda: live.status.state == "paused")
    live.chamber.abort()
    assert ((await task).outcome, wired_bench.pna.rf_on) == ("aborted", False)


async def test_rf_is_switched_off_as_soon_as_a_vna_that_was_away_can_hear(wired_bench, tmp_path):
    live, attempts = LiveRun(wired_bench, tmp_path, target="0.1dB"), []

    def deaf_at_first(vna):
        async def set_rf(on, real=vna.set_rf):
            attempts.append(on)
            if attempts == [True, False]:
                raise LinkError("the VNA hung up.")
            await real(on)

        vna.set_rf = set_rf

    live.wrap_vna(deaf_at_first)
    task = asyncio.create_task(live.execute())
    await until(lambda: live.heard("sweep"))
    wired_bench.board.set_contact(DOOR_PIN, closed=False)
    await until(lambda: not wired_bench.pna.rf_on)
    live.chamber.abort()
    assert (codes(await task), attempts[:3], True in attempts[1:]) == (["rf_unknown"], [True, False, False], False)


@pytest.mark.parametrize(("pin", "message"), [(DOOR_PIN, "door is open"), (STOP_PIN, "emergency stop")])
async def test_no_run_starts_on_a_tripped_input(wired_bench, tmp_path, pin, message):
    wired_bench.board.set_contact(pin, closed=False)
    with pytest.raises(RefusedError, match=message):
        await LiveRun(wired_bench, tmp_path).execute()
    assert (wired_bench.angles_deg, wired_bench.sweeps) == ((0, 0), [])


async def test_the_emergency_stop_halts_the_axes_of_every_controller(wired_bench, tmp_path):
    with grbl.rig(tmp_path) as other:
        axis = {**other.table["axes"][0], "name": "third", "home": False, "port": other.table["port"]}
        table = "\n".join(f"{key} = {value!r}".replace("False", "false") for key, value in axis.items())
        np.savetxt("plan.csv", [[0, 0, 0], [10, 10, 179]])
        live = LiveRun(
            wired_bench,
            tmp_path,
            edit=lambda text: f'{text}\n[[motion.axes]]\ndriver = "grbl"\nrole = "turntable"\nendless = true\n{table}',
            plan="file",
            options={"file": {"path": "plan.csv"}},
        )
        stood_deg, task = other.true_angles_deg()[0], asyncio.create_task(live.execute())
        await until(lambda: other.true_angles_deg()[0] > stood_deg + 1)
        wired_bench.board.set_contact(STOP_PIN, closed=False)
        result = await task
        assert (other.is_moving(), other.true_angles_deg()[0] < stood_deg + 178) == (False, True)
    assert (result.outcome, result.positions, "emergency stop" in result.reason) == ("fault", 1, True)
    assert (wired_bench.board.level(ENABLE_PIN), wired_bench.pna.rf_on, live.chamber.axes.unhomed) == (1, False, [0, 1])


def failing(live, call, when, reopen_fails=lambda: False):
    """Have the driver's `call` lose its link whenever `when` says so."""

    def wrap(vna):
        real, reopen = getattr(vna, call), vna.reopen

        async def fail_or_call():
            if when():
                raise LinkError("the VNA hung up.")
            return await real()

        async def fail_or_reopen():
            if reopen_fails():
                raise LinkError("the VNA is away.")
            await reopen()

        setattr(vna, call, fail_or_call)
        vna.reopen = fail_or_reopen

    live.wrap_vna(wrap)


@pytest.mark.parametrize("call", ["sweep", "fetch"])
async def test_a_position_is_measured_again_after_a_lost_link(bench, tmp_path, call):
    live, calls = LiveRun(bench, tmp_path, **SPREAD), iter(range(1000))
    failing(live, call, lambda: next(calls) % 4 == 1)
    result = await live.execute()
    assert (result.positions, codes(result)) == (14, ["sweep_repeated"])
    assert_each_sweep_belongs_to_its_angles(bench, result)
    unbroken = await LiveRun(bench, tmp_path, **SPREAD).execute()
    assert np.array_equal(*(read_run(Path(r.run_file)).recording.angles_deg for r in (result, unbroken)))


@pytest.mark.parametrize("comes_back", ["as it was", "uncorrected", "never"])
async def test_a_run_waits_for_a_vna_that_is_away_and_takes_only_the_same_one_back(bench, tmp_path, comes_back):
    live, away = LiveRun(bench, tmp_path, **SPREAD), asyncio.Event()
    failing(live, "sweep", away.is_set, away.is_set)
    live.on_message = lambda message: message.kind == "sweep" and message.position == 3 and away.set()
    task = asyncio.create_task(live.execute())
    await until(lambda: live.status.state == "paused")
    assert "carries on when it is back" in live.status.detail
    bench.pna.corrected = comes_back == "as it was"
    live.chamber.abort() if comes_back == "never" else away.clear()
    result = await task
    expected = {"as it was": ("limit_reached", 14), "uncorrected": ("fault", 3), "never": ("aborted", 3)}
    assert (result.outcome, result.positions) == expected[comes_back]
    assert comes_back != "uncorrected" or "correction changed" in result.reason


async def test_a_vna_that_answers_but_never_sweeps_is_a_fault(bench, tmp_path):
    failing(live := LiveRun(bench, tmp_path), "sweep", lambda: True)
    assert (await live.execute()).reason == "5 sweeps in a row failed: the VNA hung up."


async def test_a_result_says_that_the_correction_was_off(bench, tmp_path):
    bench.pna.corrected = False
    result = await LiveRun(bench, tmp_path, **SPREAD).execute()
    assert (codes(result), read_run(Path(result.run_file)).header.corrected) == (["correction_off"], False)


async def test_a_person_is_asked_with_motors_and_rf_off_and_only_when_it_is_needed(wired_bench, tmp_path):
    bench, asked = wired_bench, []
    live = LiveRun(
        bench,
        tmp_path,
        edit=lambda text: f'{text}\n[[motion.axes]]\nname = "antenna"\ndriver = "manual"\nendless = true',
        plan="turntable",
        options={"turntable": {"stirrer_positions": 3}},
        max_positions=6,
    )
    chamber, task = live.chamber, asyncio.create_task(live.execute())
    while await until(lambda: chamber.prompt or task.done()) or not task.done():
        asked.append(re.search(r'"antenna" to (\d+)°', chamber.prompt)[1])
        await until(lambda: not bench.pna.rf_on)
        stood_deg = bench.angles_deg
        for closed in (False, True):
            bench.board.set_contact(DOOR_PIN, closed)
            await until(lambda closed=closed: live.status.door_open != closed)
        assert bench.angles_deg == stood_deg
        chamber.confirm()
        await until(lambda: chamber.prompt is None)
    assert (asked, read_run(Path((await task).run_file)).recording.angles_deg[:, 2].tolist()) == (
        ["0", "40"],
        [0, 0, 0, 40, 40, 40],
    )
    assert_each_sweep_belongs_to_its_angles(bench, await task, slice(2))


async def test_a_missing_home_switch_is_a_fault_with_no_sweep(tmp_path):
    with open_bench(SETUPS["cozza"], replace(WIRED, speed_deg_s=2000), seed=1) as bench:
        result = await LiveRun(
            bench, tmp_path, edit=lambda text: text.replace("home_pin = 16", "home_pin = 4")
        ).execute()
    assert (result.outcome, "without finding its home switch" in result.reason, bench.sweeps) == ("fault", True, [])
