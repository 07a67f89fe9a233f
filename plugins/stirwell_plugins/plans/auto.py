"""The default plan: it learns how fast each axis decorrelates, and takes the steps that reach the target soonest.

Travel is most of a run's time, so the best steps are small ones that never reverse. The stirrers first move one at a
time, then together. After 5, 12 and 24 sweeps a model is fitted, and candidate steps are compared by the time that the
model needs with them. From then on the steps stay as they are. A turntable joins in where new placements reach the
target sooner than more stirring does.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from stirwell.api import Axis, Feedback, Floats, Plan, PlanRequest, Settings, Sweep, Values, hookimpl
from stirwell_plugins.plans import placements, spread
from stirwell_plugins.plans.correlation_model import CorrelationModel, squared_chords

_FIRST_STEP_DEG = 6.0
_REFITS = (5, 12, 24)
_PATIENCE = 1.3  # times the positions foreseen, after which idle axes are tried
_PROBES = 256
_CANDIDATES = 240
_STEP_RANGE_DEG = (1.0, 60.0)
_SURVEY_STEP_DEG = 5.0  # a turn in 72 positions, after which a floor can be trusted
_TURNTABLE_GAIN = 0.93  # it stays at rest, and spares its cables, unless it shortens the run to this


def positions(request: PlanRequest, options: Settings) -> Iterator[Sequence[float]]:
    if request.feedback is None:
        yield from spread.positions(request, options)
        return
    pilot = _Pilot(request, request.feedback)
    travelled_deg = np.zeros(len(request.axes))
    for position in count(1):
        yield [_fold(axis, angle) for axis, angle in zip(request.axes, travelled_deg.tolist(), strict=True)]
        travelled_deg = travelled_deg + pilot.step_after(position)


class _Pilot:
    """Chooses each step from the sweeps so far."""

    def __init__(self, request: PlanRequest, feedback: Feedback) -> None:
        self._request = request
        self._feedback = feedback
        axes = request.axes
        self._is_stirrer = np.array([axis.role == "stirrer" for axis in axes])
        self._always_moves = self._is_stirrer | ~self._is_stirrer.any()
        # A person is not asked at every position. Such an axis moves by a whole placement, now and then.
        self._by_hand = np.array([axis.zero == "hand" for axis in axes]) & ~self._always_moves
        self._is_turntable = ~self._always_moves & ~self._by_hand

        self._steps_deg: Floats = _FIRST_STEP_DEG * 0.87 ** np.arange(len(axes)) * self._always_moves
        self._opening: list[Floats] = [step for step in np.diag(self._steps_deg) if step.any()]
        self._sweeps: list[Sweep] = []
        self._patience = math.inf
        self._hand_steps_deg = np.where(self._by_hand, [Feedback.placement_deg(axis) for axis in axes], 0.0)
        self._hand_interval: int | None = None
        self._hand_moved_at = 0

    def step_after(self, position: int) -> Floats:
        if self._feedback.sweep and len(self._sweeps) < _REFITS[-1]:
            self._sweeps.append(self._feedback.sweep)
            if len(self._sweeps) in _REFITS:
                self._refit()
        placement_limits = position > _REFITS[-1] and max(self._feedback.placement_shares, default=0) >= 1
        if position > self._patience or placement_limits:
            self._wake_idle_axes(position)
        if self._opening:
            return self._opening.pop(0)
        if self._hand_interval and position - self._hand_moved_at >= self._hand_interval:
            self._hand_moved_at = position
            return np.asarray(self._steps_deg + self._hand_steps_deg)
        return self._steps_deg

    def _refit(self) -> None:
        models = _fit(self._feedback, self._sweeps, self._is_stirrer)
        may_turn = len(self._sweeps) > _REFITS[0]
        self._steps_deg, needed = self._best_steps(models, may_turn)
        if may_turn and self._relies_on_a_person:
            self._plan_hand_moves(models, needed)
        self._patience = max(_PATIENCE * needed, _REFITS[-1] + 2)
        if self._relies_on_a_person:  # `needed` counts the stirring only, and a person's time is dear
            self._patience *= 2
        if len(self._sweeps) == _REFITS[-1]:
            self._feedback.notes.append(self._describe(models))

    @property
    def _relies_on_a_person(self) -> bool:
        return bool(self._by_hand.any() and not self._is_turntable.any())

    def _wake_idle_axes(self, position: int) -> None:
        """The model has missed something, and new placements may remove it."""
        idle = self._is_turntable & (self._steps_deg == 0)
        if idle.any():
            self._steps_deg = np.where(idle, max(_SURVEY_STEP_DEG, 0.77 * self._steps_deg.max()), self._steps_deg)
            self._patience = 2 * position
        elif self._hand_interval is None and (self._relies_on_a_person or position > self._patience):
            self._hand_interval = max(placements.FEWEST_POSITIONS_AT_A_PLACEMENT, math.ceil(position / 2))

    def _plan_hand_moves(self, models: list[CorrelationModel], needed: int) -> None:
        feedback, axes = self._feedback, self._request.axes
        shares = []
        for model, target, share in zip(models, feedback.targets, self._placement_shares(), strict=True):
            unstirred = 0.0 if feedback.stirred_only else 1 - model.stirred_share
            shares.append(share + (unstirred / target) ** 2)
        position_s = feedback.dwell_s + _move_time_s(axes, self._steps_deg.tolist())
        axis = axes[int(self._by_hand.argmax())]
        self._hand_interval = placements.positions_per_placement(axis, needed, position_s, max(shares))

    def _placement_shares(self) -> Sequence[float]:
        return self._feedback.placement_shares or [0.0] * len(self._feedback.targets)

    def _best_steps(self, models: list[CorrelationModel], may_turn: bool) -> tuple[Floats, int]:
        """The steps, and the positions that they should need: 0 if the target seems out of reach."""
        axes = self._request.axes
        turning = _candidates(axes) * ~self._by_hand
        steps_deg = turning * self._always_moves
        if may_turn and self._is_turntable.any():
            steps_deg = np.vstack([steps_deg, turning])
        excess = self._excess(models, steps_deg)

        # Aiming a little lower too keeps steps out that would only just arrive, and then retrace their path.
        aim = max(1.0, 1.2 * excess.min())
        needed, surely_needed = (_first_within(excess, level * aim) for level in (0.97, 0.87))
        moves_s = np.array([_move_time_s(axes, steps) for steps in steps_deg.tolist()])
        time_s = (self._feedback.dwell_s + moves_s) * (0.75 * needed + 0.25 * surely_needed)
        time_s /= np.where(steps_deg[:, self._is_turntable].any(axis=1), _TURNTABLE_GAIN, 1)
        if aim <= 1.2:
            best = int(time_s.argmin())
            return steps_deg[best], int(needed[best])
        # The sooner every axis has been round, the sooner it is known whether the target is out of reach.
        slowest_deg = np.min(steps_deg, axis=1, where=steps_deg > 0, initial=360)
        time_s *= np.where(slowest_deg < _SURVEY_STEP_DEG, 100, 1)
        return steps_deg[int(time_s.argmin())], 0

    def _excess(self, models: list[CorrelationModel], steps_deg: Floats) -> Floats:
        """u² over the target's variance in the worst band: candidates × numbers of positions."""
        feedback = self._feedback
        horizon = min(self._request.count or 3600, round(max(300, 6 / min(feedback.targets) ** 2)), 3600)
        travel_deg = steps_deg[:, None] * np.arange(horizon)[:, None]
        chords = squared_chords(travel_deg)
        passed = np.ones(travel_deg.shape[:2])
        for index in np.flatnonzero(self._is_turntable):
            axis = self._request.axes[index]
            passed = np.maximum(passed, placements.placements_passed(axis, travel_deg[..., index]))

        excesses = []
        for model, target, share in zip(models, feedback.targets, self._placement_shares(), strict=True):
            if self._relies_on_a_person:  # what the stirrers cannot lower is left to `_plan_hand_moves`
                excesses.append(_variances(model.correlation(chords, stirred_only=True)) / target**2)
            else:
                variances = _variances(model.correlation(chords, feedback.stirred_only))
                excesses.append(variances / target**2 + share / passed)
        return np.asarray(np.max(excesses, axis=0))

    def _describe(self, models: list[CorrelationModel]) -> str:
        widths_deg = 2 * np.max([model.half_angles_deg for model in models], axis=0)
        parts = []
        for index, axis in enumerate(self._request.axes):
            if step_deg := self._steps_deg[index]:
                parts.append(f"{axis.name} steps by {step_deg:.1f}° (coherence angle {widths_deg[index]:.2g}°)")
            elif self._by_hand[index] and self._hand_interval:
                parts.append(f"{axis.name} is moved by hand after every {self._hand_interval} positions")
            else:
                parts.append(f"{axis.name} rests")
        return f"{', '.join(parts)}."


def _move_time_s(axes: Sequence[Axis], steps_deg: Sequence[float]) -> float:
    """The axes move at once, so the slowest decides."""
    return max(map(Axis.move_time_s, axes, steps_deg))


def _fold(axis: Axis, travelled_deg: float) -> float:
    """The angle after this much travel. An axis with limits goes to and fro, which spares it the way back."""
    if axis.travel_deg is None:
        return axis.wrap(travelled_deg)
    low, high = axis.travel_deg
    return min(high, max(low, high - abs((travelled_deg - low) % (2 * (high - low)) - (high - low))))


def _fit(feedback: Feedback, sweeps: list[Sweep], is_stirrer: Values) -> list[CorrelationModel]:
    """One model for each band."""
    angles_deg = np.array([sweep.angles_deg for sweep in sweeps])
    models = []
    for band in feedback.setup.bands:
        columns = slice(band.columns.start, band.columns.stop, math.ceil(band.points / _PROBES))
        values = np.array([sweep.traces[feedback.setup.parameter][columns] for sweep in sweeps])
        models.append(CorrelationModel.fit(angles_deg, values, is_stirrer))
    return models


def _candidates(axes: Sequence[Axis]) -> Floats:
    """Steps to try, candidates × axes. In each, every axis goes nearly as far as it can in the same time."""
    slowest = max(axes, key=lambda axis: (axis.role == "stirrer", axis.move_time_s(10)))
    times_s = [slowest.move_time_s(step) for step in np.geomspace(*_STEP_RANGE_DEG, _CANDIDATES)]
    grid_deg = np.geomspace(0.01, 100, 200)
    reach_deg = np.column_stack(
        [np.interp(times_s, [axis.move_time_s(step) for step in grid_deg], grid_deg) for axis in axes]
    )
    shares = 1 - 0.25 * (np.outer(np.arange(_CANDIDATES), spread.generalised_golden(len(axes))) % 1)
    return np.asarray(reach_deg * shares / shares.max(axis=1, keepdims=True))


def _variances(correlation: Floats) -> Floats:
    """u² after 1, 2, 3 … positions, from the correlation at lags 0, 1, 2 … (Pirkl et al., equation 19)."""
    counts = np.arange(1, correlation.shape[-1] + 1)
    return np.asarray(np.cumsum(2 * np.cumsum(correlation**2, axis=-1) - 1, axis=-1) / counts**2)


def _first_within(excess: Floats, level: float) -> Floats:
    """For each candidate, the positions until its excess falls to `level`; twice the horizon if it never does."""
    within = excess <= level
    return np.asarray(np.where(within.any(axis=1), within.argmax(axis=1) + 1, 2 * excess.shape[1]))


@hookimpl
def stirwell_plans() -> list[Plan]:
    return [Plan("auto", "learns the steps that reach the target soonest", positions, adaptive=True)]
