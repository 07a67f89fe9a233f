"""What the driver finds at the panel: sweep modes, other channels and ports, and instruments that it does not know."""

import asyncio

import numpy as np
import pytest

from stirwell.api import DeviceError, InputError, LinkError
from stirwell_plugins.receivers.vna.scpi import silence_scpi
from stirwell_plugins.receivers.vna.settings import ScpiSettings
from stirwell_plugins.simulator.pna import Pna
from stirwell_plugins.simulator.vnas.anritsu import ShockLine, VectorStar
from stirwell_plugins.simulator.vnas.bus_triggered import CopperMountain, Ena, Siglent
from stirwell_plugins.simulator.vnas.e5080 import E5080
from stirwell_plugins.simulator.vnas.fieldfox import FieldFox
from stirwell_plugins.simulator.vnas.librevna import LibreVna
from stirwell_plugins.simulator.vnas.rohde_schwarz import Znb, Zva
from tests.plugins.receivers.vna.rig import FAMILIES, SLOW, assert_traces, orders, refusal, trace
from tests.rigs import until

WITH_CHANNELS = [family for family in FAMILIES if family.CHANNEL_HOLD]
NO_BAND = {"start": None, "stop": None, "points": None}


@pytest.mark.parametrize("family", [Pna, E5080, Ena, Znb, Siglent])
async def test_an_analog_sweep_is_stepped_during_a_run_and_put_back(rig_of, family):
    rig = rig_of(family)
    rig.vna.choices["generation"] = "ANAL"
    async with rig.open() as vna:
        assert_traces(await rig.measure(vna, 1), 1)
        assert vna.fingerprint["stepped"] == 1
    assert rig.vna.choices["generation"] == "ANAL"


async def test_a_setting_that_is_rejected_is_a_warning_and_no_failure(pna):
    pna.lack("SENS1:SWE:GEN STEP")
    async with pna.open() as vna:
        await pna.measure(vna, 1)
        assert [warning.message for warning in vna.warnings] == [
            "the VNA did not obey SENS1:SWE:GEN STEP. Make that setting at its panel."
        ]


async def test_a_query_that_the_firmware_lacks_is_asked_only_once(pna):
    asked = []
    for query in ("SENS1:SWE:GEN?", "TRIG:SCOP?", "SYST:CHAN:CAT?", "CALC1:CORR:IND?"):
        pna.overrides[query] = lambda query=query: asked.append(query) or pna.vna.interpreter.execute("UNKNOWN")
    async with pna.open(if_bandwidth="1 kHz", timeout="10 min") as vna:
        await vna.reopen()
        await vna.read_back()
        assert_traces(await pna.measure(vna, 1), 1)
        assert (vna.corrected, vna.warnings) == (True, ())
    assert sorted(asked) == sorted(pna.overrides)


@pytest.mark.parametrize(("family", "kind"), [(Pna, "SEGM"), (Ena, "SEGM"), (Znb, "SEGM"), (VectorStar, "ISEGM")])
async def test_a_segmented_sweep_is_refused_beside_a_configured_one_and_else_recorded(rig_of, family, kind):
    rig = rig_of(family)
    rig.vna.choices["type"] = kind
    assert "segmented sweep" in (await refusal(rig, start=None, stop=None))[1]
    assert orders(rig) == []
    async with rig.open(**NO_BAND) as vna:
        assert (vna.frequency_hz[0], vna.fingerprint["segmented"]) == (3e9, 1)
        assert [warning.code for warning in vna.warnings] == ["segmented_sweep"]


@pytest.mark.parametrize(("swept_hz", "key"), [((2.1e9, 3e9), "start is 2000"), ((2e9, 3.5e9), "stop is 3000")])
async def test_an_axis_with_other_ends_than_the_configured_ones_is_refused(pna, swept_hz, key):
    pna.lack("SENS1:SWE:TYPE?")
    pna.vna.choices["type"] = "SEGM"
    pna.vna.segments_hz = swept_hz
    kind, message = await refusal(pna)
    assert (kind, f"but vna.{key} MHz" in message, pna.vna.free_running) == (DeviceError, True, True)


@pytest.mark.parametrize("model", ["N9020A", "N5182B", "34461A", "8753ES", "E5052B"])
async def test_an_unknown_instrument_is_refused_by_name_and_sent_nothing_else(pna, model):
    pna.vna.identity = f"Keysight Technologies,{model},1,1"
    kind, message = await refusal(pna)
    assert (kind, pna.vna.identity in message, pna.received) == (DeviceError, True, ["*IDN?"])


async def test_an_e5080_that_lacks_the_numbered_commands_is_spoken_to_as_a_pna(pna):
    pna.vna.identity = E5080.identity
    async with pna.open() as vna:
        assert_traces(await pna.measure(vna, 1), 1)


async def test_an_e5080s_new_trace_takes_a_number_that_no_channel_uses(rig_of):
    rig = rig_of(E5080)
    rig.vna.traces_of_other_channels = ["2", "3"]
    async with rig.open():
        assert rig.vna.traces == {"1": "s11", "4": "s21"}


@pytest.mark.parametrize("family", WITH_CHANNELS)
async def test_other_channels_are_held_and_put_back(rig_of, family):
    rig = rig_of(family)
    for number in (2, 3):
        rig.vna.add_channel(number, sweep_time_s=600)
    sweeping, held = family.CHANNEL_HOLD.choices[:2]
    rig.vna.others[3].state = held
    async with rig.open() as vna:
        assert rig.vna.others[2].state == held
        await vna.reopen()
        assert_traces(await rig.measure(vna, 1), 1)
    assert [other.state for other in rig.vna.others.values()] == [sweeping, held]


async def test_a_channel_that_cannot_be_held_is_waited_for_and_named(rig_of):
    rig = rig_of(Ena)
    rig.vna.add_channel(2, sweep_time_s=0.6)
    rig.lack("INIT2:CONT OFF")
    async with rig.open(timeout="0.4 s") as vna:
        assert "did not obey INIT2:CONT OFF" in vna.warnings[0].message
        assert_traces(await rig.measure(vna, 1), 1)
        rig.vna.others[2].sweep_time_s = 0
        await vna.reopen()
        rig.may_finish.clear()
        with pytest.raises(LinkError, match=r"did not finish its sweep .* other channels \(2\)"):
            await vna.sweep()


@pytest.mark.parametrize(
    ("family", "name", "value"),
    [(Pna, "scope", "ACT"), (ShockLine, "remote_trigger", "POIN"), (VectorStar, "source", "EXT")],
)
async def test_a_trigger_covers_the_whole_of_our_channel(rig_of, family, name, value):
    rig = rig_of(family)
    rig.vna.choices[name] = value
    rig.vna.active = False
    async with rig.open() as vna:
        assert_traces(await rig.measure(vna, 2), 2)
    assert rig.vna.choices[name] == value


async def test_a_zva_sweeps_only_our_channel(rig_of):
    rig = rig_of(Zva)
    async with rig.open():
        assert rig.vna.choices["scope"] == "SING"


@pytest.mark.parametrize("family", WITH_CHANNELS)
async def test_another_channel_and_other_ports_can_be_chosen(rig_of, family):
    rig = rig_of(family)
    rig.vna.ports = 4
    rig.vna.interpreter.channel = 2
    rig.vna.add_channel(1, sweep_time_s=600)
    async with rig.open(channel=2, ports=[3, 4], parameters=["s21", "s11"], power="-7 dBm") as vna:
        traces = await rig.measure(vna, 1)
        assert vna.fingerprint.items() >= {"channel": 2, "port_1": 3, "port_2": 4, "power_dbm": -7}.items()
    np.testing.assert_allclose([traces["s21"], traces["s11"]], [trace("s43", 1), trace("s33", 1)], rtol=1e-6)
    assert rig.vna.numbers.get("power_of_port_3", -7) == -7
    assert "stirwell_S43" not in rig.vna.traces  # the name that channel 1 would use


@pytest.mark.parametrize(
    ("family", "keys", "message"),
    [
        (Pna, {"channel": 2}, "vna.channel: the VNA has no channel 2, only 1"),
        (LibreVna, {"channel": 2}, "vna.channel: this VNA's dialect knows only one channel"),
        (CopperMountain, {"ports": [3, 4]}, "vna.ports: the VNA has 2 ports, so there is no port 4"),
    ],
)
async def test_a_channel_or_a_port_that_is_not_there_is_refused_before_any_order(rig_of, family, keys, message):
    rig = rig_of(family)
    kind, text = await refusal(rig, **keys)
    assert (kind, text.startswith(message), orders(rig)) == (InputError, True, [])


@pytest.mark.parametrize("keys", [{"ports": [1, 1]}, {"ports": [3]}, {"ports": [0, 1]}, {"channel": 0}])
def test_ports_and_channel_are_validated(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        ScpiSettings.parse({"resource": "TCPIP::vna", **keys}, "vna")


async def test_a_fieldfox_obeys_the_configured_power_only_in_its_manual_mode(rig_of):
    rig = rig_of(FieldFox)
    async with rig.open(power="-5 dBm"):
        assert rig.vna.choices["power_mode"] == "MAN"
    async with rig.open() as vna:
        assert vna.fingerprint["high_power"] == 1


async def test_a_fieldfoxs_sweep_may_outlast_the_minimum_time_that_it_reports(rig_of):
    rig = rig_of(FieldFox)
    rig.vna.chosen_sweep_time_s = 0.001
    async with rig.open(points=51, if_bandwidth="100 Hz", timeout="0.4 s") as vna:
        assert_traces(await rig.measure(vna, 1), 1)


async def test_an_anritsu_that_is_deaf_in_its_sweep_says_so_and_falls_silent_after_it(rig_of):
    rig = rig_of(ShockLine)
    async with rig.open(**SLOW, timeout="10 min") as vna:
        assert not vna.stops_mid_sweep
        sweep = asyncio.create_task(vna.sweep())
        await until(lambda: rig.vna.sweeping)
        silencing = asyncio.create_task(vna.set_rf(False))
        with pytest.raises(LinkError):
            await sweep
        assert rig.vna.sweeping and not silencing.done()
        rig.release()
        await silencing
        assert not (rig.vna.sweeping or rig.vna.free_running)


async def test_the_speed_is_put_back_when_rf_off_breaks_into_a_slowed_sweep(pna):
    async with pna.open() as vna, vna.slowed(if_bandwidth_hz=10):
        await pna.cancel_a_sweep(vna)
        await vna.set_rf(False)
    assert (pna.vna.numbers["if_bandwidth"], pna.vna.rf_on) == (100e3, False)


async def test_an_instrument_that_cannot_measure_is_still_silenced(pna):
    pna.vna.choices["type"] = "CW"
    await silence_scpi(pna.settings())
    assert not pna.vna.rf_on


async def test_a_held_sweep_does_not_pass_for_silence_on_a_generator(rig_of):
    rig = rig_of(LibreVna)
    rig.vna.choices["mode"] = "GEN"
    with pytest.raises(DeviceError, match="generator"):
        await silence_scpi(rig.settings())
