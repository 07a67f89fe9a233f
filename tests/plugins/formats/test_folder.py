import struct
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

from stirwell.api import DeviceError, FileFormat, InputError, Recording
from stirwell.recorded import analysis
from stirwell.recorded.export import write_recording
from stirwell.recorded.files import open_source
from stirwell_plugins.formats import on_disk
from stirwell_protocol import Request
from tests.plugins.formats.samples import FREQUENCY_HZ, S11, S12, S21, S22, db, holds, noted, rows, save, two_port
from tests.rigs import gaussian_sweeps, plugin, registry_with

ALL = {"s11": S11, "s21": S21, "s12": S12, "s22": S22}
COUNTS = (7, 8, 9, 10, 11, 12)
ANGLES = (-15, -7.5, 0, 7.5, 15, 22.5)


def folder(name="pos{}.s2p", labels=COUNTS):
    for position, label in enumerate(labels):
        save(f"run/{name.format(label)}", two_port(position))
    return "run"


@pytest.mark.parametrize(
    ("name", "labels", "angles_deg"),
    [
        ("pos{}.s2p", COUNTS, None),
        ("{}", ["pos7.s2p", "POS8.S2P", "Pos9.s2p", "pos_10.s2p", "pos11.S2p", "pos012.s2p"], None),
        ("{}.s2p", "abcdef", None),
        ("2024-03-01 2.4GHz run-{}.s2p", COUNTS, None),
        ("pos{}/sweep.s2p", COUNTS, None),
        ("stirrer_{}deg.s2p", ANGLES, ANGLES),
        ("angle{}.s2p", ANGLES, ANGLES),
        ("rc1-{}°.s2p", COUNTS, COUNTS),
        ("{}deg.s2p", ["0", "2p5", "5", "7p5", "10", "12p5"], np.arange(6) * 2.5),
        ("{0[0]}deg_n{0[1]}.s2p", list(zip([350, 20, 50, 5, 80, 9], COUNTS, strict=True)), [350, 20, 50, 5, 80, 9]),
    ],
)
def test_the_order_and_the_angles_follow_from_the_names(read, name, labels, angles_deg):
    recording = read(folder(name, labels))
    assert holds(recording, **ALL)
    assert recording.angles_deg is None if angles_deg is None else np.array_equal(recording.angles_deg.T, [angles_deg])
    assert noted(recording) == []


def test_angles_by_a_pattern(read):
    labels = [(table, stirrer) for table in (-5, 5) for stirrer in (0, 12.5, 100)]
    recording = read(folder("t{0[0]}_x_m{0[1]}.s2p", labels), folder={"pattern": "t{angle}_*m{angle}"})
    assert np.array_equal(recording.angles_deg, labels)
    with pytest.raises(InputError, match=r"t-5_x_m0\.s2p does not fit"):
        read("run", folder={"pattern": "pos{angle}"})


def test_angles_by_a_step_leave_room_for_a_missing_file(read):
    recording = read(folder(labels=[1, 2, 3, 5, 6, 7]), folder={"step": "5deg"})
    assert recording.angles_deg[:, 0].tolist() == [0, 5, 10, 20, 25, 30]
    assert recording.notes == (
        ("files_missing", "the numbers of the files leave out 1, first between pos3.s2p and pos5.s2p."),
    )


def test_strays_are_skipped_with_a_note_and_litter_without(read):
    for name in "notes.txt", "cal_thru.s2p", "old/pos7.s2p", "photo.jpg", ".DS_Store", "._pos7.s2p", "Thumbs.db":
        save(f"run/{name}", two_port())
    recording = read(folder())
    assert holds(recording, **ALL)
    assert recording.notes[0][1].endswith(": cal_thru.s2p, notes.txt, old/pos7.s2p, photo.jpg.")


@pytest.mark.parametrize(("one", "other"), [("loaded_", "empty_"), ("S21_", "S11_"), ("run1/pos", "run2/pos")])
def test_of_two_series_the_user_picks_one(read, one, other):
    folder(other + "{}.s2p", COUNTS[::-1])
    with pytest.raises(InputError, match=r"several .*folder\.files"):
        read(folder(one + "{}.s2p"))
    assert holds(read("run", folder={"files": f"{one}*"}), **ALL)


@pytest.mark.parametrize("victim", ["pos7.s2p", "pos10.s2p"])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "{}: it is empty"),
        (two_port()[:-50], "{}: line 31 .* cut short"),
        (two_port(frequencies=FREQUENCY_HZ[:20]), "{} ends after 20 frequencies"),
        (two_port(frequencies=FREQUENCY_HZ + 1e5), r"(?=.*{}).*other frequencies"),
        (two_port(head="# Hz S RI R 75\n"), "(?=.*{}).*75 Ω"),
    ],
    ids=range(5),
)
def test_one_bad_file_is_named(read, victim, content, message):
    save(f"{folder()}/{victim}", content)
    with pytest.raises(InputError, match="^run: " + message.format(victim)):
        read("run")


def test_one_file_may_lack_its_option_line(read):
    save(f"{folder()}/pos9.s2p", two_port(2, "DB", head=""))
    recording = read("run")
    assert holds(recording, **ALL)
    assert recording.notes[0][1].startswith("pos9.s2p: ")


def test_files_whose_forms_were_guessed_differently_are_refused(read):
    for position, values in enumerate([db(S21[0]), abs(S21[1])]):
        save(f"run/{position}.csv", "Frequency,S21 Magnitude\n" + rows(FREQUENCY_HZ, values))
    with pytest.raises(InputError, match="do not read alike"):
        read("run")


def test_options_reach_each_file_and_those_that_nothing_read_are_noted(read):
    for position, values in enumerate(S21):
        save(f"run/{position}.csv", rows(FREQUENCY_HZ / 1e3, abs(values) ** 2))
    assert holds(read("run", csv={"unit": "kHz", "form": "power"}), power=abs(S21) ** 2)
    assert noted(read("a.s2p", two_port(), folder={"step": 5})) == ["options_unused"]


def test_a_zip_reads_like_its_folder_and_writes_nowhere(read, tmp_path, monkeypatch):
    (scratch := tmp_path / "deep" / "scratch").mkdir(parents=True)
    monkeypatch.setattr(on_disk.tempfile, "tempdir", str(scratch))
    monkeypatch.setenv("TMPDIR", str(scratch))
    with zipfile.ZipFile("a.ZIP", "w", zipfile.ZIP_DEFLATED) as archive:
        for position, count in enumerate(COUNTS):
            archive.writestr(f"../../pos{count}.s2p", two_port(position))
            archive.writestr(f"__MACOSX/pos{count}.s2p", "")
    assert holds(read("a.ZIP"), **ALL)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.ZIP", "deep", "scratch"]


@pytest.mark.parametrize("name", ["a.zip", "a.npz", "a.xlsx"])
def test_an_archive_is_refused_by_what_it_declares(read, name):
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("pos1.s2p", two_port())
    content = bytearray(Path(name).read_bytes())
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, 900_000_000)
    with pytest.raises(InputError, match="would unpack to 900 MB"):
        read(name, bytes(content))


def test_a_text_file_past_the_limit_is_not_read(read):
    with Path("a.csv").open("wb") as file:
        file.truncate(2 * 10**9)
    with pytest.raises(InputError, match=r"2\.0 GB, and the limit is 1\.0 GB"):
        read("a.csv")


def test_too_little_scratch_space_is_found_at_the_first_file(read, monkeypatch):
    usage = on_disk.shutil.disk_usage(".")._replace(free=6 * 30 * 16 * 3)
    monkeypatch.setattr(on_disk.shutil, "disk_usage", lambda folder: usage)
    save(f"{folder()}/pos8.s2p", "")
    with pytest.raises(DeviceError, match="Set TMPDIR"):
        read("run")


@pytest.mark.parametrize("out", ["out.npz", "out.h5"])
def test_a_plugins_files_convert_in_less_memory_than_they_fill(out, monkeypatch):
    monkeypatch.setattr("stirwell.api.data._BLOCK_VALUES", 10_000)
    sweep = Recording(np.linspace(1e9, 2e9, 5000), {"s21": gaussian_sweeps(1, 5000)})
    registry = registry_with(plugin(formats=[FileFormat("mine", "", (".mine",), lambda request, options: sweep)]))
    for position in range(200):
        save(f"run/{position}.mine", "")
    write_recording(sweep, Path(out), registry, False)  # the libraries load
    seen = []
    tracemalloc.start()
    try:
        source = open_source(Path("run"), registry, progress=lambda *share: seen.append(share))
        write_recording(source.recording, Path(out), registry, True)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 3 * peak_bytes < 200 * 5000 * 16 < Path(out).stat().st_size
    assert seen == [(done, 200) for done in range(200)]


def test_davis_stirred_reflection(reference_data, registry):
    source = open_source(reference_data / "davis-stirred-s11", registry)
    result = analysis.analyze(source, Request(bands=6, methods=[]), registry)
    assert (result.parameter, result.measurand, result.positions, result.points) == ("s11", "stirred", 30, 3000)
    counts = [band.uncertainty_terms.stirring**-2 for band in result.bands]
    assert counts[2:] == pytest.approx([25.0, 26.0, 27.1, 17.7], rel=0.07)


def test_davis_dipoles(reference_data, registry):
    source = open_source(reference_data / "davis-two-dipoles", registry)
    result = analysis.analyze(source, Request(bands=["180MHz:500MHz"], methods=[]), registry)
    assert (result.parameter, result.positions) == ("s21", 10)
    assert 9.5 <= result.bands[0].uncertainty_terms.stirring ** -2 <= 10
