"""Picking up a run that was cut short: may it go on, and is this still its chamber?"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from stirwell.acquisition.recorder import Recorder
from stirwell.acquisition.rig import Rig
from stirwell.acquisition.search import correlations, locate
from stirwell.api import Complexes, DeviceError, Floats, InputError, Sweep
from stirwell.chamber.vna_state import VnaState
from stirwell.config import Config
from stirwell.statistics import repeatability
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.guards import Finding, level, thinned
from stirwell.store.reader import StoredRun, read_run
from stirwell_protocol import Request
from stirwell_protocol.messages import CUT_SHORT

_POSITIONS_FOR_A_MEAN = 4


@dataclass(frozen=True)
class Resumption:
    """The stored part of a run that is to be carried on."""

    path: Path
    run: StoredRun
    request: Request
    accept_change: bool

    @classmethod
    def of(cls, path: Path, config: Config, accept_change: bool) -> Self:
        """Read the run file, and raise an InputError if its run cannot go on in this chamber."""
        try:
            run = read_run(path)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        header = run.header
        axes = config.motion.axes
        if run.own_result and run.own_result["outcome"] not in CUT_SHORT:
            raise InputError(
                f"run {header.run_id} ended as {run.own_result['outcome']}, so there is nothing to resume."
            )
        if fatal := [message for _, _, message, is_fatal in run.findings if is_fatal]:
            raise InputError(f"run {header.run_id} cannot be resumed, because {fatal[0]}")
        if not all(run.paces):
            raise InputError(f"run {header.run_id} cannot be resumed, because its file lacks the sweeps' pace.")
        configured = config.chamber, [a.name for a in axes], [a.role for a in axes], list(config.vna.parameters)
        if (header.chamber, header.axes, header.roles, header.parameters) != configured:
            raise InputError(
                f"run {header.run_id} had another chamber, other axes or other parameters. "
                "Resume it with the configuration that is stored in its file."
            )
        return cls(path, run, Request.model_validate(header.request), accept_change)

    @property
    def vna(self) -> VnaState:
        header = self.run.header
        return VnaState(
            header.instrument,
            self.run.recording.frequency_hz,
            header.corrected,
            header.vna_settings,
            header.corrections,
        )

    def sweep(self, index: int) -> Sweep:
        recording = self.run.recording
        rows = (slice(index, index + 1), slice(None))
        assert recording.angles_deg is not None
        traces = {name: traces[rows][0] for name, traces in recording.traces.items()}
        return Sweep(index + 1, self.run.times[index], tuple(recording.angles_deg[index].tolist()), traces)


class Comparison:
    """The chamber now, against the positions that the run has stored."""

    def __init__(self, rig: Rig, recorder: Recorder, assessment: Assessment) -> None:
        self._rig = rig
        self._recorder = recorder
        self._assessment = assessment
        self._angles_deg: list[Sequence[float]] = []
        self._fields: list[Complexes] = []

    def add(self, sweep: Sweep) -> None:
        self._last = sweep
        self._angles_deg.append(sweep.angles_deg)
        self._fields.append(thinned(self._values(sweep)).astype(np.complex64))

    async def verify(self, next_deg: Sequence[float] | None, accept_change: bool) -> Sweep:
        """Repeat the last position. A refusal leaves the run as it was, to be tried again."""
        axes = self._rig.axes
        last = self._last
        steady = thinned(self._steady())
        stored = np.array(self._fields) - steady.astype(np.complex64)

        async def look(angles_deg: Sequence[float]) -> Floats:
            return correlations(stored, thinned(self._values(await self._look(angles_deg, "search"))) - steady)

        blind = [n for n, axis in enumerate(axes.all) if axis.zero == "start" and not axis.travel_deg]
        if blind and not (axes.has_moved and (await look(last.angles_deg))[-1] > repeatability.SAME_FIELD):
            await locate(axes, blind, np.array(self._angles_deg), np.array(next_deg or last.angles_deg), look)
        again = await self._look(last.angles_deg, "resume")
        if finding := self._judge(again, bool(blind)):
            if finding.fatal or not accept_change:
                remedy = (
                    "" if finding.fatal else " If you know better, accept the change: stirwell resume --accept-change."
                )
                raise DeviceError(f"the run was not resumed: {finding.message}{remedy}")
            self._assessment.note(finding)
        return again

    def _judge(self, again: Sweep, blind: bool) -> Finding | None:
        assessment = self._assessment
        steady = self._steady()
        earlier = self._values(self._last) - steady
        later = self._values(again) - steady
        for band, target in zip(assessment.estimates, assessment.goal.targets, strict=True):
            if repeatability.can_compare(band) and assessment.positions >= _POSITIONS_FOR_A_MEAN:
                seen = repeatability.likeness(earlier[band.band.columns], later[band.band.columns], band)
                if (finding := repeatability.judge_revisit(seen, band, again.position, target)) and finding.fatal:
                    return finding
        if repeatability.same_sweep(earlier, later, assessment.noise, min(assessment.goal.targets)):
            return None
        cause = ", or a stirrer without a home switch has lost its place" if blind else ""
        decibels = 10 * np.log10(max(level(later), 1e-30) / max(level(earlier), 1e-30))
        evidence = f"position {again.position} now gives another field ({decibels:+.2f} dB)"
        return Finding("chamber_changed", f"{evidence}. The chamber may have changed{cause}.")

    def _steady(self) -> Complexes:
        """The unstirred part to take off each sweep: an antenna's own reflection makes all positions look alike."""
        assessment = self._assessment
        steady = np.zeros(self._assessment.points, complex)
        if assessment.goal.quantity.stirred_only and assessment.positions >= _POSITIONS_FOR_A_MEAN:
            steady[:] = self._values(self._last)  # so that what lies outside the bands does not count
            for band in assessment.estimator.bands:
                steady[band.band.columns] = band.sums.mean
        return steady

    async def _look(self, angles_deg: Sequence[float], purpose: str) -> Sweep:
        await self._recorder.keep(sweep := await self._rig.look(self._last.position, angles_deg), purpose)
        return sweep

    def _values(self, sweep: Sweep) -> Complexes:
        return sweep.traces[self._assessment.goal.parameter]
