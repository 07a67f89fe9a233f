"""Placements in live runs, and the term that `characterise` keeps with the chamber."""

import asyncio
import math
from dataclasses import replace
from pathlib import Path

import pytest

from stirwell.recorded import analysis, files
from stirwell_plugins.simulator.bench import open_bench
from stirwell_plugins.simulator.chamber import ChamberModel, Rotor
from stirwell_plugins.simulator.presets import Setup
from stirwell_protocol import Request
from tests.rigs import FAST, LiveRun, codes, until

STIRRER = Rotor("stirrer", 8, 3e8)
MODEL = ChamberModel(45, 480e-9, (STIRRER, Rotor("turntable", 10)), placement_spread=0.2)
WITH_TABLE = Setup("", MODEL, 2e9, 2.2e9, 301)
WITHOUT = replace(WITH_TABLE, model=replace(MODEL, rotors=(STIRRER,)))
CHARACTERISE = {"procedure": "characterise", "target": None}
AT_ONE_PLACEMENT = {"plan": "linear", "frequency_stirring": "10MHz", "max_positions": 12}
BY_HAND = '\n[[motion.axes]]\nname = "antenna"\ndriver = "manual"\ntravel = ["0 deg", "12 deg"]\nspeed = "10 deg/s"'


async def replayed(result, registry):
    source = files.open_source(Path(result.run_file), registry)
    return await asyncio.to_thread(analysis.replay, source, Request(), registry)


async def with_a_person(live):
    """Run the job, and confirm every request. Gives the result and the requests."""
    asked = []
    task = asyncio.create_task(live.execute())
    while True:
        await until(lambda: live.chamber.prompt or task.done())
        if task.done():
            return await task, asked
        asked.append(live.chamber.prompt)
        live.chamber.confirm()
        await until(lambda: live.chamber.prompt != asked[-1])


async def test_a_turntable_is_characterised_and_a_later_run_at_one_placement_takes_the_term(tmp_path, registry):
    with open_bench(WITH_TABLE, FAST, seed=1) as bench:
        before = await LiveRun(bench, tmp_path, **AT_ONE_PLACEMENT).execute()
        options = {"characterise": {"step": "30 deg", "placements": 6}}
        found = await LiveRun(bench, tmp_path, **CHARACTERISE, options=options).execute()
        after = await LiveRun(bench, tmp_path, **AT_ONE_PLACEMENT).execute()

    (spread,) = found.methods["characterise"]["placement_spread"]
    assert spread == pytest.approx(0.2, rel=0.5)
    assert ("placement_unmeasured" in codes(before), "placement_unmeasured" in codes(after)) == (True, False)
    (band,) = after.bands
    assert (band.uncertainty_terms.placement, band.placement_spread.source) == (
        pytest.approx(spread),
        "characterisation",
    )
    assert band.uncertainty > max(spread, 0.9 * math.hypot(before.bands[0].uncertainty, spread))

    (kept,) = tmp_path.rglob("*.placements.json")
    kept.unlink()
    for result in (before, found, after):
        assert (await replayed(result, registry)).bands == result.bands


async def test_without_a_turntable_a_person_is_asked_to_move_the_antenna(tmp_path):
    with open_bench(WITHOUT, FAST, seed=1) as bench:
        options = {"characterise": {"step": "30 deg", "placements": 3}}
        found, asked = await with_a_person(LiveRun(bench, tmp_path, **CHARACTERISE, options=options))
    assert [request.partition(":")[0] for request in asked] == [
        "Move an antenna to placement 2 of 3",
        "Move an antenna to placement 3 of 3",
    ]
    assert found.methods["characterise"]["placement_spread"][0] < 0.05  # nobody moved the simulated antenna
    assert found.bands[0].placement_spread.placements == 3


async def test_the_default_plan_has_a_person_move_the_antenna_now_and_then(tmp_path, registry):
    with open_bench(WITHOUT, FAST, seed=1) as bench:
        request = {"target": "0.3dB", "frequency_stirring": "5MHz", "max_positions": 45, "whole_plan": True}
        result, asked = await with_a_person(LiveRun(bench, tmp_path, edit=lambda text: text + BY_HAND, **request))
    assert 2 <= result.bands[0].placements <= len(asked) <= 8
    assert result.bands[0].placement_spread.source == "run"
    assert (await replayed(result, registry)).bands == result.bands


@pytest.mark.parametrize("text", ["{", '{"version": 1, "spreads": [{"value": -1}]}', '{"version": 9, "spreads": []}'])
async def test_a_damaged_characterisation_costs_a_warning_and_no_run(tmp_path, text):
    with open_bench(WITHOUT, FAST, seed=1) as bench:
        live = LiveRun(bench, tmp_path, max_positions=3)
        live.config.directory.mkdir(exist_ok=True)
        (live.config.directory / "simulated.placements.json").write_text(text)
        result = await live.execute()
    assert (result.positions, "characterisation_unreadable" in codes(result)) == (3, True)
