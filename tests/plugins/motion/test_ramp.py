import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stirwell_plugins.motion.gpio.ramp import Ramp


def intervals(ramp, brake_at=None):
    result = []
    while True:
        if ramp.done == brake_at:
            ramp.brake()
        if ramp.finished:
            return np.array(result)
        result.append(ramp.interval_s())
        ramp.done += 1


@pytest.mark.parametrize(("steps", "seconds"), [(450, 0.5 + 1 + 0.5), (150, 1), (6, 0.2)])
def test_a_move_takes_the_time_of_its_speed_profile(steps, seconds):
    assert intervals(Ramp(steps, 300, 600)).sum() == pytest.approx(seconds)


@given(st.integers(1, 600), st.floats(10, 5000), st.floats(100, 1e5), st.none() | st.integers(0, 600))
def test_speed_and_acceleration_keep_their_limits_even_when_braking(steps, speed, acceleration, brake_at):
    times = intervals(Ramp(steps, speed, acceleration), brake_at)
    assert len(times) <= steps
    assert np.all(1 / times <= speed * (1 + 1e-6))
    speeds, durations = np.pad(1 / times, 1), np.pad(times, 1)  # from rest, and to rest
    if times.size:
        assert np.all(abs(np.diff(speeds)) <= acceleration * (durations[1:] + durations[:-1]) / 2 * (1 + 1e-6))


def test_braking_takes_no_more_steps_than_the_ramp_needs():
    assert len(intervals(Ramp(10_000, 300, 600), brake_at=500)) == 500 + 75
