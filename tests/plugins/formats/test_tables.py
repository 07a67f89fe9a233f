import zipfile

import numpy as np
import pytest

from stirwell.api import InputError
from tests.plugins.formats.samples import ANGLES_DEG, PARTS, S11, S21, db, holds, noted, rows, save, workbook
from tests.plugins.formats.samples import FREQUENCY_HZ as F

ONE, ZEROS = S21[0], np.zeros(30)
RI, MA, DB = (PARTS[form](ONE) for form in ("RI", "MA", "DB"))
RI_11 = PARTS["RI"](S11[0])
COMPLEX, MAGNITUDE, BOTH = {"s21": ONE}, {"s21": abs(ONE)}, {"s11": S11[0], "s21": ONE}
PNA = "!CSV A.01.01\n!Keysight Technologies,N5222B,MY1,A.13\n!Source: Standard\n\n"
CLEAN = "frequency_hz,s21_re,s21_im\n" + rows(F, *RI)

SWEEPS = {
    "PNA": (f"{PNA}BEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)\n{rows(F, *DB)}END\n\n", COMPLEX),
    "PNA, as displayed": (
        f"{PNA}BEGIN CH1_DATA\nFreq(Hz),S21 Log Mag(dB),S21 Phase(°)\n{rows(F, *DB)}END\n".encode("cp1252"),
        COMPLEX,
    ),
    "PNA, two channels": (
        f"{PNA}BEGIN CH1_DATA\nFreq(Hz),S11(REAL),S11(IMAG)\n{rows(F, *RI_11)}END\n\n"
        f"BEGIN CH2_DATA\nFreq(Hz),S21(MAG),S21(DEG)\n{rows(F, *MA)}END\n",
        BOTH,
    ),
    "ENA": (
        '"# Channel 1"\n"# Trace 1"\nFrequency, Formatted Data, Formatted Data\n' + rows(F, DB[0], ZEROS),
        MAGNITUDE,
    ),
    "ENA, polar": ("# Trace 1\nFrequency, Formatted Data, Formatted Data\n" + rows(F, *RI, delimiter=",\t"), COMPLEX),
    "FieldFox": (
        "! FILETYPE CSV\n! VERSION 1.0,1\n! DATA Freq,S11,S21\n! FREQ UNIT MHz\n! DATA UNIT dB\n"
        f"BEGIN\n{rows(F / 1e6, db(S11[0]), DB[0])}END\n",
        {"s11": abs(S11[0]), "s21": abs(ONE)},
    ),
    "R&S ZNB": (
        "# Version 1.00\n#\nfreq[Hz];re:Trc1_S11;im:Trc1_S11;db:Trc2_S21;ang:Trc2_S21;\n"
        + rows(F, *RI_11, *DB, delimiter=";", end=";\r\n").replace(".", ","),
        BOTH,
    ),
    "R&S ZVA": (
        "freq;reTrc1_S21;imTrc1_S21;reMem2[Trc1]_S21;imMem2[Trc1]_S21;\n" + rows(F, *RI, *RI_11, delimiter=";"),
        COMPLEX,
    ),
    "R&S, formatted": ("freq[Hz];Trc1_S21[dB];Trc2_S21[°];\n" + rows(F, *DB, delimiter=";"), COMPLEX),
    "Anritsu": (
        "!MS46122B\n!PARAMETER:,S11,S21\nPNT,FREQ1.GHZ,REAL1,IMAG1,FREQ2.GHZ,LOGMAG2,PHASE2.DEG\n"
        + rows(range(1, 31), F / 1e9, *RI_11, F / 1e9, *DB),
        BOTH,
    ),
    "Copper Mountain": (
        "! COPPER MOUNTAIN TECHNOLOGIES, S5085, 1, 21.1\n! Date: 01.02.2024 10:00:00\n! Stimulus(Hz), S21(dB)\n"
        + rows(F, DB[0], ZEROS, delimiter=", "),
        MAGNITUDE,
    ),
    "LibreVNA": ("Frequency,S21_Real,S21_Imaginary,\n" + rows(F, *RI, end=",\n"), COMPLEX),
    "settings on top": (
        "Model,SVA1032X\nStart Frequency,2000000000,Hz\nNumber of Points,30\nY Axis Unit,dB\nTrace Data\n"
        + rows(F, DB[0]),
        MAGNITUDE,
    ),
    "Magnitude in dB": ("Frequency,Magnitude,Phase\n" + rows(F, *DB), COMPLEX),
    "linear Magnitude, radians": ("Frequency,Magnitude,Phase\n" + rows(F, MA[0], np.angle(ONE)), COMPLEX),
    "unwrapped radians": ("f,S21 dB,angle\n" + rows(F, DB[0], np.unwrap(np.angle(ONE)) - 20 * np.pi), COMPLEX),
    "the stirrer's angle": ("f,S21 dB,angle (deg)\n" + rows(F, DB[0], ZEROS + 30), MAGNITUDE),
    "squared": ("f,|S21|^2\n" + rows(F, MA[0] ** 2), MAGNITUDE),
    "a title of numbers": ("2024,3,1\n" + CLEAN, COMPLEX),
    "a loss": ("Frequency (GHz),Insertion Loss (dB)\n" + rows(F / 1e9, -DB[0]), MAGNITUDE),
    "dBm": ("Freq / MHz\tPower [dBm]\n" + rows(F / 1e6, DB[0], delimiter="\t"), {"power": abs(ONE) ** 2}),
    "no headings": (rows(F, *RI), COMPLEX),
    "numpy's heading": ("# f_GHz re(S21) im(S21)\n" + rows(F / 1e9, *RI, delimiter=" "), COMPLEX),
    "fixed width": ("Freq (Hz)   S21 (dB)   S21 (deg)\n" + rows(F, *DB, delimiter="   ").replace(".", ","), COMPLEX),
    "a row of units": ("Frequency,S21,S21\nGHz,dB,deg\n" + rows(F / 1e9, *DB), COMPLEX),
    "merged cells": (",S11,,S21,\nfreq,re,im,re,im\n" + rows(F, *RI_11, *RI), BOTH),
    "one name over two columns": ("freq,S11,,S21,\n" + rows(F, *RI_11, *RI), BOTH),
    "units in the cells": (
        "f;S21\n" + rows([f"{f / 1e9} GHz" for f in F], [f"{x} dB" for x in DB[0]], delimiter=";"),
        MAGNITUDE,
    ),
    "complex cells": ("f,s21\n" + rows(F, [str(s).replace("j", "i").strip("()") for s in ONE]), COMPLEX),
    "thousands": ("f,re,im\n" + rows([f'"{f:,.0f}"' for f in F], *RI), COMPLEX),
    "German thousands": (
        "Frequenz [MHz];re;im\n"
        + rows([f"{f / 1e6:_.0f}" for f in F], *RI, delimiter=";").replace(".", ",").replace("_", "."),
        COMPLEX,
    ),
    "pandas' index": (",freq,re,im\n" + rows(range(30), F, *RI), COMPLEX),
    "other ports": ("Freq(Hz),S43(REAL),S43(IMAG)\n" + rows(F, *RI), COMPLEX),
    "titles and gaps": (
        ("Chamber 2, run 7,,\n,,\n" + CLEAN + "Mean,1,2\n").replace("\n", "\n\n").encode("utf-16"),
        COMPLEX,
    ),
}


@pytest.mark.parametrize(("content", "expected"), SWEEPS.values(), ids=SWEEPS)
def test_one_sweep_as_analysers_and_people_save_it(read, content, expected):
    assert holds(read("a.csv", content), **expected)


def pairs(form, order=range(6)):
    return [part for position in order for part in PARTS[form](S21[position])]


def heading(form, labels=range(1, 7)):
    return "Frequency (Hz)," + ",".join(form.format(label) for label in labels) + "\n"


def long(*keys, order=slice(None)):
    columns = [*(np.repeat(key, 30) for key in keys), np.tile(F, 6), *PARTS["RI"](S21.ravel())]
    return rows(*(column[order] for column in columns))


BY_FREQUENCY, SHUFFLED = np.arange(180).reshape(6, 30).T.ravel(), np.random.default_rng(0).permutation(180)
LONG = "position,frequency_hz,re,im\n" + long(range(6))
MEASUREMENTS = {
    "wide": (heading("S21_re_{0},S21_im_{0}") + rows(F, *pairs("RI")), S21, None),
    "wide, part by part": (heading("re{}").strip() + heading("im{}")[14:] + rows(F, *S21.real, *S21.imag), S21, None),
    "wide, the parts in two orders": (
        heading("re {}", "badcfe").strip() + heading("im {}", "efcdab")[14:] + rows(F, *S21.real, *S21.imag[::-1]),
        S21,
        None,
    ),
    "wide in dB and degrees": (heading("pos{0}_db,pos{0}_deg") + rows(F, *pairs("DB")), S21, None),
    "wide with angles": (heading("{0}° mag,{0}° phase", ANGLES_DEG) + rows(F, *pairs("MA")), S21, ANGLES_DEG),
    "wide, only angles": (heading("{} deg", ANGLES_DEG - 15) + rows(F, *db(S21)), abs(S21), ANGLES_DEG - 15),
    "wide, numbered": (heading("{}") + rows(F, *db(S21)), abs(S21), None),
    "wide, stirrer": ("S21\n" + heading("Stirrer position {}") + rows(F, *abs(S21)), abs(S21), None),
    "wide with a mean": (heading("pos{}").strip() + ",Mean\n" + rows(F, *db(S21), ZEROS - 30), abs(S21), None),
    "wide, sorted as text": (
        heading("p{}", [10, 11, 12, 7, 8, 9]) + rows(F, *db(S21)[[3, 4, 5, 0, 1, 2]]),
        abs(S21),
        None,
    ),
    "wide, backwards": ("p6,p5,p4,p3,p2,p1,f\n" + rows(*db(S21)[::-1], F), abs(S21), None),
    "wide, with blanks": ((heading("pos{}") + rows(F, *db(S21))).replace(",", ", "), abs(S21), None),
    "wide without headings": (rows(F, *pairs("RI")), S21, None),
    "wide in dB without headings": (rows(F, *db(S21)), abs(S21), None),
    "turned": (rows(["angle_deg", *ANGLES_DEG], *np.vstack([F, db(S21)]).T), abs(S21), ANGLES_DEG),
    "turned, named": (rows(["position", *(f"pos{n}" for n in range(6))], *np.vstack([F, db(S21)]).T), abs(S21), None),
    "turned, a corner": (
        rows(["angle / f (GHz)", *ANGLES_DEG], *np.vstack([F / 1e9, db(S21)]).T),
        abs(S21),
        ANGLES_DEG,
    ),
    "turned by pandas": (rows(["", *range(6)], *np.vstack([F / 1e6, db(S21)]).T), abs(S21), None),
    "turned, bare": (rows(*np.vstack([F, db(S21)]).T), abs(S21), None),
    "turned, with units": (
        rows(["", *range(6)], *([f"{f / 1e9} GHz", *s] for f, s in zip(F, db(S21).T, strict=True))),
        abs(S21),
        None,
    ),
    "long": (LONG, S21, None),
    "long by angle": ("Angle,Frequency,Re,Im\n" + long(-ANGLES_DEG), S21, -ANGLES_DEG),
    "long by frequency": (
        "n,stirrer (deg),f,re,im\n" + long(range(6), ANGLES_DEG, order=BY_FREQUENCY),
        S21,
        ANGLES_DEG,
    ),
    "long and shuffled": ("file,f,re,im\n" + long([f"pos{n}" for n in range(7, 13)], order=SHUFFLED), S21, None),
    "long, the angle last": (
        "f,dB,phase,angle\n" + rows(np.tile(F, 6), *PARTS["DB"](S21.ravel()), np.repeat(ANGLES_DEG, 30)),
        S21,
        ANGLES_DEG,
    ),
    "long with a parameter": ("position,parameter,f,re,im\n" + long(range(6), ["S21"] * 6), S21, None),
    "long without headings": (long(ANGLES_DEG), S21, None),
    "one sweep after the other": ("".join("f,re,im\n" + rows(F, s.real, s.imag) for s in S21), S21, None),
}


@pytest.mark.parametrize(("content", "s21", "angles_deg"), MEASUREMENTS.values(), ids=MEASUREMENTS)
def test_a_whole_measurement_in_one_table(read, content, s21, angles_deg):
    recording = read("a.csv", content)
    assert holds(recording, s21=s21)
    assert recording.angles_deg is None if angles_deg is None else np.array_equal(recording.angles_deg.T, [angles_deg])


def test_a_guess_and_an_unused_column_are_noted_and_a_clean_file_is_not(read):
    assert noted(read("a.csv", CLEAN)) == []
    recording = read("a.csv", "Frequency,S21_Magnitude,S21_VSWR\n" + rows(F, DB[0], ZEROS + 1))
    assert noted(recording) == ["columns_skipped", "guessed"]


def test_the_name_of_a_file_may_give_the_parameter(read):
    assert holds(read("horn_S11.csv", rows(F, *RI_11)), s11=S11[0])


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (rows(F, *RI_11, *RI), "csv.columns", {"columns": ["f", "s11_re", "s11_im", "s21_re", "s21_im"]}, BOTH),
        (rows(F, *pairs("RI", [0, 1])), "csv.parameter", {"parameter": "s21"}, {"s21": S21[:2]}),
        (
            "f,Gain (dB),Noise (dB)\n" + rows(F, DB[0], ZEROS - 90),
            "csv.columns",
            {"columns": ["f", "db", "skip"]},
            MAGNITUDE,
        ),
        ("f,Magnitude\n" + rows(F, DB[0] + 100), "csv.form", {"form": "db"}, {"s21": 1e5 * abs(ONE)}),
        ("f,mag,phase\n" + rows(F, MA[0], ZEROS + 1), "csv.phase", {"phase": "rad"}, {"s21": abs(ONE) * np.exp(1j)}),
        (rows(F, MA[0] ** 2), "csv.form", {"form": "power"}, {"power": MA[0] ** 2}),
        ("f,re,im\n" + rows(F / 1e3, *RI), "csv.unit", {"unit": "kHz"}, COMPLEX),
    ],
    ids=range(7),
)
def test_a_doubt_names_the_option_that_settles_it(read, content, message, options, expected):
    with pytest.raises(InputError, match=message):
        read("a.csv", content)
    assert holds(read("a.csv", csv=options), **expected)


def with_line(text, number, line):
    lines = text.split("\n")
    return "\n".join([*lines[: number - 1], line, *lines[number:]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Dear colleague,\nthe data follow.\n", "no rows"),
        (with_line(CLEAN, 9, "2.07e9,#N/A,0.1"), 'line 9 has "#N/A" in column 2'),
        (with_line(CLEAN, 9, "#VALUE!,0.1,0.1"), "line 9"),
        (with_line(CLEAN, 2, "2e9x,0.1,0.1"), "line 2"),
        (with_line(CLEAN, 2, "2e9,,"), "line 2"),
        ("f (MHz);re;im\n2.000;0.1;0,2\n", 'line 2 has "2.000".* decimals or thousands'),
        (with_line(rows(F, *RI), 1, "NaN,0.1,0.1"), "line 1"),
        (with_line(CLEAN, 9, "2.07e9,inf,0.1"), 'line 9 has "inf"'),
        (with_line(MEASUREMENTS["long by angle"][0], 3, "n/a,2e9,0.1,0.1"), 'line 3 has "n/a"'),
        (with_line(CLEAN, 9, "2.07e9,,0.1"), "line 9 has nothing in column 2"),
        (with_line(CLEAN, 9, "2.07e9,0,1,0,1"), "line 9 has 5 cells"),
        (CLEAN.replace(".", ","), "line 2 .* decimal commas"),
        (CLEAN[: CLEAN.rindex(",")], "line 31 .* cut short"),
        (SWEEPS["PNA"][0].replace("END", ""), "line 36 is not followed by END"),
        (with_line(LONG, 40, ""), "begins at line 32 has 29 frequencies"),
        (LONG.replace("\n3,2", "\n3,3"), "begins at line 92 has other frequencies"),
        ("position,antenna,f,re,im\n" + long([1, 1, 2, 2, 3, 3], [1, 2] * 3), "more than once"),
        ("f,S21 real\n" + rows(F, RI[0]), "only a part of s21"),
        ("f,S21\n" + rows(F, RI[0]), "csv.form"),
        ("f,S21 (linear)\n" + rows(F, DB[0]), "negative values"),
        ("f,S21 (dB)\n" + rows(F, MA[0]), "said to be in dB"),
        ("f,S11 SWR\n" + rows(F, ZEROS + 2), "none of its columns"),
        ("Time(s),S21(dB)\n" + rows(F * 1e-18, DB[0]), "holds frequencies"),
    ],
    ids=range(24),
)
def test_a_broken_table_is_refused_by_line_and_cause(read, content, message):
    with pytest.raises(InputError, match=rf"^a\.csv: .*{message}"):
        read("a.csv", content)


def save_workbook(**sheets):
    return save("a.xlsx", workbook(sheets))


@pytest.mark.parametrize("layout", ["wide", "long", "turned", "wide, numbered"])
def test_a_table_anywhere_on_a_sheet_beside_one_of_remarks(read, layout):
    content, s21, _ = MEASUREMENTS[layout]
    recording = read(save_workbook(About="Operator,Kim", Data=f"Run 7\n\n{content}"))
    assert holds(recording, s21=s21)
    assert "sheets_skipped" in noted(recording)


def test_one_sheet_for_each_position(read):
    sheets = {f"{angle} deg": "f,re,im\n" + rows(F, s.real, s.imag) for angle, s in zip(ANGLES_DEG, S21, strict=True)}
    recording = read(save_workbook(**sheets))
    assert holds(recording, s21=S21)
    assert np.array_equal(recording.angles_deg[:, 0], ANGLES_DEG)


def test_of_several_measurements_the_user_picks_a_sheet(read):
    with pytest.raises(InputError, match=r"empty, loaded .*xlsx\.sheet"):
        read(save_workbook(empty=CLEAN, loaded=LONG))
    assert holds(read("a.xlsx", xlsx={"sheet": "Loaded"}), s21=S21)


def test_a_bad_cell_is_named_by_sheet_and_row(read):
    with pytest.raises(InputError, match='sheet "Data": row 9 has "open"'):
        read(save_workbook(Data=with_line(CLEAN, 9, "2.07e9,open,0.1")))


def test_a_zip_that_is_no_workbook_is_refused(read):
    zipfile.ZipFile("a.xlsx", "w").close()
    with pytest.raises(InputError, match=r"not an \.xlsx workbook"):
        read("a.xlsx")


@pytest.mark.parametrize("heading", ["f_GHz,re_1,im_1,re_2,im_2\n", ""])
@pytest.mark.parametrize("cell", ["n/a", "N.A.", "NA", "#N/A", "nan", "None", "null", "--", "?"])
def test_a_first_row_without_its_frequency_is_not_taken_for_a_heading(read, heading, cell):
    rows = "".join(f"{frequency},0.1,-0.2,0.3,0.4\n" for frequency in (cell, 2.1, 2.2, 2.3))
    with pytest.raises(InputError, match=f"line {1 + bool(heading)} "):
        read("wide.csv", heading + rows)
