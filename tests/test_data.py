import tomllib

import numpy as np
import pytest

from stirwell.api import read_text
from stirwell.data import read_arrays, read_networks
from tests.plugins.formats.samples import FREQUENCY_HZ, S11, S12, S21, S22, rows, save, two_port


@pytest.fixture
def folder():
    for position in range(6):
        save(f"run/pos{position}.s2p", two_port(position, head="# Hz S RI R 75\n"))
    return "run"


def test_arrays_with_options_as_keywords(folder):
    arrays = read_arrays(folder, step=5)
    assert arrays.keys() == {"frequency_hz", "angles_deg", "s11", "s21", "s12", "s22"}
    assert arrays["s12"] == pytest.approx(S12)
    assert arrays["angles_deg"][-1].tolist() == [25]


def test_networks(folder):
    last = read_networks(folder, step=5)[-1]
    assert last.s == pytest.approx(np.array([[S11[5], S12[5]], [S21[5], S22[5]]]).transpose(2, 0, 1))
    assert (last.f.tolist(), last.z0[0].tolist(), last.params) == (
        FREQUENCY_HZ.tolist(),
        [75, 75],
        {"angles_deg": (25,)},
    )


def test_notes_are_warnings_and_refusals_are_value_errors():
    save("a.csv", rows(FREQUENCY_HZ, abs(S21[0])))
    with pytest.warns(UserWarning, match="taken to be S21"):
        read_arrays("a.csv", form="mag")
    with pytest.raises(ValueError, match="needs S-parameters with phase"):
        read_networks("a.csv", form="power")
    with pytest.raises(ValueError, match='Did you mean "unit"'):
        read_arrays("a.csv", units="GHz")


def test_invisible_characters_count_only_within_quotes():
    text = read_text(save("a.toml", 'pin =\u00a017\u200b\nname\u202f= "a\u00a0b"  # it\'s\u00a0pasted\n'))
    assert tomllib.loads(text) == {"pin": 17, "name": "a\u00a0b"}
