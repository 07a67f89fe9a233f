"""What users can ask for, and what they are told when it is out of reach."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scenarios import NEAR_THE_FLOOR, ONE, OUT_OF_REACH, REACHABLE, SLOW, USUAL, WITH_TABLE, room, to
from benchmarks.stop import trial
from benchmarks.virtual import Scenario, VirtualRun
from stirwell.api import InputError
from stirwell.statistics.goal import Goal
from stirwell.statistics.results import make_result
from stirwell.statistics.target import parse_coverage
from stirwell_protocol import Request
from tests.rigs import LiveRun, codes


def result_of(scenario, seed=7, **request):
    run = VirtualRun(scenario, seed, **request)
    return make_result(run.assessment, run.finish(), []), run


def test_a_seeded_part_of_the_validation():
    trials = [trial(scenario, 500 + n, with_rivals=False) for n, scenario in enumerate(REACHABLE)]
    assert sum(t.falsely_met for t in trials) <= 1
    assert np.mean([t.outcome == "target_met" for t in trials]) >= 0.9
    assert np.median([t.true_over_target for t in trials]) >= 0.92
    assert np.mean([t.covered for t in trials]) >= 0.75
    assert [t.findings for t in trials if t.findings] == []


@pytest.mark.parametrize("scenario", OUT_OF_REACH, ids=lambda scenario: scenario.name)
def test_a_target_below_the_floor_is_given_up_early_with_the_floor(scenario):
    result, run = result_of(scenario)
    assert (result.outcome, result.advice[0].code) == ("target_unreachable", "floor")
    assert result.positions <= (100 if "K = 0.3" in scenario.name else 150)
    run.extend(500)
    assert result.bands[0].uncertainty_floor == pytest.approx(run.truths(500)[0], rel=0.25)


@pytest.mark.parametrize("scenario", SLOW, ids=lambda scenario: scenario.name)
def test_a_plan_that_decorrelates_slowly_is_not_given_up(scenario):
    # A floor this near the target may need more than the 600 positions of a virtual run.
    allowed = ("target_met", "limit_reached") if "floor" in scenario.name else ("target_met",)
    assert result_of(scenario)[0].outcome in allowed


def test_a_run_with_its_floor_near_the_target_ends_and_its_looser_target_can_be_met():
    scenario = NEAR_THE_FLOOR[1]
    result, run = result_of(scenario, seed=4)
    assert (result.outcome, result.positions < 200) == ("target_unreachable", True)
    assert run.assessment.obstacle(0) == "levelled_off"
    looser = re.search(r"meet a target of (\S+ dB)", result.advice[-1].message)[1]
    assert result_of(scenario, seed=4, target=looser)[0].outcome == "target_met"


def test_following_the_advice_meets_the_target():
    scenario = Scenario("", room(diffuse_k=0.3), (2e9, 2.4e9, 1001), to("0.35dB"))
    advice = {advice.code: advice.message for advice in result_of(scenario)[0].advice}
    bandwidth = re.search(r"stir over (\S+ \S+)", advice["frequency_stirring"])[1]
    assert result_of(scenario, frequency_stirring=bandwidth)[0].outcome == "target_met"
    assert int(re.search(r"\d+", advice["turntable"])[0]) == pytest.approx(2 * (0.24 / 0.084) ** 2, rel=0.25)
    longer = float(re.search(r"([\d.]+) times", advice["absorbers"])[1])
    emptier = replace(scenario, model=room(480 * longer, diffuse_k=0.3 / longer), sweep=(2e9, 2.2e9, 1001))
    assert result_of(emptier)[0].outcome == "target_met"


def test_a_direct_ray_gets_its_own_advice():
    result, _ = result_of(Scenario("", room(direct_k=0.3), USUAL, to("0.35dB")))
    assert [advice.code for advice in result.advice] == ["floor", "direct_path"]


def test_a_run_cut_short_foresees_the_positions_that_it_needs():
    scenario = Scenario("", room(), USUAL, to("0.4dB", 3, 2.6))
    (advice,) = result_of(scenario, max_positions=60)[0].advice
    assert int(re.search(r"\d+", advice.message)[0]) == pytest.approx(result_of(scenario)[0].positions, rel=0.15)


def test_one_frequency_claims_no_total_without_a_bound_on_k_and_says_so():
    scenario = Scenario("", room(), (2e9, 2e9, 1), to("0.8dB"))
    result, _ = result_of(scenario)
    assert (result.outcome, codes(result), result.bands[0].uncertainty) == (
        "target_unreachable",
        ["few_frequencies"],
        None,
    )
    assert "--k-bound" in result.advice[0].message
    for request in ({"k_bound": 0.02}, {"measurand": "stirred"}):
        result, run = result_of(scenario, **request)
        assert (result.outcome, run.true_over_target(result.positions) < 1.1) == ("target_met", True)


def test_each_band_has_its_own_target_and_the_worst_decides():
    scenario = Scenario("", room(), USUAL, to("0.6dB", 7, 13, bands=["2GHz:2.2GHz:1dB", "2.2GHz:2.4GHz"]))
    early, final = result_of(scenario, max_positions=30)[0], result_of(scenario)[0]
    assert ([band.met for band in early.bands], early.outcome) == ([True, False], "limit_reached")
    assert [band.target for band in final.bands] == pytest.approx([0.2589, 0.1482], abs=1e-4)
    assert ([band.met for band in final.bands], final.outcome) == ([True, True], "target_met")


def test_a_coverage_factor_of_two_takes_four_times_the_positions():
    scenario = Scenario("", room(1600), (2e9, 2.1e9, 601), to("20%", 7, 13))
    result, _ = result_of(scenario, coverage=2)
    assert (result.target.uncertainty, result.target.coverage) == (0.1, 2)
    assert result.positions == pytest.approx(100, abs=5)
    assert result.bands[0].expanded_uncertainty_db == pytest.approx(10 * math.log10(1.2), abs=0.03)


@pytest.mark.parametrize(("text", "factor"), [(2, 2), ("k=3", 3), ("95%", 1.96), ("0.9545", 2)])
def test_a_coverage_is_a_factor_or_a_probability(text, factor):
    assert parse_coverage(text) == pytest.approx(factor, abs=0.001)


@pytest.mark.parametrize(("stirrer_positions", "table_positions", "k"), [(20, 4, 0.3), (50, 3, 0.6), (10, 6, 0.1)])
def test_a_turntable_plan_agrees_with_xues_equation_8(stirrer_positions, table_positions, k):
    options = {"turntable": {"stirrer_positions": stirrer_positions, "table_positions": table_positions}}
    scenario = Scenario("", room(3000, WITH_TABLE, diffuse_k=k), (2e9, 2.1e9, 1001), to("0.1dB", plan="turntable"))
    result, _ = result_of(scenario, options=options)
    n = stirrer_positions * table_positions
    assert result.positions == n
    expected = math.sqrt(1 / n + 2 * k / n + k**2 / table_positions) / (1 + k)
    assert result.bands[0].uncertainty == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"coverage": 0.2}, "neither a factor"),
        ({"coverage": "95"}, "neither a factor"),
        ({"coverage": 2, "target": "200samples"}, "no coverage"),
        ({"frequency_stirring": "200MHz"}, "too narrow"),
        ({"frequency_stirring": "-1MHz"}, "positive"),
        ({"bands": ["2GHz:2.2GHz:0dB"]}, "never be met"),
    ],
)
def test_a_request_that_means_nothing_is_refused(asked, message):
    with pytest.raises(InputError, match=message):
        VirtualRun(Scenario("", room(480, ONE), USUAL, to("1dB")), 0, **asked)


def test_a_wide_sweep_gets_five_bands_with_the_one_target():
    goal = Goal.of(Request(target="5%"), np.linspace(0.8e9, 6e9, 16001), "s21", True)
    assert goal.targets == (0.05,) * 5


async def test_a_time_limit_ends_a_run(bench, tmp_path):
    live = LiveRun(bench, tmp_path, target="0.15dB", plan="spread", max_time="2 s")
    assert (await live.execute()).outcome == "limit_reached"
    assert all(progress.elapsed_s < 2 for progress in live.heard("progress")[:-1])
