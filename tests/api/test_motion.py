import pytest
from hypothesis import given
from hypothesis import strategies as st

from stirwell.api import Axis


def axis(**keys):
    return Axis.parse({"name": "a", **keys}, "")


@given(st.floats(-1e4, 1e4), st.integers(-400, 0), st.integers(1, 400))
def test_wrapped_angles_lie_within_the_travel(angle, low, high):
    limited = axis(travel=[low, high])
    assert low <= limited.wrap(angle) <= high
    assert 0 <= axis().wrap(angle) < 360


def test_move_times_follow_a_triangle_and_then_a_trapezium():
    moving = axis(speed="30 deg/s", acceleration="60 deg/s2")
    assert moving.move_time_s(0) == 0
    assert moving.move_time_s(-3.75) == pytest.approx(0.5)
    assert moving.move_time_s(45) == pytest.approx(0.5 + 1 + 0.5)
