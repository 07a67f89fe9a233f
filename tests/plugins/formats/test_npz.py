from pathlib import Path

import numpy as np
import pytest

from stirwell.api import InputError
from stirwell.recorded.files import open_source
from stirwell_plugins.formats.arrays import npz
from tests.rigs import gaussian_sweeps


@pytest.fixture(autouse=True, params=[0, 10**6], ids=["large", "small"])
def _arrays_count_as(request, monkeypatch):
    monkeypatch.setattr(npz, "_FEW_VALUES", request.param)


S21 = gaussian_sweeps(7, 30)
FREQUENCY_HZ = np.linspace(1e9, 2e9, 30)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, lambda x: x.astype(x.dtype.newbyteorder(">"))])
@pytest.mark.parametrize("name", ["s21", "field"])
def test_any_piece_reads_as_numpy_would_give_it(registry, save, form, name):
    array = S21 if name == "s21" else np.dstack([abs(S21), abs(S21) + 1])
    save("data.npz", frequency_hz=form(FREQUENCY_HZ), angles_deg=form(S21.real[:, :2]), **{name: form(array)})
    recording = open_source(Path("data.npz"), registry).recording
    assert np.array_equal(recording.angles_deg, S21.real[:, :2])
    for piece in np.s_[:, :], np.s_[2:5, 3:29:4], np.s_[6:99, 29:]:
        assert np.array_equal(recording.traces[name][piece], array[piece])


def test_a_flipped_bit_is_noticed(registry):
    np.savez("data.npz", frequency_hz=FREQUENCY_HZ, s21=S21)
    content = bytearray(Path("data.npz").read_bytes())
    content[2000] ^= 1
    Path("data.npz").write_bytes(content)
    with pytest.raises(InputError, match="CRC"):
        open_source(Path("data.npz"), registry)
