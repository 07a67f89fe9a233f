from pathlib import Path

import numpy as np
import pytest

from stirwell.api import InputError
from stirwell.recorded import analysis, files
from stirwell.recorded.export import write_recording
from stirwell_protocol import Request
from tests.rigs import codes, gaussian_sweeps

FREQUENCY_HZ = np.linspace(2e9, 3e9, 300)
S21 = gaussian_sweeps(40, 300)
WITH_NAN = np.where(np.arange(40)[:, None] * np.arange(300) == 13 * 299, np.nan, S21)


@pytest.fixture
def source(registry):
    def save_and_open(**arrays):
        np.savez("data.npz", **{"frequency_hz": FREQUENCY_HZ, **arrays})
        return files.open_source(Path("data.npz"), registry)

    return save_and_open


@pytest.mark.parametrize(
    ("arrays", "parameter", "measurand"),
    [
        ({"s11": S21, "S21": S21, "power": abs(S21)}, "s21", "total"),
        ({"s11": S21, "power": abs(S21)}, "power", "total"),
        ({"s11": S21}, "s11", "stirred"),
        ({"field": abs(S21)[..., None]}, "field", "total"),
    ],
)
def test_the_default_parameter_and_measurand(source, registry, arrays, parameter, measurand):
    result = analysis.analyze(source(**arrays), Request(), registry)
    assert (result.parameter, result.measurand) == (parameter, measurand)
    assert "outcome" not in result.as_map()


def test_magnitudes_powers_and_fields_agree(source, registry):
    forms = [{"power": abs(S21) ** 2}, {"s21": abs(S21)}, {"field": np.dstack([abs(S21), abs(S21[::-1]) * 9])}]
    results = [analysis.analyze(source(**arrays), Request(), registry) for arrays in forms]
    assert results[0].bands == results[1].bands == results[2].bands
    assert results[0].bands[0].n_eff == pytest.approx(40, rel=0.2)
    assert codes(results[2]) == ["noise_possible", "magnitude_only", "first_point"]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"s21": WITH_NAN}, "s21 is NaN or infinite at position 14, 3 GHz"),
        ({"s21": S21[:, 1:]}, "one row of 300 values for each position"),
        ({"s21": S21.real}, "npz.form="),
        ({"s21": S21[:0]}, "no sweep"),
        ({"s21": S21, "s11": S21[1:]}, "39 and 40 positions"),
        ({"power": S21}, "power is complex"),
        ({"s21": S21, "frequency_hz": FREQUENCY_HZ / 1e9}, "cannot be in Hz"),
        ({"s21": S21, "angles_deg": np.arange(7)}, "40 rows"),
        ({"a": S21, "b": S21}, r"a \(40 × 300\), b \(40 × 300\) could each be the sweeps. Pick with -o npz.data"),
        ({"s21": np.array([{}], object)}, "not a plain array"),
        ({"s21": np.array(["1"])}, "not a plain array"),
        ({"s21": S21, "stirwell_version": 2}, "newer Stirwell"),
    ],
)
def test_bad_data_are_refused_by_file_and_cause(source, registry, arrays, message):
    with pytest.raises(InputError, match=rf"^data\.npz: .*{message}"):
        analysis.analyze(source(**arrays), Request(), registry)


@pytest.mark.parametrize("shape", [(1, 300), (2, 300), (40, 1), (40, 2), (1, 1)])
@pytest.mark.parametrize("form", [lambda x: x, abs, np.zeros_like])
def test_scant_data_give_null_figures_and_never_success(source, registry, shape, form):
    data = source(s21=form(gaussian_sweeps(*shape)), frequency_hz=FREQUENCY_HZ[: shape[1]])
    result = analysis.replay(data, Request(target="2dB"), registry)
    assert result.outcome != "target_met"
    assert result.bands[0].uncertainty is None or shape == (2, 300)


def test_one_sweep_gives_its_level_and_says_why_there_is_no_more(source, registry):
    result = analysis.analyze(source(s11=0.1 * S21[0]), Request(), registry)
    assert (result.positions, result.bands[0].uncertainty, codes(result)) == (1, None, ["one_position"])
    assert result.bands[0].mean_power_db == pytest.approx(-20, abs=1)


def test_what_a_reader_mended_is_among_the_warnings_for_a_second_run_too(source, registry):
    np.savez("empty.npz", frequency_hz=FREQUENCY_HZ, s21=S21, s12=0 * S21)
    request = Request(methods=["absorption"], volume=45, options={"absorption": {"empty": "empty.npz"}})
    result = analysis.analyze(source(frequency_hz=FREQUENCY_HZ[::-1], s21=S21), request, registry)
    heard = {warning.code: warning.message for warning in result.warnings}
    assert heard["frequencies_sorted"].startswith("data.npz: ")
    assert heard["not_measured"].startswith("empty.npz: s12")


def test_the_stirred_power_needs_phase(source, registry):
    with pytest.raises(InputError, match="needs phase"):
        analysis.analyze(source(power=abs(S21)), Request(measurand="stirred"), registry)


@pytest.mark.parametrize(
    ("measurand", "power"), [("total", np.mean(abs(S21 + 1) ** 2, axis=0)), ("stirred", np.var(S21, axis=0, ddof=1))]
)
def test_an_export_holds_the_sweeps_and_the_measurand(source, registry, measurand, power):
    data = source(s21=S21 + 1, angles_deg=np.arange(40))
    write_recording(analysis.with_curves(data, Request(measurand=measurand)), Path("out.npz"), registry, False)
    with np.load("out.npz") as out:
        assert np.array_equal(out["s21"], S21 + 1)
        assert out["angles_deg"].shape == (40, 1)
        assert out["power_db"] == pytest.approx(10 * np.log10(power))


class TestDresden:
    """One turn of a real stirrer, whose mean power scatters by 0.199 over frequency."""

    @pytest.fixture
    def dresden(self, reference_data, registry):
        return files.open_source(reference_data / "dresden-800MHz.npz", registry)

    def test_the_uncertainty_is_the_scatter_that_the_data_show(self, dresden, registry):
        assert analysis.analyze(dresden, Request(bands=1), registry).bands[0].uncertainty == pytest.approx(
            0.2, abs=0.02
        )

    def test_a_loose_target_stops_early_and_truly(self, dresden, registry):
        result = analysis.replay(dresden, Request(target="1.6dB"), registry)
        mean = dresden.recording.traces["power"][: result.positions, :].mean(axis=0)
        assert (result.outcome, 80 < result.positions < 110) == ("target_met", True)
        assert mean.std() / mean.mean() < 10**0.16 - 1

    def test_what_the_iec_count_promises_is_not_claimed(self, dresden, registry):
        assert analysis.replay(dresden, Request(target="0.45dB"), registry).outcome != "target_met"
