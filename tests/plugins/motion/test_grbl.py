"""The grbl driver against a model of grbl, and that model against a recording of the real program."""

import ast
import asyncio
import contextlib
import re
import termios

import pytest

from stirwell.api import DeviceError, InputError, InterlockError, LinkError
from stirwell.waiting import wind_up
from stirwell_plugins.motion.grbl import driver as grbl
from stirwell_plugins.motion.grbl import link as grbl_link
from stirwell_plugins.motion.grbl.settings import GrblSettings
from stirwell_plugins.motion.serial_port import open_port
from tests.doubles.grbl import rig as grbl_rig
from tests.doubles.grbl_board import Board
from tests.doubles.motion import Operator
from tests.rigs import until

HOMED = {"home": True}
CABLED = {"travel": ["-90 deg", "90 deg"]}
IN_MOTION = re.compile(r"<(Run|Jog|Hold:1)")
X_POSITION = re.compile(r"(?<=MPos:)[-\d.]+")


@pytest.fixture
def build(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda *axes, pace=10, **keys: stack.enter_context(grbl_rig(tmp_path, axes or [{}], pace=pace, **keys))


async def under_way(rig, order):
    stood, task = rig.true_angles_deg(), asyncio.create_task(order)
    await until(lambda: rig.true_angles_deg() != stood)
    return task


def at_the_board(rig, action, *arguments):
    with rig.wire.lock:
        action(*arguments)


class Replay:
    """The recording has no clock, so the model runs until it stands where the next status report says."""

    def __init__(self):
        self.board, self.cut_short = Board(), False

    def direct(self, remark):
        board = self.board
        if "400 steps ahead" in remark:
            board.switches = [steps + 400 for steps in board.shafts]
        elif "no Z switch" in remark:
            board.switches[2] = None
        elif "hardware reset" in remark:
            board.power_on()
        elif "nothing more" in remark:
            for _ in range(200):
                board.advance(0.005)
            assert board.output == b""
        elif net := re.search(r"net (\[.*\])", remark):
            assert board.shafts == pytest.approx(ast.literal_eval(net[1]), abs=80 * self.cut_short)

    def send(self, data, next_report):
        board = self.board
        if len(data) == 1 and board.strokes and board.moving:
            end, x = board.strokes[0].end[0], float(X_POSITION.search(next_report)[0])
            ahead = 1 if end > board.count[0] else -1
            if data == b"?" and not IN_MOTION.match(next_report):
                x = ahead * 1e9
            while board.moving and ahead * (x - board.position[0]) > 1e-3:
                if IN_MOTION.match(next_report) and board.braking and board.strokes[0].speed < 1:
                    break
                board.advance(0.0004)
            self.cut_short |= data in b"!\x85"
        elif data.startswith(b"G0"):
            self.cut_short = False
        board.receive(data)

    def expect(self, wanted):
        board = self.board
        for _ in range(10_000):
            if board.output:
                break
            board.advance(0.005)
        line, _, board.output[:] = bytes(board.output).partition(b"\r\n")
        said, wanted = line.decode() + "\r\n", wanted.decode()
        if wanted.startswith("<") and (self.cut_short or IN_MOTION.match(wanted)):
            assert float(X_POSITION.search(said)[0]) == pytest.approx(float(X_POSITION.search(wanted)[0]), abs=2)
            said, wanted = (re.sub(r"FS:\d+", "", X_POSITION.sub("", report)) for report in (said, wanted))
        assert said == wanted


def test_the_model_says_and_steps_what_real_grbl_did(reference_data):
    lines = (reference_data.parent / "devices/grbl-transcript.txt").read_text().splitlines()[4:]
    replay = Replay()
    for number, line in enumerate(lines):
        if line.startswith("#"):
            replay.direct(line)
        elif line.startswith(">"):
            assert replay.board.output == b"", line
            next_report = next(later[4:] for later in [*lines[number:], "< b'<"] if later.startswith("< b'<"))
            replay.send(ast.literal_eval(line[2:]), next_report)
        elif line:
            replay.expect(ast.literal_eval(line[2:]))
    assert len(replay.board.lines) > 70


async def test_the_port_is_set_up_and_kept_from_others(build):
    rig = build()
    async with rig.open():
        assert termios.tcgetattr(rig.wire.terminal)[4] == termios.B115200
        with pytest.raises(DeviceError, match="another program has it open"):
            await open_port(rig.wire.address, 9600).__aenter__()
    async with rig.open() as motion:
        assert await motion.move([3]) == (3,)


@pytest.mark.parametrize(("name", "remedy"), [("absent", "no such port"), ("file", "Check that it is a serial port")])
async def test_a_wrong_port_is_named(tmp_path, name, remedy):
    (tmp_path / "file").touch()
    with pytest.raises(DeviceError, match=f"cannot open {name}: .*{remedy}"):
        await open_port(name, 9600).__aenter__()


@pytest.mark.parametrize(
    ("axis", "settings", "lines"),
    [
        ({}, {1: 25, 10: 2, 13: 1}, ["$1=255", "$10=1", "$13=0"]),
        ({}, {20: 1, 21: 1}, ["$20=0", "$21=0"]),
        (CABLED, {20: 1, 21: 1}, ["$20=0"]),
        ({"speed": "10 rpm", "acceleration": "90.5 deg/s2"}, {}, ["$110=3600", "$120=90.5"]),
        ({}, {100: 250}, ["$110=7200"]),
        (HOMED, {22: 0, 24: 9001, 25: 9001, 27: 0, 130: 200}, ["$22=1", "$24=900", "$25=4500", "$27=2", "$130=360"]),
        (HOMED | CABLED | {"home_angle": -90}, {21: 1, 23: 4}, ["$21=0", "$23=5", "$130=180"]),
        (HOMED | CABLED | {"home_angle": 95}, {20: 1, 21: 1, 23: 1, 130: 185}, ["$23=0"]),
    ],
)
async def test_it_names_the_settings_to_mend_and_writes_none(build, axis, settings, lines):
    rig = build(axis, settings=settings)
    before = dict(rig.board.settings)
    with pytest.raises(DeviceError) as refusal:
        await rig.open().__aenter__()
    assert re.findall(r"\$\d+=[\d.]+", str(refusal.value)) == lines
    assert rig.board.settings == before
    at_the_board(rig, rig.board.receive, "".join(f"{line}\n" for line in lines).encode())
    async with rig.open():
        pass


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        ({"startup_lines": ["G21", "G0X5"]}, r"terminal: \$N1= "),
        ({"version": "0.9j"}, "0.9j.*Flash grbl 1.1"),
        ({"version": "1.3a"}, "1.3a.*only grbl 1.1 and grblHAL"),
        ({"greeting": lambda: "Grbl 3.9 [FluidNC v3.9.1 (wifi) '$' for help]"}, "cannot drive FluidNC(?!.*Flash)"),
        ({"options": "VP+"}, "would park an axis when the door opens"),
    ],
)
async def test_other_firmware_and_moving_start_up_lines_are_refused(build, change, remedy):
    rig = build()
    vars(rig.board).update(change)
    with pytest.raises(DeviceError, match=remedy):
        await rig.open().__aenter__()


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ([{}, {"name": "b", "channel": "X"}], 'two axes on p have channel = "x"'),
        ([{"channel": "a"}], "'x', 'y' or 'z'"),
        ([{"home_angle": 5}], "Add home = true"),
        ([HOMED | CABLED], "one end"),
        ([HOMED | CABLED | {"home_angle": 0}], "one end"),
        ([HOMED | {"travel": [-180, 180], "home_angle": 180}], "both ends"),
    ],
)
def test_bad_axes_are_refused(axes, message):
    with pytest.raises(InputError, match=message):
        GrblSettings.parse({"port": "p", "axes": [{"name": "a", "channel": "x"} | axis for axis in axes]}, "motion")


@pytest.mark.parametrize(
    "past", [b"$X\nG92 X50\nG10 L20 P1 X77\nG91\n", b"$X\n!G0 X9\n", b"$HX\n", b"$X\nG0 X9000\n", b"$X\nG0 X"]
)
async def test_it_takes_over_a_board_in_any_state(build, past):
    rig = build()
    at_the_board(rig, rig.board.receive, past)
    async with rig.open() as motion:
        assert not rig.is_moving()
        (stood,) = rig.true_angles_deg()
        assert await motion.halt() == (0,)
        assert await motion.move([-7.5]) == (-7.5,)
        assert rig.true_angles_deg() == [pytest.approx(stood - 7.5)]


async def test_it_waits_out_the_bootloader_and_the_chatter_of_a_blank_eeprom(build):
    rig = build()
    rig.wire.deaf = True
    async with contextlib.AsyncExitStack() as stack:
        opening = asyncio.create_task(stack.enter_async_context(rig.open()))
        await until(lambda: termios.tcgetattr(rig.wire.terminal)[4] == termios.B115200)
        at_the_board(rig, rig.board.output.extend, b"\xfe\x00" + Board().output)
        rig.wire.deaf = False
        assert await (await opening).move([4]) == (4,)


async def test_a_hard_limit_is_an_error_and_opening_again_wakes_the_mute_board(build, monkeypatch):
    rig = build(CABLED, settings={21: 1})
    async with rig.open() as motion:
        for order in (lambda: motion.move([40]), motion.halt):
            with pytest.raises(DeviceError, match="ALARM:1: a limit switch closed"):
                await order()
    monkeypatch.setattr(grbl_link, "BOOT_S", 0.25)
    async with rig.open() as motion:
        assert await motion.move([-10]) == (-10,)


async def test_no_axis_exceeds_its_speed_and_one_that_stays_makes_no_step(build):
    rig = build({}, {"speed": "50 deg/s"}, {}, settings={111: 3000})
    async with rig.open() as motion:
        assert await motion.move([60, 40, 0]) == (60, 40, 0)
    assert rig.board.fastest == pytest.approx([75, 50, 0])


async def test_a_tiny_target_is_sent_without_an_exponent(build):
    async with build().open() as motion:
        await motion.move([1])
        assert await motion.move([1e-7]) == (0,)


async def test_rounding_to_a_step_never_leaves_the_travel(build):
    rig = build({"travel": [-10.07, 10.07]})
    async with rig.open() as motion:
        assert [await motion.move([end]) for end in (10.07, -10.07)] == [(10,), (-10,)]


@pytest.mark.parametrize("sense", [1, -1])
async def test_far_from_zero_an_endless_axis_goes_back_a_turn_and_still_hits_its_step(build, sense):
    rig = build({"backlash": 2}, settings={100: 40}, pace=40)
    rig.board.count[0] = sense * (2**21 - 100)
    async with rig.open() as motion:
        stood = rig.board.shafts[0]
        assert await motion.move([sense * 10.025]) == pytest.approx([sense * 10.025], abs=0.01)
    assert rig.board.shafts[0] - stood == sense * (401 - 360 * 40)
    targets = [float(x) for x in re.findall(r"X([-\d.]+)", " ".join(rig.board.lines))]
    assert targets[-1] > [sense * 2**21 / 40, *targets][-2]


@pytest.mark.parametrize(
    ("mishap", "message"),
    [("power_on", "has restarted"), ("reset", "ALARM:3"), ("hold", 'stopped axis "x" .* from its target')],
)
async def test_a_mishap_in_mid_move_is_never_an_arrival(build, mishap, message):
    rig = build()
    async with rig.open() as motion:
        move = await under_way(rig, motion.move([9000]))
        at_the_board(rig, getattr(rig.board, mishap))
        with pytest.raises(DeviceError, match=message):
            await move


@pytest.mark.parametrize(("mishap", "message"), [("power_on", "has restarted"), ("hold", "state Hold:0")])
async def test_a_mishap_at_rest_fails_the_next_move(build, mishap, message):
    rig = build(settings={22: 0})
    async with rig.open() as motion:
        at_the_board(rig, getattr(rig.board, mishap))
        with pytest.raises(DeviceError, match=message):
            await motion.move([5])
    assert rig.board.fastest == [0, 0, 0]


async def test_silence_is_an_error(build, monkeypatch):
    rig = build()
    async with rig.open() as motion:
        monkeypatch.setattr(grbl_link, "ANSWER_S", 0.05)
        rig.wire.deaf = True
        with pytest.raises(LinkError, match="did not answer"):
            await motion.move([5])


async def test_a_halt_after_a_garbled_report_still_stops_the_board(build):
    rig = build()
    async with rig.open(operator := Operator()) as motion:
        move = await under_way(rig, motion.move([90_000]))
        at_the_board(rig, rig.board.say, "<Jog|MP")
        for order in (move, motion.halt()):
            with pytest.raises(DeviceError, match="no status report"):
                await order
        await until(lambda: not rig.is_moving())
    assert len(operator.losses) == 1


async def test_a_door_that_is_declared_must_be_in_the_build(build):
    rig = build()
    assert GrblSettings.parse(rig.table, "").interlocks == ()
    rig.table["door"] = True
    assert GrblSettings.parse(rig.table, "").interlocks == ("door",)
    with pytest.raises(DeviceError, match="has no door input"):
        await rig.open().__aenter__()
    rig.board.options = "V+"
    async with rig.open() as motion:
        assert await motion.move([1]) == (1,)


async def test_a_move_without_end_is_stopped(build, monkeypatch):
    rig = build()
    async with rig.open() as motion:
        monkeypatch.setattr(grbl, "SPARE_S", 0)
        rig.wire.pace = 0.01
        with pytest.raises(DeviceError, match="did not end its move"):
            await motion.move([5])
        assert not rig.is_moving()


async def test_a_move_cut_short_at_any_await_leaves_the_angle_known(build):
    rig = build()
    async with rig.open() as motion:
        (stood,) = rig.true_angles_deg()
        for turns in range(1, 8):
            move, sent = asyncio.create_task(motion.move([9000])), len(rig.board.lines)
            while turns > 4 and len(rig.board.lines) == sent:  # noqa: ASYNC110
                await asyncio.sleep(0)
            for _ in range(turns % 4):
                await asyncio.sleep(0)
            await wind_up(move)
            assert await motion.halt() == pytest.approx([rig.true_angles_deg()[0] - stood])
            assert rig.board.state == "Idle"


@pytest.mark.parametrize(("home_deg", "directions"), [(95, 0), (-95, 1)])
async def test_homing_allows_for_the_pull_off_and_soft_limits_then_hold(build, home_deg, directions):
    rig = build(HOMED | CABLED | {"home_angle": home_deg}, settings={20: 1, 23: directions, 130: 150})
    rig.board.shafts[0] = -4 * home_deg
    async with rig.open() as motion:
        assert await motion.home([0]) == (home_deg * 93 / 95,)
        assert await motion.move([10]) == (10,)
        assert rig.true_angles_deg() == [10 - home_deg]
        with pytest.raises(DeviceError, match=r"error:15.*\$130"):
            await motion.move([-home_deg * 90 / 95])


async def test_axes_home_singly_only_where_the_build_can(build):
    with pytest.raises(DeviceError, match="home all its axes together"):
        await build({}, HOMED).open().__aenter__()
    rig = build({}, HOMED, options="VH")
    async with rig.open() as motion:
        assert await motion.home([1]) == (0, -2)
        assert rig.true_angles_deg() == [-12, -2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"switches": [0, 0, None]}, "ALARM:9.*each of Z, X and Y"),
        ({"shafts": [50, 0, 0]}, r"ALARM:8.*\$27"),
        ({"homing_cycles": [[0]], "count": [0, 70, 0]}, 'did not home axis "y"'),
    ],
)
async def test_the_ok_of_failed_homing_is_not_believed(build, change, message):
    rig = build(HOMED, HOMED, pace=100)
    vars(rig.board).update(change)
    async with rig.open() as motion:
        with pytest.raises(DeviceError, match=message):
            await motion.home([0, 1])


async def test_homing_is_not_polled_since_grbl_would_not_answer(build):
    rig = build(HOMED, pace=1)
    async with rig.open() as motion:
        homing = await under_way(rig, motion.home([0]))
        at_the_board(rig, setattr, rig.wire, "pace", 0)
        rig.board.asked = False
        assert not (await asyncio.wait([homing], timeout=0.15))[0]
        assert not rig.board.asked
        rig.wire.pace = 10
        assert await homing == (-2,)


async def test_homing_cut_short_stops_and_loses_the_angles(build):
    rig = build(HOMED)
    rig.board.switches, rig.board.homing_cycles, rig.board.settings[25] = [None] * 3, [[0]], 60
    async with rig.open() as motion:
        await wind_up(await under_way(rig, motion.home([0])))
        with pytest.raises(DeviceError, match="stopped while homing"):
            await motion.halt()
        assert not rig.is_moving()


async def test_the_door_stops_a_move_keeps_the_angle_and_closing_it_moves_nothing(build):
    rig, operator = build(options="V+"), Operator()
    async with rig.open(operator) as motion:
        move = await under_way(rig, motion.move([9000]))
        at_the_board(rig, rig.board.set_door, True)
        for order in (move, motion.move([0])):
            with pytest.raises(InterlockError):
                await order
        assert operator.reports == [("door", True)]
        stood = rig.true_angles_deg()
        assert await motion.halt() == pytest.approx([stood[0] + 12])
        at_the_board(rig, rig.board.set_door, False)
        await until(lambda: operator.reports == [("door", True), ("door", False)])
        assert rig.true_angles_deg() == stood
        assert await motion.move([1]) == (1,)


async def test_a_door_that_opens_during_homing_is_reported(build):
    rig, operator = build(HOMED, options="V+"), Operator()
    rig.board.switches, rig.board.homing_cycles, rig.board.settings[25] = [None] * 3, [[0]], 60
    async with rig.open(operator) as motion:
        homing = await under_way(rig, motion.home([0]))
        at_the_board(rig, rig.board.set_door, True)
        with pytest.raises(DeviceError, match="ALARM:7"):
            await homing
    assert operator.reports == [("door", True)]


async def test_a_door_open_for_a_moment_at_rest_is_reported(build):
    rig, operator = build(options="V+"), Operator()
    async with rig.open(operator):
        at_the_board(rig, lambda: [rig.board.set_door(ajar) for ajar in (True, False)])
        await until(lambda: operator.reports == [("door", True), ("door", False)])


@pytest.mark.parametrize("homing", [0, 1])
async def test_with_the_door_open_at_opening_the_settings_are_checked_before_the_first_move(build, homing):
    rig, operator = build(settings={1: 25, 22: homing}, options="V+"), Operator()
    at_the_board(rig, rig.board.set_door, True)
    async with rig.open(operator) as motion:
        assert await motion.halt() == (0,)
        assert operator.reports == [("door", True)]
        at_the_board(rig, rig.board.set_door, False)
        with pytest.raises(DeviceError, match=r"\$1=255"):
            await motion.move([5])
