import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stirwell.api import InputError
from stirwell.statistics.bands import choose_bands

WIDE = np.linspace(0.8e9, 6e9, 16001)


@given(st.none() | st.integers(1, 40))
def test_bands_cover_every_frequency_once(wanted):
    assert np.array_equal(np.concatenate([WIDE[band.columns] for band in choose_bands(WIDE, wanted)]), WIDE)


def test_default_bands_of_a_wide_sweep_span_a_ratio_of_at_most_1_5():
    bands = choose_bands(WIDE, None)
    assert len(bands) == 5
    assert all(band.stop_hz / band.start_hz <= 1.5 for band in bands)


def test_a_written_band_includes_both_its_ends():
    (band,) = choose_bands(np.linspace(2e9, 3e9, 1001), ["2.1GHz:2400 MHz"])
    assert (band.start_hz, band.stop_hz, band.columns) == (2.1e9, 2.4e9, slice(100, 401))


@pytest.mark.parametrize(
    ("wanted", "message"),
    [(["7GHz:8GHz"], "no measured frequency"), (["3GHz:2GHz"], "Swap"), (["2GHz"], "START:STOP"), (20_000, "fewer")],
)
def test_impossible_bands_are_refused(wanted, message):
    with pytest.raises(InputError, match=message):
        choose_bands(WIDE, wanted)
