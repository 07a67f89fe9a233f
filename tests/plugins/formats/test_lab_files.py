"""Small files in the layouts of real analysers and labs. Each starts at 2 GHz, mostly with S21 = −20 dB at 60°."""

from pathlib import Path

import numpy as np
import pytest

from stirwell.api import InputError
from stirwell.recorded import analysis
from stirwell.recorded.files import open_source
from stirwell_protocol import Request
from tests.plugins.formats.samples import noted, options_in, parsed

FILES = Path(__file__).parent / "files"


def at_60_deg(*levels_db):
    return [10 ** (level_db / 20) * np.exp(1j * np.pi / 3) for level_db in levels_db]


ONE = {"s21": at_60_deg(-20)}
FOUR = {"s21": at_60_deg(-20, -21, -22, -23)}
TWO_PORT = {**ONE, "s11": at_60_deg(-10), "s12": at_60_deg(-20), "s22": at_60_deg(-11)}
RIGHT_VALUES = [
    # The file, its options, each position's first value, and words of the warnings.
    ("ena-log-mag.csv", ["csv.form=db"], {"s21": [0.1]}, ["S21", '3 "Formatted Data"']),
    ("with-calibration", ["folder.files=pos*"], FOUR, ["Calibration/pos1.csv"]),
    ("impedance.csv", ["csv.form=impedance"], {"s11": at_60_deg(-10)}, []),
    ("underscore-angles", [], FOUR, ["decimal point"]),
    ("phase-in-italian.csv", [], ONE, []),
    ("transmission.s1p", [], ONE, []),
    ("same-trace-twice.csv", [], ONE, ["Trc2"]),
    ("two-loadings", [], {"s21": at_60_deg(-20, -21, -22, -30, -31, -32)}, ["two numbers vary"]),
    ("first-has-no-number", [], FOUR, []),
    ("pna.cti", [], {**ONE, "s11": at_60_deg(-10)}, []),
    ("sheets-and-average.xlsx", [], FOUR, ["Average"]),
    ("sheets-and-average.xlsx", ["xlsx.sheet=Pos*"], FOUR, ["Average"]),
    ("two-stirrers.npz", [], {"s21": at_60_deg(-20, -21, -22, -23, -24, -25)}, ["row by row"]),
    ("one-matrix.mat", [], ONE, ["real and imaginary"]),
    ("pna-without-end.csv", ["csv.complete=true"], ONE, []),
    ("unwrapped-phase.csv", [], ONE, ["dB", "Unwrapped Phase"]),
    ("near-zero-db.csv", [], {"s11": at_60_deg(0.02)}, ["dB"]),
    ("s11-and-s12.csv", [], {"s11": at_60_deg(-10), "s12": at_60_deg(-20)}, ["S12 is the transmission"]),
    ("s12-alone.csv", [], {"s12": at_60_deg(-20)}, ["S12 is the transmission"]),
    ("i-and-q.npz", [], FOUR, ["S21"]),
    ("pasted-touchstone.xlsx", [], TWO_PORT, []),
]


@pytest.mark.parametrize(("name", "options", "firsts", "warnings"), RIGHT_VALUES, ids=[row[0] for row in RIGHT_VALUES])
def test_each_file_gives_its_right_value(read, name, options, firsts, warnings):
    recording = read(FILES / name, **parsed(*options))
    assert recording.frequency_hz[:2].tolist() == [2e9, 2.001e9]
    assert recording.traces.keys() == firsts.keys()
    for parameter, expected in firsts.items():
        assert recording.traces[parameter][:, :][:, 0] == pytest.approx(expected, rel=1e-5)
    assert len(recording.notes) == len(warnings)
    assert [words for words, (_, message) in zip(warnings, recording.notes, strict=True) if words not in message] == []


def test_an_enas_zeros_do_not_count_in_the_mean_power(registry):
    source = open_source(FILES / "ena-log-mag.csv", registry, parsed("csv.form=db"))
    power_db = analysis.with_curves(source, Request()).curves["power_db"]
    assert 10 * np.log10(np.mean(10 ** (power_db / 10))) == pytest.approx(-18.6, abs=0.05)


def test_an_underscore_is_a_decimal_point(read):
    assert read(FILES / "underscore-angles").angles_deg[:, 0].tolist() == [0, 7.5, 15, 22.5]


def test_of_a_probe_at_several_points_the_warning_names_the_one_that_is_read(read):
    stored = np.load(FILES / "probe-4d.npz")["field"]
    recording = read(FILES / "probe-4d.npz")
    assert recording.traces["field"][:, :][0, 0, 0] == 10
    assert np.array_equal(recording.traces["field"][:, :], stored[:, :, 0])
    assert "point 1 was read, and the statistics use its first axis" in recording.notes[0][1]
    second = read(FILES / "probe-4d.npz", **parsed("npz.axes=position,frequency,2,component"))
    assert np.array_equal(second.traces["field"][:, :], stored[:, :, 1])


def test_the_warning_of_two_loadings_names_the_options_that_part_them(read):
    picking, placing = options_in(read(FILES / "two-loadings").notes[0][1])
    picked = read(FILES / "two-loadings", **parsed(picking))
    assert picked.traces["s21"][:, :][:, 0] == pytest.approx(at_60_deg(-20, -21, -22))
    placed = read(FILES / "two-loadings", **parsed(placing))
    assert (placed.placement.tolist(), noted(placed)) == ([1, 1, 1, 2, 2, 2], [])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("impedance.csv", "showed the impedance.*csv.form=impedance"),
        ("time-sweep.s2p", "holds a time sweep"),
        ("pna-without-end.csv", "not followed by END.*csv.complete=true"),
    ],
)
def test_a_refusal_names_its_cause(read, name, message):
    with pytest.raises(InputError, match=message):
        read(FILES / name)


def test_s12_is_the_transmission_where_there_is_no_s21(registry):
    result = analysis.analyze(open_source(FILES / "s11-and-s12.csv", registry), Request(methods=[]), registry)
    assert result.parameter == "s12"
