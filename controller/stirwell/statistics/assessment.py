"""What the sweeps so far say about a goal. Live runs, replays and analyses all go through here, and so agree."""

import math
from collections.abc import Sequence

import numpy as np

from stirwell.api import Floats, Values
from stirwell.api.data import placement_at
from stirwell.statistics import stop_rule
from stirwell.statistics.estimator import BandEstimate, Estimator
from stirwell.statistics.exploration import Exploration
from stirwell.statistics.goal import REFLECTIONS, Goal
from stirwell.statistics.guards import Finding, Revisits, Standstill, level_changed
from stirwell.statistics.placements import TYPICAL_SPREAD
from stirwell.statistics.sums import squared
from stirwell_protocol.messages import Outcome

_SMALL_UNCERTAINTY = TYPICAL_SPREAD / 2
_MUCH_UNSTIRRED = 0.25  # of u²
_ENOUGH_PLACEMENTS = 2.5  # three, of which the last may be shorter
_CLEARLY = 3.5  # standard errors
_RIPPLE = 1.3  # of u²


class Assessment:
    """The statistics, the guards and the stop rule of one run."""

    def __init__(
        self,
        goal: Goal,
        frequency_hz: Floats,
        spans_deg: Sequence[float] | None,
        sectors_deg: Sequence[float | None] = (),
        placements: int = 0,
    ) -> None:
        """`spans_deg` is the arc that the plan covers on each axis, if that is known.

        A live run gives `sectors_deg`, from which `placement_at` finds the placements. Recorded data give the number
        of `placements` that they hold.
        """
        self.goal = goal
        self.points = len(frequency_hz)
        self.findings: dict[str, Finding] = {}
        """The first of each kind, or the first that is fatal."""
        self.noise = 0.0
        """The change between two sweeps at one position."""
        self.estimator = Estimator(frequency_hz, goal.bands, goal.quantity)
        self.exploration = Exploration(spans_deg, placements)
        self._sectors_deg = sectors_deg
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
        """Measure the noise from two or more sweeps at one position."""
        noise = squared(np.diff(repeats, axis=0)).mean(axis=0) / 2
        self.estimator.set_noise(noise)
        self.noise = 2 * float(noise.mean())
        self._standstill.noise = self.noise

    def add(self, values: Values, angles_deg: Sequence[float] | None, placement: int | None = None) -> None:
        """Take a sample. Unless its placement is given, that follows from the angles of the turntables."""
        if placement is None and angles_deg is not None and self._sectors_deg:
            placement = placement_at(angles_deg, self._sectors_deg)
        self.estimator.add(values, angles_deg, placement)
        self.exploration.add(angles_deg, placement)
        self.note(self._standstill.add(values, angles_deg))
        if angles_deg is not None:
            self.note(self._revisits.add(angles_deg, placement))

    def note(self, finding: Finding | None) -> None:
        """Keep a finding, unless one of its kind is known that is just as grave."""
        if finding is None:
            return
        known = self.findings.get(finding.code)
        if known is None or (finding.fatal and not known.fatal):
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
        uncertainty = self.estimates[index].uncertainty
        return uncertainty.value if uncertainty else 1.0

    def misses_placement(self, index: int) -> bool:
        """Whether a band's uncertainty leaves out the difference between placements where that is likely to matter.

        It matters where the other terms are small, as with frequency stirring. It is likely to be large where much
        power is unstirred, where the field is not quite Gaussian, or where the mean power scatters over frequency by
        more than its uncertainty.
        """
        band = self.estimates[index]
        if band.uncertainty is None or band.fading is None or band.placement_spread:
            return False
        if self.goal.quantity.stirring_hz or band.uncertainty.value < _SMALL_UNCERTAINTY:
            return True
        much_unstirred = min(_MUCH_UNSTIRRED * band.uncertainty.value**2, TYPICAL_SPREAD**2)
        if band.uncertainty.gaussian.evident_unstirred > much_unstirred:
            return True
        if band.has_few_modes:
            return True
        if self.goal.quantity.has_phase and abs(band.fading.excess) > _CLEARLY * band.fading.error:
            return True
        return band.scatter is not None and band.scatter.low > _RIPPLE * band.uncertainty.value**2

    def met(self, index: int) -> bool:
        if self.fault or self.awaits_placement_term(index):
            return False
        return stop_rule.target_met(self.estimates[index], self.positions, self.goal.targets[index])

    def awaits_placement_term(self, index: int) -> bool:
        """Whether a band lacks a term that is likely to matter, and that the positions to come will give."""
        return self.exploration.awaits_placements and (self.misses_placement(index) or self.has_few_placements(index))

    def has_few_placements(self, index: int) -> bool:
        """Whether a band's placement term rests on only two placements, which are too few for a true interval."""
        band = self.estimates[index]
        if band.placement_spread is None or band.spread_is_characterised:
            return False
        return self.estimator.placements.effective < _ENOUGH_PLACEMENTS

    def outcome(self, ending: Outcome | None = None) -> Outcome | None:
        """Why to stop now, or None to go on. The worst band decides. `ending` is a reason from outside the data."""
        if self.fault:
            return "fault"
        if self.positions == self.goal.max_positions:
            ending = "limit_reached"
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
        """The forecast for the slowest band. None if a band's target is not in sight."""
        forecasts = [
            stop_rule.positions_needed(band, self.positions, target, self.exploration.complete)
            for band, target in zip(self.estimates, self.goal.targets, strict=True)
        ]
        return None if None in forecasts else max(filter(None, forecasts))

    def unstirred_targets(self) -> tuple[float, ...]:
        """What each band's target amounts to before frequency stirring."""
        if not self.positions:
            return self.goal.targets
        bands = zip(self.estimates, self.goal.targets, strict=True)
        return tuple(target * math.sqrt(band.stirred_frequencies) for band, target in bands)

    def placement_shares(self) -> tuple[float, ...]:
        """For each band, the share of its target's variance that the placement term takes at a single placement.

        A plan steers by this. So where the term is likely to matter and is not characterised, it is at least typical.
        """
        shares = []
        for index, band in enumerate(self.estimates):
            variance = band.placement_spread.variance.value if band.placement_spread else 0.0
            if self.misses_placement(index) or (band.placement_spread and not band.spread_is_characterised):
                variance = max(variance, TYPICAL_SPREAD**2)
            shares.append(variance / self.goal.targets[index] ** 2)
        return tuple(shares)
