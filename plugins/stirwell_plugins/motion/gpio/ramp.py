"""The timing of one move's steps."""

import math


class Ramp:
    """From rest to rest at constant acceleration, with a stretch at full speed between if there is room."""

    def __init__(self, steps: int, speed_steps_s: float, acceleration_steps_s2: float) -> None:
        self.steps = steps
        self.done = 0
        self._acceleration = acceleration_steps_s2
        self._full_ramp = speed_steps_s**2 / (2 * acceleration_steps_s2)

    @property
    def finished(self) -> bool:
        return self.done == self.steps

    def interval_s(self) -> float:
        """The time from the last step to the next."""
        return self._time_s(self.done + 1) - self._time_s(self.done)

    def brake(self) -> None:
        """Shorten the move to the fewest steps in which the motor can come to rest."""
        self.steps = min(self.steps, self.done + math.ceil(min(self.done, self._full_ramp)))

    def _time_s(self, step: int) -> float:
        ramp = min(self._full_ramp, self.steps / 2)
        ramp_s = math.sqrt(2 * ramp / self._acceleration)
        rising_s = math.sqrt(2 * min(step, ramp) / self._acceleration)
        level_s = min(max(step - ramp, 0), self.steps - 2 * ramp) / (self._acceleration * ramp_s)
        falling_s = ramp_s - math.sqrt(2 * min(self.steps - step, ramp) / self._acceleration)
        return rising_s + level_s + falling_s
