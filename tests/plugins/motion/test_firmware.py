"""The firmware driver on the compiled image. Every time that is asserted is simulated time."""

import asyncio
import os
import re
import termios
from dataclasses import replace

import numpy as np
import pytest

from stirwell.api import DeviceError, InputError, InterlockError, LinkError
from stirwell.waiting import wind_up
from stirwell_plugins.motion.firmware import driver as firmware
from stirwell_plugins.motion.firmware.frames import Command, Decoder, Frame, Verdict, move_body
from stirwell_plugins.motion.firmware.settings import FirmwareAxis, FirmwareSettings
from stirwell_plugins.motion.stepper import StepperAxis
from tests.doubles.firmware import (
    DIR_PINS,
    DOOR,
    DRIVER,
    ENABLE_PIN,
    HIGH,
    LOW,
    SOURCES,
    STEP_PINS,
    STEPS_PER_DEGREE,
    STOP,
    axis,
    rig_on,
    simulated_uno,
)
from tests.doubles.motion import Operator
from tests.rigs import until

FAR_DEG = 100_000


@pytest.fixture
def uno(tmp_path):
    with simulated_uno(tmp_path) as uno:
        yield uno


@pytest.fixture
def operator():
    return Operator()


async def under_way(uno, motion):
    """A move of axis x that has reached full speed, and will not end by itself."""
    stood = uno.positions[0]
    move = asyncio.create_task(motion.move([FAR_DEG]))
    await until(lambda: uno.positions[0] > stood + 150)
    return move


def widths_s(uno, channel):
    """How long STEP was high for each pulse, and how long low between them."""
    spans_s = np.diff(uno.changes(STEP_PINS[channel])[0][1:])
    return spans_s[::2], spans_s[1::2]


def off_trapezoid_s(steps_s, speed, acceleration):
    """How late each step is, counted from the first, against an ideal axis that passes the middle of that step."""
    steps = len(steps_s)
    ramp = min(speed**2 / (2 * acceleration), steps / 2)
    peak, at = np.sqrt(2 * acceleration * ramp), np.arange(steps) + 0.5
    rising_s = np.sqrt(2 * np.minimum(at, ramp) / acceleration)
    falling_s = peak / acceleration - np.sqrt(2 * np.minimum(steps - at, ramp) / acceleration)
    ideal_s = rising_s + np.clip(at - ramp, 0, steps - 2 * ramp) / peak + falling_s
    return steps_s - steps_s[0] - (ideal_s - ideal_s[0])


async def test_three_axes_hold_ten_thousand_steps_a_second_at_once(uno):
    async with rig_on(uno, *(axis(channel, speed="500 deg/s") for channel in "xyz")).open() as motion:
        before = uno.state
        assert await motion.move([250, -250, 250]) == (250, -250, 250)
        after = uno.state
    assert uno.positions == [5000, -5000, 5000]
    for channel in range(3):
        steps_s, (high_s, low_s) = uno.steps_s(channel), widths_s(uno, channel)
        intervals_s = np.diff(steps_s[700:-700])
        assert len(steps_s) == 5000
        assert 1 / intervals_s.mean() == pytest.approx(10_000, rel=1e-4)
        assert intervals_s == pytest.approx(100e-6, abs=10e-6)
        assert min(high_s.min(), low_s.min()) > 40e-6
        assert abs(off_trapezoid_s(steps_s, 10_000, 80_000)).max() < 4e-3
    load = 1 - (after.asleep_s - before.asleep_s) / (after.time_s - before.time_s)
    print(f"intervals {intervals_s.min() * 1e6:.1f} to {intervals_s.max() * 1e6:.1f} µs")
    print(f"pulses {high_s.min() * 1e6:.1f} to {high_s.max() * 1e6:.1f} µs, load {load:.0%}")
    assert load < 0.9


async def test_each_axis_follows_its_own_trapezoid(uno):
    plans = {"x": (2400, 7300, 60_000), "y": (300, 1100, 10_000), "z": (500, 10_000, 20_000)}
    axes = [
        axis(channel, steps_per_degree=1, speed=f"{speed} deg/s", acceleration=f"{acceleration} deg/s2")
        for channel, (_, speed, acceleration) in plans.items()
    ]
    async with rig_on(uno, *axes).open() as motion:
        await motion.move([steps for steps, _, _ in plans.values()])
    for channel, (steps, speed, acceleration) in enumerate(plans.values()):
        off_s = abs(off_trapezoid_s(uno.steps_s(channel), speed, acceleration))
        print(f"{steps} steps: at most {off_s.max() * 1e3:.1f} ms off")
        assert len(off_s) == steps
        assert off_s.max() < 4e-3


@pytest.mark.parametrize(
    ("keys", "pulse_s", "dir_setup_s", "enable_delay_s", "on"),
    [
        ({}, 10e-6, 10e-6, 0, LOW),
        (
            {"pulse": "55 us", "dir_setup": "20 ms", "enable_delay": "150 ms", "enable_active": "high"},
            55e-6,
            0.02,
            0.15,
            HIGH,
        ),
    ],
)
async def test_the_drivers_get_their_pulse_width_set_up_times_and_polarity(
    uno, keys, pulse_s, dir_setup_s, enable_delay_s, on
):
    sudden = axis("y", speed="250 deg/s", acceleration="1e12 deg/s2")
    async with rig_on(uno, sudden, **keys).open() as motion:
        for target_deg in (2, -1, 0.05, 0):
            await motion.move([target_deg])
    steps_s, (turns_s, _), (enables_s, levels) = uno.steps_s(1), uno.changes(DIR_PINS[1]), uno.changes(ENABLE_PIN)
    assert (len(steps_s), uno.positions) == (40 + 60 + 21 + 1, [0, 0, 0])
    assert min(spans_s.min() for spans_s in widths_s(uno, 1)) >= pulse_s
    assert min(steps_s[steps_s > turn_s][0] - turn_s for turn_s in turns_s) >= dir_setup_s
    assert steps_s[0] - enables_s[0] >= enable_delay_s
    assert levels.tolist() == [on, 1 - on]


async def test_an_axis_takes_its_own_channel_and_can_be_reversed(uno):
    async with rig_on(uno, axis("z"), axis("x", reversed=True)).open() as motion:
        assert await motion.move([1, 2]) == (1, 2)
    assert uno.positions == [-40, 0, 20]


async def test_the_port_runs_at_115200_8n1_without_flow_control(uno):
    async with rig_on(uno, axis("x")).open():
        descriptor = os.open(uno.port, os.O_RDWR | os.O_NOCTTY)
        inputs, _, control, _, _, speed, _ = termios.tcgetattr(descriptor)
        os.close(descriptor)
    assert speed == termios.B115200
    assert control & (termios.CSIZE | termios.CSTOPB | termios.PARENB | termios.CRTSCTS) == termios.CS8
    assert not inputs & (termios.IXON | termios.IXOFF)


async def test_a_noisy_line_costs_no_step_and_adds_none(uno):
    uno.order("noise", 120)
    targets_deg = [3, -2, 4, 4.5, -1]
    async with rig_on(uno, axis("x")).open() as motion:
        for target_deg in targets_deg:
            assert await motion.move([target_deg]) == (target_deg,)
            assert uno.positions[0] == target_deg * STEPS_PER_DEGREE
    assert len(uno.steps_s(0)) == np.abs(np.diff([0, *targets_deg])).sum() * STEPS_PER_DEGREE


@pytest.mark.parametrize("lost", ["to_board", "to_host"])
async def test_a_move_whose_request_or_reply_is_lost_is_made_once(uno, lost):
    async with rig_on(uno, axis("x")).open() as motion:
        sent = uno.cut(**{"to_board": False, "to_host": False, lost: True}).bytes_sent
        move = asyncio.create_task(motion.move([5]))
        await until(lambda: uno.state.bytes_sent >= sent + 48)
        uno.mend()
        assert await move == (5,)
    assert len(uno.steps_s(0)) == 100


async def test_a_move_that_link_loss_cut_short_is_a_fault_even_when_the_link_returns(uno):
    async with rig_on(uno, axis("x", speed="50 deg/s"), link_timeout="2 s").open() as motion:
        move = await under_way(uno, motion)
        uno.cut()
        heard_s = uno.run(2100).last_heard_s
        uno.mend()
        with pytest.raises(LinkError, match="heard nothing for 2 s, and stopped in mid-move"):
            await move
    assert uno.steps_s(0)[-1] - heard_s == pytest.approx(2.01, abs=0.006)


async def test_a_board_that_stops_answering_is_a_fault_and_is_still_told_to_stop(uno):
    async with rig_on(uno, axis("x"), link_timeout="250 ms").open() as motion:
        uno.cut(to_board=False)
        with pytest.raises(LinkError, match="stopped answering"):
            await motion.move([FAR_DEG])
    await until(lambda: uno.level(ENABLE_PIN) == HIGH)
    assert uno.changes(ENABLE_PIN)[0][-1] - uno.state.last_heard_s < 0.25  # sooner than silence would do it
    assert not uno.is_moving()


async def test_a_halt_reaches_a_board_whose_replies_are_lost(uno, operator):
    async with rig_on(uno, axis("x")).open(operator) as motion:
        move = await under_way(uno, motion)
        uno.cut(to_board=False)
        await wind_up(move)
        heard_s = uno.state.last_heard_s
        await until(lambda: uno.state.last_heard_s > heard_s + 0.15)  # the heartbeat holds the link, and repeats
        halt = asyncio.create_task(motion.halt())
        await until(lambda: not uno.is_moving())
        assert operator.losses == []
        uno.mend()
        await halt


async def test_an_event_loop_that_is_late_by_half_a_second_loses_nothing(uno):
    rig = rig_on(uno, axis("x", speed="50 deg/s"))
    del rig.table["link_timeout"]
    async with rig.open() as motion:
        move = asyncio.create_task(motion.move([35]))
        await until(lambda: uno.positions[0] > 0)
        uno.run(500)  # blocks the event loop meanwhile
        assert await move == (35,)


async def test_a_host_that_slept_finds_the_motors_off_and_distrusts_the_position(uno):
    async with rig_on(uno, axis("x"), link_timeout="250 ms").open() as motion:
        uno.run(30 * 250 + 10)
        with pytest.raises(LinkError, match="switched the motors off"):
            await motion.halt()


@pytest.mark.parametrize(("mishap", "said"), [("reset", "was reset, and"), ("hang", "was reset by its watchdog")])
async def test_a_reset_in_mid_move_is_a_fault_until_the_driver_is_opened_again(uno, mishap, said):
    rig = rig_on(uno, axis("x"))
    async with rig.open() as motion:
        move = await under_way(uno, motion)
        uno.order(mishap)
        with pytest.raises(DeviceError, match=said):
            await move
        with pytest.raises(DeviceError, match=said):
            await motion.halt()
    stood = uno.positions[0]
    async with rig.open() as motion:
        assert await motion.move([1]) == (1,)
    assert uno.positions[0] == stood + STEPS_PER_DEGREE


async def test_a_reset_at_rest_is_noticed_before_anything_moves(uno):
    async with rig_on(uno, axis("x")).open() as motion:
        uno.order("reset")
        with pytest.raises(DeviceError, match="lost the positions"):
            await motion.move([5])
    assert uno.positions == [0, 0, 0]


async def test_opening_waits_for_a_board_that_an_earlier_host_left_moving(uno):
    rig = rig_on(uno, axis("x", acceleration="1000 deg/s2"))
    opening = Frame(Command.OPEN, 1, 1, FirmwareSettings.parse(rig.table, "").open_body())
    descriptor = os.open(uno.port, os.O_RDWR | os.O_NOCTTY)
    os.write(descriptor, opening.encode() + Frame(Command.MOVE, 1, 2, move_body([10**6, 0, 0])).encode())
    os.close(descriptor)
    await until(lambda: uno.positions[0] > 150)
    async with rig.open() as motion:
        assert not uno.is_moving()
        stood = uno.positions[0]
        assert await motion.move([1]) == (1,)
    assert uno.positions[0] == stood + STEPS_PER_DEGREE


async def test_the_stop_in_mid_move_is_reported_refuses_moves_and_leaves_halt_answering(uno, operator):
    rig = rig_on(uno, axis("x", home=True))
    async with rig.open(operator) as motion:
        move = await under_way(uno, motion)
        uno.open_contact(STOP, for_s=0.001)
        with pytest.raises(InterlockError, match="emergency stop"):
            await move
        assert operator.reports == [("emergency_stop", True)]
        stood = rig.true_angles_deg()
        assert list(await motion.halt()) == stood
        for refused in (motion.move([0]), motion.home([0])):
            with pytest.raises(InterlockError, match="emergency stop"):
                await refused
        assert (rig.true_angles_deg(), operator.reports) == (stood, [("emergency_stop", True)])
    async with rig.open() as motion:
        assert await motion.move([1]) == (1,)


async def test_the_stop_is_reported_at_rest(uno, operator):
    async with rig_on(uno, axis("x")).open(operator):
        uno.open_contact(STOP)
        await until(lambda: operator.reports == [("emergency_stop", True)])


@pytest.mark.parametrize(("contact", "interlock"), [(STOP, "emergency_stop"), (DOOR, "door")])
async def test_opening_succeeds_with_a_broken_wire_and_reports_it(uno, operator, contact, interlock):
    uno.open_contact(contact)
    async with rig_on(uno, axis("x"), door=True).open(operator) as motion:
        assert operator.reports == [(interlock, True)]
        assert await motion.halt() == (0,)
        with pytest.raises(InterlockError):
            await motion.move([5])
    assert uno.positions == [0, 0, 0]
    assert (LOW in uno.changes(ENABLE_PIN)[1]) == (contact == DOOR)


async def test_the_door_is_reported_both_ways_and_the_position_survives_it(uno, operator):
    rig = rig_on(uno, axis("x"), door=True)
    async with rig.open(operator) as motion:
        move = await under_way(uno, motion)
        uno.open_contact(DOOR)
        with pytest.raises(InterlockError, match="door"):
            await move
        assert operator.reports == [("door", True)]
        assert not uno.is_moving()
        (stood_deg,) = await motion.halt()
        uno.close_contact(DOOR)
        await until(lambda: operator.reports == [("door", True), ("door", False)])
        assert list(await motion.move([stood_deg - 2])) == rig.true_angles_deg()


async def test_a_door_that_opens_and_closes_between_two_polls_is_still_reported(uno, operator):
    async with rig_on(uno, axis("x"), door=True).open(operator):
        uno.open_contact(DOOR, for_s=0.01)
        uno.run(100)
        await until(lambda: operator.reports == [("door", True), ("door", False)])


async def test_the_door_pin_is_ignored_unless_asked_for(uno, operator):
    uno.open_contact(DOOR)
    async with rig_on(uno, axis("x")).open(operator) as motion:
        assert await motion.move([1]) == (1,)
    assert operator.reports == []


async def test_homing_finds_the_edge_through_bounce_and_spikes(uno):
    uno.fit_switch(1, at_steps=-300)
    uno.order("chatter", 1500, 1000)
    async with rig_on(uno, axis("y", home=True)).open() as motion:
        await motion.home([0])
        await motion.move([0])
    assert uno.positions == [0, pytest.approx(0, abs=1), 0]


async def test_a_missing_home_switch_is_named_by_its_pin(uno):
    quick = axis("z", home=True, steps_per_degree=2, speed="4000 deg/s", acceleration="80000 deg/s2")
    async with rig_on(uno, quick).open() as motion:
        with pytest.raises(DeviceError, match=r"without finding its home switch.*pin D11"):
            await motion.home([0])


async def test_a_target_beyond_the_firmwares_count_is_refused(uno):
    async with rig_on(uno, axis("x")).open() as motion:
        with pytest.raises(DeviceError, match="can count"):
            await motion.move([2**32 / STEPS_PER_DEGREE])


@pytest.fixture
async def stranger():
    """A port with something else on it, which answers each frame as the test says."""
    (near, far), decoder, loop = os.openpty(), Decoder(), asyncio.get_running_loop()

    def open_against(answer):
        def reply():
            for frame in decoder.feed(os.read(near, 1024)):
                os.write(near, answer(frame))

        loop.add_reader(near, reply)
        table = {"port": os.ttyname(far), "link_timeout": "250 ms", "axes": [axis("x")]}
        return DRIVER.open(FirmwareSettings.parse(table, ""), Operator())

    yield open_against
    loop.remove_reader(near)
    os.close(near)
    os.close(far)


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (lambda frame: replace(frame, kind=Verdict.WRONG_VERSION, version=2).encode(), "speaks version 2"),
        (lambda frame: replace(frame, kind=Verdict.ACCEPTED).encode(), "makes no sense"),
        (lambda frame: frame.encode() + b"error:1\r\n", "answers as Stirwell's firmware"),
    ],
)
async def test_another_program_on_the_board_is_told_apart(stranger, monkeypatch, answer, said):
    monkeypatch.setattr(firmware, "_BOOT_S", 0)
    with pytest.raises(DeviceError, match=f"{said}.*make -C firmware flash PORT=/dev/"):
        async with stranger(answer):
            pass


@pytest.mark.parametrize(
    ("axes", "keys", "said"),
    [
        ([axis("x", speed="501 deg/s")], {}, "needs 10020 steps/s, and the firmware holds 10000. .* to 500 deg/s"),
        ([axis("x", speed="251 deg/s")], {"pulse": "55 us"}, "holds 5000 with pulses of 55 µs"),
        ([axis("x"), axis("x", name="table")], {}, '"x" and "table" are both on channel "x"'),
        ([axis("a")], {}, "'x', 'y' or 'z'"),
        ([axis("x")], {"pulse": "1 ms"}, "pulse"),
    ],
)
def test_settings_that_the_firmware_cannot_honour_are_refused(axes, keys, said):
    with pytest.raises(InputError, match=said):
        FirmwareSettings.parse({"port": "uno", "axes": axes, **keys}, "motion")


def test_the_manual_names_every_key():
    page = (SOURCES.parent / "docs/firmware.md").read_text()
    own = {name: field for name, field in FirmwareAxis.model_fields.items() if name not in StepperAxis.model_fields}
    keys = [field.alias or name for name, field in (FirmwareSettings.model_fields | own).items() if name != "axes"]
    assert [key for key in keys if not re.search(rf"^\| `{key}` ", page, re.MULTILINE)] == []
