import csv

import numpy as np
import pytest
import skrf

from stirwell.api import InputError
from tests.plugins.formats.samples import FREQUENCY_HZ, PARTS, S11, S12, S21, S22, holds, noted, rows, two_port
from tests.rigs import gaussian_sweeps

ALL = {"s11": S11[0], "s21": S21[0], "s12": S12[0], "s22": S22[0]}
CLEAN = two_port()
LINES = CLEAN.splitlines(keepends=True)
VERSION_2 = "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Number of Frequencies] 30\n{}[Network Data]\n"
NOISE = "2e9 1.2 0.5 30 0.2\n2.1e9 1.3 0.5 31 0.2 ! gain\n"


def ri(*traces):
    return rows(FREQUENCY_HZ, *(part for s in traces for part in PARTS["RI"](s)), delimiter=" ")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        two_port(form="MA"),
        two_port(form="DB", frequencies=FREQUENCY_HZ / 1e6, head="! a comment\n   #  mhz  s  db  r 50.0\n"),
        two_port(form="MA", frequencies=FREQUENCY_HZ / 1e9, head="# S\n"),
        two_port(head="Chamber 2, run 7\n# measured by hand\n#R50 RI HZ S\nfreq re im\n"),
        CLEAN.replace(".", ",").replace(" ", "\t").replace("\n", "\t\r\n").encode("utf-16"),
        CLEAN.replace(" ", ";").replace(".", ","),
        CLEAN.replace(" ", ", "),
        ("! 23 °C\n" + CLEAN.replace("\n", " ! ok\r\r")).encode("cp1252"),
        CLEAN.replace("-", "−").encode("utf-8-sig"),
        two_port(head=VERSION_2.format("[Two-Port Data Order] 21_12\n")) + f"[End]\n{LINES[1]}",
        VERSION_2.format("[two-port data order] 12_21\n[Reference] 50\n50\n") + ri(S11[0], S12[0], S21[0], S22[0]),
    ],
    ids=range(12),
)
def test_a_two_port_reads_alike_however_it_was_saved(read, content):
    recording = read("A.S2P", content)
    assert holds(recording, **ALL)
    assert noted(recording) == []


@pytest.mark.parametrize("form", PARTS)
@pytest.mark.parametrize("scale", [1, 1e6, 1e9])
def test_without_an_option_line_the_only_possible_reading_is_taken(read, form, scale):
    recording = read("a.s2p", two_port(form=form, frequencies=FREQUENCY_HZ / scale, head=""))
    assert holds(recording, **ALL)
    assert noted(recording) == ["no_option_line"]


def test_a_unit_in_doubt_is_asked_for(read):
    text = two_port(frequencies=FREQUENCY_HZ / 5e7, head="")
    with pytest.raises(InputError, match=r"end at 45\.8.*touchstone\.unit"):
        read("a.s2p", text)
    assert holds(read("a.s2p", touchstone={"unit": "GHz"}), FREQUENCY_HZ * 20, **ALL)


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("".join([*LINES[:11], LINES[10].split()[0] + " 9 9 9 9 9 9 9 9\n", *LINES[11:]]), "frequency_repeated"),
        ("".join([LINES[0], *LINES[16:], *LINES[1:16]]), "frequencies_sorted"),
        ("".join([LINES[0], "0 1 0 0 0 0 0 1 0\n", *LINES[1:]]), "dc_point"),
        (CLEAN + NOISE, "noise_data"),
        (two_port(head=VERSION_2.format("")) + f"[Noise Data]\n{NOISE}[End]\n", "noise_data"),
    ],
    ids=range(5),
)
def test_no_point_is_lost_to_a_quirk_and_each_is_noted(read, content, code):
    recording = read("a.s2p", content)
    assert holds(recording, **ALL)
    assert noted(recording) == [code]


@pytest.mark.parametrize(("form", "blank"), [("RI", "0 0"), ("MA", "0 0"), ("DB", "-200 45"), ("DB", "0 0")])
def test_parameters_that_were_never_measured_are_dropped(read, form, blank):
    parts = [*PARTS[form](S11[0]), *PARTS[form](S21[0]), *[[blank] * 30] * 2]
    recording = read("a.s2p", f"# Hz S {form} R 50\n" + rows(FREQUENCY_HZ, *parts, delimiter=" "))
    assert holds(recording, s11=S11[0], s21=S21[0])
    assert noted(recording) == ["not_measured"]


def test_the_second_pair_of_a_one_port_is_used_only_when_named(read):
    recording = read("a.s1p", LINES[0] + ri(S11[0], S21[0]))
    assert holds(recording, s11=S11[0])
    assert noted(recording) == ["columns_skipped"]
    assert holds(read("a.s1p", touchstone={"parameter": "S21"}), s11=S11[0], s21=S21[0])


def test_a_one_port_file_may_say_that_it_holds_a_transmission(read):
    assert holds(read("a.s1p", "!S1P File: Measurement: S21:\n" + LINES[0] + ri(S21[0])), s21=S21[0])


def test_zeros_for_all_phases_mean_that_there_are_none(read):
    assert holds(read("a.s1p", "# Hz S MA R 50\n" + rows(FREQUENCY_HZ, abs(S11[0]), [0] * 30)), s11=abs(S11[0]))


def test_touchstone_in_a_text_file_is_recognised(read):
    assert holds(read("a.txt", CLEAN), **ALL)
    s = gaussian_sweeps(30, 16).reshape(30, 4, 4)
    text = skrf.Network(f=FREQUENCY_HZ, f_unit="Hz", s=s, name="a").write_touchstone(return_string=True)
    assert read("a.txt", text).traces["s21"][:, :][0] == pytest.approx(s[:, 1, 0])


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("ports", [3, 4, 11])
def test_any_two_of_many_ports(read, ports, version):
    s = gaussian_sweeps(30, ports**2).reshape(30, ports, ports)
    text = skrf.Network(f=FREQUENCY_HZ, f_unit="Hz", s=s, z0=75, name="a").write_touchstone(
        return_string=True, version=version
    )
    recording = read(name := f"a.s{ports}p", text)
    assert holds(recording, s11=s[:, 0, 0], s21=s[:, 1, 0], s12=s[:, 0, 1], s22=s[:, 1, 1])
    assert (noted(recording), recording.impedance_ohm) == (["ports_chosen"], (75, 75))
    chosen = read(name, touchstone={"ports": [ports, 2]})
    assert holds(chosen, s11=s[:, -1, -1], s21=s[:, 1, -1], s12=s[:, -1, 1], s22=s[:, 1, 1])


@pytest.mark.parametrize("shape", ["Lower", "Upper"])
def test_half_a_matrix_is_mirrored(read, shape):
    text = VERSION_2.format(f"[Matrix Format] {shape}\n") + ri(S11[0], S21[0], S22[0])
    assert holds(read("a.ts", text), **ALL | {"s12": S21[0]})


@pytest.mark.parametrize("kind", "ZY")
@pytest.mark.parametrize(("head", "ohm"), [(LINES[0], 1), (VERSION_2.format(""), 50)], ids=["normalised", "in ohm"])
def test_impedances_and_admittances_become_s_parameters(read, kind, head, ohm):
    s, one = np.array([[S11[0], S12[0]], [S21[0], S22[0]]]).transpose(2, 0, 1), np.eye(2)
    z = ohm * (one + s) @ np.linalg.inv(one - s)
    matrix = z if kind == "Z" else np.linalg.inv(z)
    assert holds(read("a.s2p", head.replace(" S ", f" {kind} ") + ri(*matrix.T.reshape(4, 30))), **ALL)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (LINES[0], "no row of numbers"),
        (CLEAN[:-40], "line 31 has only .* cut short"),
        ("".join(LINES[:-1]) + " ".join(LINES[-1].split()[:5]) + "\n", "line 31 has only 5"),
        (LINES[0] + "".join(f"{f:.0f} {0.1:.6e} {0.1:.6e}\n" for f in FREQUENCY_HZ)[:-4], "line 31 stops within"),
        ("".join([*LINES[:5], "2.035e9 1 2\n", *LINES[5:]]), "line 6 has 3 numbers"),
        (CLEAN.replace(LINES[7].split()[3], "nan"), 'line 8 has "nan"'),
        (two_port(form="DB", head="# Hz S MA R 50\n"), "line 1 says .* linear"),
        (two_port(head="# GHz S RI R 50\n"), "Correct the unit"),
        (two_port(head="# Hz S XY R 50\n"), 'line 1 has the unknown option "xy"'),
        (CLEAN + two_port(form="DB"), "line 32 is an option line"),
        (two_port(frequencies=FREQUENCY_HZ[:20], head=VERSION_2.format("")), "declares 30 frequencies and holds 20"),
        (two_port(head=VERSION_2.format("[Mixed-Mode Order] D1,2 C1,2\n")), "mixed-mode"),
        (LINES[0] + ri(S21[0]), "line 2 has one pair"),
        (CLEAN.replace(LINES[1].split()[1], "#DIV/0!"), 'line 2 has "#DIV/0"'),
        (b"\x80\x04\x95\x10\x00\x00\x00\x00\x00\x00\x00\x8c\x02os", "not text"),
    ],
    ids=range(16),
)
def test_a_doubtful_file_is_refused_by_line_and_cause(read, content, message):
    with pytest.raises(InputError, match=rf"^a\.s2p: .*{message}"):
        read("a.s2p", content)


def test_the_files_of_real_instruments(read, reference_data):
    folder = reference_data / "instrument-files"
    corrections = {
        "agilent_pna_E8364A_noheader.s2p": (
            401,
            8e7,
            4e10,
            10 ** (-0.05221419 / 20) * np.exp(-1j * np.radians(4.859357)),
        ),
        "nanovna_unordered.s2p": (101, 1e4, 1.4850001e9, -2.0508e-05 - 2.8303e-05j),
        "hp8510_nist.s2p": (53, 1e8, 1.8e10, 0.10307685 - 0.013052707j),
        "rs_trace_semicolon.csv": (201, 1e7, 1.8e10, 10 ** (-0.08612818 / 20) * np.exp(-1j * np.radians(47.002351))),
        "rs_trace_magonly.csv": (201, 1e7, 1.8e10, 10 ** (-0.15097237 / 20)),
        "picovna_5col.s1p": (96, 3e9, 3.05225e9, 0),
        "picovna_decimal_comma_head.s1p": (201, 2.5e9, 2.6e9, 0),
    }
    for row in csv.DictReader((folder / "MANIFEST.tsv").read_text().splitlines(), delimiter="\t"):
        keys = "points", "first_hz", "last_hz", "first_s21"
        expected = corrections.get(row["file"]) or [complex(row[key].replace("n/a", "0")) for key in keys]
        frequency_hz, traces = (recording := read(folder / row["file"])).frequency_hz, recording.traces
        found = len(frequency_hz), *frequency_hz[[0, -1]], traces["s21"][:, :][0, 0] if "s21" in traces else 0
        assert found == pytest.approx(expected, rel=1e-6), row["file"]
