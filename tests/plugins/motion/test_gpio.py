"""The real driver and its pulse process, against modules that stand in for RPi.GPIO."""

import asyncio
import os
import signal
import time

import numpy as np
import pytest

from stirwell.api import DeviceError, InputError, LinkError
from stirwell.waiting import wind_up
from stirwell_plugins.motion.gpio import driver as gpio
from stirwell_plugins.motion.gpio.settings import GpioSettings
from tests.doubles.gpio import rig as board_rig
from tests.doubles.motion import Operator
from tests.rigs import until

RECORDING_LIBRARY = """
import os, time
BCM, OUT = 11, 0
log = open(os.environ["PIN_LOG"], "w", buffering=1)
print("a library that chatters")
def setwarnings(flag): pass
def setmode(mode): assert mode == BCM
def setup(pin, direction, initial): output(pin, initial)
def output(pin, level):
    assert type(pin) is int and type(level) is int
    print(time.monotonic(), pin, level, file=log)
"""


def open_gpio(settings, operator=None):
    return gpio.open_gpio(settings, operator or Operator())


class Pins:
    def __init__(self, folder, library=RECORDING_LIBRARY):
        (folder / "RPi").mkdir()
        (folder / "RPi/__init__.py").touch()
        (folder / "RPi/GPIO.py").write_text(library)
        self._log = folder / "pins.log"
        search_path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
        self._environment = {"PYTHONPATH": search_path, "PIN_LOG": str(self._log)}

    def settings(self, shared=(), **keys):
        keys = {"steps_per_degree": 10, "speed": "100 deg/s", "acceleration": "1000 deg/s2", "enable_pin": 22} | keys
        axes = [{"name": f"axis {pin}", "step_pin": pin, "dir_pin": pin + 1, **keys} for pin in (5, 17)]
        return GpioSettings.parse({"axes": axes, "environment": self._environment, **dict(shared)}, "")

    def writes(self, pin):
        """Rows of time and level."""
        rows = np.array([line.split() for line in self._log.read_text().split("\n")[:-1]], float)
        return rows[rows[:, 1] == pin][:, [0, 2]]

    def edges(self, pin):
        writes = self.writes(pin)
        return writes[writes[:, 1] == 1, 0]

    def count(self, pin):
        directions = self.writes(pin + 1)
        return int(np.sum(2 * directions[np.searchsorted(directions[:, 0], self.edges(pin)) - 1, 1] - 1))


@pytest.fixture
def pins(tmp_path):
    return Pins(tmp_path)


async def test_axes_move_at_once_in_both_directions(pins):
    async with open_gpio(pins.settings()) as motion:
        assert await motion.move([30, -20.04]) == (30, -20)
    assert (pins.count(5), pins.count(17)) == (300, -200)
    assert pins.edges(17)[0] < pins.edges(5)[150]
    assert pins.edges(5)[0] < pins.edges(17)[100]


async def test_a_fractional_gear_ratio_does_not_drift(pins):
    async with open_gpio(pins.settings(steps_per_degree="3200/360", acceleration="1e5 deg/s2")) as motion:
        for n in range(1, 201):
            await motion.move([0.45 * n, 0.1 * n])
    assert (pins.count(5), pins.count(17)) == (800, 178)


@pytest.mark.parametrize(
    ("keys", "pulse_s", "enable_s"), [({}, 10e-6, 0.2), ({"pulse": "300 us", "enable_delay": "0.4 s"}, 300e-6, 0.4)]
)
async def test_pulses_keep_every_lower_limit_of_their_timing(pins, keys, pulse_s, enable_s):
    async with open_gpio(pins.settings(keys)) as motion:
        await motion.move([40, 0])
    edges, levels = pins.edges(5), pins.writes(5)[1:-1]
    assert edges[0] - pins.writes(22)[1, 0] >= enable_s
    assert np.diff(levels[:, 0]).min() >= pulse_s
    assert np.diff(edges).min() >= 0.9e-3
    assert min(edges[1] - edges[0], edges[-1] - edges[-2]) >= 5e-3


async def test_a_step_waits_for_its_direction_which_can_be_reversed(pins):
    async with open_gpio(pins.settings({"dir_setup": "0.1 s", "enable_delay": "0 s"}, reversed=True)) as motion:
        assert await motion.move([1, 0]) == (1, 0)
    assert pins.edges(5)[0] - pins.writes(6)[-1, 0] >= 0.1
    assert pins.count(5) == -10


@pytest.mark.parametrize(("polarity", "off"), [("low", 1), ("high", 0)])
async def test_the_drivers_are_on_only_from_the_first_move_until_leaving(pins, polarity, off):
    async with open_gpio(pins.settings(enable_active=polarity)) as motion:
        assert pins.writes(22)[:, 1].tolist() == [off]
        await motion.move([0.1, 0])
    assert pins.writes(22)[:, 1].tolist() == [off, 1 - off, off]


async def test_a_halt_ramps_down_and_keeps_the_count(pins):
    async with open_gpio(pins.settings()) as motion:
        move = asyncio.create_task(motion.move([3000, 3000]))
        await until(lambda: len(pins.edges(5)) > 100)
        await wind_up(move)
        at_rest = await motion.halt()
        assert at_rest == (pins.count(5) / 10, pins.count(17) / 10)
        assert at_rest[0] < 3000
        assert np.diff(pins.edges(5))[-1] >= 0.012
        assert await motion.move([0, 0]) == (0, 0)
    assert pins.count(5) == 0


@pytest.mark.parametrize(("gap_s", "warnings"), [(0.05, 0), (0.3, 1)])
async def test_after_a_gap_the_move_ramps_up_from_rest_and_a_long_gap_is_reported(pins, gap_s, warnings):
    async with open_gpio(pins.settings(), operator := Operator()) as motion:
        move = asyncio.create_task(motion.move([60, 0]))
        await until(lambda: len(pins.edges(5)) > 60)
        os.kill(motion._generator._process.pid, signal.SIGSTOP)
        await asyncio.sleep(gap_s)
        resumed_s = time.monotonic()
        os.kill(motion._generator._process.pid, signal.SIGCONT)
        await move
    edges = pins.edges(5)
    assert pins.count(5) == 600
    assert np.diff(edges).min() >= 0.9e-3
    assert 0 < np.sum(edges > resumed_s) - np.sum(edges > resumed_s + 0.1) <= 51  # a t² / 2, and one under way
    assert ['axis "axis 5"' in message for message in operator.slips] == [True] * warnings


async def test_a_pulse_process_that_hangs_is_reported_and_ended(pins, monkeypatch):
    async with open_gpio(pins.settings(), operator := Operator()) as motion:
        process = motion._generator._process
        monkeypatch.setattr(gpio, "_PING_S", 0.001)
        os.kill(process.pid, signal.SIGSTOP)
        with pytest.raises(LinkError, match="does not answer"):
            await motion.move([5, 5])
        await until(lambda: process.returncode == -signal.SIGKILL)
    assert len(operator.losses) == 1


async def test_a_pin_is_refused_to_a_second_stirwell_but_not_on_another_board(pins, tmp_path, monkeypatch):
    monkeypatch.setattr(gpio, "_HANDOVER_S", 0)
    (tmp_path / "other").mkdir()
    first = pins.settings()
    second = first.model_copy(update={"axes": first.axes[1:], "environment": first.environment | {"LG_WD": "."}})
    async with open_gpio(first), open_gpio(Pins(tmp_path / "other").settings()):
        monkeypatch.chdir(tmp_path / "other")
        monkeypatch.setenv("TMPDIR", str(tmp_path / "other"))
        with pytest.raises(DeviceError, match="another Stirwell on this computer holds pin 17") as refusal:
            await open_gpio(second).__aenter__()
    assert not isinstance(refusal.value, LinkError)


async def test_a_restart_waits_for_the_old_pulse_process_to_brake(tmp_path):
    with board_rig(tmp_path, acceleration="500 deg/s2") as rig:
        async with rig.open() as old:
            move = asyncio.create_task(old.move([3000, 3000]))
            await until(lambda: rig.true_angles_deg()[0] > 60)
            await wind_up(move)
            old._generator._process.stdin.close()
            async with rig.open() as new:
                assert not rig.is_moving()
                assert await new.move([1, 0]) == (1, 0)


async def test_losing_the_daemon_ramps_down_and_makes_the_pins_safe(pins):
    async with open_gpio(pins.settings()) as motion:
        move = asyncio.create_task(motion.move([3000, 0]))
        await until(lambda: len(pins.edges(5)) > 100)
        motion._generator._process.send_signal(signal.SIGTERM)
        motion._generator._process.stdin.close()
        with pytest.raises(DeviceError, match="has ended"):
            await move
    assert np.diff(pins.edges(5))[-1] >= 0.012
    assert (pins.writes(5)[-1, 1], pins.writes(22)[-1, 1]) == (0, 1)


@pytest.mark.parametrize("key", ["step_pin", "dir_pin", "enable_pin", "home_pin", "door_pin", "stop_pin"])
def test_a_pin_beyond_the_header_is_refused_unless_on_a_compute_module(key):
    table = {"axes": [{"name": "a", "steps_per_degree": 1, "step_pin": 17, "dir_pin": 27}]}
    (table if key in ("door_pin", "stop_pin") else table["axes"][0])[key] = 28
    with pytest.raises(InputError, match=f"pin 28, the {key}.* BCM number"):
        GpioSettings.parse(table, "motion")
    assert 28 in GpioSettings.parse(table | {"compute_module": True}, "motion").pins


async def test_rounding_to_steps_never_crosses_a_travel_limit(pins):
    async with open_gpio(pins.settings(steps_per_degree=1, travel=[-5.6, 5.6])) as motion:
        assert await motion.move([5.6, -5.6]) == (5, -5)


@pytest.mark.parametrize(
    ("library", "remedy"),
    [
        ("import no_such_module", "apt install python3-rpi-lgpio"),
        ("raise Exception('can not open gpiochip')", "group gpio"),
        ("raise RuntimeError('This module can only be run on a Raspberry Pi!')", "stirwell demo"),
        ("def setwarnings(_): raise RuntimeError('Cannot determine SOC peripheral base address')", "rpi-lgpio"),
    ],
)
async def test_a_gpio_library_that_fails_is_named_with_its_remedy(tmp_path, library, remedy):
    with pytest.raises(DeviceError, match=remedy):
        async with open_gpio(Pins(tmp_path, library).settings(), operator := Operator()):
            pass
    assert operator.losses == []
