"""What every motion driver promises."""

import asyncio
import importlib

import numpy as np
import pytest

from stirwell.api import DeviceError, LinkError
from stirwell.waiting import wind_up
from stirwell_plugins.motion.positioner import driver as positioner
from tests.doubles.motion import Operator
from tests.rigs import until

STEPPERS = ["gpio:rig", "firmware:rig", "grbl:rig"]
MOTORS = [*STEPPERS, "positioner:ets_2090", "positioner:emcenter", "positioner:teseq"]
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
    async with rig.open(operator := Operator()) as motion:
        move = asyncio.create_task(motion.move(np.add(await motion.halt(), 170).tolist()))
        await until(lambda: rig.true_angles_deg()[0] > stood[0] + 3)
        await wind_up(move)
    await until(lambda: not rig.is_moving())
    assert rig.true_angles_deg()[0] < stood[0] + 169
    assert operator.losses == []


@with_motors
async def test_a_controller_that_is_gone_is_an_error_and_never_an_arrival(rig):
    async with rig.open() as motion:
        first = await motion.halt()
        rig.unplug()
        with pytest.raises(DeviceError):
            await motion.move(np.add(first, 30).tolist())


@pytest.mark.parametrize("rig", [*STEPPERS, "positioner:ets_2090", "positioner:maturo"], indirect=True)
async def test_a_controller_that_goes_away_at_rest_is_reported_once(rig, monkeypatch):
    monkeypatch.setattr(positioner, "_WATCH_S", 0.01)
    async with rig.open(operator := Operator()) as motion:
        rig.unplug()
        await until(lambda: operator.losses)
        with pytest.raises(LinkError):
            await motion.halt()
    assert [type(error) for error in operator.losses] == [LinkError]


@pytest.mark.parametrize("rig", ["grbl:rig", "positioner:ets_2090", "positioner:maturo"], indirect=True)
async def test_an_absent_controller_is_worth_another_attempt_and_is_not_reported_as_lost(rig):
    rig.unplug()
    for key in rig.table.keys() & {"port", "resource"}:  # another test may be given the same pty at once
        rig.table[key] = rig.table[key].replace("/dev/pts/", "/dev/pts/absent")
    with pytest.raises(LinkError):
        await rig.open(operator := Operator()).__aenter__()
    assert operator.losses == []


@pytest.mark.parametrize("rig", STEPPERS, indirect=True)
async def test_opened_anew_an_axis_counts_from_where_it_stands_and_keeps_a_shifted_travel(rig):
    rig.table["axes"] = [{key: value for key, value in rig.table["axes"][0].items() if not key.startswith("home")}]
    async with rig.open() as motion:
        await motion.move([5])
    stood = rig.true_angles_deg()[0]
    settings = rig.driver.settings.parse(rig.table, "")
    shifted = settings.axes[0].model_copy(update={"travel_deg": (2.01, 9)})
    async with rig.driver.open(settings.model_copy(update={"axes": (shifted,)}), Operator()) as motion:
        assert await motion.halt() == (0,)
        (reached,) = await motion.move([2.01])
    assert 2.01 <= reached <= 2.25
    assert rig.true_angles_deg()[0] - stood == pytest.approx(reached)


@pytest.mark.parametrize("rig", STEPPERS, indirect=True)
async def test_homing_makes_the_switch_zero(rig):
    async with rig.open() as motion:
        count = len(await motion.halt())
        await motion.home(range(count))
        reached = await motion.move([10.0] * count)
        assert reached == pytest.approx(np.mod(rig.true_angles_deg(), 360), abs=rig.resolution_deg)
