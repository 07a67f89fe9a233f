"""The methods that count independent samples, against the simulator's truth and slow, obvious computations."""

import itertools
import json
import math
from pathlib import Path

import networkx
import numpy as np
import pytest

from benchmarks.recordings import analyze, figures, record, steps
from benchmarks.scenarios import ONE, WITH_TABLE, room
from stirwell.api import Axis, PlanRequest
from stirwell_plugins.analysis import covariance_estimators as estimators
from stirwell_plugins.analysis.correlation_distribution import fit_noncentral_t, uncorrelated_pairs
from stirwell_plugins.analysis.correlation_matrix import pearson
from stirwell_plugins.analysis.entropy import renyi_entropy
from stirwell_plugins.analysis.iec import independent_positions
from stirwell_plugins.analysis.max_clique import largest_clique
from stirwell_plugins.analysis.multivariate import STRATEGIES, count, remove_bias
from stirwell_plugins.plans import from_file
from stirwell_plugins.plans.maximin import second_axis_indices
from tests.rigs import gaussian_sweeps

SWEEP = (2e9, 2.4e9, 1001)
GRID = np.array(list(itertools.product(np.arange(10) * 36.0, repeat=2)))
MAXIMIN = 3.6 * np.column_stack([range(100), second_axis_indices(100)])


@pytest.mark.parametrize(
    ("angles_deg", "estimator"),
    [
        (steps(100, 2, 1.5), "toeplitz"),
        (steps(100, 3.6, 3.6), "circulant"),
        (GRID, "block-circulant"),
        (MAXIMIN, "ledoit-wolf"),
    ],
)
def test_entropy_follows_the_plan_and_recovers_n_eff(angles_deg, estimator):
    chamber = record("data.npz", room(diffuse_k=0.1), SWEEP, angles_deg)
    entropy = figures("data.npz", "entropy")
    truth = chamber.true_uncertainty(angles_deg, stirred_only=True) ** -2
    assert (entropy["estimator"], entropy["n_eff"][0]) == (estimator, pytest.approx(truth, rel=0.06))
    assert entropy["efficiency"] == pytest.approx(entropy["n_eff"] / 100)
    assert figures("data.npz", "entropy", {"estimator": "sample"})["n_eff"][0] < 0.92 * truth


def test_renyi_entropies():
    values = np.array([2.0, 1, 1, 0])
    assert [renyi_entropy(values, order) for order in (0, 1, 2, 1e4)] == pytest.approx(
        [math.log(3), 1.5 * math.log(2), math.log(8 / 3), math.log(2)], abs=1e-4
    )


def test_structured_estimators_average_what_their_structure_makes_equal():
    sample, index = pearson(gaussian_sweeps(6, 20)), np.arange(6)
    lag, row, column = index - index[:, None], index // 3, index % 3
    block = 3 * ((row - row[:, None]) % 2) + (column - column[:, None]) % 3
    for estimate, groups in [
        (estimators.toeplitz(sample), lag),
        (estimators.circulant(sample), lag % 6),
        (estimators.block_circulant(sample, 3), block),
    ]:
        assert estimate == pytest.approx(
            np.array([[sample[groups == group].mean() for group in row] for row in groups])
        )


def test_ledoit_wolf_equals_its_definition():
    variables = gaussian_sweeps(5, 40) + gaussian_sweeps(1, 40, seed=1)
    variables = (variables - variables.mean(axis=1, keepdims=True)) / variables.std(axis=1, keepdims=True)
    sample = variables @ variables.conj().T / 40
    noise = sum(np.linalg.norm(np.outer(x, x.conj()) - sample) ** 2 for x in variables.T) / 40**2
    share = noise / np.linalg.norm(sample - np.eye(5)) ** 2
    assert estimators.ledoit_wolf(variables) == pytest.approx(share * np.eye(5) + (1 - share) * sample)


def test_the_nearest_semidefinite_matrix():
    assert estimators.nearest_semidefinite(np.array([[1.0, 2], [2, 1]])) == pytest.approx(np.full((2, 2), 1.5))


def test_the_correlation_matrix_lies_within_its_uncertainty_of_the_truth():
    record("data.npz", room(1600), (2e9, 2.2e9, 1001), steps(120, 1, 1))
    matrix = figures("data.npz", "correlation-matrix")
    truth = 1 / (1 + 1.05 * 1600e-9 * (6e7 / 16**2 + 8e7 / 14**2) / 2)
    assert matrix["magnitude"][0].diagonal(1).mean() == pytest.approx(truth, abs=0.03)
    assert matrix["magnitude"][0].diagonal(1).std() == pytest.approx(
        matrix["uncertainty"][0].diagonal(1).mean(), rel=0.5
    )


def test_iec_counts_equal_a_plain_loop():
    power = abs(np.cumsum(gaussian_sweeps(40, 5), axis=0)) ** 2
    whole, interpolated = independent_positions(power)
    for column, x in enumerate(power.T):
        g = [np.corrcoef(x, np.roll(x, lag))[0, 1] for lag in range(40)]
        lag = next(lag for lag in range(40) if g[lag] <= 1 / math.e)
        assert whole[column] == 40 / lag
        assert interpolated[column] == pytest.approx(40 / np.interp(1 / math.e, [g[lag], g[lag - 1]], [lag, lag - 1]))


def test_iec_gives_no_2011_count_below_100_positions():
    record("data.npz", room(), (2e9, 2.1e9, 101), steps(72, 5, 0))
    iec = analyze("data.npz", "iec").methods["iec"]
    assert (iec["count_2011"], len(iec["count_2003"]), len(iec["notes"])) == (None, 101, 1)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_strategy_counts_its_own_axis_and_loses_its_bias(strategy):
    independent = {"S": 20, "F": 30, "P": 25}
    cube = gaussian_sweeps(20 * 30, 25).reshape(20, 30, 25)
    counts = count(np.repeat(cube, 2, axis="SFP".index(strategy[1])), strategy)
    assert counts.trace == pytest.approx(1 / (1 / independent[strategy[1]] + 1 / independent[strategy[3]]), rel=0.1)
    assert counts.unbiased == pytest.approx(independent[strategy[1]], rel=0.15)


def test_the_threshold_count_and_the_limit_of_the_bias():
    assert count(np.repeat(gaussian_sweeps(10, 400), 3, axis=0)[..., None], "US-FM").threshold == 10
    assert math.isnan(remove_bias(50, 50))


def test_spatial_points_come_from_a_turntable_from_probes_and_from_other_runs():
    angles_deg = np.array([[31 * n, 26 * n, 40 * table] for table in range(9) for n in range(12)])
    record("table.npz", room(480, WITH_TABLE), (2e9, 2.1e9, 101), angles_deg)
    assert figures("table.npz", "multivariate")["cube"].tolist() == [[12, 101, 9]]
    np.savez(
        "probe.npz", frequency_hz=np.linspace(1e9, 1.1e9, 50), field=abs(gaussian_sweeps(20, 1200)).reshape(20, 50, 24)
    )
    assert figures("probe.npz", "multivariate", {"total_field": True})["cube"].tolist() == [[20, 50, 8]]
    assert figures("probe.npz", "multivariate", {"more_runs": "probe.npz"})["cube"].tolist() == [[20, 50, 48]]


@pytest.mark.parametrize("seed", range(8))
def test_the_clique_is_as_large_as_networkx_finds(seed):
    graph = networkx.gnp_random_graph(35, 0.3 + 0.08 * seed, seed)
    members, proven = largest_clique(networkx.to_numpy_array(graph) > 0, 60)
    assert (len(members), proven) == (networkx.max_weight_clique(graph, None)[1], True)
    assert all(graph.has_edge(*pair) for pair in itertools.combinations(members, 2))


def test_a_search_that_runs_out_of_time_says_so():
    members, proven = largest_clique(networkx.to_numpy_array(networkx.gnp_random_graph(300, 0.9, 1)) > 0, 0.05)
    assert (len(members) > 20, proven) == (True, False)


def test_the_clique_can_be_run_as_a_plan():
    record("data.npz", room(480, ONE), SWEEP, steps(120, 3))
    result = analyze("data.npz", "max-clique")
    Path("result.json").write_text(json.dumps(result.as_map()))
    plan = from_file.positions(
        PlanRequest((Axis.parse({"name": "a"}, ""),), None), from_file.Options(path=Path("result.json"))
    )
    assert len(plan) == result.methods["max-clique"]["size"][0] >= 45
    assert np.diff(plan, axis=0).min() >= 6


def test_a_noncentral_t_is_recovered():
    from scipy import stats

    truth = stats.nct(5, 1, -0.1, 0.08)
    fitted = stats.nct(*fit_noncentral_t(truth.rvs(20_000, random_state=1)))
    assert fitted.cdf([-0.2, 0, 0.3]) == pytest.approx(truth.cdf([-0.2, 0, 0.3]), abs=0.01)


def test_the_binomial_model_counts_pairs():
    assert uncorrelated_pairs(4, 0.5).pmf(2) == pytest.approx(math.comb(6, 2) / 64)
    record("data.npz", room(160), SWEEP, steps(60, 7, 13))
    model = figures("data.npz", "correlation-distribution")
    assert (model["all_pairs"], model["expected_pairs"]) == (1770, pytest.approx(model["counted_pairs"], rel=0.02))
    assert model["density"][0, :50].sum() > 0
