"""Expected values are closed forms, or the simulator's exact truth."""

import math

import numpy as np
import pytest

from stirwell.statistics.bands import choose_bands
from stirwell.statistics.estimator import Estimator, Quantity
from stirwell.statistics.stop_rule import positions_needed, target_met
from stirwell.statistics.sums import BandSums
from stirwell_plugins.simulator.chamber import Chamber, ChamberModel, Rotor
from tests.rigs import gaussian_sweeps

FREQUENCY_HZ = np.linspace(2e9, 2.4e9, 1001)
STIRRERS = (Rotor("a", 16, 6e7), Rotor("b", 14, 8e7))


def estimate(sweeps, stirred_only=False, **quantity):
    frequency_hz = 2e9 + 400e3 * np.arange(sweeps.shape[1])
    bands = choose_bands(frequency_hz, 1)
    estimator = Estimator(frequency_hz, bands, Quantity(np.iscomplexobj(sweeps), stirred_only, **quantity))
    for sweep in sweeps:
        estimator.add(sweep)
    return estimator.estimate()[0]


def measured(model, steps_deg, positions):
    chamber = Chamber(model, FREQUENCY_HZ, seed=3)
    angles_deg = np.outer(np.arange(positions), steps_deg)
    return chamber, angles_deg, np.array([chamber.trace("s21", angles) for angles in angles_deg])


def test_independent_positions_all_count():
    band = estimate(2 * gaussian_sweeps(100, 1001))
    assert band.uncertainty.value == pytest.approx(0.1, rel=0.02)
    assert band.mean_power == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("has_phase", [True, False])
def test_a_position_measured_four_times_counts_once(has_phase):
    sweeps = np.repeat(gaussian_sweeps(25, 1001), 4, axis=0)
    assert estimate(sweeps if has_phase else abs(sweeps) ** 2).uncertainty.value == pytest.approx(0.2, rel=0.06)


@pytest.mark.parametrize("unstirred", [gaussian_sweeps(1, 1001, seed=9)[0], np.exp(0.01j * np.arange(1001))])
def test_unstirred_power_gives_xues_equation_8(unstirred):
    k, n = 0.3, 100
    uncertainty = estimate(gaussian_sweeps(n, 1001) + math.sqrt(k) * unstirred).uncertainty
    assert uncertainty.gaussian.k_factor == pytest.approx(k, rel=0.08)
    assert uncertainty.value == pytest.approx(math.sqrt((1 + 2 * k) / n + k**2) / (1 + k), rel=0.07)


def test_the_stirred_power_ignores_even_a_huge_reflection():
    band = estimate(1e-4 * gaussian_sweeps(100, 1001) + 0.9, stirred_only=True)
    assert band.uncertainty.value == pytest.approx(0.1, rel=0.02)
    assert band.mean_power == pytest.approx(1e-8, rel=0.02)


@pytest.mark.parametrize("has_phase", [True, False])
def test_an_oversampled_chamber_gets_its_true_uncertainty(has_phase):
    chamber, angles_deg, sweeps = measured(ChamberModel(40, 480e-9, STIRRERS), (1, 1), 120)
    truth = chamber.true_uncertainty(angles_deg)
    assert truth > 1.8 / math.sqrt(120)
    assert estimate(sweeps if has_phase else abs(sweeps) ** 2).uncertainty.value == pytest.approx(truth, rel=0.1)


def test_the_coherence_bandwidth_follows_from_the_decay_time():
    band = estimate(measured(ChamberModel(40, 160e-9, STIRRERS), (31, 26), 60)[2])
    assert band.coherence_bandwidth_hz == pytest.approx(math.sqrt(3) / (2 * math.pi * 160e-9), rel=0.1)


def test_the_autocovariance_of_a_moving_average_is_a_triangle():
    white = gaussian_sweeps(403, 400)
    band = estimate(white[3:] + white[2:-1] + white[1:-2] + white[:-3])
    assert band.autocovariance[:6] == pytest.approx([1, 0.75, 0.5, 0.25, 0, 0], abs=0.03)


def test_the_sums_do_not_grow_with_the_positions():
    sums, sizes = BandSums(300, has_phase=True), set()
    for sweep in gaussian_sweeps(200, 300):
        sums.add(sweep)
        sizes.add(sum(np.size(value) for value in vars(sums).values()))
    assert len(sizes) == 1


@pytest.mark.parametrize("points", [1, 2, 3, 5])
def test_a_handful_of_frequencies_never_meets_a_target(points):
    band = estimate(gaussian_sweeps(400, points))
    assert band.uncertainty is None
    assert not target_met(band, 400, 0.5)


@pytest.mark.parametrize("value", [0j, 0.1 + 0j, 0.0, 1.0])
def test_sweeps_that_never_change_have_no_uncertainty(value):
    assert estimate(np.full((30, 200), value)).uncertainty is None


def test_a_stalled_stirrer_is_one_sample_however_noisy():
    band = estimate(gaussian_sweeps(1, 1001) + 1e-3 * gaussian_sweeps(200, 1001, seed=1))
    assert band.uncertainty.value > 0.9
    assert positions_needed(band, 200, 0.1, explored=True) is None


def test_the_forecast_allows_for_positions_that_count_half():
    band = estimate(np.repeat(gaussian_sweeps(50, 1001), 2, axis=0))
    assert (target_met(band, 100, 0.15), target_met(band, 100, 0.11)) == (True, False)
    assert positions_needed(band, 100, 0.1, explored=False) == pytest.approx(200, rel=0.08)


@pytest.mark.parametrize("has_phase", [True, False])
@pytest.mark.parametrize("points", [1001, 5000])
def test_stirring_over_independent_frequencies_counts_each(has_phase, points):
    sweeps = gaussian_sweeps(25, points)
    band = estimate(sweeps if has_phase else abs(sweeps) ** 2, stirring_hz=15 * 400e3)
    assert band.uncertainty.value == pytest.approx((25 * 16) ** -0.5, rel=0.15)


def test_stirring_lowers_diffuse_unstirred_power_but_not_a_direct_ray():
    sweeps = gaussian_sweeps(100, 1001)
    diffuse, ray = (sweeps + 0.5 * u for u in (gaussian_sweeps(1, 1001, seed=9), np.exp(0.01j * np.arange(1001))))
    assert estimate(diffuse, stirring_hz=6e6).uncertainty.value == pytest.approx(math.sqrt(0.0496 / 16), rel=0.1)
    assert estimate(ray, stirring_hz=6e6).uncertainty.value == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize("has_phase", [True, False])
def test_one_frequency_uses_the_correlation_over_position_and_the_bound_on_k(has_phase):
    sweeps = np.repeat(gaussian_sweeps(2500, 1), 4, axis=0)
    sweeps = sweeps if has_phase else abs(sweeps) ** 2
    assert estimate(sweeps, k_bound=0).uncertainty.value == pytest.approx(0.02, rel=0.15)
    assert estimate(sweeps, k_bound=0.1).uncertainty.value == pytest.approx(math.sqrt(1.2 / 2500 + 0.01) / 1.1, rel=0.1)


@pytest.mark.parametrize("has_phase", [True, False])
def test_a_bound_on_k_that_the_data_refute_is_not_believed(has_phase):
    sweeps = 1 + 0.05 * gaussian_sweeps(200, 1)
    assert estimate(sweeps if has_phase else abs(sweeps) ** 2, k_bound=0.01).uncertainty.value > 0.8


@pytest.mark.parametrize("points", [1, 1001])
def test_the_stirred_power_of_ten_positions_has_nine_degrees_of_freedom(points):
    bands = [estimate(gaussian_sweeps(10, points, seed), stirred_only=True) for seed in range(5)]
    values = [band.uncertainty.value for band in bands]
    assert min(values) == pytest.approx(1 / 3, rel=0.01)


def test_the_fading_of_a_large_reflection_keeps_its_precision():
    sweeps = gaussian_sweeps(30, 50) * np.linspace(1, 3, 30)[:, None]
    power = abs(sweeps - sweeps.mean(axis=0)) ** 2
    expected = np.mean((power**2).mean(axis=0) / power.mean(axis=0) ** 2)
    assert estimate(0.9 + 1e-6 * sweeps, stirred_only=True).fading.moment == pytest.approx(expected, rel=1e-6)
