import pytest

from stirwell.api import InputError
from stirwell.statistics.target import parse_target, uncertainty_db


@pytest.mark.parametrize(
    ("text", "value"), [("0.35dB", 0.0839), ("0.35 db", 0.0839), ("5%", 0.05), ("400samples", 0.05)]
)
def test_the_three_kinds_of_target(text, value):
    assert parse_target(text) == pytest.approx(value, abs=5e-5)


@pytest.mark.parametrize("text", ["0dB", "-1dB", "0%", "0samples", "0.3", "nan dB", "1samples", "9dB", "1e400dB", ""])
def test_a_target_that_means_nothing_is_refused(text):
    with pytest.raises(InputError, match="target"):
        parse_target(text)


def test_a_hundred_samples_give_0_41_db():
    assert uncertainty_db(0.1) == pytest.approx(0.414, abs=1e-3)
