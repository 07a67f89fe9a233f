"""A refusal names an option that works. Each case takes the options from the message itself, as a user would."""

import numpy as np
import pytest

from stirwell.api import InputError
from tests.plugins.formats.samples import FREQUENCY_HZ as F
from tests.plugins.formats.samples import (
    PARTS,
    S11,
    S12,
    S21,
    S22,
    archive,
    citifile,
    db,
    holds,
    options_in,
    parsed,
    rows,
    save_data,
    sweep,
    two_port,
    workbook,
)

ONE = S21[0]
RI = PARTS["RI"](ONE)
DB = PARTS["DB"](ONE)
COMPLEX = {"s21": ONE}
MAGNITUDE = {"s21": abs(ONE)}
WHOLE = {"s21": S21}
TWO_PORT = {"s11": S11[0], "s21": ONE, "s12": S12[0], "s22": S22[0]}
ALL_BUT_LAST = {"frequency_hz": F[:-1], "s21": ONE[:-1]}
TWO_PORT_BUT_LAST = {"frequency_hz": F[:-1], **{name: values[:-1] for name, values in TWO_PORT.items()}}
OHMS = 50 * (1 + S11[0]) / (1 - S11[0])
VERSION_2 = "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Number of Frequencies] 31\n[Network Data]\n"


def long(keys, heading="position"):
    return f"{heading},f,s21_re,s21_im\n" + "".join(
        rows([key] * 30, F, *PARTS["RI"](values)) for key, values in zip(keys, S21, strict=False)
    )


def series(name, positions=range(6)):
    return {name.format(number): sweep(position) for number, position in enumerate(positions, 1)}


def without_last_line(text):
    return text.rstrip().rpartition("\n")[0] + "\n"


# The file's name, its content, and what each option in the message gives. After them come options that cause it.
TABLES = {
    "unit": ("a.csv", "f,re,im\n" + rows(F / 5e7, *RI), [{"frequency_hz": F * 20, **COMPLEX}]),
    "wrong unit": ("a.csv", sweep(heading="f (GHz),S21 dB,S21 deg"), [COMPLEX]),
    "form": ("a.csv", "f,Magnitude\n" + rows(F, DB[0] + 100), [{"s21": 1e5 * abs(ONE)}]),
    "linear dB": ("a.csv", "f,S21 (dB)\n" + rows(F, abs(ONE)), [MAGNITUDE, {"s21": 10 ** (abs(ONE) / 20)}]),
    "negative magnitude": ("a.csv", "f,S21 (linear)\n" + rows(F, DB[0]), [MAGNITUDE]),
    "phase": ("a.csv", "f,mag,phase\n" + rows(F, abs(ONE), [1] * 30), [{"s21": abs(ONE) * np.exp(1j * np.pi / 180)}]),
    "ports": ("a.csv", "f,S43 dB,S65 dB\n" + rows(F, DB[0], db(S11[0])), [MAGNITUDE]),
    "impedance": ("a.csv", "f,S11_Resistance,S11_Reactance\n" + rows(F, OHMS.real, OHMS.imag), [{"s11": S11[0]}]),
    "another view": ("a.csv", "f,S21 delay\n" + rows(F, DB[0]), [MAGNITUDE]),
    "time": ("a.csv", "Time (s),S21 (dB)\n" + rows(F / 1e9, DB[0]), [MAGNITUDE]),
    "time in a comment": ("a.csv", "! Stimulus(s), S21(dB)\n" + rows(F / 1e9, DB[0]), [MAGNITUDE]),
    "unclear": (
        "a.csv",
        "f,Gain (dB),Noise (dB)\n" + rows(F, *db(S21[:2])),
        [MAGNITUDE, {"s21": abs(S21[:2])}],
    ),
    "no headings": (
        "a.csv",
        rows(F, *PARTS["RI"](S11[0]), *RI),
        [{"s11": S11[0], "s21": ONE}, {"s21": np.array([S11[0], ONE])}],
    ),
    "odd pairs": ("a.csv", rows(F, *RI, RI[0]), [COMPLEX], "csv.form=real-imag"),
    "too few names": ("a.csv", sweep(), [MAGNITUDE], "csv.columns=f,s21_db"),
    "unequal parts": ("a.csv", "f,re1,im1,re2\n" + rows(F, *RI, RI[0]), [COMPLEX]),
    "unequal parameters": (
        "a.csv",
        "f,S11 dB,S21 dB 1,S21 dB 2\n" + rows(F, db(S11[0]), *db(S21[:2])),
        [{"s11": abs(S11[0]), **MAGNITUDE}],
    ),
    "two frequencies": ("a.csv", "f,S21 dB,f,S11 dB\n" + rows(F, DB[0], 2 * F, DB[0]), [MAGNITUDE]),
    "beyond the headings": ("a.csv", "f,S21 dB\n" + rows(F, *DB), [MAGNITUDE]),
    "down and across": (
        "a.csv",
        "position,f,S21 dB 1,S21 dB 2\n"
        + rows(np.repeat(range(6), 30), np.tile(F, 6), db(S21).ravel(), db(S11).ravel()),
        [{"s21": abs(S21)}],
    ),
    "two antennas": ("a.csv", long(["1,1", "2,1", "3,1", "1,2", "2,2", "3,2"], "position,antenna"), [WHOLE]),
    "bad cell": ("a.csv", without_last_line(sweep()) + "2.29e9,#N/A,0\n", [ALL_BUT_LAST]),
    "cut row": ("a.csv", sweep()[: sweep().rindex(",")], [ALL_BUT_LAST]),
    "cut position": ("a.csv", without_last_line(long(range(6))), [{"s21": S21[:5]}]),
    "broken first row": ("a.csv", sweep().replace("\n", "\n1.9e9,,\n", 1), [COMPLEX]),
    "no END": ("a.csv", f"BEGIN CH1_DATA\n{sweep()}", [COMPLEX]),
    "two channels": ("a.csv", sweep() + "Freq(Hz),S11(DB),S11(DEG)\n1e9,-3,4\n", [COMPLEX]),
    "no two-port": ("a.csv", without_last_line(long(["S21", "S11"], "parameter")), [COMPLEX]),
    "ending": ("a.log", sweep(), [COMPLEX]),
    "no ending": ("a", sweep(), [COMPLEX]),
    "CITIfile": ("a.txt", citifile(("S[2,1] RI", *RI)), [COMPLEX]),
}
ANALYSERS = {
    "one pair": ("a.s2p", "# Hz S RI R 50\n" + rows(F, *RI), [COMPLEX]),
    "dB for MA": ("a.s2p", two_port(form="DB", head="# Hz S MA R 50\n"), [TWO_PORT]),
    "seconds": ("a.s2p", two_port(frequencies=F / 1e9, head="# ms S RI R 50\n"), [TWO_PORT]),
    "power sweep": ("a.s2p", two_port(frequencies=F / 1e9, head="# dBm S RI R 50\n"), [TWO_PORT]),
    "unknown option": ("a.s2p", two_port(head="# Hz S XY R 50\n"), [TWO_PORT]),
    "ohms": ("a.s1p", "# Hz S RI\n! freq[Hz] re:Z<-S11 im:Z<-S11\n" + rows(F, *PARTS["RI"](OHMS)), [{"s11": S11[0]}]),
    "cut record": ("a.s2p", two_port()[:-40], [TWO_PORT_BUT_LAST]),
    "declared count": ("a.ts", two_port(head=VERSION_2), [TWO_PORT]),
    "CITI without END": ("a.cti", without_last_line(citifile(("S[2,1] RI", *RI))), [COMPLEX]),
    "CITI over time": ("a.cti", citifile(("S[2,1] RI", *RI), variables={"Time": F}), [COMPLEX]),
    "CITI packages": (
        "a.cti",
        citifile(("S[2,1] RI", *RI), name="DATA") + citifile(("S[2,1] RI", *PARTS["RI"](S21[1])), name="MEMORY"),
        [COMPLEX, {"s21": S21[:2]}],
    ),
}
HALVES = [{"s21": S21[:3]}, WHOLE]
SHEETS = {
    "unlike sheets": ("a.xlsx", workbook({"left": sweep(0), "right": sweep(1)}), [COMPLEX, {"s21": S21[:2]}]),
    "two series of sheets": ("a.xlsx", workbook(series("a{}", range(3)) | series("b{}", range(3, 6))), HALVES),
    "whole sheets": (
        "a.xlsx",
        workbook({"A": long(range(3)), "B": long(range(3))}),
        [{"s21": S21[:3]}, {"s21": np.vstack([S21[:3]] * 2)}],
    ),
    "absent sheet": ("a.xlsx", workbook({"Data": sweep()}), [COMPLEX], "xlsx.sheet=Daten"),
    "short sheet": ("a.xlsx", workbook(series("p{}") | {"p7": without_last_line(sweep())}), [WHOLE]),
    "broken sheet": ("a.xlsx", workbook(series("p{}") | {"p7": "a remark\n" * 30}), [WHOLE]),
}
ARRAYS = {
    "two arrays": ("a.npz", archive(f=F, loaded=S21, empty=S11), [WHOLE]),
    "two parts": ("a.npz", archive(f=F, a=db(S21), b=np.angle(S21, deg=True)), [WHOLE, {"s21": abs(S21)}]),
    "two positions": ("a.npz", archive(f=F, pos1=S21[0], pos2=S21[1]), [COMPLEX, {"s21": S21[:2]}]),
    "two placements": ("a.npz", archive(f=F, s21_loc1=S21[:3], s21_loc2=S21[3:]), HALVES),
    "two frequencies in arrays": ("a.npz", archive(x=F, y=F + 1, s21=S21), [WHOLE]),
    "time in arrays": ("a.npz", archive(time=F, s21=S21), [WHOLE]),
    "not in Hz": ("a.npz", archive(frequency_hz=F / 1e9, s21=S21), [WHOLE]),
    "square": ("a.npz", archive(f=F[:6], s21=S21[:, :6]), [{"frequency_hz": F[:6], "s21": S21[:, :6]}]),
    "unclear axes": ("a.npz", archive(f=F, s21=np.dstack([S21, S11, S12])), [WHOLE]),
    "wrong axes": ("a.npz", archive(f=F, s21=S21), [WHOLE], "npz.axes=frequency,position"),
    "only a mean": ("a.npz", archive(f=F, mean=ONE), [COMPLEX]),
    "odd array": ("a.npz", archive(f=F, **{f"p{n}": s for n, s in enumerate(S21)}, p6=ONE[:9]), [WHOLE]),
    "unequal arrays": ("a.npz", archive(f=F, s21=S21, s11=S11[:4]), [WHOLE]),
    "odd angles": ("a.npz", archive(f=F, s21=S21, angles_deg=[1, 2]), [WHOLE]),
    "odd placements": ("a.npz", archive(f=F, s21=S21, placement=[1, 2]), [WHOLE]),
}
FOLDERS = {
    "two series": ("a", series("empty, cold {}.csv", range(3)) | series("loaded{}.csv", range(3, 6)), HALVES),
    "one name in the other": ("a", series("p{}.csv", range(3)) | series("p_loaded{}.csv", range(3, 6)), HALVES),
    "a folder within": (
        "a",
        series("p{}.csv", range(3, 6)) | series("Old/p{}.csv", range(3)),
        [{"s21": S21[3:]}, WHOLE],
    ),
    "two folders": ("a", series("run1/p{}.csv", range(3)) | series("run2/p{}.csv", range(3, 6)), HALVES),
    "whole files": ("a", {"a.npz": archive(f=F, s21=S21[:3]), "b.npz": archive(f=F, s21=S21[3:])}, HALVES),
    "empty file": ("a", series("p{}.csv") | {"p7.csv": ""}, [WHOLE]),
    "short file": ("a", series("p{}.csv") | {"p0.csv": without_last_line(sweep())}, [WHOLE]),
    "other parameter": ("a", series("p{}.csv") | {"p7.csv": sweep(heading="f,S11 dB,S11 deg")}, [WHOLE]),
    "unlike guesses": (
        "a",
        {"1.csv": "f,S11 Magnitude\n" + rows(F, abs(ONE)), "2.csv": "f,S11 Magnitude\n" + rows(F, -abs(ONE))},
        [{"s11": 10 ** (np.array([abs(ONE), -abs(ONE)]) / 20)}],
    ),
    "endings": ("a", series("p{}.log"), [WHOLE]),
    "no match": ("a", series("p{}.csv"), [WHOLE], "folder.files=q*"),
    "no angle in the pattern": ("a", series("p{}.csv"), [WHOLE], "folder.pattern=p"),
    "pattern misfits": ("a", series("p{}.csv"), [WHOLE], "folder.pattern=q{angle}"),
}
CASES = TABLES | ANALYSERS | SHEETS | ARRAYS | FOLDERS


@pytest.mark.parametrize("case", CASES)
def test_each_option_that_a_refusal_names_reads_the_data(read, case):
    name, content, results, *cause = CASES[case]
    path = save_data(name, content)
    with pytest.raises(InputError) as refusal:
        read(path, **parsed(*cause))
    for option, expected in zip(options_in(refusal.value), results, strict=True):
        assert holds(read(path, **parsed(*cause, option)), **expected)


def test_lines_to_skip_add_up(read):
    text = two_port().replace("2010000000", "x").replace("2030000000", "y")
    options = []
    for _ in range(2):
        with pytest.raises(InputError) as refusal:
            read("a.s2p", text, **parsed(*options))
        options = options_in(refusal.value)
    assert options == ["touchstone.skip_lines=3,5"]
    assert np.array_equal(read("a.s2p", **parsed(*options)).frequency_hz, np.delete(F, [1, 3]))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", rows(F / 1e9, *DB)),
        ("a.csv", "Frequency,Magnitude,Phase\n" + rows(F, DB[0], np.angle(ONE))),
        ("a.s2p", two_port(head="")),
        ("a.npz", archive(x=F, h=S21.reshape(2, 3, 30), theta=np.arange(6))),
    ],
    ids=range(4),
)
def test_a_guess_is_confirmed_by_the_option_that_it_names(read, name, content):
    guessed = read(name, content)
    confirmed = read(name, **parsed(*(options_in(message)[0] for _, message in guessed.notes)))
    assert guessed.notes and not confirmed.notes
    assert holds(confirmed, **{parameter: traces[:, :] for parameter, traces in guessed.traces.items()})


def test_no_option_is_offered_for_a_binary_file_of_an_unknown_kind(read):
    with pytest.raises(InputError, match=r"\.xlsx") as refusal:
        read("a.xls", b"\xd0\xcf\x11\xe0\0\0")
    assert options_in(refusal.value) == []
