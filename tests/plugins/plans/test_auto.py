from dataclasses import replace

import numpy as np
import pytest

from benchmarks.plans import best_fixed_steps, compare, scenario_of
from benchmarks.scenarios import STIRRED, USUAL, WITH_MARKED_TABLE, WITH_TABLE, room, to
from benchmarks.virtual import Scenario, VirtualRun
from stirwell.api import Axis
from stirwell_plugins.plans.auto import _fold
from stirwell_plugins.plans.correlation_model import CorrelationModel
from stirwell_plugins.plans.placements import positions_per_placement


def test_it_is_as_quick_as_the_best_fixed_steps_and_twice_as_quick_as_maximin():
    scenario = replace(scenario_of("pirkl"), sweep=USUAL, request={"target": "0.45dB"})
    auto_s, fixed_s, maximin_s = compare(scenario, 1, best_fixed_steps(scenario))
    assert auto_s <= min(1.15 * fixed_s, maximin_s / 2)


def test_it_learns_each_axis_coherence_angle():
    scenario = Scenario(
        "", replace(room(), rotors=(WITH_TABLE[0], replace(WITH_TABLE[1], rate_per_s=2e7))), USUAL, to("1dB")
    )
    run = VirtualRun(scenario, 1)
    run.extend(24)
    model = CorrelationModel.fit(np.array(run.angles_deg), np.array(run.sweeps), np.array([True, True]))
    # Cozza's (21) is one half where τ·γ·(1 − c) = 1, and γ is a tenth above its value at 2 GHz.
    expected = [
        r.width_deg * np.sqrt(-2 * np.log(1 - 1 / (480e-9 * 1.1 * r.rate_per_s))) for r in scenario.model.rotors
    ]
    assert model.half_angles_deg == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(("k", "turns"), [(0, False), (0.3, True)])
def test_the_turntable_moves_only_when_unstirred_power_limits(k, turns):
    run = VirtualRun(Scenario("", room(1600, WITH_TABLE, diffuse_k=k), (2e9, 2.1e9, 601), to("0.5dB")), 1)
    assert run.finish() == "target_met"
    assert np.any(np.array(run.angles_deg)[:, 2]) == turns


def test_an_axis_with_limits_goes_to_and_fro():
    axis = Axis.parse({"name": "table", "role": "turntable", "travel": [-20, 50]}, "")
    assert [_fold(axis, 20 * n) for n in range(9)] == [0, 20, 40, 40, 20, 0, -20, 0, 20]


def test_the_turntable_moves_when_frequency_stirring_leaves_the_placement_to_limit():
    scenario = Scenario("", room(480, WITH_MARKED_TABLE, placement_spread=0.1), USUAL, STIRRED)
    run = VirtualRun(scenario, 1)
    assert run.finish() == "target_met"
    assert run.assessment.estimator.placements.number >= 4
    assert run.true_over_target(run.assessment.positions) < 1.1


@pytest.mark.parametrize(
    ("move_s", "share", "interval"),
    [(150, 0.0, None), (150, 0.5, None), (10, 0.5, 40), (150, 2.0, 100), (150, 20.0, 8)],
)
def test_a_person_moves_the_antenna_as_often_as_reaches_the_target_soonest(move_s, share, interval):
    """100 positions of a second each would do without the placement term. P placements need 100/(1 − share/P)."""
    axis = Axis.parse({"name": "antenna", "role": "turntable", "endless": True, "speed": f"{30 / move_s} deg/s"}, "")
    assert positions_per_placement(axis, 100, 1.0, share) == pytest.approx(interval, abs=1)
