"""The timing of one move's steps: as planned, and as the pins gave them. Nothing here reads a clock."""

import math
from collections import deque

STANDSTILL_GAP_S = 0.02
"""A step that comes this much too late finds the rotor standing: one that is held swings back within some 10 ms."""

_SPEED_WINDOW_S = 0.05  # several swings of the rotor, whose inertia evens out what is shorter


class Ramp:
    """From rest to rest at constant acceleration, with a stretch at full speed between if there is room."""

    def __init__(self, steps: int, speed_steps_s: float, acceleration_steps_s2: float) -> None:
        self.steps = steps
        self.done = 0
        self._acceleration = acceleration_steps_s2
        self._steps_to_full_speed = self._steps_to_reach(speed_steps_s)
        self._braking = False
        self._recent_steps_s: deque[float] = deque()

    @property
    def finished(self) -> bool:
        return self.done == self.steps

    def interval_s(self) -> float:
        """The planned time from the last step to the next."""
        return self._time_s(self.done + 1) - self._time_s(self.done)

    def count_step(self, now_s: float) -> None:
        self.done += 1
        times_s = self._recent_steps_s
        times_s.append(now_s)
        while len(times_s) > 2 and now_s - times_s[1] >= _SPEED_WINDOW_S:
            times_s.popleft()

    def gap_s(self, now_s: float) -> float:
        """By how much the next step is late. A motor that has yet to start cannot be late."""
        if not self._recent_steps_s:
            return 0.0
        return now_s - self._recent_steps_s[-1] - self.interval_s()

    def restart(self) -> None:
        """Make the rest of the move from standstill. A motor that was braking has no further to go."""
        self.steps = 0 if self._braking else self.steps - self.done
        self.done = 0
        self._recent_steps_s.clear()

    def brake(self) -> None:
        """Shorten the move to the fewest steps in which the motor can come to rest from its true speed."""
        if self._braking:
            return
        self._braking = True
        planned_steps = min(self.done, self._steps_to_full_speed, self.steps - self.done)
        true_steps = self._steps_to_reach(self._true_speed_steps_s())
        # What remains is the falling half of a move of twice that length.
        self.done = math.ceil(min(planned_steps, true_steps))
        self.steps = 2 * self.done

    def _true_speed_steps_s(self) -> float:
        """The mean rate of the latest steps, plus what the motor can have gained since the middle of them."""
        times_s = self._recent_steps_s
        if len(times_s) < 2:
            return math.inf
        span_s = times_s[-1] - times_s[0]
        return (len(times_s) - 1) / span_s + self._acceleration * span_s / 2

    def _steps_to_reach(self, speed_steps_s: float) -> float:
        return speed_steps_s**2 / (2 * self._acceleration)

    def _time_s(self, step: int) -> float:
        ramp_steps = min(self._steps_to_full_speed, self.steps / 2)
        ramp_s = math.sqrt(2 * ramp_steps / self._acceleration)
        peak_steps_s = self._acceleration * ramp_s
        rising_s = math.sqrt(2 * min(step, ramp_steps) / self._acceleration)
        level_s = min(max(step - ramp_steps, 0), self.steps - 2 * ramp_steps) / peak_steps_s
        falling_s = ramp_s - math.sqrt(2 * min(self.steps - step, ramp_steps) / self._acceleration)
        return rising_s + level_s + falling_s
