"""The checks that only a live run can make, since they take sweeps of their own. All are stored, and none counts."""

import math
from collections.abc import Sequence

import numpy as np

from stirwell.acquisition.ordering import move_times_s
from stirwell.acquisition.recorder import Recorder
from stirwell.acquisition.rig import Rig
from stirwell.api import Complexes, Sweep
from stirwell.statistics import repeatability
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.guards import STALL_REMEDY, DeadSweeps, Finding, change, frozen_trace, level, signal_lost
from stirwell.statistics.stop_rule import FEWEST_POSITIONS

_NOISE_VALUES = 32
_NUDGES_DEG = (10.0, 35.0)
_LONGEST_SETTLE_S = 30.0
_RETAKES = 2
_REVISIT_EVERY = 200
_MOST_REFERENCES = 64


class CheckSweeps:
    """Measures the noise, tries the stirrers, retakes doubtful sweeps, and revisits an early position."""

    def __init__(self, rig: Rig, recorder: Recorder, assessment: Assessment, spans_deg: Sequence[float]) -> None:
        self._rig = rig
        self._recorder = recorder
        self._assessment = assessment
        self._axes = rig.axes.all
        self._stirrers = [
            n for n, axis in enumerate(self._axes) if axis.role == "stirrer" and axis.zero != "hand" and spans_deg[n]
        ]
        self._dead = DeadSweeps()
        self._references: list[tuple[int, tuple[float, ...], Complexes]] = []
        self._revisited_at = 0
        self._vna_checked_at = 0
        self._disturbances = 0

    async def begin(self) -> None:
        """Measure the noise where the axes stand. Then see that each stirrer changes the field, and comes to rest."""
        here_deg = self._rig.axes.angles_deg
        points = min(band.points for band in self._assessment.goal.bands)
        wanted = 1 + math.ceil(_NOISE_VALUES / points)
        taken: list[Sweep] = []
        while len(repeats := self._alive(taken)) < wanted and len(taken) < wanted + _RETAKES:
            taken.append(await self._rig.look(0, here_deg, settle_s=0 if taken else None))
        for sweep in taken:
            await self._keep(sweep, "noise" if any(sweep is repeat for repeat in repeats) else "dead")
        if len(repeats) < 2:
            return self._assessment.note(signal_lost(1))
        self._assessment.add_repeats(np.array([self._values(repeat) for repeat in repeats]))
        self.accept(repeats[-1])
        await self._try_stirrers(repeats[-1])
        return None

    async def carry_on(self, here: Sweep) -> None:
        """Try the stirrers after a resumption, whose own comparison stands for a revisit."""
        self._revisited_at = self._assessment.positions
        self._vna_checked_at = self._assessment.positions
        await self._try_stirrers(here)

    def doubt(self, sweep: Sweep) -> str | None:
        """What seems wrong with a sweep that is about to be recorded."""
        values = self._values(sweep)
        last = self.last
        if sweep.angles_deg != last.angles_deg and np.array_equal(values, self._values(last)):
            return "frozen"
        return "dead" if self._dead.is_dead(values) else None

    def accept(self, sweep: Sweep) -> None:
        """Take this sweep as the one that the next is compared with. Early ones are kept for revisits."""
        self.last = sweep
        self._dead.accept(self._values(sweep))
        if 0 < sweep.position <= _MOST_REFERENCES:
            self._references.append((sweep.position, sweep.angles_deg, self._values(sweep).astype(np.complex64)))

    async def retake(self, sweep: Sweep) -> Sweep | None:
        """Measure a doubtful sweep's position again. None if it stays wrong, which is a fault."""
        first = self.doubt(sweep)
        for attempt in range(_RETAKES + 1):
            if (doubt := self.doubt(sweep)) is None:
                self._assessment.note(_taken_again(sweep.position, first))
                return sweep
            await self._recorder.keep(sweep, doubt)
            if attempt < _RETAKES:
                earlier = self._values(sweep)
                sweep = await self._rig.look(sweep.position, sweep.angles_deg)
                if doubt == "dead" and change(earlier, self._values(sweep)) < 0.2 * level(earlier):
                    return sweep  # noise would not repeat itself: this is a true fade
        self._assessment.note(signal_lost(sweep.position) if doubt == "dead" else frozen_trace(sweep.position, True))
        return None

    @property
    def revisit_due(self) -> bool:
        positions = self._assessment.positions
        doubt = positions > 1.25 * self._revisited_at and self._assessment.level_change() is not None
        disturbed = positions >= FEWEST_POSITIONS and self._rig.disturbances > self._disturbances
        return doubt or disturbed or positions >= self._revisited_at + _REVISIT_EVERY

    async def check_vna(self) -> None:
        """Read the VNA's settings again. A change at its panel would else be missed, or blamed on the chamber."""
        assessment = self._assessment
        if change := await self._rig.find_vna_change(wait=not assessment.fault):
            assessment.note(_vna_changed(change, self._vna_checked_at))
        self._vna_checked_at = assessment.positions

    async def revisit(self) -> None:
        """Go back to an early position. A drift shows there, and so does a stirrer that has stalled since."""
        assessment = self._assessment
        self._revisited_at = assessment.positions
        self._disturbances = self._rig.disturbances
        bands = [(n, band) for n, band in enumerate(assessment.estimates) if repeatability.can_compare(band)]
        step = assessment.level_change()
        if not bands:  # going back would prove nothing, so a step in the level stands, as in a file
            assessment.note(step[1] if step else None)
            return await self._try_stirrers(await self._look(self.last.angles_deg, "nudge"))
        early = self._references[: max(1, min(assessment.positions // 4, step[0] if step else _MOST_REFERENCES))]
        times_s = move_times_s(self._axes, np.array(self._rig.axes.angles_deg), np.array([r[1] for r in early]))
        position, angles_deg, earlier = early[int(times_s.argmin())]
        later = await self._look(angles_deg, "revisit")
        for index, band in bands:
            steady = assessment.estimator.bands[index].sums.mean if assessment.goal.quantity.stirred_only else 0
            columns = band.band.columns
            seen = repeatability.likeness(earlier[columns] - steady, self._values(later)[columns] - steady, band)
            if not seen.same_field and index == bands[0][0]:
                await self._try_stirrers(later)
            if not assessment.fault:
                assessment.note(repeatability.judge_revisit(seen, band, position, assessment.goal.targets[index]))
        return None

    async def _try_stirrers(self, here: Sweep) -> None:
        for index in self._stirrers:
            before = self._values(here)
            for nudge_deg in _NUDGES_DEG:
                here = await self._look(self._nudged(here.angles_deg, index, nudge_deg), "nudge")
                if (moved := change(before, self._values(here))) > 3 * self._assessment.noise:
                    here = await self._await_rest(here, 4 * self._assessment.noise + 0.005 * moved)
                    break
            else:
                if moved == 0:
                    return self._assessment.note(frozen_trace(self._assessment.positions + 1, True))
                if level(before) > 10 * self._assessment.noise:  # else there is too little signal to tell
                    return self._assessment.note(_stalled(self._axes[index].name))
        return None

    def _nudged(self, angles_deg: Sequence[float], index: int, nudge_deg: float) -> list[float]:
        angles = list(angles_deg)
        axis = self._axes[index]
        angles[index] = axis.clamp(angles[index] + axis.room_deg(angles[index], nudge_deg))
        return angles

    async def _await_rest(self, sweep: Sweep, limit: float) -> Sweep:
        """Sweep again until two agree. If that takes a wait, the rest of the run gets it too."""
        rig = self._rig
        waited_s = 0.0
        wait_s = 0.0
        while rig.settle_s + waited_s < _LONGEST_SETTLE_S:
            began_s = rig.elapsed_s - rig.sweep_s
            earlier = sweep
            sweep = await self._look(sweep.angles_deg, "settling", wait_s)
            if change(self._values(earlier), self._values(sweep)) <= limit:
                break
            waited_s += rig.elapsed_s - rig.sweep_s - began_s
            wait_s = max(0.1, waited_s / 2)
        if waited_s:
            rig.settle_s = math.ceil(10 * 1.25 * (rig.settle_s + waited_s)) / 10
            message = (
                f"a stirrer was still swinging when the sweep began, so this run waits {rig.settle_s:g} s after each "
                f'move. Set motion.settle = "{rig.settle_s:g} s", or lower the acceleration.'
            )
            self._assessment.findings.pop("still_swinging", None)
            self._assessment.note(Finding("still_swinging", message))
        return sweep

    async def _look(self, angles_deg: Sequence[float], purpose: str, settle_s: float | None = None) -> Sweep:
        """Take and store a check sweep. A dead one would pass for a drift or a swing, so it is taken again."""
        for attempt in range(_RETAKES + 1):
            sweep = await self._rig.look(self._assessment.positions, angles_deg, settle_s)
            dead = attempt < _RETAKES and self._dead.is_dead(self._values(sweep))
            await self._keep(sweep, "dead" if dead else purpose)
            if not dead:
                break
        return sweep

    async def _keep(self, sweep: Sweep, purpose: str) -> None:
        await self._recorder.keep(sweep, purpose)
        if purpose == "dead":
            self._assessment.note(_taken_again(max(1, sweep.position), purpose))

    def _alive(self, sweeps: list[Sweep]) -> list[Sweep]:
        """Of sweeps at one position, those within 10 dB of the strongest."""
        powers = [level(self._values(sweep)) for sweep in sweeps]
        return [sweep for sweep, power in zip(sweeps, powers, strict=True) if power >= 0.1 * max(powers)]

    def _values(self, sweep: Sweep) -> Complexes:
        return sweep.traces[self._assessment.goal.parameter]


def _taken_again(position: int, doubt: str | None) -> Finding:
    message = f"a sweep at position {position} was {doubt}, and was taken again. If this recurs, check the VNA."
    return Finding("dead_sweep" if doubt == "dead" else "frozen_trace", message)


def _vna_changed(change: str, last_good_position: int) -> Finding:
    doubtful = f"The sweeps after position {last_good_position}" if last_good_position else "The run's sweeps"
    remedy = "Recall its state, leave its panel alone during a run, and measure again."
    return Finding("vna_changed", f"{change} {doubtful} may have been taken with other settings. {remedy}", fatal=True)


def _stalled(name: str) -> Finding:
    message = (
        f'turning "{name}" by {sum(_NUDGES_DEG):g}° changes the field no more than noise does. '
        f"Check that it turns. {STALL_REMEDY}"
    )
    return Finding("stirrer_stalled", message, fatal=True)
