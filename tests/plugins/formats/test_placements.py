"""Which placement of the antennas each sweep belongs to."""

from pathlib import Path

import numpy as np
import pytest

from stirwell.api import InputError, Recording
from stirwell.data import read_arrays
from stirwell.recorded.export import write_recording
from tests.plugins.formats.samples import FREQUENCY_HZ, S21, holds, rows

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
    for index, (name, sweep) in enumerate(zip(names, S21, strict=True)):
        text += rows([index % 3] * 30, [name] * 30, FREQUENCY_HZ, sweep.real, sweep.imag)
    recording = read("a.csv", text)
    assert holds(recording, s21=S21)
    assert recording.placement.tolist() == expected


@pytest.mark.parametrize("placement", [[1, 2], [1.5] * 6, [np.nan] * 6, [[1, 2, 3]] * 2, [1j] * 6])
def test_each_position_needs_one_whole_number(read, placement):
    np.savez("a.npz", frequency_hz=FREQUENCY_HZ, s21=S21, placement=placement)
    with pytest.raises(InputError, match="placement must hold 6 whole numbers"):
        read("a.npz")
