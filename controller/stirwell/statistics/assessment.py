"""What the sweeps so far say about a goal. Live runs, replays and analyses all go through here, and so agree."""

import math
from collections.abc import Sequence

import numpy as np

from stirwell.api import Floats, Values
from stirwell.statistics import stop_rule
from stirwell.statistics.estimator import BandEstimate, Estimator
from stirwell.statistics.exploration import Exploration
from stirwell.statistics.goal import REFLECTIONS, Goal
from stirwell.statistics.guards import Finding, Revisits, Standstill, level_changed
from stirwell.statistics.sums import squared
from stirwell_protocol.messages import Outcome


class Assessment:
    def __init__(self, goal: Goal, frequency_hz: Floats, spans_deg: Sequence[float] | None) -> None:
        """`spans_deg` is the arc that the plan covers on each axis, if that is known."""
        self.goal = goal
        self.points = len(frequency_hz)
        self.findings: dict[str, Finding] = {}
        """The first of each kind, or the first that is fatal."""
        self.noise = 0.0
        """The change between two sweeps at one position."""
        self.estimator = Estimator(frequency_hz, goal.bands, goal.quantity)
        self.exploration = Exploration(spans_deg)
        self._standstill = Standstill(reflection=goal.parameter in REFLECTIONS)
        self._revisits = Revisits()

    @property
    def positions(self) -> int:
        return self.estimator.positions

    @property
    def estimates(self) -> tuple[BandEstimate, ...]:
        return self.estimator.estimate()

    @property
    def fault(self) -> Finding | None:
        return next((finding for finding in self.findings.values() if finding.fatal), None)

    def curve(self) -> Floats:
        """The measurand at each frequency; NaN outside the bands."""
        power = np.full(self.points, np.nan)
        for band in self.estimator.bands:
            power[band.band.columns] = band.curve()
        return power

    def add_repeats(self, repeats: Values) -> None:
        """Two or more sweeps at one position. What differs between them is noise."""
        noise = squared(np.diff(repeats, axis=0)).mean(axis=0) / 2
        self.estimator.set_noise(noise)
        self.noise = self._standstill.noise = 2 * float(noise.mean())

    def add(self, values: Values, angles_deg: Sequence[float] | None) -> None:
        self.estimator.add(values, angles_deg)
        self.exploration.add(angles_deg)
        self.note(self._standstill.add(values, angles_deg))
        if angles_deg is not None:
            self.note(self._revisits.add(angles_deg))

    def note(self, finding: Finding | None) -> None:
        if finding and (finding.code not in self.findings or finding.fatal > self.findings[finding.code].fatal):
            self.findings[finding.code] = finding

    def level_change(self) -> tuple[int, Finding] | None:
        """Where the mean power seems to have stepped. A live run can go back and look; a file cannot."""
        if self._standstill.suspected:  # that lowers the stirred power too, and is the better explanation
            return None
        for index, band in enumerate(self.estimates):
            if band.level_step and (finding := level_changed(band.level_step, self.tolerance(index))):
                return band.level_step.position, finding
        return None

    def tolerance(self, index: int) -> float:
        """What an error in a band is weighed against: its target, or in an analysis its own uncertainty."""
        if self.goal.targets:
            return self.goal.targets[index]
        return uncertainty.value if (uncertainty := self.estimates[index].uncertainty) else 1.0

    def met(self, index: int) -> bool:
        return not self.fault and stop_rule.target_met(self.estimates[index], self.positions, self.goal.targets[index])

    def outcome(self, ending: Outcome | None = None) -> Outcome | None:
        """Why to stop now, or None to go on. The worst band decides. `ending` is a reason from outside the data."""
        if self.fault:
            return "fault"
        ending = "limit_reached" if self.positions == self.goal.max_positions else ending
        if self.goal.whole_plan and not ending:
            return None
        if self.positions and all(map(self.met, range(len(self.goal.bands)))):
            return "target_met"
        if any(self.obstacle(index) for index in range(len(self.estimates))):
            return "target_unreachable"
        return ending

    def obstacle(self, index: int) -> stop_rule.Obstacle | None:
        band, target = self.estimates[index], self.goal.targets[index]
        return stop_rule.obstacle(band, self.positions, target, self.exploration.complete)

    def positions_needed(self) -> int | None:
        forecasts = [
            stop_rule.positions_needed(band, self.positions, target, self.exploration.complete)
            for band, target in zip(self.estimates, self.goal.targets, strict=True)
        ]
        return None if None in forecasts else max(filter(None, forecasts))

    def unstirred_targets(self) -> tuple[float, ...]:
        """What each band's target amounts to before frequency stirring."""
        gains = [math.sqrt(band.stirred_frequencies) for band in self.estimates] or [1.0] * len(self.goal.targets)
        return tuple(target * gain for target, gain in zip(self.goal.targets, gains, strict=True))
