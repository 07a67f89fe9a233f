"""Expected values are closed forms, or the simulator's exact truth."""

import math

import numpy as np
import pytest

from stirwell.online.bands import choose_bands
from stirwell.online.estimator import Estimator
from stirwell.online.stop_rule import positions_needed, target_met
from stirwell.online.sums import BandSums
from stirwell_plugins.simulator.chamber import Chamber, ChamberModel, Rotor
from tests.rigs import gaussian_sweeps

FREQUENCY_HZ = np.linspace(2e9, 2.4e9, 1001)
STIRRERS = (Rotor("a", 16, 6e7), Rotor("b", 14, 8e7))


def estimate(sweeps, stirred_only=False):
    frequency_hz = FREQUENCY_HZ[: sweeps.shape[1]]
    bands = choose_bands(frequency_hz, 1)
    estimator = Estimator(frequency_hz, bands, has_phase=np.iscomplexobj(sweeps), stirred_only=stirred_only)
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
    assert uncertainty.k_factor == pytest.approx(k, rel=0.08)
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
    assert not target_met([band], 400, 0.5)


@pytest.mark.parametrize("value", [0j, 0.1 + 0j, 0.0, 1.0])
def test_sweeps_that_never_change_have_no_uncertainty(value):
    assert estimate(np.full((30, 200), value)).uncertainty is None


def test_a_stalled_stirrer_is_one_sample_however_noisy():
    band = estimate(gaussian_sweeps(1, 1001) + 1e-3 * gaussian_sweeps(200, 1001, seed=1))
    assert band.uncertainty.value > 0.9
    assert positions_needed([band], 200, 0.1) is None


def test_the_worst_band_decides_and_the_forecast_follows_it():
    good, poor = estimate(gaussian_sweeps(100, 1001)), estimate(np.repeat(gaussian_sweeps(50, 1001), 2, axis=0))
    assert target_met([good], 100, 0.11)
    assert not target_met([good, poor], 100, 0.11)
    assert positions_needed([good, poor], 100, 0.1) == pytest.approx(200, rel=0.12)
