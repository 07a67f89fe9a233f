"""One sweep from its trigger to its end, with the user's averaging started afresh."""

import threading
import time

from stirwell.api import LinkError
from stirwell_plugins.receivers.vna.connection import NoAnswerError
from stirwell_plugins.receivers.vna.dialect import matches
from stirwell_plugins.receivers.vna.panel import Panel
from stirwell_plugins.receivers.vna.session import Session

_MARGIN = 1.5
_LONG_S = 0.25
_POLL_S = 0.01
_OPERATION_COMPLETE = 1  # a bit of *ESR?
_BROKEN_OFF = "the VNA's sweep was broken off. Measure this position again."


class Trigger:
    """The commands and the time limit of a sweep, for the settings that the instrument has when this is made."""

    def __init__(self, session: Session, panel: Panel, sweep_time_s: float) -> None:
        self._session = session
        self._other_channels = panel.other_channels
        dialect = session.dialect
        averaging = dialect.averaging
        averages = read_averages(session)
        self._restart: tuple[str, ...] = ()
        self._start = dialect.trigger.start
        self._triggers = 1
        if averaging and averages > 1 and not session.holds(averaging.per_point):
            panel.changes.make(session, {name: text.format(averages=averages) for name, text in averaging.hold.items()})
            self._restart = averaging.restart  # or the average would reach back to earlier positions
            self._start = averaging.start or self._start
            self._triggers = averages if averaging.trigger_each else 1

        # The time reported is that of one driven port, and a corrected sweep drives each in turn.
        ports = max(2, session.number_if_known(dialect.sweep.ports) or 0)
        # The other channels count too, in case the instrument does not hold them.
        all_channels_s = sweep_time_s + sum(self._other_channels.values())
        self._limit_s = session.link.timeout_s + _MARGIN * ports * averages * all_channels_s
        self._polls = dialect.trigger.poll and averages * all_channels_s > _LONG_S and _can_poll(session)

    def sweep(self, given_up: threading.Event) -> None:
        link = self._session.link
        deadline_s = time.monotonic() + self._limit_s
        link.write(*self._restart)
        for _ in range(self._triggers):
            if given_up.is_set():
                raise LinkError(_BROKEN_OFF)
            link.write(*self._start)
            try:
                self._await_end(deadline_s, given_up)
            except NoAnswerError:
                raise self._too_slow() from None
        finished = self._session.dialect.trigger.finished
        if finished and not matches(finished.answer, link.query(finished.query)):
            raise LinkError("the VNA stopped before its sweep was finished. Check that nobody else is using it.")

    def _await_end(self, deadline_s: float, given_up: threading.Event) -> None:
        link = self._session.link
        if self._polls:
            self._poll(deadline_s, given_up)
        answer = link.query("*OPC?", deadline_s - time.monotonic())
        if answer.lstrip("+") != "1":
            link.cut()
            raise LinkError(f'the VNA answered "{answer[:40]}" to *OPC?. Check that no other program is using it.')

    def _poll(self, deadline_s: float, given_up: threading.Event) -> None:
        """Ask again and again whether the sweep has ended. In *OPC? an instrument hears nothing, not even RF off."""
        link = self._session.link
        link.write("*OPC")
        while not int(link.query_number("*ESR?", deadline_s - time.monotonic())) & _OPERATION_COMPLETE:
            if given_up.wait(_POLL_S):
                raise LinkError(_BROKEN_OFF)
            if time.monotonic() + _POLL_S > deadline_s:
                raise self._too_slow()

    def _too_slow(self) -> LinkError:
        others = "no other channel is sweeping"
        if self._other_channels:
            others = f"its other channels ({', '.join(map(str, self._other_channels))}) are held"
        return LinkError(
            f"the VNA did not finish its sweep in {self._limit_s:.3g} s. Check that it is still on, that {others}, "
            "and that it waits for no external trigger, or raise vna.timeout."
        )


def read_averages(session: Session) -> int:
    """How many sweeps, or readings of each point, the user has chosen to average."""
    averaging = session.dialect.averaging
    if averaging is None:
        return 1
    if averaging.state and not session.state_if_known(averaging.state):
        return 1
    return max(1, int(session.link.query_number(averaging.count)))


def _can_poll(session: Session) -> bool:
    session.link.write("*OPC")
    return bool(int(session.number_if_known("*ESR?") or 0) & _OPERATION_COMPLETE)
