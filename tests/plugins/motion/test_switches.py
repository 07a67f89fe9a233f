"""Homing, the door and the emergency stop, through the pulse process on the simulated board."""

import asyncio
import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from stirwell.api import DeviceError, InputError, InterlockError
from stirwell_plugins.motion.gpio import pins
from tests.doubles import gpio
from tests.doubles.gpio import DOOR, ENABLE, HOME_PINS, STOP
from tests.doubles.motion import Operator
from tests.rigs import until


@pytest.fixture
def rig(tmp_path):
    with gpio.rig(tmp_path) as rig:
        yield rig


@pytest.mark.parametrize(("stands_deg", "switch_deg"), [((0, 2), 4), ((25, 335), 30), ((5, -1), 4)])
async def test_homing_finds_the_same_edge_from_on_before_and_behind_the_switch(tmp_path, stands_deg, switch_deg):
    with gpio.rig(tmp_path, stands_deg, switch_deg, home_speed="250 deg/s") as rig:
        async with rig.open() as motion:
            assert np.mod(await motion.home([0, 1]), 360) == pytest.approx(np.mod(rig.true_angles_deg(), 360))


async def test_an_axis_with_cables_seeks_toward_the_end_that_has_the_switch(tmp_path):
    with gpio.rig(tmp_path, (40, 40), travel=[-10, 90], home_angle=-12) as rig:
        async with rig.open() as motion:
            await motion.home([0])
            assert -6 < rig.true_angles_deg()[0] < 4
            await motion.move([0, 0])
    assert rig.true_angles_deg() == [3.75 + 12, 40]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"travel": [-90, 90]}, 'home_angle = "-90 deg"'),
        ({"travel": [-90, 90], "home_angle": 0}, "at one end"),
        ({"travel": [-180, 180], "home_angle": -180}, "a turn off"),
    ],
)
def test_a_switch_that_could_wind_up_cables_is_refused(tmp_path, keys, message):
    with gpio.rig(tmp_path, **keys) as rig, pytest.raises(InputError, match=message):
        rig.open()


@pytest.mark.parametrize(("stuck", "message"), [(False, "362° without finding .* pin 12"), (True, "stayed on for 45°")])
async def test_a_dead_switch_is_named_after_a_bounded_search(tmp_path, stuck, message):
    with gpio.rig(tmp_path, switch_deg=0, home_speed="300 deg/s") as rig:
        rig.board.set_contact(HOME_PINS[0], stuck)
        async with rig.open() as motion:
            with pytest.raises(DeviceError, match=message):
                await motion.home([0])
    assert rig.true_angles_deg()[0] == (-30 - 2 - 45 if stuck else -30 + 362)


def polled(levels, monkeypatch):
    """A switch with 5 ms of debounce, after each of these readings, 1 ms apart."""
    clock, levels = itertools.count(), iter(levels)
    monkeypatch.setattr(pins, "time", SimpleNamespace(monotonic=lambda: next(clock) / 1000))
    switch = pins.Switch(
        SimpleNamespace(setup=lambda *_, **__: None, IN=1, PUD_UP=22, input=lambda _: level), 4, 0.0045
    )
    for level in levels:  # noqa: B007
        switch.poll()
        yield switch


def test_spikes_and_bounces_never_count_as_a_level(monkeypatch):
    readings = [1] * 6 + [0, 0, 1, 0] + [1] * 6 + [0, 1, 0, 1] + [0] * 6
    levels = [switch.level for switch in polled(readings, monkeypatch)]
    assert [(n, level) for n, level in enumerate(levels) if level is not None] == [(5, 1), (15, 1), (25, 0)]


def test_a_loose_wire_chatters_and_a_steady_one_does_not(monkeypatch):
    chatters = [switch.chatters for switch in polled([0, 1] * 15 + [0] * 6, monkeypatch)]
    assert (chatters[10], chatters[29], chatters[-1]) == (False, True, False)


async def under_way(rig, motion):
    move = asyncio.create_task(motion.move([3000, 3000]))
    await until(lambda: rig.true_angles_deg()[0] > 0)
    return move


async def test_an_open_door_ramps_down_by_itself_and_blocks_moves_until_it_is_shut(rig):
    async with rig.open(operator := Operator()) as motion:
        move = await under_way(rig, motion)
        rig.board.set_contact(DOOR, closed=False)
        opened_at_deg = rig.true_angles_deg()[0]
        with pytest.raises(InterlockError):
            await move
        assert operator.reports == [("door", True)]
        assert 10 < rig.true_angles_deg()[0] - opened_at_deg < 500  # braking from full speed takes 15°
        at_rest = await motion.halt()
        for refused in (motion.move([0, 0]), motion.home([0])):
            with pytest.raises(InterlockError):
                await refused
        assert np.add(at_rest, [-30, 340]).tolist() == rig.true_angles_deg()
        rig.board.set_contact(DOOR, closed=True)
        await until(lambda: operator.reports[-1] == ("door", False))
        assert await motion.move(np.subtract(at_rest, 1).tolist()) == tuple(np.subtract(at_rest, 1))


async def test_the_emergency_stop_disables_the_drivers_and_stays_latched(rig):
    async with rig.open(operator := Operator()) as motion:
        move = await under_way(rig, motion)
        rig.board.set_contact(STOP, closed=False)
        with pytest.raises(InterlockError):
            await move
        assert (rig.board.level(ENABLE), rig.is_moving()) == (1, False)
        rig.board.set_contact(STOP, closed=True)
        assert not rig.is_moving()
        with pytest.raises(InterlockError):
            await motion.move([0, 0])
        assert (rig.board.level(ENABLE), operator.reports) == (1, [("emergency_stop", True)])


async def test_inputs_without_a_wire_are_tripped_from_the_start(rig):
    for pin in (DOOR, STOP):
        rig.board.set_contact(pin, closed=False)
    async with rig.open(operator := Operator()):
        assert set(operator.reports) == {("door", True), ("emergency_stop", True)}
