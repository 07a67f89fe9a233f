"""The papers' tables, with their misprints mended, and figures of other labs' data."""

import numpy as np
import pytest

from benchmarks.recordings import analyze, figures
from stirwell_plugins.analysis.decay_time import modal_overlap, quality_factor
from stirwell_plugins.analysis.efficiency import ideal_uncertainty, k_factor_uncertainty
from stirwell_plugins.analysis.iec import threshold_2011
from stirwell_plugins.analysis.k_factor import mean_power_uncertainty
from stirwell_plugins.analysis.maxima import maxima_spacing_hz
from stirwell_plugins.analysis.stirrer_volume import weyl_spacing_hz


def db(uncertainty):
    return 10 * np.log10(1 + np.asarray(uncertainty))


@pytest.mark.parametrize(
    ("n_s", "k", "n_m", "expected", "tolerance"),
    [
        (9, 0.1, 100, (0.27, 0.30, 0.20), 0.0051),
        (9, 0.1, 1000, (0.19, 0.23, 0.06), 0.0051),
        (9, 0.6, 100, (0.727, 0.813), 0.00051),
        (9, 0.6, 10, (0.88, 0.94), 0.0051),  # printed in the row for 100
        (9, 0.6, 1000, (0.71, 0.80, 0.06), 0.0051),
        (100, 0.1, 100, (0.08, 0.09, 0.06), 0.0051),
        (100, 0.1, 1000, (0.06, 0.07, 0.02), 0.0051),
        (100, 0.6, 100, (0.231, 0.260), 0.00051),
        (100, 0.6, 10, (0.28, 0.30), 0.0051),  # likewise
        (100, 0.6, 1000, (0.23, 0.26, 0.02), 0.0051),
    ],
)
def test_xues_table_1(n_s, k, n_m, expected, tolerance):
    models = (
        k_factor_uncertainty(k, k, n_m, n_s),
        k_factor_uncertainty(k, 1.5 * k, n_m, n_s),
        ideal_uncertainty(n_m * n_s),
    )
    assert db(models[: len(expected)]) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("ratio", "n_m", "n_s", "x", "y", "total"),
    [
        (1, 10, 10, (0.418, 0.641), (0.418, 0.641), (0.580, 0.881)),
        (1, 10, 1000, (0.044, 0.069), (0.044, 0.069), (0.062, 0.097)),
        (1, 1000, 10, (0.078, 0.533), (0.078, 0.533), (0.110, 0.736)),
        (1, 1000, 1000, (0.008, 0.056), (0.008, 0.056), (0.011, 0.079)),
        (1.2, 10, 10, (0.418, 0.641), (0.420, 0.680), (0.581, 0.908)),
        (1.2, 10, 1000, (0.044, 0.069), (0.044, 0.073), (0.062, 0.100)),
        (1.2, 1000, 10, (0.078, 0.533), (0.088, 0.587), (0.117, 0.773)),
        (1.2, 1000, 1000, (0.008, 0.056), (0.009, 0.062), (0.012, 0.084)),
    ],
)
def test_xues_table_3(ratio, n_m, n_s, x, y, total):
    k = np.array([0.05, 0.7])
    assert db(mean_power_uncertainty(k, n_m, n_s)) == pytest.approx(x, abs=0.001)
    assert db(mean_power_uncertainty(ratio * k, n_m, n_s)) == pytest.approx(y, abs=0.001)
    assert db([k_factor_uncertainty(one, ratio * one, n_m, n_s) for one in k]) == pytest.approx(total, abs=0.001)


def test_xues_ideal_model_at_100_samples():
    assert db(ideal_uncertainty(100)) == pytest.approx(0.58, abs=0.005)


def test_oubahas_table_1():
    frequency_hz = 1e9 * np.array([0.8, 1.175, 1.775, 2.3, 2.85, 3.9, 4.95])
    decay_time_s = 1e-9 * np.array([203, 180, 203, 276, 343, 345, 361])
    spacing_khz = [3734.43, 1731.13, 758.59, 451.80, 294.25, 157.14, 97.54]
    maxima_khz = [1422.05, 1603.75, 1422.05, 1045.92, 841.62, 836.74, 799.65]
    assert maxima_spacing_hz(decay_time_s) / 1e3 == pytest.approx(maxima_khz, abs=0.011)
    assert weyl_spacing_hz(frequency_hz, 0.44) / 1e3 / spacing_khz == pytest.approx(1.019, abs=0.001)
    assert weyl_spacing_hz(frequency_hz, 0.4486) / 1e3 == pytest.approx(spacing_khz, rel=3e-4)
    assert quality_factor(frequency_hz, decay_time_s)[4:] == pytest.approx([5900, 8400, 11200], rel=0.05)
    assert modal_overlap(frequency_hz, decay_time_s, 0.44)[4:] == pytest.approx([1.6, 3.0, 4.5], rel=0.05)


def test_the_2011_threshold_turns_negative_below_22_positions():
    assert threshold_2011(21) < 0 < threshold_2011(22)


def test_dresdens_iec_counts(reference_data):
    iec = figures(reference_data / "dresden-800MHz.npz", "iec")
    assert (iec["count_2003"].mean(), iec["interpolated_2003"].mean()) == pytest.approx((100.4, 113.3), abs=0.05)


def davis(path, columns):
    tables = [np.genfromtxt(file, delimiter=",", skip_header=1) for file in path]
    return tables[0][:, 0], np.array(
        [10 ** (t[:, columns[0]] / 20) * np.exp(1j * np.radians(t[:, columns[1]])) for t in tables]
    )


def test_davis_stirred_reflection(reference_data):
    frequency_hz, s11 = davis(
        (reference_data / f"davis-stirred-s11/Run2Omni Position{n}.csv" for n in range(1, 31)), (1, 3)
    )
    np.savez("data.npz", frequency_hz=frequency_hz, s11=s11)
    expected = [18.9, 24.0, 25.0, 26.0, 27.1, 17.7]
    result = analyze("data.npz", "entropy", bands=6)
    counts = [band.uncertainty_terms.stirring**-2 for band in result.bands]
    assert counts[2:] == pytest.approx(expected[2:], rel=0.07)
    # The expected counts are a prototype's, which was too optimistic for the stirred power of correlated positions.
    assert all(0.88 * theirs < ours < theirs for ours, theirs in zip(counts[:2], expected[:2], strict=True))
    assert "few_modes" in [warning.code for warning in result.warnings]
    assert result.methods["entropy"]["n_eff"][1:5] == pytest.approx(expected[1:5], rel=0.1)


def test_davis_dipoles(reference_data):
    frequency_hz, s21 = davis((reference_data / f"davis-two-dipoles/TwoDipole_{n}.csv" for n in range(1, 11)), (7, 8))
    np.savez("data.npz", frequency_hz=frequency_hz, s21=s21)
    result = analyze("data.npz", "entropy", bands=["180MHz:500MHz"])
    assert 9.5 <= result.bands[0].uncertainty_terms.stirring ** -2 <= 10
    assert 9.5 <= result.methods["entropy"]["n_eff"][0] <= 10
