from itertools import islice

import numpy as np
import pytest

from stirwell.api import Axis, InputError, PlanRequest
from stirwell.registry import installed_plugins
from stirwell_plugins.plans.maximin import second_axis_indices, stride

PLANS = installed_plugins().plans
STIRRER = Axis.parse({"name": "stirrer"}, "")
TABLE = Axis.parse({"name": "table", "role": "turntable", "travel": [-90, 120]}, "")


def angles(name, count, axes=(STIRRER, STIRRER), **options):
    plan = PLANS.named(name)
    return np.array(list(islice(plan.positions(PlanRequest(axes, count), plan.options.parse(options, "")), count)))


def closest_pair_deg(angles_deg):
    offsets = (angles_deg[:, None] - angles_deg + 180) % 360 - 180
    return np.linalg.norm(offsets, axis=-1)[np.triu_indices(len(angles_deg), 1)].min()


@pytest.mark.parametrize("name", sorted(PLANS.items.keys() - {"file", "turntable"}))
@pytest.mark.parametrize("axes", [(STIRRER,), (STIRRER, STIRRER), (STIRRER, TABLE, STIRRER)])
def test_every_plan_gives_distinct_positions_within_the_travel_and_the_same_each_time(name, axes):
    positions = angles(name, 144, axes)
    assert positions.shape == (144, len(axes))
    assert closest_pair_deg(positions) > 0.5
    for axis, column in zip(axes, positions.T, strict=True):
        low, high = axis.travel_deg or (0, 360)
        assert low <= column.min() <= column.max() <= high
    assert np.array_equal(positions, angles(name, 144, axes))


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("count", [20, 37, 100, 333, 1000])
def test_every_prefix_of_the_spread_plan_is_spread(axes, count):
    even_spacing_deg = 360 / count ** (1 / axes)
    assert closest_pair_deg(angles("spread", count, (STIRRER,) * axes)) > 0.25 * even_spacing_deg


def test_linear_takes_the_papers_steps_and_ends_before_it_repeats():
    positions = angles("linear", 1000)
    assert positions[[1, 30]].tolist() == [[7, 13], [210, 30]]
    assert len(positions) == 360
    assert len(angles("linear", 1000, steps=[3.6, "3.6 deg"])) == 100


def test_a_grid_holds_every_combination():
    assert angles("grid", 9).tolist() == [[a, b] for a in (0, 120, 240) for b in (0, 120, 240)]


def test_maximin_follows_the_papers_appendix():
    expected = [0, 10, 20, 5, 15, 1, 11, 21, 6, 16, 2, 12, 22, 7, 17, 3, 13, 23, 8, 18, 4, 14, 24, 9, 19]
    assert angles("maximin", 25) == pytest.approx(14.4 * np.column_stack([range(25), expected]))
    assert [stride(n) for n in (36, 50, 100, 200, 360, 500, 1080)] == [7, 7, 11, 14, 19, 22, 33]
    spacings = [closest_pair_deg(angles("maximin", n)) * n / 360 for n in (100, 200, 360, 1080)]
    assert spacings == pytest.approx([7.07, 5.10, 9.06, 8.06], abs=0.005)


def test_the_lattice_is_spaced_as_well_as_any_rank_1_lattice():
    spacings = [closest_pair_deg(angles("lattice", n)) * n / 360 for n in (100, 200, 360, 1080)]
    assert spacings == pytest.approx([9.06, 14.14, 19.03, 33.62], abs=0.005)


@pytest.mark.parametrize("stirrers", [3, 4])
def test_a_lattice_for_more_stirrers_is_about_as_well_spaced_as_a_grid(stirrers):
    assert closest_pair_deg(angles("lattice", 251, (STIRRER,) * stirrers)) > 0.85 * 360 / 251 ** (1 / stirrers)


def test_the_turntable_plan_repeats_one_stirrer_sequence():
    positions = angles("turntable", 99, (STIRRER, TABLE), stirrer_positions=4, table_positions=3).reshape(3, 4, 2)
    assert np.all(positions[:, :, 0] == positions[0, :, 0])
    assert positions[:, :, 1].tolist() == [[0] * 4, [70] * 4, [-70] * 4]


def test_maximin_is_a_latin_design_for_every_count():
    assert all(sorted(second_axis_indices(n)) == list(range(n)) for n in range(1, 300))


@pytest.mark.parametrize(
    ("name", "count", "axes", "options", "message"),
    [
        ("grid", 50, (STIRRER,) * 2, {}, "Ask for 49 or 64"),
        ("grid", None, (STIRRER,), {}, "--max-positions"),
        ("grid", 4, (TABLE,), {}, "has none"),
        ("maximin", 50, (STIRRER,) * 3, {}, "two stirrers, not 3"),
        ("linear", 5, (STIRRER,) * 2, {"steps": 7}, "each of 2 axes"),
        ("linear", 5, (STIRRER,), {"steps": 360}, "move no axis"),
    ],
)
def test_a_plan_that_cannot_work_says_why(name, count, axes, options, message):
    with pytest.raises(InputError, match=message):
        angles(name, count, axes, **options)
