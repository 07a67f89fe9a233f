"""What every motion driver promises."""

import asyncio
import importlib

import numpy as np
import pytest

from stirwell.api import DeviceError
from stirwell.waiting import wind_up
from tests.rigs import until

MOTORS = ["gpio:rig", "firmware:rig", "grbl:rig", "positioner:ets_2090", "positioner:emcenter", "positioner:teseq"]
EXAMPLES = ["positioner:maturo", "positioner:innco"]

with_motors = pytest.mark.parametrize("rig", MOTORS + EXAMPLES, indirect=True)
with_every_driver = pytest.mark.parametrize("rig", [*MOTORS, *EXAMPLES, "manual:rig"], indirect=True)


@pytest.fixture
def rig(request, tmp_path):
    module, name = request.param.split(":")
    with getattr(importlib.import_module(f"tests.doubles.{module}"), name)(tmp_path) as rig:
        yield rig


def turned(rig, since):
    return pytest.approx(np.subtract(rig.true_angles_deg(), since), abs=rig.resolution_deg)


@with_every_driver
async def test_opening_moves_nothing_and_a_move_ends_at_rest_on_its_target(rig):
    stood = rig.true_angles_deg()
    async with rig.open() as motion:
        first = np.array(await motion.halt())
        assert rig.true_angles_deg() == stood
        for offsets in ([20, -10, 5], [-15, -10, 12], [-15, -10, 12]):
            targets = first + offsets[: len(first)]
            reached = await motion.move(targets.tolist())
            assert not rig.is_moving()
            assert reached == pytest.approx(targets, abs=rig.resolution_deg)
            assert reached - first == turned(rig, stood)


@with_motors
async def test_a_move_cut_short_comes_to_rest_at_a_known_angle_and_can_be_made_again(rig):
    stood = rig.true_angles_deg()
    async with rig.open() as motion:
        first = np.array(await motion.halt())
        move = asyncio.create_task(motion.move((first + 170).tolist()))
        await until(lambda: rig.true_angles_deg()[0] > stood[0] + 3)
        await wind_up(move)
        at_rest = np.array(await motion.halt())
        assert not rig.is_moving()
        assert at_rest[0] < first[0] + 170
        assert at_rest - first == turned(rig, stood)
        assert await motion.move((at_rest - 5).tolist()) - first == turned(rig, stood)


@with_motors
async def test_leaving_in_mid_move_stops_the_axes(rig):
    stood = rig.true_angles_deg()
    async with rig.open() as motion:
        move = asyncio.create_task(motion.move(np.add(await motion.halt(), 170).tolist()))
        await until(lambda: rig.true_angles_deg()[0] > stood[0] + 3)
        await wind_up(move)
    await until(lambda: not rig.is_moving())
    assert rig.true_angles_deg()[0] < stood[0] + 169


@with_motors
async def test_a_controller_that_is_gone_is_an_error_and_never_an_arrival(rig):
    async with rig.open() as motion:
        first = await motion.halt()
        rig.unplug()
        with pytest.raises(DeviceError):
            await motion.move(np.add(first, 30).tolist())


@pytest.mark.parametrize("rig", ["gpio:rig", "firmware:rig", "grbl:rig"], indirect=True)
async def test_homing_makes_the_switch_zero(rig):
    async with rig.open() as motion:
        count = len(await motion.halt())
        await motion.home(range(count))
        reached = await motion.move([10.0] * count)
        assert reached == pytest.approx(np.mod(rig.true_angles_deg(), 360), abs=rig.resolution_deg)
