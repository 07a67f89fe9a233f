import csv
import errno
import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import skrf
from scipy.io import loadmat

from stirwell.api import DeviceError, FileFormat, InputError, Recording, Sweep
from stirwell.recorded import analysis
from stirwell.recorded.export import write_recording
from stirwell.recorded.files import open_source
from stirwell.store.schema import Header
from stirwell.store.writer import RunWriter
from stirwell_plugins.formats.arrays import mat
from stirwell_protocol import Request
from tests.plugins.formats.samples import FREQUENCY_HZ, S11, S21, db, holds, save
from tests.rigs import plugin, registry_with

ANGLES_DEG = np.outer(np.arange(6), [7.1, -13])
INSTRUMENT = 'Größe,=1+1;@SUM(A1),"-2\t+3\n=4,'
PLAIN = Recording(FREQUENCY_HZ, {"s21": S21})


@pytest.fixture
def run(registry, monkeypatch):
    """A run, ready for export in several blocks."""
    monkeypatch.setattr("stirwell.api.data._BLOCK_VALUES", 130)
    monkeypatch.setattr(mat, "_VALUES_AT_ONCE", 44)
    request = Request(parameter="s21").model_dump()
    header = Header(
        "r", "=rc1", "", "", INSTRUMENT, "", request, ["a", "b"], ["stirrer"] * 2, [360] * 2, ["s21", "s11"]
    )
    writer = RunWriter(Path("r.stirwell"), header, FREQUENCY_HZ)
    for index, angles_deg in enumerate(ANGLES_DEG.tolist()):
        writer.add(Sweep(index + 1, "", tuple(angles_deg), {"s21": S21[index], "s11": S11[index]}))
    writer.close()
    return analysis.with_curves(open_source(Path("r.stirwell"), registry), Request())


def load_npz(path):
    with np.load(path) as file:
        return dict(file)


def load_h5(path):
    with h5py.File(path) as file:
        return {**{name: dataset[()] for name, dataset in file.items()}, **file.attrs}


@pytest.mark.parametrize(
    ("name", "load"), [("a.npz", load_npz), ("a.H5", load_h5), ("a.mat", lambda path: loadmat(path, squeeze_me=True))]
)
def test_other_libraries_read_the_same_values(run, registry, name, load):
    field = np.dstack([abs(S21), abs(S11), abs(S21 + S11)])
    write_recording(replace(run, traces={**run.traces, "field": field}), Path(name), registry, False)
    found = load(name)
    expected = {"frequency_hz": FREQUENCY_HZ, "s21": S21, "s11": S11, "field": field, "angles_deg": ANGLES_DEG}
    assert [key for key, values in expected.items() if not np.array_equal(found[key], values)] == []
    assert found["power_db"] == pytest.approx(db(np.sqrt(np.mean(abs(S21) ** 2, axis=0))))
    assert (found["stirwell_version"], json.loads(str(found["description"]))["instrument"]) == (1, INSTRUMENT)


@pytest.mark.parametrize("impedance_ohm", [(50, 50), (50, 75)])
def test_scikit_rf_reads_a_folder(run, registry, impedance_ohm):
    write_recording(replace(run, impedance_ohm=impedance_ohm), Path("out"), registry, False)
    files = [skrf.io.Touchstone(path) for path in sorted(Path("out").iterdir())]
    assert np.array_equal([file.s[:, :, 0] for file in files], np.dstack([S11, S21]))
    assert np.array_equal(files[5].f, FREQUENCY_HZ)
    assert tuple(files[5].z0[0]) == impedance_ohm
    assert "angles_deg: [35.5, -65.0]" in files[5].comments


@pytest.mark.parametrize("name", ["a.npz", "a.h5", "a.mat", "a.zip", "a"])
def test_an_export_reads_back_whole(run, registry, name):
    write_recording(replace(run, impedance_ohm=(75, 50)), Path(name), registry, False)
    back = open_source(Path(name), registry).recording
    assert holds(back, s21=S21, s11=S11)
    assert np.array_equal(back.angles_deg, ANGLES_DEG)
    assert (back.description, back.impedance_ohm, back.notes) == (run.description, (75, 50), ())


@pytest.mark.parametrize("name", ["a.npz", "a.h5", "a.mat", "run_2.4GHz"])
@pytest.mark.parametrize(("positions", "points"), [(1, 30), (6, 1), (1, 1), (6, 6)])
def test_so_does_one_of_an_awkward_shape(registry, name, positions, points):
    s21, frequency_hz, angles_deg = S21[:positions, :points], FREQUENCY_HZ[:points], ANGLES_DEG[:positions] + 1
    write_recording(
        Recording(frequency_hz, {"s21": s21}, angles_deg, {"power_db": db(s21[0])}), Path(name), registry, False
    )
    back = open_source(Path(name), registry).recording
    assert holds(back, frequency_hz, s21=s21)
    assert np.array_equal(back.angles_deg, angles_deg)


def test_the_results_as_a_table_in_which_no_cell_is_a_formula(run, registry):
    write_recording(run, Path("a.csv"), registry, False)
    lines = Path("a.csv").read_text().splitlines()
    table = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    assert [float(row["power_db"]) for row in table] == run.curves["power_db"].tolist()
    for delimiter in ",;\t":
        cells = list(csv.reader(lines[:-30], delimiter=delimiter))
        assert len(cells) == len(lines) - 30
        assert [cell for row in cells for cell in row if cell.startswith(tuple("=+-@"))] == []
    back = open_source(Path("a.csv"), registry).recording
    assert holds(back, power=np.mean(abs(S21) ** 2, axis=0))
    assert back.description == run.description


@pytest.mark.parametrize("name", ["a.npz", "a"])
def test_nothing_is_replaced_unasked(registry, name):
    write_recording(PLAIN, Path(name), registry, False)
    shorter = replace(PLAIN, traces={"s21": S21[:2]})
    with pytest.raises(InputError, match="--force"):
        write_recording(shorter, Path(name), registry, False)
    assert open_source(Path(name), registry).positions == 6
    write_recording(shorter, Path(name), registry, True)
    assert open_source(Path(name), registry).positions == 2


def test_not_even_force_removes_somebodys_files(registry):
    save("out/pos1.s2p", "irreplaceable")
    with pytest.raises(InputError, match="more than an earlier export"):
        write_recording(PLAIN, Path("out"), registry, True)
    assert [str(path) for path in Path().rglob("*")] == ["out", "out/pos1.s2p"]


@pytest.mark.parametrize(
    ("error", "seen"), [(OSError(errno.ENOSPC, "No space"), DeviceError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_export_leaves_the_old_file_and_nothing_else(error, seen):
    def write(recording, path):
        path.write_text("half")
        raise error

    registry = registry_with(plugin(formats=[FileFormat("mine", "", (".mine",), write=write)]))
    with pytest.raises(seen):
        write_recording(PLAIN, save("a.mine", "old"), registry, True)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"a.mine": "old"}


@pytest.mark.parametrize(
    ("traces", "name", "message"),
    [
        ({"s21": abs(S21)}, "a", "needs S-parameters with phase"),
        ({"s21": S21}, "a.s2p", "Name a folder"),
        ({"s21": S21[:1]}, "a.s1p", r"make a \.s2p"),
        ({"s21": S21}, "a.xlsx", "Stirwell writes"),
        ({"s21": S21}, "absent/a.npz", "no folder absent"),
    ],
)
def test_what_cannot_be_written_is_refused(registry, traces, name, message):
    with pytest.raises(InputError, match=message):
        write_recording(replace(PLAIN, traces=traces), Path(name), registry, False)
    assert list(Path().iterdir()) == []
