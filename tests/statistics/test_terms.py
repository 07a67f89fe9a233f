"""Ripple, few modes and placements. The expected values are closed forms."""

import math
import re

import numpy as np
import pytest

from benchmarks.recordings import assess, empty_assessment
from benchmarks.subsets import choose_subsets, real_scatter
from stirwell.cli.summary import summarize
from stirwell.statistics.results import make_result
from tests.rigs import codes, gaussian_sweeps

FREQUENCY_HZ = np.linspace(2e9, 2.4e9, 600)
RIPPLE = 10 ** (np.random.default_rng(5).normal(0, 4, 600) / 20)
PLACEMENT = np.repeat([7, 3, 12, 40], 20)
LEVELS = np.array([0.8, 1.2, 0.9, 1.1])
PLACED = gaussian_sweeps(80, 600) * np.sqrt(np.repeat(LEVELS, 20))[:, None]


def result_of(sweeps, placement=None, frequency_hz=FREQUENCY_HZ, **request):
    assessment = assess(frequency_hz, sweeps, placement, **request)
    return make_result(assessment, assessment.outcome("plan_exhausted") if "target" in request else None, [])


def warning(result, code):
    return next(notice.message for notice in result.warnings if notice.code == code)


def few_modes(positions, excess):
    """Gaussian fields times gamma-distributed strengths, whose power has the relative variance 1 + excess."""
    strengths = np.random.default_rng(2).gamma(2 / excess, excess / 2, (positions, 600))
    return np.sqrt(strengths) * gaussian_sweeps(positions, 600)


@pytest.mark.parametrize("positions", [10, 100])
@pytest.mark.parametrize("has_phase", [True, False])
def test_a_fixed_ripple_does_not_raise_the_uncertainty(has_phase, positions):
    sweeps = RIPPLE * gaussian_sweeps(positions, 600)
    (band,) = result_of(sweeps if has_phase else abs(sweeps) ** 2).bands
    assert band.scatter > 0.8
    assert band.uncertainty == pytest.approx(positions**-0.5, rel=0.1)
    assert band.uncertainty_floor <= band.uncertainty


def test_without_phase_the_scatter_counts_where_it_can_be_unstirred_power():
    sweeps = gaussian_sweeps(100, 600) + math.sqrt(0.3) * gaussian_sweeps(1, 600, seed=9)
    assert result_of(abs(sweeps) ** 2).bands[0].uncertainty == pytest.approx(math.sqrt(0.016 + 0.09) / 1.3, rel=0.12)


def test_without_phase_a_target_is_met_with_a_warning_that_covers_a_hidden_ray():
    result = result_of(abs(gaussian_sweeps(50, 600) + math.sqrt(0.08)) ** 2, target="0.9dB")
    at_most_db = float(re.search(r"raise the uncertainty to (\S+) dB", warning(result, "magnitude_only"))[1])
    assert result.outcome == "target_met"
    assert at_most_db >= 10 * math.log10(1 + math.sqrt(1.16 / 50 + 0.08**2) / 1.08)


def test_one_strong_frequency_feigns_no_step_in_the_level():
    power = abs(gaussian_sweeps(50, 600)) ** 2
    power[:, 100] *= 3000 * np.where(np.arange(50) < 24, 1, 2)
    assert assess(FREQUENCY_HZ, power, target="1dB").level_change() is None


@pytest.mark.parametrize("has_phase", [True, False])
def test_deep_fading_adds_its_term_and_is_named_as_few_modes(has_phase):
    sweeps = few_modes(60, excess=1.0)
    result = result_of(sweeps if has_phase else abs(sweeps) ** 2)
    assert result.bands[0].uncertainty == pytest.approx(math.sqrt(2 / 60), rel=0.08)
    assert re.match(r"2 GHz to 2.4 GHz has few modes.*may be too low", warning(result, "few_modes"))


def test_with_few_modes_the_scatter_widens_the_interval_and_no_target_is_met_inside_it():
    result = result_of(RIPPLE**0.3 * few_modes(60, excess=1.0), target="1dB")
    (band,) = result.bands
    assert band.uncertainty_db < 0.8
    assert band.uncertainty_interval[1] >= band.scatter
    assert (band.met, "with few modes it could be as high as" in band.verdict) == (False, True)


@pytest.mark.parametrize(("volume", "warns"), [("0.2 m3", True), ("5 m3", False)])
def test_the_volume_gives_the_modal_overlap(volume, warns):
    decay_s, step_hz = 100e-9, FREQUENCY_HZ[1] - FREQUENCY_HZ[0]
    echoes = gaussian_sweeps(30, 600) * np.exp(-np.arange(600) / (600 * step_hz) / (2 * decay_s))
    result = result_of(np.fft.fft(echoes), volume=volume)
    expected = 8 * math.pi * float(volume.split()[0]) * 2e9**2 / 299_792_458**3 / (2 * math.pi * decay_s)
    assert result.bands[0].modal_overlap == pytest.approx(expected, rel=0.1)
    assert ("few_modes" in codes(result)) == warns


def test_a_transmission_near_its_limit_shows_few_modes():
    sweeps = gaussian_sweeps(60, 600)
    bounded = 0.4 * sweeps / np.sqrt(1 + 0.16 * abs(sweeps) ** 2)
    assert "few_modes" in codes(result_of(bounded))
    assert "few_modes" not in codes(result_of(0.1 * bounded)) + codes(result_of(0.4 * sweeps))


@pytest.mark.parametrize(
    "form", [{}, {"measurand": "stirred"}, {"frequency_stirring": "20MHz"}, {"parameter": "power"}]
)
def test_the_difference_between_placements_is_a_term_of_its_own(form):
    sweeps = RIPPLE**0.1 * PLACED
    result = result_of(abs(sweeps) ** 2 if "parameter" in form else sweeps, PLACEMENT, **form)
    (band,) = result.bands
    assert band.uncertainty_terms.placement == pytest.approx(LEVELS.std(ddof=1) / 2, rel=0.2)
    assert math.hypot(*band.uncertainty_terms.model_dump().values()) == pytest.approx(band.uncertainty)
    assert band.uncertainty_interval[1] > 2 * band.uncertainty_terms.placement  # χ² with three degrees of freedom
    assert (band.placements, "placement_unmeasured" in codes(result)) == (4, False)


@pytest.mark.parametrize("placement", [PLACEMENT, np.arange(80), np.arange(80) % 5, np.repeat([0, 1, 2], [39, 39, 2])])
def test_placements_that_are_alike_add_next_to_nothing(placement):
    assert result_of(gaussian_sweeps(80, 600), placement).bands[0].uncertainty == pytest.approx(80**-0.5, rel=0.04)


def test_moving_the_antenna_is_no_change_of_the_chamber():
    assert assess(FREQUENCY_HZ, PLACED[:40], target="0.3dB").level_change() is not None
    assert assess(FREQUENCY_HZ, PLACED[:40], PLACEMENT[:40], target="0.3dB").level_change() is None


@pytest.mark.parametrize("placement", [None, np.zeros(80, int), np.repeat([0, 1], [78, 2])])
def test_one_placement_says_that_the_term_is_missing_and_warns_with_frequency_stirring(placement):
    plain, stirred = (result_of(gaussian_sweeps(80, 600), placement, frequency_stirring=hz) for hz in (None, "20MHz"))
    assert plain.bands[0].uncertainty_terms.placement is None
    assert "leaves out the difference between placements" in plain.bands[0].verdict
    assert "placement_unmeasured" not in codes(plain)
    assert "2 GHz to 2.4 GHz" in warning(stirred, "placement_unmeasured")


def test_a_replay_waits_for_the_placements_that_its_data_hold():
    assessment = empty_assessment(FREQUENCY_HZ, True, PLACEMENT, target="0.3dB", frequency_stirring="20MHz")
    for values, placement in zip(PLACED, PLACEMENT.tolist(), strict=True):
        assessment.add(values, None, placement)
        assert assessment.outcome() != "target_met"


def test_a_band_that_misses_by_its_interval_alone_is_told_why():
    result = result_of(gaussian_sweeps(30, 12), frequency_hz=FREQUENCY_HZ[:12], target="0.8dB")
    (band,) = result.bands
    upper_db = 10 * math.log10(1 + band.uncertainty_interval[1])
    assert band.uncertainty_db < 0.8 < upper_db
    assert f"as high as {upper_db:.2f} dB, above the target of 0.80 dB." in band.verdict
    assert band.verdict in summarize(result)
    assert "not measured" in summarize(result)


def test_a_band_that_spans_too_wide_a_ratio_says_so_and_is_not_told_to_widen():
    result = result_of(gaussian_sweeps(30, 60), frequency_hz=np.linspace(0.8e9, 2e9, 60))
    assert "800 MHz to 2 GHz spans a frequency ratio of 2.5" in warning(result, "wide_band")
    assert "wider" not in warning(result, "few_frequencies")


def test_a_remedy_that_no_lab_could_follow_is_not_advised():
    sweeps = gaussian_sweeps(100, 600) + 1.5 * gaussian_sweeps(1, 600, seed=9)
    result = result_of(sweeps, target="0.1dB")
    assert [advice.code for advice in result.advice] == ["floor", "looser_target"]
    assert int(re.search(r"(\d+)% of the power", result.advice[0].message)[1]) == pytest.approx(69, abs=3)


@pytest.mark.parametrize("stirred", [False, True])
def test_the_benchmark_finds_the_scatter_of_subsets_under_a_ripple(stirred):
    scatter = real_scatter((RIPPLE * gaussian_sweeps(30, 600))[choose_subsets(30, 10, shuffle=False)], stirred)
    assert (scatter.real, scatter.most) == pytest.approx([(9 if stirred else 10) ** -0.5] * 2, rel=0.06)


def test_placements_that_differ_in_their_k_factor_leave_room_for_a_rare_one():
    """Their mean powers are equal, so only the K-factors show that a placement with three times as much can occur."""

    def upper_spread(shares):
        share = np.repeat(shares, 20)[:, None]
        unstirred = np.exp(2j * np.pi * np.random.default_rng(1).random((4, 600))).repeat(20, axis=0)
        sweeps = np.sqrt(1 - share) * gaussian_sweeps(80, 600) + np.sqrt(share) * unstirred
        return result_of(sweeps, PLACEMENT).bands[0].placement_spread.interval[1]

    assert upper_spread([0.2, 0.3, 0.3, 0.4]) > 0.8 * 2 * 0.3 / math.sqrt(5) > upper_spread([0.3] * 4)


def test_placements_whose_level_changes_slowly_count_as_fewer():
    levels = 1 + 0.3 * np.sin(2 * np.pi * np.arange(12) / 12)

    def term(order):
        sweeps = gaussian_sweeps(120, 600) * np.sqrt(np.repeat(levels[order], 10))[:, None]
        return result_of(sweeps, np.repeat(np.arange(12), 10)).bands[0].uncertainty_terms.placement

    assert term(np.arange(12) * 5 % 12) == pytest.approx(levels.std(ddof=1) / math.sqrt(12), rel=0.1)
    assert term(np.arange(12)) > 2 * levels.std(ddof=1) / math.sqrt(12)


def test_two_placements_meet_no_target_while_more_are_to_come_and_else_get_a_warning():
    sweeps = gaussian_sweeps(80, 600)
    assessment = empty_assessment(FREQUENCY_HZ, True, PLACEMENT, target="30samples")
    for values, placement in zip(sweeps[:40], PLACEMENT.tolist(), strict=False):
        assessment.add(values, None, placement)
    assert assessment.outcome() is None
    result = result_of(sweeps[:40], PLACEMENT[:40], target="25samples")
    assert (result.outcome, "few_placements" in codes(result)) == ("target_met", True)
