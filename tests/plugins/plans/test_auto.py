from dataclasses import replace

import numpy as np
import pytest

from benchmarks.plans import best_fixed_steps, compare, scenario_of
from benchmarks.scenarios import USUAL, WITH_TABLE, room, to
from benchmarks.virtual import Scenario, VirtualRun
from stirwell.api import Axis
from stirwell_plugins.plans.auto import _fold
from stirwell_plugins.plans.correlation_model import CorrelationModel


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
