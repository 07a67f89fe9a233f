"""Which placement of the antennas each sweep belongs to."""

from pathlib import Path

import numpy as np
import pytest

from stirwell.api import InputError, Recording
from stirwell.data import read_arrays
from stirwell.recorded.export import write_recording
from stirwell.recorded.selection import some_positions
from tests.plugins.formats.samples import (
    FREQUENCY_HZ,
    S21,
    archive,
    db,
    holds,
    noted,
    parsed,
    rows,
    save_data,
    sweep,
    workbook,
)

PLACEMENT = [1, 1, 1, 4, 4, 4]


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5", "a.zip", "folder"])
def test_placements_survive_an_export(registry, name):
    recording = Recording(FREQUENCY_HZ, {"s21": S21}, placement=np.array(PLACEMENT))
    write_recording(recording, Path(name), registry, overwrite=False)
    placement = read_arrays(name)["placement"]
    assert (placement.tolist(), placement.dtype) == (PLACEMENT, np.int64)


@pytest.mark.parametrize(("names", "expected"), [(PLACEMENT, PLACEMENT), ("AAABBB", [1, 1, 1, 2, 2, 2])])
def test_a_long_table_has_a_column_for_them(read, names, expected):
    text = "position,placement,frequency_hz,s21_re,s21_im\n"
    for index, (name, values) in enumerate(zip(names, S21, strict=True)):
        text += rows([index % 3] * 30, [name] * 30, FREQUENCY_HZ, values.real, values.imag)
    recording = read("a.csv", text)
    assert holds(recording, s21=S21)
    assert recording.placement.tolist() == expected


@pytest.mark.parametrize("placement", [[1, 2], [1.5] * 6, [np.nan] * 6, [[1, 2, 3]] * 2, [1j] * 6])
def test_each_position_needs_one_whole_number(read, placement):
    np.savez("a.npz", frequency_hz=FREQUENCY_HZ, s21=S21, placement=placement)
    with pytest.raises(InputError, match="placement must hold 6 whole numbers"):
        read("a.npz")


def sweeps(names):
    return {name: sweep(position) for position, name in enumerate(names)}


def in_two(name):
    return [name.format(placement, position) for placement in (2, 10) for position in (1, 2, 3)]


BY_WORD = [f"{side}{position}.csv" for side in ("left", "right") for position in (1, 2, 3)]
STRAYS = {"Calibration/pos1.csv": sweep(), "Calibration/pos2.csv": sweep(), "thru.csv": sweep()}
LAYOUTS = {
    "folders": ("run", sweeps(in_two("loc{}/pos{}.csv")) | STRAYS, "true"),
    "folders of folders": ("run", sweeps(in_two("all/loc{}/pos{}/sweep.csv")), "true"),
    "words": ("run", sweeps(BY_WORD), "true"),
    "a second number": ("run", sweeps(in_two("pos{1}_place{0}.csv")), "true"),
    "a pattern": ("run", sweeps(in_two("a{1}_b{0}.csv")), "_b{placement}"),
    "whole files": ("run", {f"{n}.npz": archive(f=FREQUENCY_HZ, s21=S21[n : n + 3]) for n in (0, 3)}, "true"),
    "sheets": ("a.xlsx", workbook(sweeps(in_two("loc{} pos{}"))), "true"),
    "whole sheets": (
        "a.xlsx",
        workbook({f"loc{n}": "f,S21 1,S21 2,S21 3\n" + rows(FREQUENCY_HZ, *db(S21[n : n + 3])) for n in (0, 3)}),
        "true",
    ),
    "columns": ("a.csv", f"f,{','.join(in_two('loc{} pos{}'))}\n" + rows(FREQUENCY_HZ, *db(S21)), "true"),
    "an axis": ("a.npz", archive(f=FREQUENCY_HZ, s21=S21.reshape(2, 3, 30)), "true"),
    "arrays": ("a.npz", archive(f=FREQUENCY_HZ, **dict(zip(in_two("loc{}_pos{}"), S21, strict=True))), "true"),
}


@pytest.mark.parametrize(("name", "content", "value"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_series_is_read_as_placements_where_the_user_says_so(read, name, content, value):
    format = Path(name).suffix[1:] or "folder"
    recording = read(save_data(name, content), **parsed(f"{format}.placements={value}", f"{format}.step=5"))
    assert abs(recording.traces["s21"][:, :]) == pytest.approx(abs(S21))
    assert recording.placement.tolist() == [1, 1, 1, 2, 2, 2]
    assert recording.angles_deg[:, 0].tolist() == [0, 5, 10] * 2


def test_placements_that_nothing_tells_apart_are_warned_of(read):
    recording = read("a.npz", archive(f=FREQUENCY_HZ, s21=S21), npz={"placements": True})
    assert (recording.placement, noted(recording)) == (None, ["placements_unclear"])


def test_a_placement_for_each_sweep_is_warned_of(read):
    recording = read(save_data("run", sweeps(["p1.csv", "p2.csv"])), folder={"placements": True})
    assert (recording.placement.tolist(), noted(recording)) == ([1, 2], ["placements_unclear"])


def test_a_pattern_groups_the_files_or_sheets_and_not_their_columns():
    tables = {f"loc{n}": "f,S21 dB 1,S21 dB 2,S21 dB 3\n" + rows(FREQUENCY_HZ, *db(S21[n : n + 3])) for n in (0, 3)}
    folder = save_data("run", {f"{name}.csv": text for name, text in tables.items()})
    for path in folder, save_data("a.xlsx", workbook(tables)):
        assert read_arrays(path, placements="loc{placement}")["placement"].tolist() == [1, 1, 1, 2, 2, 2]


def test_the_limit_on_positions_holds_for_all_placements_together(read, monkeypatch):
    monkeypatch.setattr("stirwell_plugins.formats.limits.MOST_POSITIONS", 5)
    for layout in "whole files", "an axis", "whole sheets":
        name, content, _ = LAYOUTS[layout]
        with pytest.raises(InputError, match="6 positions, and the limit is 5"):
            read(save_data(name, content), **parsed(f"{Path(name).suffix[1:] or 'folder'}.placements=true"))


def test_a_selection_of_positions_keeps_their_placements():
    recording = some_positions(Recording(FREQUENCY_HZ, {"s21": S21}, placement=np.array(PLACEMENT)), np.array([0, 4]))
    assert holds(recording, s21=S21[[0, 4]])
    assert recording.placement.tolist() == [1, 4]
