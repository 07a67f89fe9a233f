"""A run as the dashboard shows it, built up from the messages that MQTT carries too."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stirwell import tables
from stirwell.service.archive import Archive
from stirwell.statistics.sums import squared
from stirwell.web.thinning import Points, in_decibels
from stirwell_protocol import Event, Progress, Result, StoredSweep
from stirwell_protocol.messages import Message, Started, SweepTaken

_MOST_EVENTS = 50


class Curves:
    """The latest sweep and the mean of all."""

    def __init__(self, run_id: str, frequency_hz: Sequence[float], parameter: str, stirred_only: bool) -> None:
        self.angles_deg: list[list[float]] = []
        self._run_id = run_id
        self._frequency_hz = np.array(frequency_hz)
        self._parameter = parameter
        self._stirred_only = stirred_only
        self._sum = np.zeros(len(frequency_hz), complex)
        self._powers = np.zeros(len(frequency_hz))
        self._drawn: dict[str, Points] | None = {}

    def add(self, sweep: SweepTaken | StoredSweep) -> None:
        """Add a sweep if it is the next one. Any other is left for `catch_up`."""
        if sweep.position == len(self.angles_deg) + 1:
            self._latest = np.frombuffer(sweep.traces[self._parameter], "<c16")
            self._sum += self._latest
            self._powers += squared(self._latest)
            self.angles_deg.append(sweep.angles_deg)
            self._drawn = None

    async def catch_up(self, archive: Archive) -> bool:
        """Take one page from the run file. False if there was none."""
        for sweep in (page := await archive.sweeps(self._run_id, len(self.angles_deg), None)):
            self.add(sweep)
        return bool(page)

    def drawn(self) -> dict[str, Points]:
        if self._drawn is None:
            count = len(self.angles_deg)
            mean = self._powers / len(self.angles_deg)
            if self._stirred_only:
                mean = (mean - squared(self._sum / count)) * (count / (count - 1) if count > 1 else math.nan)
            powers = {"latest": squared(self._latest), "mean": mean}
            self._drawn = {name: in_decibels(self._frequency_hz, power) for name, power in powers.items()}
        return self._drawn


class RunView:
    """The present run of a job. `events` are those of the job's earlier runs."""

    def __init__(self, started: Started | None = None, events: Iterable[Event] = ()) -> None:
        self.started = started
        self.curves: Curves | None = None
        if started:
            stirred_only = started.measurand == "stirred"
            self.curves = Curves(str(started.run_id), started.frequency_hz, started.parameter, stirred_only)
        self.history: list[list[list[float | None]]] = []
        """For each position and band: the uncertainty, and the two ends of its interval."""
        self.events: deque[Event] = deque(events, maxlen=_MOST_EVENTS)
        self.progress: Progress | None = None
        self.result: Result | None = None

    def hear(self, message: Message) -> None:
        """Take note of a message. This runs on the measurement's event loop, so it does next to nothing."""
        match message:
            case SweepTaken() if self.curves:
                self.curves.add(message)
            case Progress():
                self.progress = message
                self.history.append([[band.uncertainty, *(band.uncertainty_interval or ())] for band in message.bands])
            case Result():
                self.result = message
            case Event() if message.code != "command_failed":
                self.events.append(message)

    @property
    def lags(self) -> bool:
        """Whether sweeps are missing from the curves, as after a resumption, which does not announce them again."""
        return self.curves is not None and len(self.curves.angles_deg) < len(self.history)

    def figures(self) -> dict[str, Any]:
        """All but what grows with the run."""
        return {
            "started": self.started and self.started.model_dump(exclude={"frequency_hz"}),
            "progress": self.progress and self.progress.model_dump(exclude={"methods"}),
            "result": self.result and self.result.model_dump(exclude={"methods", "skipped"}),
            "answer": answer_rows(self.result) if self.result else [],
            "events": [event.model_dump(include={"code", "message"}) for event in self.events],
        }


def answer_rows(result: Result) -> list[tuple[str, str]]:
    """A procedure's answer as labels and texts: its headline figures, and then its notes."""
    figures = result.methods.get(result.procedure)
    if not isinstance(figures, dict):
        return []
    notes = [str(note) for note in figures.get("notes") or ()]
    if notes and "about" not in figures:  # the notes are all that it has to show, as for a jog
        return [("", note) for note in notes]
    return [*tables.headlines(figures), *((note, "") for note in notes)]
