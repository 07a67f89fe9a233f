"""The compiled image, frame by frame. Simulated time passes only when a test says so, so nothing here is a race."""

import contextlib
import math
import os
import random
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from stirwell_plugins.motion.firmware.frames import (
    Command,
    Cut,
    Decoder,
    Flag,
    Frame,
    MotorSetup,
    Status,
    Verdict,
    move_body,
    open_body,
    seek_body,
)
from tests.doubles.firmware import (
    DOOR,
    ENABLE_PIN,
    HIGH,
    LOW,
    SOURCES,
    STEP_PINS,
    STOP,
    UNDRIVEN,
    simulated_uno,
)
from tests.rigs import require_tool

MOTOR = MotorSetup(speed_steps_s=4000, acceleration_steps_s2=80_000, pulse_ticks=1)
BRAKING_STEPS = 100  # v²/2a
FAR = move_body([10**6, -(10**6), 10**6])


def setup(motors=(MOTOR,) * 3, silence_ms=1000):
    return open_body(motors, silence_ms=silence_ms, enable_delay_ms=0, enable_level=LOW, has_door=True)


class Wire:
    def __init__(self, uno, descriptor):
        self._uno, self._descriptor = uno, descriptor
        self.session, self.sequence = 1, 0

    def frame(self, command, body=b""):
        self.sequence = (self.sequence + 1) % 2**16
        return Frame(command, self.session, self.sequence, body)

    def send(self, data):
        """The replies that these bytes earn."""
        total = self._uno.state.bytes_sent + os.write(self._descriptor, data)
        while self._uno.run(1 + len(data) // 50).bytes_sent < total:
            pass
        self._uno.run(12)
        heard = b""
        with contextlib.suppress(BlockingIOError):
            while True:  # a pty may hand over its bytes in parts
                heard += os.read(self._descriptor, 4096)
        return Decoder().feed(heard)

    def ask(self, command, body=b""):
        (reply,) = self.send(self.frame(command, body).encode())
        return reply.kind

    def status(self):
        (reply,) = self.send(self.frame(Command.POLL).encode())
        return Status.decode(reply.body)


@pytest.fixture
def uno(tmp_path):
    with simulated_uno(tmp_path) as uno:
        uno.order("pace", 0)
        yield uno


@pytest.fixture
def wire(uno):
    descriptor = os.open(uno.port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    yield Wire(uno, descriptor)
    os.close(descriptor)


@pytest.fixture
def opened(wire):
    assert wire.ask(Command.OPEN, setup()) == Verdict.ACCEPTED


@pytest.fixture
def cruising(uno, wire, opened):
    wire.ask(Command.MOVE, FAR)
    uno.run(60)


def assert_ramped_down(uno, from_s):
    """Every motor was at full speed until `from_s`, and took the braking distance from there."""
    for channel in range(3):
        steps_s = uno.steps_s(channel)
        assert np.count_nonzero(steps_s > from_s) == pytest.approx(BRAKING_STEPS, abs=6)
        assert steps_s[-1] - from_s == pytest.approx(0.05, abs=0.008)  # v/a


def test_until_a_session_opens_the_enable_pin_is_undriven_and_nothing_moves(uno, wire):
    assert wire.ask(Command.MOVE, FAR) == Verdict.NO_SESSION
    wire.session = 0
    assert [wire.ask(Command.OPEN, setup()), wire.ask(Command.MOVE, FAR)] == [Verdict.INVALID, Verdict.NO_SESSION]
    assert [uno.level(pin) for pin in (*STEP_PINS, ENABLE_PIN)] == [LOW, LOW, LOW, UNDRIVEN]
    assert uno.positions == [0, 0, 0]


def test_garbage_and_damaged_frames_never_make_a_step(uno, wire, opened):
    move, dice = wire.frame(Command.MOVE, move_body([5, 5, 5])).encode(), random.Random(1)
    flipped = [move[:n] + bytes([move[n] ^ 1 << bit]) + move[n + 1 :] for n in range(1, 23) for bit in range(8)]
    cut_off = [move[:n] for n in range(len(move) - 1)]
    noise = [dice.randbytes(1000), bytes(dice.choices(b"\xc0\xdb\xdc\xdd\x00\xff", k=500)), bytes(600), b"G0 X10\n"]
    for data in [*(b"".join(flipped[n::4]) for n in range(4)), b"".join(cut_off), *noise]:
        assert wire.send(data) == []
    assert [len(uno.steps_s(channel)) for channel in range(3)] == [0, 0, 0]
    assert len(wire.send(move)) == 1
    state = uno.run(30)
    assert (state.positions, state.resets) == ([5, 5, 5], 0)


def test_sound_frames_with_wrong_contents_are_refused(uno, wire):
    for wrong in (
        {"speed_steps_s": 10_001},
        {"speed_steps_s": math.nan},
        {"acceleration_steps_s2": 0},
        {"pulse_ticks": 0},
    ):
        assert wire.ask(Command.OPEN, setup([replace(MOTOR, **wrong)] * 3)) == Verdict.INVALID
    assert wire.ask(Command.OPEN, setup([MOTOR, MOTOR, MotorSetup()])) == Verdict.ACCEPTED
    for command, body in [
        (Command.MOVE, move_body([5, 5, 5])),
        (Command.MOVE, move_body([5, -(2**31), 0])),
        (Command.MOVE, move_body([5, 5, 0])[:-1]),
        (Command.SEEK, seek_body(3, LOW, 100, 5, 100)),
        (Command.SEEK, seek_body(0, LOW, 100, 5, -100)),
        (99, b""),
    ]:
        assert wire.ask(command, body) == Verdict.INVALID
    (reply,) = wire.send(replace(wire.frame(Command.MOVE, move_body([5, 5, 0])), version=2).encode())
    assert (reply.kind, reply.version) == (Verdict.WRONG_VERSION, 1)
    assert uno.run(30).positions == [0, 0, 0]


@pytest.mark.parametrize("first_sequence", [0, 2**16 - 3])
def test_a_repeated_command_never_moves_twice(uno, wire, first_sequence):
    wire.sequence = first_sequence
    opening, move = wire.frame(Command.OPEN, setup()).encode(), wire.frame(Command.MOVE, FAR).encode()
    for data in (opening, move, move):
        assert [reply.kind for reply in wire.send(data)] == [Verdict.ACCEPTED]
    halt = wire.frame(Command.HALT).encode()
    wire.send(halt)
    stood = uno.run(80).positions
    for data in (move, opening, halt):
        wire.send(data)
    assert 0 < stood[0] < 1000
    assert list(wire.status().positions) == stood == uno.run(30).positions


def test_a_move_is_refused_until_the_last_has_ended(uno, wire, cruising):
    assert wire.ask(Command.MOVE, move_body([0, 0, 0])) == Verdict.BUSY
    assert wire.ask(Command.SEEK, seek_body(0, LOW, 100, 0, 100)) == Verdict.BUSY
    assert uno.positions[0] < uno.run(10).positions[0]


@pytest.mark.parametrize(("command", "enable"), [(Command.HALT, LOW), (Command.CLOSE, HIGH)])
def test_halting_and_closing_ramp_down_with_the_drivers_on(uno, wire, cruising, command, enable):
    wire.ask(command)
    assert uno.level(ENABLE_PIN) == LOW
    assert_ramped_down(uno, uno.run(80).last_heard_s + 0.001)
    assert uno.level(ENABLE_PIN) == enable


def test_a_silent_host_gets_a_ramped_stop_and_much_later_loses_its_drivers(uno, wire):
    wire.ask(Command.OPEN, setup(silence_ms=70))
    wire.ask(Command.MOVE, FAR)
    assert_ramped_down(uno, uno.run(200).last_heard_s + 0.071)
    status = wire.status()
    assert (status.cut, status.flags, list(status.positions)) == (Cut.SILENCE, 0, uno.positions)
    heard_s = uno.run(2200).last_heard_s
    times_s, levels = uno.changes(ENABLE_PIN)
    assert levels.tolist() == [LOW, HIGH]
    assert times_s[1] - heard_s == pytest.approx(30 * 0.07, abs=0.005)
    wire.ask(Command.MOVE, FAR)
    assert (wire.status().flags, tuple(uno.positions)) == (Flag.ENDED, status.positions)


def test_the_stop_halts_all_axes_at_once_and_latches_until_a_new_session_finds_it_closed(uno, wire, cruising):
    tripped_s = uno.open_contact(STOP, for_s=0.001).time_s
    stood = uno.run(2).positions
    assert max(uno.steps_s(channel)[-1] for channel in range(3)) - tripped_s < 200e-6
    assert uno.changes(ENABLE_PIN)[0][-1] - tripped_s == pytest.approx(130e-6, abs=70e-6)
    assert list(wire.status().positions) == stood
    for session, contact_s, flags, enable in [(1, 0, Flag.STOPPED, HIGH), (2, 1, Flag.STOPPED, HIGH), (3, 0, 0, LOW)]:
        assert uno.positions == stood
        wire.session = session
        uno.open_contact(STOP, for_s=contact_s)
        uno.run(1)
        wire.ask(Command.OPEN, setup())
        wire.ask(Command.MOVE, move_body([3, 3, 3]))
        uno.run(20)
        assert (wire.status().flags, uno.level(ENABLE_PIN)) == (flags, enable)
    assert uno.positions == [steps + 3 for steps in stood]


def test_the_door_ramps_all_axes_down_and_closing_it_starts_nothing(uno, wire, cruising):
    opened_s = uno.open_contact(DOOR, for_s=0.01).time_s
    uno.run(150)
    assert_ramped_down(uno, opened_s + 0.0015)
    status = wire.status()
    assert (status.cut, status.flags, status.door_openings) == (Cut.DOOR, 0, 1)
    assert (list(status.positions), uno.level(ENABLE_PIN)) == (uno.positions, LOW)


def test_a_spike_trips_neither_input(uno, wire, cruising):
    uno.open_contact(STOP, for_s=80e-6)
    uno.open_contact(DOOR, for_s=800e-6)
    status = wire.status()
    assert (status.flags, status.door_openings) == (Flag.MOVING, 0)


def test_the_watchdog_ends_a_hang_once_and_the_board_then_answers(uno, wire, cruising):
    hung_s = uno.order("hang").time_s
    assert uno.run(300).resets == 1
    assert 0.05 < uno.steps_s(0)[-1] - hung_s < 0.07
    assert uno.level(ENABLE_PIN) == UNDRIVEN
    assert wire.ask(Command.POLL) == Verdict.NO_SESSION


def test_the_stop_works_while_the_main_loop_hangs(uno, cruising):
    uno.order("hang")
    uno.run(5)
    uno.open_contact(STOP)
    assert uno.run(1).positions == uno.run(10).positions
    assert (uno.level(ENABLE_PIN), uno.state.resets) == (HIGH, 0)


@pytest.mark.parametrize(("start", "edge", "end"), [(-300, 300, 120), (10, 0, 10), (-2000, None, -1400)])
def test_a_seek_notes_the_exact_edge_and_brakes_after_the_debounce_time(uno, wire, opened, start, edge, end):
    uno.fit_switch(1, at_steps=start)
    wire.ask(Command.SEEK, seek_body(1, LOW, debounce_ticks=100, target=600, speed_steps_s=4000))
    uno.run(220)
    status = wire.status()
    assert (Flag.MOVING in status.flags, status.cut, status.edge) == (False, Cut.NOTHING, edge)
    assert uno.positions == [0, pytest.approx(end, abs=5 if edge else 0), 0]


def test_a_warning_fails_the_build(tmp_path):
    require_tool("avr-gcc")
    copy = shutil.copytree(SOURCES, tmp_path / "sources", ignore=shutil.ignore_patterns("build"))
    (copy / "careless.c").write_text("static int unused;\n")
    done = subprocess.run([require_tool("make"), "-C", copy], capture_output=True, text=True)
    assert done.returncode != 0
    assert "-Werror=unused-variable" in done.stderr


def test_flashing_hands_the_image_to_avrdude_and_needs_a_port(tmp_path):
    dry_run = [require_tool("make"), "--dry-run", "-C", SOURCES, f"BUILD={tmp_path}", "flash"]
    commands = subprocess.run([*dry_run, "PORT=/dev/ttyACM7"], capture_output=True, text=True).stdout
    assert (
        f"avrdude -p atmega328p -c arduino -b 115200 -P /dev/ttyACM7 -D -U flash:w:{tmp_path}/stirwell.hex:i"
        in commands
    )
    assert "Name the board's port" in subprocess.run([*dry_run, "PORT="], capture_output=True, text=True).stderr
