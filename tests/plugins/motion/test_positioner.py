"""The positioner driver against doubles of five controllers, and its dialect files."""

import asyncio
import contextlib
import re
import socket
import termios
from pathlib import Path

import pytest

from stirwell.api import DeviceError, InputError, LinkError
from stirwell.waiting import wind_up
from stirwell_plugins.motion.positioner import dialogue as positioner_dialogue
from stirwell_plugins.motion.positioner import driver as positioner
from stirwell_plugins.motion.positioner.dialect import BUILT_IN
from stirwell_plugins.motion.positioner.settings import PositionerSettings
from tests.doubles import positioner as doubles
from tests.rigs import until

CABLED = {"travel": [-170, 170]}
EMCENTER = (BUILT_IN / "emcenter.toml").read_text()


@pytest.fixture(autouse=True)
def _brisk(monkeypatch):
    monkeypatch.setattr(positioner, "_POLL_S", 0.005)
    monkeypatch.setattr(positioner_dialogue, "_QUIET_S", 0.01)
    monkeypatch.setattr(positioner_dialogue, "_BURST_S", 0)


@pytest.fixture
def build(tmp_path):
    """A rig with one axis, and the table that is that axis."""
    with contextlib.ExitStack() as stack:

        def build(make, keys=(), **state):
            rig = stack.enter_context(getattr(doubles, make)(tmp_path))
            rig.table["axes"] = [rig.table["axes"][0] | dict(keys)]
            vars(rig.controller.table).update({"speed": 3000, "lag_s": 0.02} | state)
            return rig, rig.controller.table

        yield build


def parse(dialect, *axes, folder=None):
    table = {"resource": "r", "dialect": dialect, "axes": [{"name": "a"} | axis for axis in axes]}
    return PositionerSettings.parse(table, "motion", folder)


@pytest.mark.parametrize("make", ["ets_2090", "emcenter", "teseq", "innco"])
async def test_an_endless_axis_passes_zero_in_the_direction_asked_and_counts_its_turns(build, make):
    rig, table = build(make, continuous=True)
    async with rig.open() as motion:
        for target in (365, -5, 360):
            assert await motion.move([target]) == (target,)
            assert table.angle == pytest.approx(target)


async def test_an_endless_axis_that_goes_the_long_way_round_still_arrives(build):
    rig, table = build("maturo")
    async with rig.open() as motion:
        assert await motion.move([-10]) == (-10,)
        assert await motion.halt() == (-10,)
    assert table.path == [350]


@pytest.mark.parametrize(("make", "continuous"), [("emcenter", False), ("teseq", True), ("maturo", False)])
async def test_a_cabled_axis_crosses_its_travel_and_never_the_gap(build, make, continuous):
    rig, table = build(make, {"travel": [-169.66, 169.66]}, continuous=continuous, angle=-160, goal=-160)
    async with rig.open() as motion:
        assert await motion.halt() == (-160,)
        for end in (169.66, -169.66):
            assert await motion.move([end]) == pytest.approx([end], abs=rig.resolution_deg)
    assert 169 <= max(table.path) <= 169.66
    assert -169 >= min(table.path) >= -169.66


async def test_a_controller_that_takes_the_shorter_way_cannot_wind_up_a_cable(build):
    rig, table = build("innco", {"travel": [0, 350]}, continuous=True)
    async with rig.open() as motion:
        assert await motion.move([340]) == (340,)
    assert table.path == [220, 340]


async def test_a_cabled_axis_that_reads_outside_its_travel_is_not_moved(build):
    rig, table = build("emcenter", CABLED, angle=-90, goal=-90)
    async with rig.open() as motion:
        with pytest.raises(DeviceError, match=r"270°, outside its travel.*non-continuous"):
            await motion.move([0])
    assert table.path == []


async def test_a_table_that_overruns_its_travel_is_stopped_by_the_halt_that_follows(build):
    rig, table = build("emcenter", CABLED, continuous=False, miss=1e6, speed=500)
    async with rig.open() as motion:
        for order in (motion.move([160]), motion.halt()):
            with pytest.raises(DeviceError, match="outside its travel"):
                await order
        await until(lambda: not table.moving)


@pytest.mark.parametrize("target", [130, 100.3])
async def test_idle_before_the_start_is_no_arrival(build, target):
    rig, table = build("emcenter", lag_s=1e9)
    async with rig.open() as motion:
        move = asyncio.create_task(motion.move([target]))
        await until(lambda: rig.controller.lines.count("1A:CP?") > 8)
        table.waiting_s = 0
        assert await move == (target,)


async def test_a_table_that_turns_before_it_says_busy_is_waited_for(build):
    rig, table = build("emcenter", {"tolerance": 10}, says_busy=False, speed=300)
    async with rig.open() as motion:
        assert await motion.move([130]) == (130,)
        assert not table.moving


async def test_an_axis_that_is_to_stay_or_move_less_than_a_step_is_sent_nowhere(build):
    rig, table = build("teseq", miss=0.4)
    async with rig.open() as motion:
        for target in (110, 110.4, 110.2):
            assert await motion.move([target]) == (110.4,)
    assert table.path == [110.4]


@pytest.mark.parametrize("identity", ["EMCO,2090-TWR,0,REV 3.00", "Keysight Technologies,N5182B,0,B.01"])
async def test_another_instrument_at_the_address_is_named_and_given_no_order(build, identity):
    rig, _ = build("ets_2090")
    rig.controller.identity = identity
    with pytest.raises(DeviceError, match=f"calls itself '{identity}'"):
        await rig.open().__aenter__()
    assert rig.controller.lines == ["*IDN?"]


async def test_a_controller_that_does_not_name_itself_is_judged_by_its_other_replies(build, monkeypatch):
    monkeypatch.setattr(positioner_dialogue, "_IDENTITY_S", 0.05)
    rig, _ = build("ets_2090")
    rig.controller.identity = None
    async with rig.open() as motion:
        assert await motion.move([120]) == (120,)


async def test_tenths_of_a_degree_reach_a_2090(build):
    rig, table = build("ets_2090")
    async with rig.open() as motion:
        await motion.move([101.74])
    assert table.path == [101.7]


@pytest.mark.parametrize(
    ("state", "target", "message"),
    [
        ({"miss": 0.8, "lag_s": 0}, 120, "stopped at 120.8° when sent to 120°"),
        ({"continuous": False}, -10, "stayed at 100° when sent to -10°.* continuous rotation"),
        ({"speed": 0, "lag_s": 0}, 120, "has not finished .* at 100°"),
    ],
)
async def test_a_target_not_reached_is_an_error(build, monkeypatch, state, target, message):
    monkeypatch.setattr(positioner, "STALL_S" if "speed" in state else "START_S", 0.05)
    rig, _ = build("emcenter", **state)
    async with rig.open() as motion:
        with pytest.raises(DeviceError, match=message):
            await motion.move([target])


async def test_an_axis_may_have_its_own_tolerance(build):
    async with build("emcenter", {"tolerance": "1 deg"}, miss=0.8)[0].open() as motion:
        assert await motion.move([120]) == (120.8,)


async def test_an_axis_turned_from_the_front_panel_is_no_arrival(build):
    rig, table = build("emcenter", speed=0, lag_s=0)
    async with rig.open() as motion:
        table.seek(200)
        with pytest.raises(DeviceError, match="moves unbidden"):
            await motion.move([100])


@pytest.mark.parametrize("late", [False, True])
async def test_neither_half_of_a_split_reply_is_taken_for_the_angle(build, late):
    rig, _ = build("emcenter", angle=255, goal=255)
    halves = ["2\n", "55.0 DEGREES\n"] if late else ["2\n55.0 DEGREES\n"]

    def split_once(reply):
        if halves and "DEGREES" in reply:
            return halves.pop(0)
        return halves.pop() + reply if late and len(halves) == 1 else reply

    rig.controller.distort = split_once
    async with rig.open() as motion:
        assert halves == []
        assert await motion.move([255]) == (255,)
        assert rig.controller.table.path == []


async def test_a_command_refused_for_a_damaged_byte_is_sent_again(build):
    rig, table = build("emcenter")
    damaged, answer = ["1A:SK\x10 130.0"] * 2, rig.controller.answer
    rig.controller.answer = lambda line: answer(damaged.pop() if damaged and "SKP" in line else line)
    async with rig.open() as motion:
        assert await motion.move([130]) == (130,)
    assert (damaged, table.path) == ([], [130])


async def test_replies_that_never_fit_are_an_error_and_a_mast_keeps_its_speed(build):
    rig, table = build("emcenter", {"speed_setting": 50})
    rig.controller.distort = lambda reply: reply.replace("DEGREES", "CM")
    with pytest.raises(DeviceError, match=r"""answered "CP\?" with '100.0 CM'"""):
        await rig.open().__aenter__()
    assert table.setting is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        ("emcenter", "refused \"1A:SKP 160.0\" with 'ERROR 2'"),
        ("ets_2090", r"ESR\?\" gives '16'.*beyond the controller's limits"),
        ("maturo", "or the command before it with 'E - V'"),
        ("innco", "refused \"LD 160.0 DG NP GO\" with 'E - V'"),
    ],
)
async def test_a_refused_target_is_an_error(build, make, message):
    async with build(make, CABLED, continuous=False, limits=(0, 150))[0].open() as motion:
        with pytest.raises(DeviceError, match=message):
            await motion.move([160])


@pytest.mark.parametrize(
    ("make", "part", "change", "message"),
    [
        ("ets_2090", "controller", {"events": 128}, "'128'.*restart"),
        ("ets_2090", "table", {"error": 4}, "'4'.*stalled"),
        ("emcenter", "table", {"error": 32}, "'32'.*hard limit"),
        ("teseq", "table", {"error": 1}, "ERREAD.*drive"),
        ("teseq", "controller", {"locked": True}, "is locked"),
    ],
)
async def test_a_fault_in_mid_move_is_an_error(build, make, part, change, message):
    rig, table = build(make, speed=0.001)
    async with rig.open() as motion:
        move = asyncio.create_task(motion.move([200]))
        await until(lambda: table.busy)
        with rig.wire.lock:
            vars(table if part == "table" else rig.controller).update(change)
        with pytest.raises(DeviceError, match=message):
            await move


@pytest.mark.parametrize("make", ["ets_2090", "maturo"])
async def test_a_controller_that_falls_silent_is_an_error_and_is_still_told_to_stop(build, monkeypatch, make):
    rig, table = build(make, speed=30)
    async with rig.open() as motion:
        move = asyncio.create_task(motion.move([270]))
        await until(lambda: table.busy)
        monkeypatch.setattr(positioner_dialogue, "ANSWER_S", 0.05)
        rig.controller.distort = lambda reply: ""
        with pytest.raises(LinkError, match="does not answer"):
            await move
    await until(lambda: not table.moving)
    assert table.angle < 270


async def test_a_halt_does_not_wait_for_a_reply_that_is_late(build, monkeypatch):
    monkeypatch.setattr(positioner_dialogue, "ANSWER_S", 600)
    rig, table = build("ets_2090", speed=5)
    rig.table["resource"] = rig.wire.address
    held = []
    async with rig.open() as motion:
        move = asyncio.create_task(motion.move([270]))
        await until(lambda: table.busy)
        rig.controller.distort = lambda reply: held.append(reply) or ""
        await until(lambda: held)
        await wind_up(move)
        halt = asyncio.create_task(motion.halt())
        try:
            await until(lambda: table.goal < 270)
        finally:
            with rig.wire.lock:
                rig.controller.distort = lambda reply: reply
                rig.controller.output += held[0].encode()
        assert await halt == pytest.approx([table.angle], abs=0.1)


async def test_a_reply_to_a_move_that_was_cut_short_is_not_taken_for_the_next(build):
    rig, _ = build("emcenter", speed=30)
    held = []
    async with rig.open() as motion:
        rig.controller.distort = lambda reply: held.append(reply) or "" if reply == "OK\n" and not held else reply
        move = asyncio.create_task(motion.move([200]))
        await until(lambda: held)
        await wind_up(move)
        with rig.wire.lock:
            rig.controller.output += b"OK\n"
        await motion.halt()
        lines = rig.controller.lines[rig.controller.lines.index("1A:ST") :]
        assert lines[:4] == ["1A:ST", "1A:*OPC?", "1A:CP?", "1A:ERR?"]


async def test_a_teseq_is_initialised_only_when_asked_and_only_once(build):
    rig, table = build("teseq", {"home": True})
    rig.controller.initialised = False
    async with rig.open() as motion:
        with pytest.raises(DeviceError, match="has not found its zero"):
            await motion.move([120])
        assert table.path == []
        for _ in range(2):
            assert (await motion.home([0]))[0] % 360 == 0
    assert table.path == [360]


@pytest.mark.parametrize(
    ("make", "keys", "setting"),
    [
        ("ets_2090", {"speed_setting": 3}, 3),
        ("emcenter", {"speed_setting": 37.5}, 37.5),
        ("emcenter", {"speed": "2 rpm"}, None),
        ("maturo", {"speed": "12.9 deg/s"}, 12),
        ("maturo", {}, None),
        ("innco", {"speed": "100 deg/s"}, 30),
    ],
)
async def test_the_speed_is_set_only_where_configured_and_never_above_it(build, make, keys, setting):
    rig, table = build(make, keys)
    async with rig.open():
        assert table.setting == setting


@pytest.mark.parametrize("resource", ["{}", "ASRL{}::INSTR"])
async def test_a_serial_port_is_set_up_as_the_dialect_says(build, resource):
    rig, _ = build("teseq")
    rig.table["resource"] = resource.format(rig.wire.address)
    async with rig.open():
        input_flags, _, _, _, baud, *_ = termios.tcgetattr(rig.wire.terminal)
    assert (input_flags & termios.IXON, baud) == (termios.IXON, termios.B9600)


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ({"resource": "TCPIP0::127.0.0.1::{port}::SOCKET"}, LinkError),
        ({"resource": "TCPIP0::127.0.0.1::99999::SOCKET"}, DeviceError),
        ({"resource": "ASRL{folder}/absent::INSTR"}, LinkError),
        ({"resource": "NO::SUCH"}, DeviceError),
        ({"resource": "ASRL{folder}/absent::INSTR", "visa_library": "@absent"}, DeviceError),
    ],
)
async def test_a_resource_that_cannot_be_opened_is_named(build, tmp_path, keys, kind):
    rig, _ = build("teseq")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        rig.table |= {key: text.format(port=deaf.getsockname()[1], folder=tmp_path) for key, text in keys.items()}
        with pytest.raises(kind, match=f"cannot open the positioner at {re.escape(rig.table['resource'])}") as refusal:
            await rig.open().__aenter__()
    assert refusal.type is kind


@pytest.mark.parametrize(
    ("dialect", "axes", "message"),
    [
        ("maturo", [{}], r"unconfirmed. Copy .*examples/maturo\.toml"),
        ("examples/innco", [{}], "Choose emcenter, ets-2090, teseq,"),
        ("absent.toml", [{}], "absent.toml: No such file"),
        ("emcenter", [{}], "needs a device"),
        ("emcenter", [{"device": "ST"}], "needs a device"),
        ("emcenter", [{"device": "1A:CP 0\r1A"}], "only letters and digits"),
        ("emcenter", [{"device": "1A\n"}], "only letters and digits"),
        ("emcenter", [{"device": "1A"}] * 2, "its own device"),
        ("emcenter", [{"device": "1A", "home": True}], "cannot home"),
        ("ets-2090", [{}] * 2, "its own resource"),
        ("ets-2090", [{"device": 1}], "Remove it"),
        ("ets-2090", [{"speed_setting": 9}], "from 1 to 8"),
        ("ets-2090", [{"speed_setting": 1.5}], "in steps of 1"),
        ("teseq", [{"speed_setting": 1}], "neither presets"),
        ("teseq", [{"travel": [-180, 180]}], "within 355°"),
        ("teseq", [CABLED | {"home": True}], "would not heed"),
    ],
)
def test_bad_settings_are_refused(dialect, axes, message):
    with pytest.raises(InputError, match=message):
        parse(dialect, *axes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_dialect_file_is_found_beside_the_configuration(tmp_path, encoding):
    (folder := tmp_path / "lab").mkdir()
    (folder / "mine.toml").write_text(EMCENTER.replace('"ST"', '"HALT"'), encoding, newline="\r\n")
    assert parse("mine.toml", {"device": "1A"}, folder=folder).dialect.stop == "HALT"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "version: this must be 1"),
        ("version = 1", "version 1", "this is not TOML.*line 3"),
        (r"'(\d+)'", r'"(\d+)"', "this is not TOML.*single quotes"),
        ("stop =", "stopp =", 'there is no key "stopp". Did you mean "stop"'),
        ('stop = "ST"', "", "stop: this setting is missing"),
        ('"ST"', r'"ST\rCP 0"', "stop: .* not one line"),
        ("SKP {angle}", "SKP", "forward must hold {angle}"),
        ("SKP {angle}", "SKP {angle.real}", r"forward\[1\]: .* has {angle.real}"),
        ("SPEED {speed}", "SPEED", "speed: command must hold {speed}"),
        ('prefix = "{device}:"', "", "devices and {device} need each other"),
        (r"'(\d+)'", r"'\d+'", r"checks\[1\].reply: .* exactly one pair"),
        ("'OK'", "'(OK'", "acknowledgement: .* not a regular expression"),
        (r'"\r"', r"'\r'", "write_end: .* double quotes"),
    ],
)
def test_an_error_in_a_dialect_names_the_file_and_the_key(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(EMCENTER.replace(old, new))
    with pytest.raises(InputError, match=rf"mine\.toml: {message}"):
        parse("mine.toml", {"device": "1A"})


def test_the_manuals_dialect_is_valid(tmp_path):
    page = (Path(__file__).parents[3] / "docs/controllers.md").read_text()
    (tmp_path / "mine.toml").write_text(re.search(r"```ini\n(.*?)```", page, re.DOTALL)[1])
    assert parse("mine.toml", {}).dialect.position.reply.fullmatch("-90.0 DEGREES")[1] == "-90.0"
