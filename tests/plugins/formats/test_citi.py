import numpy as np
import pytest

from stirwell.api import InputError
from tests.plugins.formats.samples import ANGLES_DEG, PARTS, S11, S21, citifile, db, holds, noted, rows, save_data
from tests.plugins.formats.samples import FREQUENCY_HZ as F

TRANSMISSION = ("S[2,1] RI", *PARTS["RI"](S21[0]))
REFLECTION = ("S[1,1] RI", *PARTS["RI"](S11[0]))
CLEAN = citifile(TRANSMISSION)
LIST = f"VAR_LIST_BEGIN\n{rows(F)}VAR_LIST_END\n"
SEGMENTS = "SEG_LIST_BEGIN\nSEG 2000000000 2.09e9 10\nSEG 2.1E9 2.29E9 20\nSEG_LIST_END\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        citifile(("S[2,1] MAGANGLE", *PARTS["MA"](S21[0]))),
        citifile(("S21 DBANGLE", *PARTS["DB"](S21[0]))),
        CLEAN.replace(LIST, SEGMENTS),
        CLEAN.replace(",", ", ").replace("\n", " \r\n").lower().encode("utf-16"),
        CLEAN.replace("NAME", "COMMENT 2024 01 02\nCONSTANT TIME 2024 01 02 10 00 00.0\nNAME"),
    ],
    ids=range(6),
)
def test_one_sweep_in_each_form(read, content):
    recording = read("a.cti", content)
    assert holds(recording, s21=S21[0])
    assert noted(recording) == []


def test_magnitudes_alone(read):
    assert holds(read("a.citi", citifile(("S[2,1] DB", db(S21[0])))), s21=abs(S21[0]))


def test_packages_hold_channels_or_positions(read):
    channels = citifile(TRANSMISSION) + citifile(REFLECTION, name="CH2_DATA")
    assert holds(read("a.cti", channels), s21=S21[0], s11=S11[0])
    positions = "".join(citifile(("S[2,1] RI", *PARTS["RI"](sweep))) for sweep in S21)
    assert holds(read("a.cti", positions), s21=S21)


@pytest.mark.parametrize("frequency_is_last", [True, False])
def test_a_second_variable_steps_through_the_positions(read, frequency_is_last):
    variables = {"angle": ANGLES_DEG, "freq": F} if frequency_is_last else {"freq": F, "angle": ANGLES_DEG}
    values = S21 if frequency_is_last else S21.T
    recording = read("a.cti", citifile(("S[2,1] RI", values.real, values.imag), variables=variables))
    assert holds(recording, s21=S21)
    assert recording.angles_deg[:, 0].tolist() == ANGLES_DEG.tolist()


def test_a_swept_power_is_warned_of(read):
    content = citifile(("S[2,1] RI", S21.real, S21.imag), variables={"power": range(6), "freq": F})
    assert noted(read("a.cti", content)) == ["several_series"]


def test_other_arrays_are_named_and_the_ports_impedance_is_kept(read):
    recording = read("a.cti", citifile(TRANSMISSION, ("E[1] RI", F, F), ("PORTZ[1] RI", [75] * 30, [0] * 30)))
    assert (recording.impedance_ohm, noted(recording)) == ((75, 50), ["arrays_skipped"])
    assert "E[1]" in recording.notes[0][1]


def test_a_folder_of_them(read):
    files = {f"pos{number}.cti": citifile(("S[2,1] RI", *PARTS["RI"](sweep))) for number, sweep in enumerate(S21)}
    assert holds(read(save_data("run", files)), s21=S21)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "declares no DATA"),
        (CLEAN.replace(LIST, ""), "does not list its frequencies"),
        (CLEAN.replace("MAG 30", "MAG 31"), "declares 31 values of Freq and lists 30"),
        (CLEAN.replace("\nEND", "\n1,2\nEND"), "has 31 values, where 30 are due"),
        (CLEAN.replace("\nEND", "\n1,nan\nEND"), 'line 70 has "1,nan"'),
        (CLEAN.replace("DATA S", "DATA S[1,1] RI\nDATA S"), "declares 2 arrays and holds 1"),
        (citifile(("E[1] RI", F, F), ("E[2] RI", F, F)), "none of its arrays .* is an S-parameter"),
        (CLEAN.replace("MAG 30", "MAG 3000000000"), "the limit is 2,000,000"),
        (CLEAN.replace(LIST, SEGMENTS.replace(" 20\n", " 3000000000\n")), "the limit is 2,000,000"),
        (CLEAN.replace("VAR Freq", "VAR angle MAG 200000\nVAR Freq"), "the limit is 100,000"),
    ],
    ids=range(10),
)
def test_a_damaged_file_is_refused_by_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read("a.cti", content)


def test_an_only_array_needs_no_parameter_in_its_name(read):
    assert holds(read("horn S11.cti", citifile(("S RI", *PARTS["RI"](S11[0])))), s11=S11[0])
    assert np.iscomplexobj(read("a.cti", citifile(("S RI", *TRANSMISSION[1:]))).traces["s21"][:, :])
