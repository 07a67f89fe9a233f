"""The methods that describe the chamber recover what was put into the simulator."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.recordings import analyze, figures, record, steps
from benchmarks.scenarios import ONE, WITH_TABLE, room
from stirwell_plugins.analysis.distribution import rayleigh_p_value, rice_p_value
from stirwell_plugins.analysis.k_factor import average_k_factor
from stirwell_plugins.analysis.maxima import local_maxima_hz, shifts_hz
from stirwell_plugins.analysis.stirrer_volume import fit_prefactors, mode_frequency_hz
from stirwell_plugins.analysis.stirring_coherence import fisher_interval, fit_coherence
from stirwell_plugins.simulator.chamber import Rotor
from tests.rigs import gaussian_sweeps

SWEEP = (2e9, 2.2e9, 1001)
SPREAD = steps(60, 31, 26.05)
TURN = steps(100, 3.6)
PADDLE = (Rotor("paddle", 10, 2e7),)


@pytest.mark.parametrize(("decay_ns", "snr_db"), [(80, 60), (480, 60), (480, 15), (1300, 60)])
@pytest.mark.parametrize("parameter", ["s21", "s11"])
def test_the_decay_time_is_recovered(decay_ns, snr_db, parameter):
    record("data.npz", room(decay_ns, snr_db=snr_db, direct_k=0.2), SWEEP, SPREAD, parameters=[parameter])
    decay = figures("data.npz", "decay-time", volume="45 m3")
    assert decay["decay_time_s"].mean() == pytest.approx(decay_ns * 1e-9, rel=0.06)
    assert decay["q"] == pytest.approx(2 * np.pi * decay["centre_hz"] * decay["decay_time_s"])


def test_a_cables_delay_changes_no_decay_time():
    chamber = record("data.npz", room(), SWEEP, SPREAD)
    with np.load("data.npz") as data:
        np.savez("late.npz", **{**data, "s21": data["s21"] * np.exp(-2j * np.pi * chamber.frequency_hz * 3e-6)})
    assert figures("late.npz", "decay-time")["decay_time_s"] == pytest.approx(
        figures("data.npz", "decay-time")["decay_time_s"]
    )


@pytest.mark.parametrize(("decay_ns", "snr_db"), [(2500, 60), (10_000, 60), (480, -30)])
def test_a_decay_that_the_step_aliases_or_noise_hides_gets_no_number(decay_ns, snr_db):
    record("data.npz", room(decay_ns, snr_db=snr_db), SWEEP, SPREAD[:20])
    assert "finer frequency step" in analyze("data.npz", "decay-time").skipped["decay-time"]


def test_q_from_the_power_agrees_with_the_decay_time():
    record("data.npz", room(efficiencies=(0.8, 0.5)), SWEEP, SPREAD)
    quality = figures("data.npz", "quality-factor", {"efficiency_1": 0.8, "efficiency_2": 0.5}, volume=45)
    assert quality["q"] == pytest.approx(2 * np.pi * 2.1e9 * 480e-9, rel=0.04)
    assert quality["coherence_bandwidth_hz"] == pytest.approx(1 / (2 * np.pi * 480e-9), rel=0.04)


def test_the_coherence_bandwidth_in_its_three_meanings():
    record("data.npz", room(diffuse_k=0.3), SWEEP, SPREAD)
    width = figures("data.npz", "coherence-bandwidth", {"bandwidth": "20 MHz"})
    assert width["one_sided_hz"] == pytest.approx(math.sqrt(3) / (2 * math.pi * 480e-9), rel=0.06)
    assert (width["full_width_hz"], width["n_f"]) == (2 * width["one_sided_hz"], 20e6 / width["one_sided_hz"])
    record("coarse.npz", room(3000), SWEEP, SPREAD[:10])
    assert analyze("coarse.npz", "coherence-bandwidth").methods["coherence-bandwidth"]["one_sided_hz"] == [None]


def test_the_stirring_coherence_is_recovered():
    record("data.npz", room(1000, PADDLE), SWEEP, TURN)
    coherence = figures("data.npz", "stirring-coherence", {"lags": 2, "keep_mean": True})
    truth_s = [1 / (2.1e7 * (1 - math.exp(-0.5 * (3.6 * lag / 10) ** 2))) for lag in (1, 2)]
    assert coherence["coherence_time_s"].mean(axis=0) == pytest.approx(truth_s, rel=0.12)
    assert coherence["initial_coherence"].mean(axis=0) == pytest.approx([1, 1], abs=0.06)
    assert coherence["correlation"].mean(axis=0) == pytest.approx([s / (s + 1e-6) for s in truth_s], abs=0.05)


def test_an_initial_coherence_below_one_is_recovered():
    delay_s = 20e-9 * np.arange(1, 100)
    assert fit_coherence(delay_s, 0.6 * np.exp(-delay_s / 4e-7)) == pytest.approx((0.6, 4e-7), rel=1e-3)
    assert np.isnan(fit_coherence(delay_s, np.zeros(99))).all()


def test_fishers_interval_narrows_with_the_positions():
    assert fisher_interval(np.array(0.5), 103) == pytest.approx([0.339, 0.632], abs=1e-3)


@pytest.mark.parametrize("decay_ns", [500, 250, 125])
def test_the_empty_chamber_foretells_the_loaded_one(decay_ns):
    record("empty.npz", room(1000, PADDLE), SWEEP, TURN)
    record("loaded.npz", room(decay_ns, PADDLE), SWEEP, TURN, seed=2)
    for keep_mean in (False, True):
        loading = figures(
            "empty.npz", "loading", {"loaded": "loaded.npz", "max_correlation": 0.6, "keep_mean": keep_mean}
        )
        assert loading["correlation"].mean() == pytest.approx(loading["measured_correlation"].mean(), abs=0.04)
    assert loading["shortest_decay_time_s"].mean() == pytest.approx(760e-9 * (1 / 0.6 - 1), rel=0.15)
    assert np.all(loading["power_samples"] > loading["field_samples"])


def test_the_absorption_cross_section_is_recovered():
    record("empty.npz", room(1000), SWEEP, SPREAD)
    record("loaded.npz", room(300), SWEEP, SPREAD, seed=2)
    section_m2 = figures("loaded.npz", "absorption", {"empty": "empty.npz"}, volume=45)["cross_section_m2"]
    assert section_m2.mean() == pytest.approx(45 / 299_792_458 * (1 / 300e-9 - 1 / 1000e-9), rel=0.06)
    assert "swapped" in figures("empty.npz", "absorption", {"empty": "loaded.npz"}, volume=45)["notes"][-1]


@pytest.mark.parametrize("k", [0, 0.1, 0.6])
@pytest.mark.parametrize("angles_deg", [SPREAD[:15], steps(100, 1, 1)], ids=["few", "oversampled"])
def test_the_k_factor_is_recovered_from_few_or_correlated_positions(k, angles_deg):
    chamber = record("data.npz", room(3000, diffuse_k=k), SWEEP, angles_deg)
    found = figures("data.npz", "k-factor")
    assert found["k_avg"] == pytest.approx(k, abs=0.015, rel=0.1)
    assert found["k_avg_raw"] > found["k_avg"] + 0.02
    assert found["uncertainty"] == pytest.approx(chamber.true_uncertainty(angles_deg), rel=0.1)


def test_each_turntable_position_has_its_own_k():
    angles_deg = np.array([[*stirrers, 90 * table] for table in range(4) for stirrers in SPREAD[:20]])
    chamber = record("data.npz", room(3000, WITH_TABLE, diffuse_k=0.3), SWEEP, angles_deg)
    found = figures("data.npz", "k-factor")
    assert found["k"][0] == pytest.approx([0.3] * 4, rel=0.15)
    assert found["uncertainty"] == pytest.approx(chamber.true_uncertainty(angles_deg), rel=0.06)


def test_k_avg_is_a_ratio_of_averages():
    cube = np.array([[[1 + 0j], [3]], [[-3], [3]]])
    assert average_k_factor(cube) == pytest.approx([(4 + 0) / (1 + 9)])


def test_maxima_are_found_between_the_points_and_followed():
    frequency_hz = np.arange(200.0)
    before, after = (
        local_maxima_hz(frequency_hz, 2 + np.cos(2 * np.pi * (frequency_hz - s) / 40), 6) for s in (20.3, 21.8)
    )
    assert before == pytest.approx(20.3 + 40 * np.arange(5), abs=0.01)
    assert shifts_hz(before, after, 10) == pytest.approx([1.5] * 5, abs=0.02)


def test_the_spacing_of_maxima_follows_from_the_decay_time_and_their_velocity_from_the_stirrer():
    found = []
    for rate_per_s in (2e7, 8e7):
        record("data.npz", room(276, (Rotor("a", 12, rate_per_s),)), (2.2e9, 2.3e9, 2001), steps(200, 0.3))
        found.append(figures("data.npz", "maxima"))
    assert found[1]["spacing_hz"] == pytest.approx(1 / (2 * math.sqrt(3) * 276e-9), rel=0.15)
    assert found[1]["rms_velocity_hz_deg"] / found[0]["rms_velocity_hz_deg"] == pytest.approx(2, rel=0.3)
    record("data.npz", room(276, ONE), (2.2e9, 2.3e9, 2001), steps(20, 18))
    assert np.isnan(figures("data.npz", "maxima")["rms_velocity_hz_deg"])


def test_the_stirrers_prefactors_are_recovered_and_fit_the_count():
    small, large = np.array([1.0, 2, 3, 4]), np.array([1.0, 4, 9, 16])
    assert fit_prefactors(1.87 * small + 0.7 * large, small, large) == pytest.approx([1.87, 0.7])
    record("data.npz", replace(room(276, ONE), volume_m3=0.44), (1e9, 1.8e9, 1601), steps(180, 2))
    fit = figures("data.npz", "stirrer-volume", {"stirrer_volume": "0.0034 m3"}, volume=0.44)
    assert np.median(fit["joint"] / fit["count"]) == pytest.approx(1, abs=0.1)
    assert 8 * np.pi / 3 * 0.44 * (mode_frequency_hz(0.44) / 299_792_458) ** 3 == pytest.approx(60)


def oversampled(seed):
    white = gaussian_sweeps(128, 24, seed)
    return sum(np.roll(white, shift, axis=0) for shift in range(8)) / math.sqrt(8)


@pytest.mark.parametrize("form", [lambda x: x, lambda x: abs(x) ** 2], ids=["complex", "power"])
def test_the_distribution_tests_keep_their_level_on_correlated_positions(form):
    assert np.mean([rayleigh_p_value(form(oversampled(seed))) <= 0.05 for seed in range(20)]) <= 0.15
    assert np.mean([rice_p_value(form(oversampled(seed) + 1.5)) <= 0.05 for seed in range(20)]) <= 0.15


@pytest.mark.parametrize("form", [lambda x: x, lambda x: abs(x) ** 2], ids=["complex", "power"])
def test_the_distribution_tests_reject_what_is_wrong(form):
    assert rayleigh_p_value(form(oversampled(1) + 1.5)) <= 0.01
    assert rice_p_value(form(oversampled(1) * abs(oversampled(2)))) <= 0.01
