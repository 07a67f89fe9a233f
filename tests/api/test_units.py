import pytest

from stirwell.api import InputError
from stirwell.api.units import ACCELERATION, DURATION, FREQUENCY, POWER, SPEED, format_hz


@pytest.mark.parametrize(
    ("dimension", "text", "value"),
    [
        (FREQUENCY, "2 GHz", 2e9),
        (FREQUENCY, "2.4GHz", 2.4e9),
        (FREQUENCY, " 10 khz ", 1e4),
        (FREQUENCY, "1e3\u00a0MHz", 1e9),
        (DURATION, "50 ms", 0.05),
        (DURATION, "2h", 7200),
        (POWER, "−10 dBm", -10),
        (SPEED, "6 rpm", 36),
        (ACCELERATION, "2000 °/s²", 2000),
    ],
)
def test_quantities_are_read_as_people_type_them(dimension, text, value):
    assert dimension.parse(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [("2", "a unit"), (2e9, "a unit"), ("2 s", "a unit"), ("2,4 GHz", "decimal point"), ("1e999 Hz", "a unit")],
)
def test_a_doubtful_frequency_is_refused_with_the_remedy(text, remedy):
    with pytest.raises(InputError, match=remedy):
        FREQUENCY.parse(text)


def test_frequencies_are_shown_in_the_nearest_unit():
    assert [format_hz(f) for f in (2.4e9, 797.5e6, 560e3, 3)] == ["2.4 GHz", "797.5 MHz", "560 kHz", "3 Hz"]
