import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stirwell_plugins.motion.gpio.ramp import Ramp


def intervals(ramp, brake_at=None, shortest_s=0.0):
    """The times between the steps of a move, on pins that give no step sooner than `shortest_s` after the last."""
    result = []
    now_s = 0.0
    while True:
        if len(result) == brake_at:
            ramp.brake()
        if ramp.finished:
            return np.array(result)
        result.append(max(ramp.interval_s(), shortest_s))
        now_s += result[-1]
        ramp.count_step(now_s)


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


@pytest.mark.parametrize("pins_steps_s", [200, 2000, 8000])
def test_on_slow_pins_braking_starts_from_the_true_speed(pins_steps_s):
    speed, acceleration = 13_333, 26_667
    braking_s = intervals(Ramp(100_000, speed, acceleration), 5000, shortest_s=1 / pins_steps_s)[5000:].sum()
    assert pins_steps_s / acceleration <= braking_s <= pins_steps_s / acceleration + 0.1


@pytest.mark.parametrize(("braking", "steps_left"), [(False, 500), (True, 0)])
def test_after_a_standstill_a_move_starts_from_rest_unless_it_was_braking(braking, steps_left):
    ramp = Ramp(1000, 300, 600)
    for step in range(500):
        ramp.count_step(step / 300)
    if braking:
        ramp.brake()
    ramp.restart()
    assert intervals(ramp).tolist() == intervals(Ramp(steps_left, 300, 600)).tolist()
