import numpy as np
import pytest

from benchmarks import recordings
from stirwell_plugins.analysis.autocovariance import circular_autocovariance
from tests.rigs import gaussian_sweeps


def figures(sweeps, angles_deg):
    np.savez("data.npz", frequency_hz=np.linspace(1e9, 2e9, sweeps.shape[1]), s21=sweeps, angles_deg=angles_deg)
    return recordings.figures("data.npz", "autocovariance", bands=1)


def moving_average(length):
    """Its circular autocovariance is a triangle, half as high at half the length."""
    white = gaussian_sweeps(180, 600)
    return sum(np.roll(white, shift, axis=0) for shift in range(length))


def test_the_fast_form_equals_equation_2():
    h = gaussian_sweeps(12, 3) + 0.5
    mean_squared = abs(h.mean(axis=0)) ** 2
    covariance = np.array([(h * np.roll(h, -lag, axis=0).conj()).mean(axis=0) - mean_squared for lag in range(12)])
    assert circular_autocovariance(h) == pytest.approx(covariance / covariance[0])


def test_the_coherence_angle_is_the_full_width_at_half_maximum():
    band = figures(moving_average(5), 2.0 * np.arange(180)[:, None])
    assert band["coherence_angle_deg"] == pytest.approx(10, rel=0.06)
    assert band["n_est"] == pytest.approx(36, rel=0.06)
    assert 0 < band["coherence_angle_uncertainty_deg"] < 0.2


def test_no_angle_is_given_for_steps_that_are_uneven_or_too_coarse_to_show_it():
    uneven = figures(moving_average(5), np.arange(180.0)[:, None] ** 1.1)
    assert np.isnan(uneven["coherence_angle_deg"])
    assert uneven["coherence_positions"] == pytest.approx(5, rel=0.06)
    assert np.isnan(figures(moving_average(1), 2.0 * np.arange(180)[:, None])["coherence_angle_deg"])


@pytest.mark.parametrize("sweeps", [gaussian_sweeps(3, 10), np.ones((9, 10), complex)])
def test_too_few_or_frozen_sweeps_do_not_apply(sweeps):
    with pytest.raises(LookupError, match="does not apply"):
        figures(sweeps, np.arange(len(sweeps)))
