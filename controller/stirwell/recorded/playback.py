"""Feeding recorded sweeps to an assessment, as a live run would have."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from stirwell.api import Measurement, Recording, Values
from stirwell.recorded.files import Source, blamed_on, check_values
from stirwell.recorded.selection import some_positions
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.characterised import parse_spreads
from stirwell.statistics.exploration import spans_of
from stirwell.statistics.goal import Goal, choose_parameter
from stirwell.statistics.guards import DeadSweeps, Finding, signal_lost
from stirwell_protocol import Request

_MOST_DEAD_IN_A_ROW = 3
_DRIFT_LOOKS = 64
_MOST_LISTED = 10


class Playback:
    """Plays one parameter of a file into an assessment, and leaves out its dead sweeps."""

    def __init__(self, source: Source, request: Request) -> None:
        self.left_out: list[int] = []
        """The positions of dead sweeps, counted from 1."""
        self._source = source
        recording, run = source.recording, source.run
        parameter = choose_parameter(request.parameter, recording.traces)
        with blamed_on(source.path):
            characterised = parse_spreads(run.placement_spreads) if run else []
        goal = Goal.of(request, recording.frequency_hz, parameter, recording.has_phase(parameter), characterised)
        self._whole = Measurement(recording, parameter, goal.bands, source.positions)
        if run:  # only what the run knew at the time, so that the figures come out as they did live
            self.assessment = Assessment(goal, recording.frequency_hz, run.header.spans_deg)
            if run.repeats[parameter].shape[0] > 1:
                self.assessment.add_repeats(run.repeats[parameter][:, :])
        else:
            spans_deg = None if recording.angles_deg is None else spans_of(recording.angles_deg)
            placements = 0 if recording.placement is None else len(np.unique(recording.placement))
            self.assessment = Assessment(goal, recording.frequency_hz, spans_deg, placements=placements)

    @property
    def recording(self) -> Recording:
        """The recording without its dead sweeps."""
        whole = self._source.recording
        if not self.left_out:
            return whole
        rows = np.delete(np.arange(self._source.positions), np.subtract(self.left_out, 1))
        return some_positions(whole, rows)

    def play_all(self) -> None:
        """Play every sweep, and look for drift now and then and after the last."""
        positions = self._source.positions
        interval = 1 + positions // _DRIFT_LOOKS
        for count, _ in enumerate(self.steps(), 1):
            if (positions - count) % interval == 0:
                self.look_for_drift()

    def steps(self) -> Iterator[None]:
        """Play the sweeps, and yield after each."""
        dead = DeadSweeps()
        for values in islice(self._sweeps(), DeadSweeps.REFERENCES):  # the very first may be the dead one
            dead.accept(values)
        self._repeat_findings()
        for row, values in enumerate(self._sweeps()):
            if self._source.run is None and dead.is_dead(values):  # a live run has seen to its own
                self._leave_out(row + 1)
            else:
                dead.accept(values)
                self._add(row, values)
            yield

    def look_for_drift(self) -> None:
        """Note a step in the level. A run file needs none of this: its run went back and looked."""
        if self._source.run is None and (change := self.assessment.level_change()):
            self.assessment.note(change[1])

    def _add(self, row: int, values: Values) -> None:
        all_angles_deg = self._whole.angles_deg
        angles_deg = None if all_angles_deg is None else tuple(all_angles_deg[row].tolist())
        all_placements = self._source.recording.placement
        placement = None if all_placements is None else int(all_placements[row])
        self.assessment.add(values, angles_deg, placement)
        self._repeat_findings()

    def _repeat_findings(self) -> None:
        """Note what the live run found at this position."""
        if self._source.run is None:
            return
        for position, code, message, fatal in self._source.run.findings:
            if position == self.assessment.positions:
                self.assessment.note(Finding(code, message, bool(fatal)))

    def _leave_out(self, position: int) -> None:
        self.left_out.append(position)
        listed = ", ".join(map(str, self.left_out[:_MOST_LISTED]))
        if len(self.left_out) > _MOST_LISTED:
            listed += " …"
        message = (
            f"the sweep at position {listed} lies far below the others, and is left out. Measure it again if you can."
        )
        self.assessment.findings["dead_sweep"] = Finding("dead_sweep", message)
        first = position - _MOST_DEAD_IN_A_ROW
        if self.left_out[-1 - _MOST_DEAD_IN_A_ROW :] == list(range(first, position + 1)):
            self.assessment.note(signal_lost(first))

    def _sweeps(self) -> Iterator[Values]:
        with blamed_on(self._source.path):
            for position, values in enumerate(self._whole.sweeps(), 1):
                check_values(values, position, self._whole.recording.frequency_hz, self._whole.parameter)
                yield values
