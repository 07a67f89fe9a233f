"""Runs that are cut short and carried on, each part with motors that have been switched off in between."""

import asyncio
import contextlib
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stirwell.api import DeviceError, InputError
from stirwell.recorded import analysis, files
from stirwell.store.reader import read_run
from stirwell.store.writer import RunWriter
from stirwell_plugins.simulator.bench import STEP_AND_DIR_PINS, open_bench
from stirwell_plugins.simulator.faults import FAULTS, Fault
from stirwell_plugins.simulator.presets import SETUPS
from stirwell_protocol import Notice, Request
from tests.rigs import FAST, WIRED, LiveRun, codes, purposes

PIRKL = SETUPS["pirkl"]


async def cut_short(bench, folder, after, **request):
    """After 0 positions means amid the sweeps that measure the noise."""
    live = LiveRun(bench, folder, **request)

    def abort_at_the_second_fetch(vna):
        fetch = vna.fetch
        vna.fetch = lambda: (len(bench.sweeps) == 2 and live.chamber.abort(), fetch())[1]

    if after:
        live.on_message = lambda _: len(live.heard("sweep")) == after and live.chamber.abort()
    else:
        live.wrap_vna(abort_at_the_second_fetch)
    result = await live.execute()
    assert result.outcome == "aborted"
    return result


def angles_deg(result):
    return read_run(Path(result.run_file)).recording.angles_deg


def assert_each_sweep_belongs_to_its_angles(bench, result, parameter="s21"):
    expected = [bench.chamber.trace(parameter, angles) for angles in angles_deg(result)]
    assert np.allclose(read_run(Path(result.run_file)).recording.traces[parameter][:, :], expected, atol=5e-3, rtol=0)


@pytest.mark.parametrize("drive", [WIRED, FAST], ids=["homed", "found by its field"])
@pytest.mark.parametrize("after", [0, 1, 12])
async def test_a_resumed_run_ends_as_an_unbroken_one_and_replays_so(tmp_path, registry, drive, after):
    with open_bench(PIRKL, drive, seed=1) as bench:
        unbroken = await LiveRun(bench, tmp_path, plan="spread").execute()
    with open_bench(PIRKL, drive, seed=1) as bench:
        part = await cut_short(bench, tmp_path, after, plan="spread", labels={"device": "A17"})
        live = LiveRun(bench, tmp_path, resume=part)
        result = await live.execute()
    assert (result.outcome, result.run_id, result.labels, codes(result)) == ("target_met", part.run_id, part.labels, [])
    assert np.array_equal(angles_deg(result), angles_deg(unbroken))
    assert result.bands[0].uncertainty == pytest.approx(unbroken.bands[0].uncertainty, rel=1e-3)
    assert [sweep.sequence for sweep in live.heard("sweep")] == list(range(part.positions + 1, result.positions + 1))
    if part.positions or drive.switches:  # else it began afresh, with a new zero
        assert_each_sweep_belongs_to_its_angles(bench, result)
    replayed = await asyncio.to_thread(
        analysis.replay, files.open_source(Path(result.run_file), registry), Request(), registry
    )
    assert replayed.as_map() == result.as_map() | {"sequence": 0}


async def test_an_adaptive_plan_carries_on_with_the_steps_that_it_had_learnt(bench, tmp_path):
    part = await cut_short(bench, tmp_path, 32, target="0.2dB", max_positions=40)
    steps_deg = np.diff(angles_deg(await LiveRun(bench, tmp_path, resume=part).execute())[27:], axis=0) % 360
    assert (len(steps_deg), np.ptp(steps_deg, axis=0).max() <= 1) == (12, True)


async def test_a_reflection_is_found_again_despite_the_antennas_own(tmp_path):
    def reflection(text):
        return text.replace("points =", 'parameters = ["s11"]\npoints =')

    with open_bench(PIRKL, FAST, seed=1) as bench:
        part = await cut_short(bench, tmp_path, 8, edit=reflection)
        bench.board.turn_by_hand(STEP_AND_DIR_PINS[0][0], 3)
        result = await LiveRun(bench, tmp_path, edit=reflection, resume=part).execute()
    assert result.outcome == "target_met"
    assert_each_sweep_belongs_to_its_angles(bench, result, "s11")


@pytest.mark.parametrize(
    ("change", "accepted"), [(Fault("", other_field=True), "target_met"), (Fault("", gain_db=-1), "fault")]
)
async def test_a_changed_chamber_is_refused_and_only_an_unchanged_level_can_be_accepted(tmp_path, change, accepted):
    with open_bench(PIRKL, WIRED, seed=1) as bench:
        part = await cut_short(bench, tmp_path, 12, plan="spread")
    with open_bench(PIRKL, WIRED, 1, change) as bench:
        refused = await LiveRun(bench, tmp_path, resume=part).execute()
        assert (refused.outcome, refused.positions, "not resumed" in refused.reason) == ("fault", part.positions, True)
        assert (purposes(part.run_file)[-1], read_run(Path(part.run_file)).result) == ("resume", part.as_map())
        result = await LiveRun(bench, tmp_path, resume=part, accept_change=True).execute()
    assert (result.outcome, codes(result)) == (accepted, ["chamber_changed"] * (accepted == "target_met"))


async def test_what_cannot_be_resumed_is_refused_before_anything_moves(bench, tmp_path):
    part = await cut_short(bench, tmp_path, 2)
    taken = len(bench.sweeps)
    with pytest.raises(InputError, match="other axes"):
        await LiveRun(bench, tmp_path, resume=part, edit=lambda text: text.replace("vertical", "other")).execute()
    with pytest.raises(DeviceError, match="frequency axis and power_dbm changed"):
        other = "points = 801\npower = '0 dBm'"
        await LiveRun(bench, tmp_path, resume=part, edit=lambda text: text.replace("points = 1001", other)).execute()
    assert (len(bench.sweeps), read_run(Path(part.run_file)).result["outcome"]) == (taken, "aborted")
    with pytest.raises(InputError, match="nothing to resume"):
        await LiveRun(bench, tmp_path, resume=await LiveRun(bench, tmp_path, max_positions=1).execute()).execute()
    with (
        open_bench(PIRKL, FAST, 1, replace(FAULTS["stall"], after=0)) as stalled,
        pytest.raises(InputError, match="turns"),
    ):
        await LiveRun(stalled, tmp_path, resume=await LiveRun(stalled, tmp_path).execute()).execute()


async def test_a_run_that_cannot_fit_on_the_disk_is_refused_before_anything_moves(bench, tmp_path):
    with pytest.raises(DeviceError, match="room for 0 sweeps, and this run needs at least 216"):
        await LiveRun(
            bench, tmp_path, target="0.3dB", edit=lambda text: f'{text}\n[storage]\nreserve = "900 TB"'
        ).execute()
    assert (bench.sweeps, list(tmp_path.glob("runs/*"))) == ([], [])


async def test_a_disk_that_fills_ends_the_run_with_its_result_stored(bench, tmp_path, monkeypatch):
    live, usage = LiveRun(bench, tmp_path), shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=5e7 if live.heard("sweep")[4:] else 5.1e7))
    result = await live.execute()
    assert (result.outcome, result.positions, "is full" in result.reason) == ("fault", 5, True)
    assert read_run(Path(result.run_file)).result == result.as_map()
    assert "disk_low" in [event.code for event in live.heard("event")]


async def test_a_plan_from_a_file_is_kept_with_its_run(wired_bench, tmp_path):
    planned_deg = [[20 * n, 30 * n] for n in range(7)]
    np.savetxt("plan.csv", planned_deg)
    part = await cut_short(wired_bench, tmp_path, 2, plan="file", options={"file": {"path": "plan.csv"}})
    np.savetxt("plan.csv", np.negative(planned_deg))
    assert angles_deg(await LiveRun(wired_bench, tmp_path, resume=part).execute()).tolist() == planned_deg


async def test_the_last_result_holds_the_warnings_of_all_parts(wired_bench, tmp_path):
    live = LiveRun(wired_bench, tmp_path, plan="spread", max_positions=8)

    def warn_and_abort(message):
        if message.kind == "sweep" and message.position == 3:
            live.chamber.warn(Notice(code="sweep_repeated", message="a position was measured again."))
            live.chamber.abort()

    live.on_message = warn_and_abort
    part = await live.execute()
    with contextlib.closing(RunWriter(Path(part.run_file))) as writer:
        writer.set_facts({"result": None})  # as after a crash
    assert codes(await LiveRun(wired_bench, tmp_path, resume=part).execute()).count("sweep_repeated") == 1
