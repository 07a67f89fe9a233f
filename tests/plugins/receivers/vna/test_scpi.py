"""The driver against misbehaving instruments, and against each family's own traps."""

import asyncio
import subprocess
import sys
import threading

import numpy as np
import pytest
from pyvisa.rname import parse_resource_name

from stirwell.api import DeviceError, InputError, LinkError
from stirwell_plugins.receivers.vna.settings import ScpiSettings
from stirwell_plugins.simulator.vnas.anritsu import ShockLine, VectorStar
from stirwell_plugins.simulator.vnas.bus_triggered import CopperMountain, Ena, Siglent
from stirwell_plugins.simulator.vnas.fieldfox import FieldFox
from stirwell_plugins.simulator.vnas.librevna import LibreVna
from stirwell_plugins.simulator.vnas.rohde_schwarz import Znb, Zvl
from tests.plugins.receivers.vna.rig import POINTS, SLOW, assert_traces, hang_up, refusal, trace
from tests.rigs import free_port, until

DATA = "CALC1:DATA? SDATA"


def block(numbers):
    return b"#3%03d" % (8 * len(numbers)) + np.asarray(numbers, "<f8").tobytes() + b"\n"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"*OPC?": b"0\n"}, r'answered "0" to \*OPC'),
        ({DATA: hang_up}, "the link was closed"),
        ({DATA: block([1, 2])}, "16 bytes instead of 336"),
        ({DATA: b"#9999999999"}, "999999999 bytes instead of 336"),
        ({DATA: block(np.ones(42))[:-1] + b"more\n"}, "longer than declared"),
        ({DATA: b"#x\n"}, "failed on CALC1:DATA"),
        ({DATA: b"\n"}, "0 numbers instead of 42"),
        ({DATA: b"1,2,3\n"}, "3 numbers instead of 42"),
        ({DATA: block([*np.ones(41), np.nan])}, "1 points of S21 that are NaN or unmeasured"),
        ({DATA: block([*np.ones(30), *[9.91e37] * 12])}, "6 points of S21 that are NaN or unmeasured"),
    ],
)
async def test_a_bad_answer_gives_no_trace_and_reopening_cures_it(pna, overrides, message):
    async with pna.open(timeout="10 min") as vna:
        pna.overrides = overrides
        with pytest.raises(LinkError, match=message):
            await pna.measure(vna, 1)
        pna.overrides = {}
        await vna.reopen()
        assert_traces(await pna.measure(vna, 2), 2)


@pytest.mark.parametrize("comes_late", [False, True])
async def test_a_block_needs_no_line_feed(pna, comes_late):
    def without_line_feed():
        if comes_late:
            pna.overrides["SYST:ERR?"] = lambda: pna.overrides.pop("SYST:ERR?") and b'\n+0,"No error"\n'
        return pna.vna.interpreter.execute(DATA)[:-1]

    pna.overrides[DATA] = without_line_feed
    async with pna.open() as vna:
        for position in (1, 2):
            assert_traces(await pna.measure(vna, position), position)


async def test_a_late_block_is_not_taken_for_the_next_position(pna):
    given_up = threading.Event()
    async with pna.open(timeout="0.5 s") as vna:
        pna.overrides[DATA] = lambda: given_up.wait() and block(trace("s21", 1).view(float))
        with pytest.raises(LinkError, match="no answer in time"):
            await pna.measure(vna, 1)
        pna.overrides.clear()
        given_up.set()
        assert_traces(await pna.measure(vna, 2), 2)


@pytest.mark.parametrize(
    ("error", "kind"), [('-211,"Trigger ignored"', LinkError), ('+221,"Port 1 receiver overload"', DeviceError)]
)
async def test_an_error_queued_during_a_sweep_voids_its_trace(pna, error, kind):
    async with pna.open() as vna:
        await vna.sweep()
        pna.vna.interpreter.errors.append(error)
        with pytest.raises(DeviceError, match=error[6:]) as caught:
            await vna.fetch()
    assert caught.type is kind


async def test_the_time_out_allows_for_every_port_and_every_average(pna):
    pna.vna.ports = pna.vna.driven_ports = 8
    pna.vna.choices["averaging"], pna.vna.numbers["averages"] = "1", 8
    async with pna.open(if_bandwidth="1.68 kHz", timeout="0.4 s") as vna:  # 64 times 15 ms
        assert_traces(await pna.measure(vna, 1), 1)


@pytest.mark.parametrize("if_bandwidth", ["100 kHz", "100 Hz"], ids=["waiting", "polling"])
async def test_a_sweep_that_never_ends_times_out(pna, if_bandwidth):
    async with pna.open(if_bandwidth=if_bandwidth, timeout="0.4 s") as vna:
        pna.may_finish.clear()
        with pytest.raises(LinkError, match=r"did not finish its sweep .* no other channel is sweeping"):
            await vna.sweep()
    assert pna.vna.free_running


async def test_a_polled_sweep_is_read_only_when_it_has_ended(pna):
    async with pna.open(if_bandwidth="100 Hz") as vna:
        assert_traces(await pna.measure(vna, 1), 1)
    assert pna.received.count("*ESR?") > 2


async def test_averaging_by_point_takes_one_sweep(pna):
    pna.vna.choices |= {"averaging": "1", "averaging_mode": "POIN"}
    pna.vna.numbers["averages"] = 4
    async with pna.open() as vna:
        await vna.sweep()
        assert (pna.measured, vna.fingerprint["averages"]) == ([1], 4)


async def test_a_minimal_pna_works(pna):
    pna.lack("SENS1:SWE:TYPE?", "OUTP?", "OUTP 0", "OUTP 1", "SENS1:CORR:STAT?", "SENS1:AVER:STAT?", "SOUR:POW?")
    pna.lack("SYST:CAP:HARD:PORT:COUN?", "TRIG:SOUR?", "ABOR", "*OPC", "*ESR?", "CALC1:CORR:IND?")
    pna.overrides |= {"SENS1:X?": b"+2E9,+3E9\n", "SENS1:SWE:TIME?": b"100\n"}
    async with pna.open(points=2, timeout="10 min") as vna:
        assert (vna.corrected, vna.switches_rf, vna.frequency_hz.tolist()) == (None, False, [2e9, 3e9])
        assert ("power_dbm" in vna.fingerprint, vna.fingerprint["averages"]) == (False, 1)
        await vna.set_rf(False)
        await vna.set_rf(True)
        assert_traces(await pna.measure(vna, 1), 1)
    assert pna.vna.free_running


@pytest.mark.parametrize("discards", [False, True])
async def test_a_slow_answer_is_not_taken_for_a_missing_query(pna, discards):
    def slowly():
        del pna.overrides["SENS1:CORR:STAT?"]
        pna.overrides["*IDN?"] = lambda: pna.overrides.clear() or (b"" if discards else b"0\n") + identity
        if discards:
            pna.vna.interpreter.errors.append('-410,"Query INTERRUPTED"')
        return b""

    identity = pna.vna.identity.encode() + b"\n"
    pna.vna.corrected, pna.overrides["SENS1:CORR:STAT?"] = False, slowly
    async with pna.open() as vna:
        assert vna.corrected is False
        assert_traces(await pna.measure(vna, 1), 1)


async def test_rf_goes_off_under_a_sweep_that_nobody_cancelled(pna):
    async with pna.open(**SLOW) as vna:
        sweep = asyncio.create_task(vna.sweep())
        await until(lambda: pna.vna.sweeping)
        await vna.set_rf(False)
        assert not (pna.vna.rf_on or pna.vna.sweeping)
        with pytest.raises(LinkError, match="broken off"):
            await sweep


async def test_cancelling_does_not_withdraw_rf_off(pna):
    async with pna.open(timeout="10 min") as vna:
        await pna.cancel_a_sweep(vna)
        switching = asyncio.create_task(vna.set_rf(False))
        await asyncio.sleep(0)
        switching.cancel()
        await until(lambda: not pna.vna.rf_on)


async def test_rf_off_finds_a_new_link_and_says_if_it_is_not_obeyed(pna, caplog):
    async with pna.open() as vna:
        pna.overrides["OUTP 0"] = lambda: pna.overrides.clear() or hang_up()
        await vna.set_rf(False)
        assert not pna.vna.rf_on
        await vna.set_rf(True)
        pna.overrides["OUTP 0"] = b""
        with pytest.raises(DeviceError, match="did not switch its RF off"):
            await vna.set_rf(False)
    assert "did not confirm that its RF is off" in caplog.text


async def test_closing_does_not_wait_for_a_stuck_sweep(pna, caplog):
    async with pna.open(timeout="10 min") as vna:
        await pna.cancel_a_sweep(vna)
    assert (pna.vna.free_running, pna.vna.sweeping, caplog.messages) == (True, False, [])


async def test_settings_that_changed_during_a_broken_off_sweep_are_noticed(pna):
    async with pna.open() as vna:
        await pna.cancel_a_sweep(vna)
        await vna.set_rf(False)
        pna.vna.numbers["power"] = 0
        with pytest.raises(LinkError, match="settings changed"):
            await vna.sweep()


async def test_a_manual_trigger_is_put_back_without_a_free_running_moment(pna):
    pna.vna.choices["source"] = "MAN"
    async with pna.open() as vna:
        assert_traces(await pna.measure(vna, 1), 1)
    changes = [command for command in pna.received if command.startswith(("TRIG:SOUR ", "SENS1:SWE:MODE "))]
    assert [change.split()[1] for change in changes] == ["HOLD", "IMM", "SING", "MAN", "CONT"]


async def test_an_absent_instrument_is_named(pna):
    kind, message = await refusal(pna, resource=(resource := f"TCPIP0::127.0.0.1::{free_port()}::SOCKET"))
    assert kind is LinkError
    assert resource in message and "refused" in message and "Check that it is on" in message


@pytest.mark.parametrize(
    ("family", "changes", "kind", "message"),
    [
        (Ena, {"identity": "ACME,Toaster,1,1"}, DeviceError, 'calls itself "ACME,Toaster'),
        (FieldFox, {"mode": "SA"}, DeviceError, "Choose the NA mode"),
        (FieldFox, {"traces": dict.fromkeys("1234", "s11")}, DeviceError, "CALC:PAR:COUN 5"),
        (Zvl, {"choices": {"mode": "SAN"}}, DeviceError, "not working as a network analyser"),
        (Znb, {"choices": {"type": "CW"}}, DeviceError, "CW"),
        (VectorStar, {"choices": {"cw": "1"}}, DeviceError, "CW"),
        (Znb, {"traces": {"stirwell_S21": "s11"}}, DeviceError, "changed to measure S11"),
        (LibreVna, {"traces": {"stirwell_S21": "s11"}}, DeviceError, "changed to measure S11"),
        (Ena, {"traces": {str(number): "s11" for number in range(1, 17)}}, DeviceError, "CALC1:PAR:COUN 17"),
        (LibreVna, {"identity": "LibreVNA,LibreVNA-GUI,2061,1.5.1"}, DeviceError, "1.6.0 or later"),
        (LibreVna, {"identity": "LibreVNA-GUI"}, DeviceError, "1.6.0 or later"),
        (LibreVna, {"identity": "LibreVNA,LibreVNA-GUI,Not connected,1.10.0"}, LinkError, "USB cable"),
        (LibreVna, {"choices": {"mode": "SA"}}, DeviceError, "VNA mode"),
    ],
)
async def test_an_instrument_that_is_unfit_is_refused(rig_of, family, changes, kind, message):
    rig = rig_of(family)
    for name, value in changes.items():
        setattr(rig.vna, name, getattr(rig.vna, name) | value if isinstance(value, dict) else value)
    raised, text = await refusal(rig)
    assert raised is kind and message in text


async def test_a_sweep_without_span_is_refused(pna):
    assert "CW sweep" in (await refusal(pna, stop="2 GHz"))[1]


async def test_a_setting_that_the_instrument_lacks_is_named(rig_of):
    (rig := rig_of(ShockLine)).overrides["SOUR1:POW:PORT1?"] = b"HIGH\n"
    kind, message = await refusal(rig, power="0 dBm")
    assert kind is InputError and message.startswith("vna.power: ")


@pytest.mark.parametrize(
    ("family", "quirk"),
    [
        (CopperMountain, lambda rig: setattr(rig.vna, "sends_binary", False)),
        (ShockLine, lambda rig: rig.overrides.update({"FORM:DATA REAL": b""})),
        (VectorStar, lambda rig: setattr(rig.vna, "header", "FDH2")),
        (VectorStar, lambda rig: setattr(rig.vna, "identity", "100 Connection accepted " + rig.vna.identity)),
        (Znb, lambda rig: rig.vna.choices.update(source="EXT") or rig.vna.numbers.update(sweeps=5)),
        (Ena, lambda rig: rig.vna.choices.update(point_trigger="1", continuous="0", format="REAL32")),
        (Siglent, lambda rig: rig.vna.choices.update(format="REAL")),
        (LibreVna, lambda rig: setattr(rig.vna, "lags", True)),
        (LibreVna, lambda rig: rig.overrides.update({"*IDN?": b"1\n" + rig.vna.identity.encode() + b"\n"})),
    ],
    ids=["text", "text in a block", "no header", "greeting", "sweep count", "by point", "binary", "stale", "stray"],
)
async def test_a_familys_quirk_does_no_harm(rig_of, family, quirk):
    quirk(rig := rig_of(family))
    async with rig.open() as vna:
        for position in (11, 12):
            assert_traces(await rig.measure(vna, position), position)
    assert rig.measured[-2:] == [11, 12]


@pytest.mark.parametrize(
    ("family", "overrides", "message"),
    [
        (Siglent, {"TRIG:SING": b""}, f"{POINTS} points of S21 that are NaN or unmeasured"),
        (Znb, {"INIT1:IMM": b""}, f"{POINTS} points of S21 that are NaN or unmeasured"),
        (LibreVna, {"VNA:ACQ:FIN?": b"FALSE\n"}, "stopped before its sweep was finished"),
        (LibreVna, {"VNA:TRAC:DATA? stirwell_S21": b"EMPTY\n"}, "EMPTY"),
        (LibreVna, {"VNA:TRAC:DATA? stirwell_S21": b"[2000000000,1,0]\n"}, "3 numbers instead of 63"),
        (LibreVna, {"VNA:TRAC:DATA? stirwell_S21": b"[1,1,0]," * 20 + b"[1,1,0]\n"}, "at other frequencies"),
    ],
)
async def test_a_familys_unfinished_trace_is_not_returned(rig_of, family, overrides, message):
    rig = rig_of(family)
    async with rig.open() as vna:
        rig.overrides = overrides
        with pytest.raises(LinkError, match=message):
            await rig.measure(vna, 1)


async def test_a_trigger_that_was_changed_at_the_panel_gives_no_stale_trace(rig_of):
    rig = rig_of(Ena)
    async with rig.open() as vna:
        await rig.measure(vna, 1)
        rig.vna.choices["source"] = "INT"
        with pytest.raises(LinkError, match="Trigger ignored"):
            await rig.measure(vna, 2)


@pytest.mark.parametrize(
    ("resource", "parts"),
    [
        ("TCPIP0::vna.lab::5025::SOCKET", ("SOCKET", "vna.lab", "5025")),
        ("tcpip::vna-2::5001::socket", ("SOCKET", "vna-2", "5001")),
        ("TCPIP::vna", ("INSTR", "vna", "inst0")),
        ("TCPIP::vna::instr", ("INSTR", "vna", "inst0")),
        ("TCPIP0::vna,1024::inst0::INSTR", ("INSTR", "vna,1024", "inst0")),
        ("TCPIP0::gateway::gpib0,16::INSTR", ("INSTR", "gateway", "gpib0,16")),
        (
            "TCPIP0::pc::hislip_PXI10_CHASSIS1_SLOT1_INDEX0::INSTR",
            ("INSTR", "pc", "hislip_PXI10_CHASSIS1_SLOT1_INDEX0"),
        ),
        ("TCPIP::vna::hislip0", ("INSTR", "vna", "hislip0")),
        ("TCPIP0::vna::hislip0,4880::INSTR", ("INSTR", "vna", "hislip0,4880")),
    ],
)
def test_pyvisa_reads_an_accepted_address_as_it_was_meant(resource, parts):
    parsed = parse_resource_name(ScpiSettings.parse({"resource": resource}, "vna").resource)
    assert (
        parsed.resource_class,
        parsed.host_address,
        getattr(parsed, "port", None) or parsed.lan_device_name,
    ) == parts


@pytest.mark.parametrize(
    "resource",
    [
        "vna",
        "GPIB0::16::INSTR",
        "TCPIP::vna::5025",
        "TCPIP::vna::SOCKET",
        "TCPIP::vna::70000::SOCKET",
        "TCPIP::v::hislip0,x",
    ],
)
def test_another_address_is_refused(resource):
    with pytest.raises(InputError, match=r"vna\.resource: .* is not a VISA address"):
        ScpiSettings.parse({"resource": resource}, "vna")


def test_pyvisa_is_not_imported_with_the_plugin():
    code = "import sys, stirwell_plugins.receivers.vna.scpi; sys.exit('pyvisa' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("family", [Ena, CopperMountain, Siglent])
async def test_a_trigger_meant_for_another_channel_leaves_no_stale_trace(rig_of, family):
    rig = rig_of(family)
    rig.vna.choices["scope"], rig.vna.active = "ACT", False
    async with rig.open() as vna:
        assert_traces(await rig.measure(vna, 2), 2)
    assert rig.vna.choices["scope"] == "ACT"


async def test_a_trace_paused_since_the_last_run_is_measured_again(rig_of):
    rig = rig_of(LibreVna)
    rig.vna.traces["stirwell_S21"], rig.vna.paused["stirwell_S21"] = "s21", trace("s21", 1)
    async with rig.open() as vna:
        assert_traces(await rig.measure(vna, 2), 2)
