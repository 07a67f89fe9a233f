"""The grbl driver against a model of grblHAL."""

import asyncio
import contextlib
import re

import pytest

from stirwell.api import DeviceError
from stirwell.waiting import wind_up
from tests.doubles.grbl import rig as grbl_rig
from tests.doubles.grblhal_board import ALARM_NUMBER, HalBoard
from tests.doubles.motion import Operator
from tests.rigs import until


@pytest.fixture
def build(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda settings=(), options="VNS": stack.enter_context(
            grbl_rig(tmp_path, [{"home": True}], settings, options, pace=10, make=HalBoard)
        )


async def test_it_homes_and_moves_faster_than_an_uno_could(build):
    rig = build({10: 511 + ALARM_NUMBER, 22: 3, 100: 250}, options="VNHS")
    async with rig.open() as motion:
        await motion.home([0])
        assert await motion.move([10]) == (10,)
    assert rig.true_angles_deg() == [pytest.approx(10, abs=0.01)]


async def test_a_halt_ends_a_jog_that_a_feed_hold_would_not(build):
    rig = build()
    async with rig.open() as motion:
        move = asyncio.create_task(motion.move([90_000]))
        await until(rig.is_moving)
        await wind_up(move)
        assert await motion.halt() == pytest.approx([rig.true_angles_deg()[0] + 12])
        assert not rig.is_moving()


async def test_a_restart_is_noticed(build):
    rig = build({22: 1})
    async with rig.open(operator := Operator()):
        with rig.wire.lock:
            rig.board.power_on()
        await until(lambda: operator.losses)
    assert "has restarted" in str(operator.losses[0])


@pytest.mark.parametrize(
    ("settings", "lines"),
    [
        ({22: 2}, ["$22=3"]),
        ({22: 1 + 8 + 32 + 512}, ["$22=9"]),
        ({10: 3, 61: 3, 40: 1}, ["$10=19", "$61=2", "$40=0"]),
    ],
)
async def test_its_bit_fields_are_mended_without_losing_their_other_bits(build, settings, lines):
    with pytest.raises(DeviceError) as refusal:
        await build(settings, options="VNS+").open().__aenter__()
    assert re.findall(r"\$\d+=\d+", str(refusal.value)) == lines


async def test_a_lock_that_only_homing_lifts_is_explained(build):
    with pytest.raises(DeviceError, match=r"error:46.*Take 4 off \$22"):
        await build({22: 5}).open().__aenter__()


async def test_its_emergency_stop_is_reported_in_use_and_at_opening(build):
    rig = build()
    async with rig.open(operator := Operator()):
        with rig.wire.lock:
            rig.board.press_emergency_stop()
        await until(lambda: operator.losses)
    with pytest.raises(DeviceError, match="emergency stop is pressed"):
        await rig.open(operator).__aenter__()
    assert operator.reports == [("emergency_stop", True)] * 2
