import numpy as np
import pytest

from stirwell.acquisition.ordering import move_times_s
from stirwell.acquisition.route import planned_positions
from stirwell.api import Axis, InputError
from stirwell_protocol import Request

AXES = [Axis.parse({"name": name}, "") for name in "ab"]


def plan(registry, name, count, order=None):
    return np.array(list(planned_positions(Request(plan=name, max_positions=count, order=order), AXES, registry)))


def test_move_times_agree_with_each_axis_own():
    table = Axis.parse({"name": "t", "travel": [-180, 180], "speed": "5 deg/s"}, "")
    times_s = move_times_s([AXES[0], table], np.array([350, -170]), np.array([[10, -170], [351, 170]]))
    assert times_s == pytest.approx([AXES[0].move_time_s(20), table.move_time_s(340)])


@pytest.mark.parametrize("name", ["maximin", "lattice"])
def test_ordering_keeps_the_positions_travels_little_and_spreads_early(registry, name):
    given, ordered = (plan(registry, name, 360, order) for order in (None, "travel"))
    assert sorted(ordered.tolist()) == sorted(given.tolist())
    assert move_times_s(AXES, ordered[:-1], ordered[1:]).mean() < 1.3 * AXES[0].move_time_s(360 / np.sqrt(360))
    assert np.all(np.histogram2d(*ordered[:36].T, bins=3, range=[[0, 360]] * 2)[0] > 0)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_tiny_plan_can_be_ordered(registry, count):
    assert len(plan(registry, "lattice", count, "travel")) == count


def test_an_adaptive_plan_cannot_be_ordered(registry):
    with pytest.raises(InputError, match="needs a fixed plan"):
        plan(registry, "auto", 100, "travel")
