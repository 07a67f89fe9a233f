"""Whole runs, through the real drivers, on the simulated bench."""

import asyncio
from pathlib import Path

import numpy as np
import pytest

from stirwell.api import DeviceError, InputError
from stirwell.recorded import analysis, files
from stirwell.store.reader import read_run
from stirwell.store.writer import RunWriter
from stirwell_plugins.motion.stepper import StepperMotion
from stirwell_plugins.simulator.bench import open_bench
from stirwell_plugins.simulator.presets import SETUPS
from stirwell_protocol import Request
from tests.rigs import FAST, LiveRun, true_angles_deg, until


def stored(result):
    return read_run(Path(result.run_file))


async def test_each_stored_sweep_was_taken_at_rest_at_its_stored_angles(bench, tmp_path):
    result = await LiveRun(bench, tmp_path, target="0.8dB").execute()
    run = stored(result)
    assert (result.outcome, run.result) == ("target_met", result.as_map())
    assert not any(sweep.smeared for sweep in bench.sweeps)
    assert np.array_equal(run.recording.angles_deg, true_angles_deg(bench, result.run_file) % 360)
    expected = [bench.chamber.trace("s21", angles) for angles in run.recording.angles_deg]
    assert np.allclose(run.recording.traces["s21"][:, :], expected, atol=5e-4, rtol=0)
    assert (run.header.configuration, run.header.instrument[:8]) == (bench.configuration, "Keysight")
    assert len(result.methods["autocovariance"]["real"]) == 1


async def test_a_sweep_is_on_disk_before_it_is_announced(bench, tmp_path):
    live, on_disk = LiveRun(bench, tmp_path, max_positions=8), []

    def look(message):
        if message.kind == "sweep":
            traces = read_run(next(tmp_path.glob("runs/*.stirwell"))).recording.traces["s21"][:, :]
            on_disk.append(traces[message.position - 1].tobytes() == message.traces["s21"])

    live.on_message = look
    assert (await live.execute()).outcome == "limit_reached"
    assert on_disk == [True] * 8
    assert bench.angles_deg == bench.sweeps[-1].angles_deg


async def test_the_next_move_does_not_wait_for_the_transfer(bench, tmp_path):
    live = LiveRun(bench, tmp_path, max_positions=4)

    def transfer_only_once_moving(vna):
        fetch = vna.fetch

        async def late_fetch():
            if 0 < len(live.heard("sweep")) < 3:
                await until(lambda: bench.angles_deg != bench.sweeps[-1].angles_deg)
            return await fetch()

        vna.fetch = late_fetch

    live.wrap_vna(transfer_only_once_moving)
    assert (await live.execute()).outcome == "limit_reached"


@pytest.mark.parametrize("asked", [{}, {"bands": 2, "measurand": "stirred", "plan": "linear"}, {"max_positions": 12}])
async def test_a_replay_stops_at_the_same_position_with_the_same_figures(bench, tmp_path, registry, asked):
    result = await LiveRun(bench, tmp_path, **asked).execute()
    source = files.open_source(Path(result.run_file), registry)
    replayed = await asyncio.to_thread(analysis.replay, source, Request(), registry)
    assert replayed.as_map() == result.as_map() | {"sequence": 0}


async def test_a_replay_to_another_target_drops_the_bands_own_targets(bench, tmp_path, registry):
    result = await LiveRun(bench, tmp_path, bands=["2GHz:2.4GHz:1dB"]).execute()
    source = files.open_source(Path(result.run_file), registry)
    replayed = await asyncio.to_thread(analysis.replay, source, Request(target="5%"), registry)
    assert (replayed.outcome, replayed.bands[0].target) == ("plan_exhausted", 0.05)


async def test_a_plan_that_runs_out_does_not_claim_the_target(bench, tmp_path):
    result = await LiveRun(bench, tmp_path, plan="linear", options={"linear": {"steps": [72, 72]}}).execute()
    assert (result.outcome, result.positions) == ("plan_exhausted", 5)
    assert bench.angles_deg == (288, 288)


async def test_a_pause_brakes_in_mid_move_and_continuing_reaches_the_same_position(slow_bench, tmp_path):
    live = LiveRun(slow_bench, tmp_path, plan="linear", options={"linear": {"steps": [80, 80]}}, max_positions=2)
    task = asyncio.create_task(live.execute())
    await until(lambda: live.heard("sweep") and slow_bench.angles_deg[0] > 1)
    live.chamber.pause()
    await until(lambda: live.status.state == "paused")
    assert slow_bench.angles_deg[0] < 80
    assert slow_bench.sweeps[-1].angles_deg == (0, 0)
    live.chamber.continue_()
    assert stored(await task).recording.angles_deg.tolist() == [[0, 0], [80, 80]]
    assert slow_bench.sweeps[-1].angles_deg == (80, 80)


@pytest.mark.parametrize("state", ["moving", "settling", "sweeping", "paused"])
async def test_an_abort_in_any_state_keeps_what_was_measured(bench, tmp_path, state):
    live = LiveRun(bench, tmp_path, target="0.1dB")
    task = asyncio.create_task(live.execute())
    await until(lambda: len(live.heard("sweep")) >= 3)
    if state == "paused":
        live.chamber.pause()
    while live.status.state != state and not task.done():  # noqa: ASYNC110
        await asyncio.sleep(0)  # some states last for one turn of the event loop
    live.chamber.abort()
    result = await task
    assert result.outcome == "aborted"
    assert result.positions == len(live.heard("sweep")) == len(stored(result).recording.angles_deg) >= 3


async def test_a_vna_that_fails_ends_in_a_fault_with_the_earlier_sweeps(bench, tmp_path):
    live = LiveRun(bench, tmp_path)
    live.on_message = lambda m: (
        m.kind == "sweep" and m.position == 3 and bench.pna.interpreter.errors.append("-1,Overload")
    )
    result = await live.execute()
    assert (result.outcome, result.positions) == ("fault", 3)
    assert "Overload" in result.reason
    assert stored(result).result == result.as_map()


async def test_a_disk_that_fails_ends_in_a_fault_and_announces_nothing_unstored(bench, tmp_path, monkeypatch):
    start = RunWriter.__init__

    def start_on_a_small_disk(writer, *arguments):
        start(writer, *arguments)
        writer._database.execute("PRAGMA max_page_count = 60")

    monkeypatch.setattr(RunWriter, "__init__", start_on_a_small_disk)
    live = LiveRun(bench, tmp_path)
    result = await live.execute()
    assert (result.outcome, "disk is full" in result.reason) == ("fault", True)
    assert 0 < result.positions == len(live.heard("sweep")) == len(stored(result).recording.angles_deg)


async def test_a_motor_fault_does_not_lose_the_sweep_before_it(bench, tmp_path, monkeypatch):
    move = StepperMotion.move

    async def jam_after_three(motion, targets_deg):
        if bench.sweeps and bench.sweeps[-1].angles_deg == (14, 26):
            raise DeviceError("jammed")
        return await move(motion, targets_deg)

    monkeypatch.setattr(StepperMotion, "move", jam_after_three)
    result = await LiveRun(bench, tmp_path, plan="linear").execute()
    assert (result.outcome, result.reason, result.positions) == ("fault", "jammed", 3)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"target": "0dB"}, "never be met"),
        ({"plan": "grid"}, "max_positions"),
        ({"bands": ["5GHz:6GHz"]}, "no measured frequency"),
        ({"parameter": "s11"}, "no s11 among s21"),
        ({"methods": ["autocovarience"]}, 'Did you mean "autocovariance"'),
    ],
)
async def test_a_bad_request_is_refused_before_anything_moves(bench, tmp_path, asked, message):
    with pytest.raises(InputError, match=message):
        await LiveRun(bench, tmp_path, **asked).execute()
    assert (bench.sweeps, bench.angles_deg, list(tmp_path.glob("runs/*"))) == ([], (0, 0), [])


async def test_a_cabled_turntable_needs_its_zero_confirmed_keeps_its_travel_and_is_parked(tmp_path):
    def with_cables(text):
        return text.replace("endless = true", 'travel = ["-100 deg", "150 deg"]')

    with open_bench(SETUPS["xue"], FAST, seed=1) as bench:
        with pytest.raises(InputError, match="confirm_zero"):
            await LiveRun(bench, tmp_path, edit=with_cables).execute()
        await LiveRun(
            bench, tmp_path, edit=with_cables, confirm_zero=True, plan="spread", target="0.2dB", max_positions=30
        ).execute()
        table_deg = [sweep.angles_deg[2] for sweep in bench.sweeps]
        assert -100 <= min(table_deg) < -50 < 100 < max(table_deg) <= 150
        assert bench.angles_deg[2] == 0


@pytest.mark.parametrize(
    ("asked", "last"),
    [
        ({"max_positions": 25, "plan": "spread"}, 25),
        ({"plan": "linear", "options": {"linear": {"steps": [15, 15]}}}, 24),
    ],
)
async def test_with_the_whole_plan_the_time_left_counts_to_its_end(bench, tmp_path, asked, last):
    live = LiveRun(bench, tmp_path, target="3dB", whole_plan=True, **asked)
    await live.execute()
    assert {progress.positions_needed for progress in live.heard("progress")} == {last}
    assert [progress.remaining_s > 0 for progress in live.heard("progress")] == [True] * (last - 1) + [False]
