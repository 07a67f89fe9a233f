"""Whatever a file holds is used or named, and what no chamber could give is warned of."""

from pathlib import Path

import numpy as np
import pytest

from stirwell.api import InputError
from stirwell.recorded.files import open_source
from tests.plugins.formats.samples import FREQUENCY_HZ as F
from tests.plugins.formats.samples import (
    PARTS,
    S11,
    S21,
    archive,
    db,
    holds,
    noted,
    options_in,
    parsed,
    rows,
    save,
    save_data,
    sweep,
    two_port,
    workbook,
)
from tests.plugins.formats.test_arrays import SAVERS

ONE = S21[0]
RI = PARTS["RI"](ONE)
DB = PARTS["DB"](ONE)
ZEROS = np.zeros(30)
COMPLEX = {"s21": ONE}
MAGNITUDE = {"s21": abs(ONE)}
OHMS = 50 * (1 + S11[0]) / (1 - S11[0])
SPARE_COLUMNS = {
    "an unknown word": ("f,S21 dB,S21 vaihe\n" + rows(F, *DB), MAGNITUDE, [3]),
    "a second form": ("f,S21 dB,S21 deg,S21 re,S21 im\n" + rows(F, *DB, *RI), COMPLEX, [2, 3]),
    "smoothed": ("f,S21 smoothed dB,S21 dB\n" + rows(F, DB[0] - 1, DB[0]), MAGNITUDE, [2]),
    "a phase of zeros": ("f,S21 dB,S21 deg\n" + rows(F, DB[0], ZEROS), MAGNITUDE, [3]),
    "an empty trace": ("f,Trace 1 (dB),Trace 2 (dB)\n" + rows(F, ZEROS - 200, DB[0]), MAGNITUDE, [2]),
    "the same heading twice": ("f,S21 dB,S21 deg,S21 dB,S21 deg\n" + rows(F, *DB, *DB), COMPLEX, [4, 5]),
    "two channels": ("f,Ch1 S21 dB,Ch2 S21 dB\n" + rows(F, DB[0], DB[0]), MAGNITUDE, [3]),
    "two phases": ("f,S21 dB,S21 expanded deg,S21 positive deg\n" + rows(F, *DB, DB[1] % 360), COMPLEX, [4]),
    "remarks": ("f,S21 dB,operator\n" + rows(F, DB[0], ["Kim"] * 30), MAGNITUDE, [3]),
    "ohms beside S21": ("f,S21 dB,re:Z<-S11,im:Z<-S11\n" + rows(F, DB[0], *PARTS["RI"](OHMS)), MAGNITUDE, [3, 4]),
    "all views": (
        "f,S21_Magnitude,S21_Phase,S21_Group delay,S11_Resistance,S11_Capacitance\n" + rows(F, *DB, *RI, RI[0]),
        COMPLEX,
        [4, 5, 6],
    ),
    "unwrapped for each position": (
        "f,dB 1,phase 1,unwrapped phase 1,dB 2,phase 2,unwrapped phase 2\n"
        + rows(F, *DB, ZEROS, *PARTS["DB"](S21[1]), ZEROS),
        {"s21": S21[:2]},
        [4, 7],
    ),
}


@pytest.mark.parametrize(("content", "expected", "spare"), SPARE_COLUMNS.values(), ids=SPARE_COLUMNS)
def test_a_spare_column_is_named(registry, content, expected, spare):
    source = open_source(save("a.csv", content), registry)
    assert holds(source.recording, **expected)
    assert [int(text.split()[1]) for text in source.left_out] == spare
    assert "columns_skipped" in noted(source.recording)


@pytest.mark.parametrize(
    ("content", "form", "expected"),
    [
        (rows(F, abs(ONE), ZEROS), "mag", MAGNITUDE),
        (rows(F, abs(ONE) ** 2, ZEROS), "power", {"power": abs(ONE) ** 2}),
        (rows(F, *(part for values in db(S21) for part in (values, ZEROS))), "db", {"s21": abs(S21)}),
        ("Frequency,Formatted Data,Formatted Data\n" + rows(F, *DB), "db", COMPLEX),
        (rows(F, *db(S21)), "db", {"s21": abs(S21)}),
    ],
    ids=range(5),
)
def test_a_form_without_phase_makes_no_position_of_zeros_or_phases(read, content, form, expected):
    assert holds(read("a.csv", content, csv={"form": form}), **expected)


@pytest.mark.parametrize("first", ["S11_Magnitude", "S11 (dB)"])
def test_all_magnitudes_of_a_file_have_one_form(read, first):
    text = f"f,{first},S21_Magnitude\n" + rows(F, db(S11[0]), DB[0] + 70)
    assert holds(read("a.csv", text), s11=abs(S11[0]), s21=10**3.5 * abs(ONE))
    arrays = archive(f=F, S11_mag=db(S11), S21_mag=db(S21) + 70)
    assert holds(read("a.npz", arrays), s11=abs(S11), s21=10**3.5 * abs(S21))


@pytest.mark.parametrize(
    ("headings", "view"),
    [
        ("re:Trc1_Y<-S11,im:Trc1_Y<-S11", "admittance"),
        ("Z11 real,Z11 imag", "impedance"),
        ("S11 Z (re),S11 Z (im)", "impedance"),
        ("S11 R (Ω),S11 X (Ω)", "impedance"),
        ("re:Trc1_1/S21,im:Trc1_1/S21", "derived quantity"),
        ("Trc1_S21[s],Trc2_S11[ns]", "group delay"),
        ("S11 VSWR,S22 VSWR", "standing wave ratio"),
    ],
)
def test_another_view_of_a_trace_is_no_s_parameter(read, headings, view):
    with pytest.raises(InputError, match=f"showed the {view}"):
        read("a.csv", f"f,{headings}\n" + rows(F, *RI))


def test_i_and_q_are_parts_only_beside_each_other(read):
    assert holds(read("a.csv", "f,S21_Q,S21_I\n" + rows(F, RI[1], RI[0])), **COMPLEX)
    assert holds(read("a.csv", "i,f,re,im\n" + rows(range(30), F, *RI)), **COMPLEX)


@pytest.mark.parametrize("save_arrays", SAVERS)
def test_a_spare_array_is_named(registry, save_arrays):
    arrays = {"f": F, "s21": S21, "s21_db": db(S21), "noise": S11, "volume": 45.0}
    source = open_source(Path(save_arrays(arrays)), registry)
    assert {"array s21_db", "array noise", "array volume"} <= set(source.left_out)
    assert noted(source.recording) == ["arrays_skipped"]


@pytest.mark.parametrize("save_arrays", SAVERS)
@pytest.mark.parametrize(
    ("arrays", "expected"),
    [
        ({"data": np.column_stack([F / 1e9, *DB])}, COMPLEX),
        ({"data": np.array([F, *RI])}, COMPLEX),
        ({"data": np.column_stack([F, *S21])}, {"s21": S21}),
        ({"S21": np.column_stack([F, *RI]), "S11": np.column_stack([F, S11[0]])}, {"s11": S11[0], **COMPLEX}),
        ({f"pos{n}": np.column_stack([F, s.real, s.imag]) for n, s in enumerate(S21)}, {"s21": S21}),
        ({"f": F, "s21": S21.reshape(3, 2, 30)}, {"s21": S21}),
        ({"f": F, "s21": S21.reshape(3, 2, 30).transpose(2, 0, 1)}, {"s21": S21}),
        ({"f": F, "s21_db": db(S21).reshape(3, 2, 30)}, {"s21": abs(S21)}),
        ({"f": F, "s21": np.stack(PARTS["RI"](S21.reshape(3, 2, 30)), axis=-1)}, {"s21": S21}),
        ({"f": F, "s21": db(S21).reshape(3, 2, 30)}, {"s21": abs(S21)}),
        ({"f": F, "power": abs(S21).reshape(3, 2, 30)}, {"power": abs(S21)}),
        ({"f": F, "s21": np.array([S21.real, S21.imag])}, {"s21": S21}),
    ],
    ids=range(12),
)
def test_matrices_with_their_frequencies_and_an_axis_for_each_stirrer(read, save_arrays, arrays, expected):
    assert holds(read(save_arrays(arrays)), **expected)


def test_each_stirrer_of_a_grid_has_its_angles_and_any_piece_can_be_read(read, monkeypatch):
    monkeypatch.setattr("stirwell_plugins.formats.arrays.npz._FEW_VALUES", 0)
    recording = read("a.npz", archive(f=F, s21=S21.reshape(2, 3, 30), inner_deg=[0, 7, 14], outer_deg=[0, 90]))
    assert recording.angles_deg.T.tolist() == [[0, 7, 14, 0, 7, 14], [0, 0, 0, 90, 90, 90]]
    assert np.array_equal(recording.traces["s21"][2:5, 3:9], S21[2:5, 3:9])


def folder(names):
    return save_data("run", {f"{name}.csv": sweep(position) for position, name in enumerate(names)})


@pytest.mark.parametrize(
    ("names", "angles_deg", "codes"),
    [
        (["0deg", "7_5deg", "15deg", "22_5deg"], [0, 7.5, 15, 22.5], ["guessed"]),
        (["s_0_0deg", "s_1_8deg", "s_3_6deg", "s_5_4deg"], [0, 1.8, 3.6, 5.4], ["guessed"]),
        (["angle_0_0", "angle_2_5", "angle_5_0", "angle_7_5"], [0, 2.5, 5, 7.5], ["guessed"]),
        (["000_00deg", "011_25deg", "022_50deg"], [0, 11.25, 22.5], ["guessed"]),
        (["0-0deg", "7-5deg", "15-0deg", "22-5deg"], [0, 7.5, 15, 22.5], ["guessed"]),
        (["0d0deg", "7d5deg", "15d0deg", "22d5deg"], None, ["angles_repeated"]),
        (["t1_0deg", "t1_5deg", "t2_0deg", "t2_5deg"], [0, 5, 0, 5], ["several_series"]),
        (["pos1_0deg", "pos2_5deg", "pos3_10deg"], [0, 5, 10], []),
        (["pos1_0deg", "pos2_2deg", "pos3_4deg"], [0, 2, 4], []),
        (["n1_0deg", "n2_180deg", "n3_0deg"], [0, 180, 0], ["angles_repeated"]),
        (["load1_0deg", "load1_90deg", "load2_0deg", "load2_90deg"], [0, 90, 0, 90], ["several_series"]),
        (["a0deg_b0deg", "a0deg_b9deg", "a9deg_b0deg"], [0, 0, 9], []),
        (["Trace", "Trace (1)", "Trace (2)"], None, []),
        (["Trace", "Trace_2", "Trace_3"], None, []),
        (["p1 2024-03-01 10-59-58", "p2 2024-03-01 10-59-59", "p3 2024-03-01 11-00-01"], None, []),
        (["20240301_105958", "20240301_105959", "20240301_110001"], None, []),
        (["2024-03-01_p1", "2024-03-01_p2", "2024-03-02_p1"], None, ["several_series"]),
        (["load0_p1", "load0_p2", "load4_p3", "load4_p4"], None, ["several_series"]),
    ],
)
def test_what_the_numbers_in_names_mean(read, names, angles_deg, codes):
    recording = read(folder(names))
    assert holds(recording, s21=S21[: len(names)])
    assert (None if recording.angles_deg is None else recording.angles_deg[:, 0].tolist()) == angles_deg
    assert noted(recording) == codes


@pytest.mark.parametrize(("pattern", "angles_deg"), [("t{angle}deg", [1, 1.5, 2, 2.5]), ("_{angle}deg", [0, 5, 0, 5])])
def test_a_pattern_decides_what_an_underscore_is(read, pattern, angles_deg):
    recording = read(folder(["t1_0deg", "t1_5deg", "t2_0deg", "t2_5deg"]), folder={"pattern": pattern})
    assert recording.angles_deg[:, 0].tolist() == angles_deg


@pytest.mark.parametrize(
    ("names", "pattern"),
    [(["a/p1", "a/p2", "b/p1", "b/p2"], "p*"), (["p1", "p2", "p3", "p_mean"], "p*"), (["a1", "a2", "b1", "b2"], "*")],
)
def test_a_pattern_that_takes_more_than_one_series_is_warned_of(read, names, pattern):
    recording = read(folder(names), folder={"files": pattern})
    assert (recording.positions, noted(recording)) == (4, ["several_series"])
    assert read("run", **parsed(options_in(recording.notes[0][1])[0])).positions < 4


def test_every_file_and_folder_that_is_not_read_is_listed(registry):
    strays = [f"notes {letter}.pdf" for letter in "abcdefghi"]
    for name in *strays, ".DS_Store", "a/b/c/d/p1.csv":
        save(f"run/{name}", "")
    source = open_source(folder(["p1", "p2"]), registry)
    assert set(source.left_out) == {*(f"file {name}" for name in strays), "file .DS_Store", "folder a/b/c/d"}
    assert noted(source.recording) == ["files_skipped", "folders_skipped"]


@pytest.mark.parametrize("summary", ["a remark\n" * 999, "f,1,2,3\n" + rows(F, *db(S21[:3]))], ids=["text", "table"])
def test_a_summary_beside_a_series_of_sheets_is_named(read, summary):
    recording = read("a.xlsx", workbook({"Summary": summary, **{f"p{n}": sweep(n) for n in range(6)}}))
    assert holds(recording, s21=S21)
    assert recording.notes[0][1].endswith(": Summary.")


@pytest.mark.parametrize("heading", ["!Freq ReS21 ImS21", "! Stimulus(Hz), S[2,1](re), S[2,1](im)", "# freq S21r S21i"])
def test_the_heading_of_a_one_port_file_may_name_a_transmission(read, heading):
    assert holds(read("a.s1p", f"# Hz S RI R 50\n{heading}\n" + rows(F, *RI)), **COMPLEX)


def test_sheets_may_hold_a_parameter_each_or_a_pasted_touchstone_file(read):
    sheets = {"S21": rows(F, *RI), "S11": rows(F, *PARTS["RI"](S11[0]))}
    assert holds(read("a.xlsx", workbook(sheets)), s21=ONE, s11=S11[0])
    pasted = {f"pos{n}": two_port(n).replace(" ", ",") for n in range(6)}
    assert read("a.xlsx", workbook(pasted)).traces["s21"][:, :] == pytest.approx(S21)
    assert read("a.csv", pasted["pos0"]).traces["s21"][:, :] == pytest.approx(S21[:1])


@pytest.mark.parametrize(
    ("name", "content", "code"),
    [
        ("a.csv", "f,S11 re,S11 im\n" + rows(F, *PARTS["RI"](OHMS)), "not_passive"),
        ("a.csv", "f,S11 dB\n" + rows(F, -db(S11[0])), "not_passive"),
        ("a.csv", "f,S21 dB\n" + rows(F, -DB[0]), "not_passive"),
        ("a.s2p", two_port(frequencies=np.linspace(0.1, 3, 30)), "not_a_frequency"),
        ("a.csv", "f,S21 dB pos1,S21 dB pos2\n" + rows(F, DB[0], ZEROS - 120), "constant_sweep"),
        ("a.csv", "f,S21 dB pos1,S21 dB pos2\n" + rows(F, DB[0], DB[0]), "copied_sweep"),
        ("a.npz", archive(f=F, s21=S21[[0, 1, 2, 0]]), "copied_sweep"),
        ("S21.s1p", "# Hz S RI R 50\n" + rows(F, *RI), "parameter_doubtful"),
        ("a.s2p", "! Freq S21 S21 S11 S11 S12 S12 S22 S22\n" + two_port(), "heading_ignored"),
        ("a.csv", "f,S11 (U)\n" + rows(F, 1.05 + abs(ONE)), "not_passive"),
    ],
    ids=range(10),
)
def test_what_no_chamber_would_give_is_read_with_a_warning(read, name, content, code):
    assert noted(read(name, content)) == [code]


def test_a_sweep_at_one_frequency_is_warned_of(read):
    assert noted(read("a.s2p", two_port(frequencies=ZEROS + 2e9))) == ["frequency_repeated", "not_a_frequency"]


def test_a_copy_is_named_by_its_file(read):
    recording = read(save_data("run", {f"p{number}.csv": sweep(number % 3) for number in range(4)}))
    assert recording.positions == 4
    assert "position 4 (p3.csv) is an exact copy of position 1 (p0.csv)" in recording.notes[0][1]
