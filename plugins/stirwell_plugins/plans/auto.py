"""The default plan: it learns how fast each axis decorrelates, and takes the steps that reach the target soonest.

Travel is most of a run's time, so the best steps are small ones that never reverse. The stirrers first move one at a
time, then together. After 5, 12 and 24 sweeps a model is fitted, and candidate steps are compared by the time that the
model needs with them. From then on the steps stay as they are.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from stirwell.api import Axis, Feedback, Floats, Plan, PlanRequest, Settings, Sweep, Values, hookimpl
from stirwell_plugins.plans import spread
from stirwell_plugins.plans.correlation_model import CorrelationModel, squared_chords

_FIRST_STEP_DEG = 6.0
_REFITS = (5, 12, 24)
_PROBES = 256
_CANDIDATES = 240
_STEP_RANGE_DEG = (1.0, 60.0)
_SURVEY_STEP_DEG = 5.0  # a turn in 72 positions, after which a floor can be trusted
_TURNTABLE_GAIN = 0.93  # it stays at rest, and spares its cables, unless it shortens the run to this


def positions(request: PlanRequest, options: Settings) -> Iterator[Sequence[float]]:
    if (feedback := request.feedback) is None:
        yield from spread.positions(request, options)
        return
    axes, is_stirrer = request.axes, np.array([axis.role == "stirrer" for axis in request.axes])
    joint_deg = _FIRST_STEP_DEG * 0.87 ** np.arange(len(axes)) * (is_stirrer | ~is_stirrer.any())
    opening = [step for step in np.diag(joint_deg) if step.any()]
    steps_deg, travelled_deg, sweeps, patience = joint_deg, np.zeros(len(axes)), list[Sweep](), math.inf
    for n in count(1):
        yield [_fold(axis, angle) for axis, angle in zip(axes, travelled_deg.tolist(), strict=True)]
        if feedback.sweep and len(sweeps) < _REFITS[-1]:
            sweeps.append(feedback.sweep)
            if len(sweeps) in _REFITS:
                models = _fit(feedback, sweeps, is_stirrer)
                steps_deg, needed = _best_steps(request, feedback, models, may_turn=len(sweeps) > _REFITS[0])
                patience = max(1.3 * needed, _REFITS[-1] + 2)
                if len(sweeps) == _REFITS[-1]:
                    feedback.notes.append(_describe(axes, models, steps_deg))
        if n > patience and not steps_deg.all():  # the model missed something, and an idle turntable may remove it
            steps_deg = np.where(steps_deg, steps_deg, max(_SURVEY_STEP_DEG, 0.77 * steps_deg.max()))
        travelled_deg = travelled_deg + (opening.pop(0) if opening else steps_deg)


def _fold(axis: Axis, travelled_deg: float) -> float:
    """An axis with limits goes to and fro, which spares it the way back."""
    if axis.travel_deg is None:
        return axis.wrap(travelled_deg)
    low, high = axis.travel_deg
    return min(high, max(low, high - abs((travelled_deg - low) % (2 * (high - low)) - (high - low))))


def _fit(feedback: Feedback, sweeps: list[Sweep], is_stirrer: Values) -> list[CorrelationModel]:
    angles_deg, models = np.array([sweep.angles_deg for sweep in sweeps]), []
    for band in feedback.setup.bands:
        columns = slice(band.columns.start, band.columns.stop, math.ceil(band.points / _PROBES))
        values = np.array([sweep.traces[feedback.setup.parameter][columns] for sweep in sweeps])
        models.append(CorrelationModel.fit(angles_deg, values, is_stirrer))
    return models


def _best_steps(
    request: PlanRequest, feedback: Feedback, models: list[CorrelationModel], may_turn: bool
) -> tuple[Floats, int]:
    """The steps, and the positions that they should need."""
    is_stirrer = models[0].is_stirrer
    turning = _candidates(request.axes)
    steps_deg = turning * (is_stirrer | ~is_stirrer.any())
    if may_turn and not np.array_equal(steps_deg, turning):
        steps_deg = np.vstack([steps_deg, turning])
    horizon = min(request.count or 3600, round(max(300, 6 / min(feedback.targets) ** 2)), 3600)
    chords = squared_chords(steps_deg[:, None] * np.arange(horizon)[:, None])
    bands = zip(models, feedback.targets, strict=True)
    excess = np.max(
        [_variances(model.correlation(chords, feedback.stirred_only)) / target**2 for model, target in bands], axis=0
    )

    # Aiming a little lower too keeps steps out that would only just arrive, and then retrace their path.
    aim = max(1.0, 1.2 * excess.min())
    needed, surely_needed = (_first_within(excess, level * aim) for level in (0.97, 0.87))
    moves_s = np.array([max(map(Axis.move_time_s, request.axes, steps)) for steps in steps_deg.tolist()])
    time_s = (feedback.dwell_s + moves_s) * (0.75 * needed + 0.25 * surely_needed)
    time_s /= np.where(steps_deg.all(axis=1), _TURNTABLE_GAIN, 1)
    if aim > 1.2:  # out of reach, it seems: the sooner every axis has been round, the sooner that is known
        slowest_deg = np.min(steps_deg, axis=1, where=steps_deg > 0, initial=360)
        time_s *= np.where(slowest_deg < _SURVEY_STEP_DEG, 100, 1)
    best = int(time_s.argmin())
    return steps_deg[best], int(needed[best]) if aim <= 1.2 else 0


def _candidates(axes: Sequence[Axis]) -> Floats:
    """Candidates × axes. In each, every axis goes nearly as far as it can in one time, since they move at once."""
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


def _describe(axes: Sequence[Axis], models: list[CorrelationModel], steps_deg: Floats) -> str:
    widths_deg = 2 * np.max([model.half_angles_deg for model in models], axis=0)
    parts = [
        f"{axis.name} steps by {step:.1f}° (coherence angle {width:.2g}°)" if step else f"{axis.name} rests"
        for axis, step, width in zip(axes, steps_deg, widths_deg, strict=True)
    ]
    return f"{', '.join(parts)}."


@hookimpl
def stirwell_plans() -> list[Plan]:
    return [Plan("auto", "learns the steps that reach the target soonest", positions, adaptive=True)]
