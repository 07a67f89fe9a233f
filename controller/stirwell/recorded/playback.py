"""Feeding recorded sweeps to an assessment, as a live run would have."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from stirwell.api import Measurement, Recording, Values
from stirwell.recorded.files import Source, blamed_on, check_values
from stirwell.recorded.selection import SomeRows
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.exploration import spans_of
from stirwell.statistics.goal import Goal, choose_parameter
from stirwell.statistics.guards import DeadSweeps, Finding, signal_lost
from stirwell_protocol import Request

_MOST_DEAD_IN_A_ROW = 3
_DRIFT_LOOKS = 64


class Playback:
    def __init__(self, source: Source, request: Request) -> None:
        self.left_out: list[int] = []
        """The positions of dead sweeps, counted from 1."""
        self._source, recording, run = source, source.recording, source.run
        parameter = choose_parameter(request.parameter, recording.traces)
        goal = Goal.of(request, recording.frequency_hz, parameter, recording.has_phase(parameter))
        self._whole = Measurement(recording, parameter, goal.bands, source.positions)
        covered_deg = None if recording.angles_deg is None else spans_of(recording.angles_deg)
        self.assessment = Assessment(goal, recording.frequency_hz, run.header.spans_deg if run else covered_deg)
        if run and run.repeats[parameter].shape[0] > 1:
            self.assessment.add_repeats(run.repeats[parameter][:, :])

    @property
    def recording(self) -> Recording:
        """Without the dead sweeps."""
        whole = self._source.recording
        if not self.left_out:
            return whole
        rows = np.delete(np.arange(self._source.positions), np.subtract(self.left_out, 1))
        traces = {name: SomeRows(traces, rows) for name, traces in whole.traces.items()}
        return replace(whole, traces=traces, angles_deg=None if whole.angles_deg is None else whole.angles_deg[rows])

    def play_all(self) -> None:
        for count, _ in enumerate(self.steps(), 1):
            if (self._source.positions - count) % (1 + self._source.positions // _DRIFT_LOOKS) == 0:
                self.look_for_drift()

    def steps(self) -> Iterator[None]:
        """Yields after each sweep."""
        assessment, angles_deg, dead = self.assessment, self._whole.angles_deg, DeadSweeps()
        for values in islice(self._sweeps(), DeadSweeps.REFERENCES):  # the very first may be the dead one
            dead.accept(values)
        self._repeat_findings()
        for position, values in enumerate(self._sweeps(), 1):
            if self._source.run is None and dead.is_dead(values):  # a live run has seen to its own
                self._leave_out(position)
            else:
                dead.accept(values)
                assessment.add(values, None if angles_deg is None else tuple(angles_deg[position - 1].tolist()))
                self._repeat_findings()
            yield

    def look_for_drift(self) -> None:
        """A live run has gone back and looked, and its findings stand."""
        if self._source.run is None and (change := self.assessment.level_change()):
            self.assessment.note(change[1])

    def _repeat_findings(self) -> None:
        for position, code, message, fatal in self._source.run.findings if self._source.run else ():
            if position == self.assessment.positions:
                self.assessment.note(Finding(code, message, bool(fatal)))

    def _leave_out(self, position: int) -> None:
        self.left_out.append(position)
        listed = ", ".join(map(str, self.left_out[:10])) + " …" * (len(self.left_out) > 10)
        message = (
            f"the sweep at position {listed} lies far below the others, and is left out. Measure it again if you can."
        )
        self.assessment.findings["dead_sweep"] = Finding("dead_sweep", message)
        if position - _MOST_DEAD_IN_A_ROW in self.left_out[-1 - _MOST_DEAD_IN_A_ROW : -_MOST_DEAD_IN_A_ROW]:
            self.assessment.note(signal_lost(position - _MOST_DEAD_IN_A_ROW))

    def _sweeps(self) -> Iterator[Values]:
        with blamed_on(self._source.path):
            for position, values in enumerate(self._whole.sweeps(), 1):
                check_values(values, position, self._whole.recording.frequency_hz, self._whole.parameter)
                yield values
