"""What every dialect must do, against its family's simulator. The dialect follows from *IDN? alone."""

import copy
import threading

import numpy as np
import pytest

from stirwell.api import S_PARAMETERS, DeviceError, InputError, LinkError
from stirwell_plugins.receivers.vna.dialects import BUILT_IN, built_in, dialect_for
from stirwell_plugins.receivers.vna.scpi import silence_scpi
from stirwell_plugins.simulator.vnas.fieldfox import FieldFox
from stirwell_plugins.simulator.vnas.librevna import LibreVna
from tests.plugins.receivers.vna.rig import FAMILIES, POINTS, SLOW, WITHOUT_RF_SWITCH, assert_traces, hang_up


@pytest.fixture(params=FAMILIES, ids=lambda family: family.__name__)
def rig(request, rig_of):
    return rig_of(request.param)


def trigger_state(vna):
    choices = {name: value for name, value in vna.choices.items() if name not in ("format", "byte_order")}
    counts = {name: vna.numbers.get(name) for name in ("groups", "sweeps")}
    return choices, counts, vna.free_running, vna.rf_on, vna.sweep_time_s / vna.shortest_sweep_time_s


def is_silent(vna):
    if vna.choices.get("rf_in_hold") == "1":
        return False
    return not (vna.sweeping or vna.free_running) and vna.rf_on == isinstance(vna, WITHOUT_RF_SWITCH)


def test_every_built_in_dialect_has_a_simulator():
    spoken = [dialect_for(family.identity) for family in FAMILIES]
    assert [name for name in BUILT_IN if built_in(name) not in spoken] == []


async def test_each_sweep_is_fresh_and_each_parameter_its_own(rig):
    async with rig.open(parameters=S_PARAMETERS, if_bandwidth="3 kHz", power="-12 dBm") as vna:
        assert (vna.identity, vna.corrected) == (rig.vna.identity, True)
        assert vna.switches_rf != isinstance(rig.vna, WITHOUT_RF_SWITCH)
        assert vna.fingerprint.items() >= {"power_dbm": -12, "if_bandwidth_hz": 3000, "averages": 1}.items()
        assert (vna.corrections, vna.warnings) == (dict.fromkeys(S_PARAMETERS, True), ())
        assert np.array_equal(vna.frequency_hz, np.linspace(2e9, 3e9, POINTS))
        await vna.set_rf(True)
        for position in (1, 2, 3):
            assert not rig.vna.free_running
            rig.received.clear()
            assert_traces(await rig.measure(vna, position), position, S_PARAMETERS)
            assert sum("?" in command for command in rig.received) <= len(S_PARAMETERS) + 3
        with pytest.raises(LinkError, match="no fresh sweep"):
            await vna.fetch()
    assert rig.vna.interpreter.errors == []


async def test_the_users_sweep_calibration_and_traces_are_kept(rig):
    rig.vna.numbers |= {"start": 1e9 + 1, "stop": 5e9 + 3, "points": 33, "power": -17}
    rig.vna.interpolates = False
    spaced = np.linspace
    if "type" in rig.vna.choices:
        rig.vna.choices["type"] = "LOG"
        spaced = np.geomspace
    rig.vna.interpreter.errors.append('-113,"Left by the last user"')
    numbers, traces, trigger = copy.deepcopy((rig.vna.numbers, rig.vna.traces, trigger_state(rig.vna)))
    counts = []
    for keys in ({"start": None, "stop": None, "points": None}, {"start": None, "stop": None, "points": 33}):
        async with rig.open(parameters=["s21", "s22"], **keys) as vna:
            np.testing.assert_allclose(vna.frequency_hz, spaced(1e9 + 1, 5e9 + 3, 33), rtol=0, atol=0.1)
            assert_traces(await rig.measure(vna, 5), 5, ["s21", "s22"])
        assert (rig.vna.numbers, trigger_state(rig.vna), rig.vna.corrected) == (numbers, trigger, True)
        assert traces.items() <= rig.vna.traces.items()
        counts.append(len(rig.vna.traces))
    assert counts[0] == counts[1]


async def test_a_correction_that_the_new_sweep_switched_off_is_told(rig):
    rig.vna.interpolates = False
    rig.vna.numbers["stop"] = 1e9  # below the new start
    async with rig.open() as vna:
        assert (vna.corrected, vna.frequency_hz[0]) == (False, 2e9)


async def test_the_users_averaging_starts_afresh_at_each_position(rig):
    rig.vna.numbers["averages"] = 4
    if "averaging" in rig.vna.choices:
        rig.vna.choices["averaging"] = "1"
    found = trigger_state(rig.vna)
    async with rig.open() as vna:
        assert vna.fingerprint["averages"] == 4
        for position in (100, 200):
            assert_traces(await rig.measure(vna, position), position)
            assert rig.measured.count(position) == 4
    assert trigger_state(rig.vna) == found


async def test_a_setting_that_is_clamped_is_an_error_and_the_panel_is_handed_back(rig):
    with pytest.raises(InputError, match=r"vna\.stop: the VNA took \d+ instead of 90000000000"):
        async with rig.open(stop="90 GHz"):
            pass
    assert rig.vna.free_running


@pytest.mark.parametrize("rig", [family for family in FAMILIES if family is not FieldFox], indirect=True)
async def test_a_power_sweep_is_refused_before_anything_is_changed(rig):
    rig.vna.choices |= {"swept": "POWER"} if isinstance(rig.vna, LibreVna) else {"type": "POW"}
    with pytest.raises(DeviceError, match=r"power sweep\. Choose a frequency sweep") as refusal:
        async with rig.open():
            pass
    assert not isinstance(refusal.value, LinkError)
    assert [command for command in rig.received if "?" not in command] == []


async def test_after_a_dropped_link_it_measures_again_and_restores_what_it_first_found(rig):
    found = trigger_state(rig.vna)
    async with rig.open() as vna:
        await vna.sweep()
        rig.overrides["*OPC?"] = hang_up
        with pytest.raises(LinkError, match="the link was closed"):
            await vna.sweep()
        rig.overrides.clear()
        rig.vna.numbers["power"] = -20
        await vna.reopen()
        assert vna.fingerprint["power_dbm"] == -20
        with pytest.raises(LinkError, match="no fresh sweep"):
            await vna.fetch()
        assert_traces(await rig.measure(vna, 2), 2)
    assert trigger_state(rig.vna) == found


async def test_rf_that_was_off_comes_on_only_when_asked_and_goes_off_again(rig):
    if isinstance(rig.vna, WITHOUT_RF_SWITCH):
        async with rig.open() as vna:
            await vna.set_rf(False)
            with pytest.raises(DeviceError, match="cannot sweep with its RF off"):
                await vna.sweep()
            assert is_silent(rig.vna)
        return
    rig.vna.rf_on = False
    async with rig.open() as vna:
        assert np.abs((await rig.measure(vna, 1))["s21"]).max() < 1e-5
        await vna.set_rf(True)
        assert_traces(await rig.measure(vna, 2), 2)
    assert (rig.measured, rig.vna.rf_on, rig.vna.free_running) == ([2], False, True)


async def test_rf_off_spares_a_finished_sweep_and_lasts_beyond_reopening_and_closing(rig):
    async with rig.open() as vna:
        await vna.sweep()
        await vna.set_rf(False)
        assert is_silent(rig.vna)
        assert_traces(await vna.fetch(), 1)
        rig.vna.rf_on = True
        await vna.reopen()
        assert is_silent(rig.vna)
    assert is_silent(rig.vna)


async def test_rf_off_does_not_wait_for_a_stuck_sweep_and_the_next_is_fresh(rig):
    async with rig.open(timeout="10 min") as vna:
        await rig.cancel_a_sweep(vna)
        await vna.set_rf(False)
        assert is_silent(rig.vna)
        with pytest.raises(LinkError, match="no fresh sweep"):
            await vna.fetch()
        rig.may_finish.set()
        await vna.set_rf(True)
        assert_traces(await rig.measure(vna, 2), 2)


async def test_silencing_between_jobs_adds_no_trace(rig):
    traces = dict(rig.vna.traces)
    await silence_scpi(rig.settings())
    assert is_silent(rig.vna)
    assert rig.vna.traces == traces


async def test_reading_back_sees_a_change_at_the_panel_and_sets_nothing(rig):
    async with rig.open() as vna:
        await rig.measure(vna, 1)
        rig.vna.numbers |= {"start": 2.1e9, "stop": 3.1e9, "power": -21}
        rig.vna.corrected = False
        await vna.read_back()
        assert (vna.frequency_hz[0], vna.fingerprint["power_dbm"], vna.corrections) == (2.1e9, -21, {"s21": False})
        assert rig.vna.numbers["start"] == 2.1e9
        rig.vna.traces = dict.fromkeys(rig.vna.traces, "s22")
        with pytest.raises(DeviceError, match="has been changed to measure S22"):
            await vna.read_back()


async def test_a_slowed_sweep_is_fresh_and_leaves_no_trace_in_the_settings(rig):
    found = trigger_state(rig.vna)
    async with rig.open(if_bandwidth="30 kHz") as vna:
        async with vna.slowed(if_bandwidth_hz=3000) as is_slower:
            assert (is_slower, rig.vna.numbers["if_bandwidth"]) == (True, 3000)
            assert_traces(await rig.measure(vna, 2), 2)
        async with vna.slowed(sweep_time_s=0.02) as is_slower:
            assert is_slower == (rig.vna.sweep_time_s == 0.02)
        assert_traces(await rig.measure(vna, 3), 3)
    assert (trigger_state(rig.vna), rig.vna.numbers["if_bandwidth"]) == (found, 30e3)


async def test_a_long_sweep_leaves_the_parser_free_for_rf_off_and_for_closing(rig, caplog):
    if not isinstance(rig.vna, LibreVna):  # whose *OPC? does not hold up its parser
        rig.parser = threading.Lock()
    async with rig.open(**SLOW) as vna:
        await rig.cancel_a_sweep(vna)
        await vna.set_rf(False)
        assert is_silent(rig.vna)
        await vna.set_rf(True)
        await rig.cancel_a_sweep(vna)
    assert (rig.vna.free_running, rig.vna.sweeping, rig.vna.rf_on, caplog.messages) == (True, False, True, [])
