"""A run records the VNA's state, and ends by naming it if that changes."""

import contextlib
import json
import sqlite3
from dataclasses import replace
from pathlib import Path

import pytest

from stirwell.api import DeviceError
from stirwell.store.reader import read_run
from stirwell_plugins.simulator.bench import DOOR_PIN, open_bench
from stirwell_plugins.simulator.presets import SETUPS
from tests.rigs import FAST, LiveRun, codes, until


@pytest.fixture
def bench():
    with open_bench(replace(SETUPS["pirkl"], points=201), FAST, seed=1) as bench:
        yield bench


def after_position(live, position, action):
    live.on_message = lambda message: message.kind == "sweep" and message.position == position and action()


@pytest.mark.parametrize(
    ("change", "named", "request_keys"),
    [
        (lambda pna: pna.numbers.update(start=2.1e9, stop=2.5e9), "frequency axis", {}),
        (lambda pna: pna.numbers.update(power=0), "power_dbm", {"target": "0.1dB", "max_positions": 6}),
        (lambda pna: pna.uncorrected.add("s21"), "correction", {"target": "0.1dB", "max_positions": 6}),
    ],
    ids=["band", "power", "correction"],
)
async def test_a_change_at_the_panel_ends_the_run_and_is_named(bench, tmp_path, change, named, request_keys):
    live = LiveRun(bench, tmp_path, methods=[], **request_keys)
    after_position(live, 4, lambda: change(bench.pna))
    result = await live.execute()
    assert (result.outcome, f"the VNA's {named} changed" in result.reason) == ("fault", True)
    assert "chamber_changed" not in codes(result)


async def test_the_correction_is_stored_and_warned_of_for_each_parameter(bench, tmp_path):
    bench.pna.uncorrected = {"s21"}

    def both(text):
        return text.replace("[vna]", '[vna]\nparameters = ["s21", "s11"]')

    result = await LiveRun(bench, tmp_path, edit=both, max_positions=2, methods=[]).execute()
    header = read_run(Path(result.run_file)).header
    assert (header.corrections, header.corrected) == ({"s21": False, "s11": True}, False)
    assert "correction is off for s21, so" in result.warnings[0].message


@pytest.mark.parametrize(("channel_corrected", "resumes"), [(True, True), (False, False)])
async def test_a_released_file_resumes_while_the_channels_correction_is_on(bench, tmp_path, channel_corrected, resumes):
    live = LiveRun(bench, tmp_path, target="0.1dB", max_positions=6, methods=[])
    after_position(live, 3, live.chamber.abort)
    part = await live.execute()
    with contextlib.closing(sqlite3.connect(part.run_file)) as database, database:
        database.execute("DELETE FROM run WHERE key = 'corrections'")
        settings = json.dumps({"power_dbm": -5, "if_bandwidth_hz": 1e5, "averages": 1})
        database.execute("UPDATE run SET json = ? WHERE key = 'vna_settings'", [settings])
    bench.pna.uncorrected = {"s21"}  # as it always was, though that release could not tell
    bench.pna.corrected = channel_corrected
    resumption = LiveRun(bench, tmp_path, resume=part).execute()
    if resumes:
        assert (await resumption).positions == 6
    else:
        with pytest.raises(DeviceError, match="correction changed"):
            await resumption


async def test_an_open_door_silences_a_vna_that_was_left_in_a_cw_sweep(wired_bench, tmp_path):
    bench = wired_bench
    bench.pna.choices["type"] = "CW"
    async with LiveRun(bench, tmp_path).service.open():
        bench.board.set_contact(DOOR_PIN, closed=False)
        await until(lambda: not bench.pna.rf_on)
