"""One sweep from its trigger to its end, with the user's averaging started afresh."""

import threading
import time

from stirwell.api import LinkError
from stirwell_plugins.receivers.vna.dialect import matches
from stirwell_plugins.receivers.vna.panel import Panel
from stirwell_plugins.receivers.vna.session import Session

_MARGIN = 1.5
_LONG_S = 0.25
_POLL_S = 0.01
_OPERATION_COMPLETE = 1  # a bit of *ESR?


class Trigger:
    def __init__(self, session: Session, panel: Panel, sweep_time_s: float) -> None:
        self._session = session
        dialect, averaging = session.dialect, session.dialect.averaging
        self.averages = _averages(session)
        self._restart: tuple[str, ...] = ()
        self._start, self._triggers = dialect.trigger.start, 1
        if averaging and self.averages > 1 and not session.holds(averaging.per_point):
            panel.change(session, {key: text.format(averages=self.averages) for key, text in averaging.hold.items()})
            self._restart = averaging.restart  # or the average would reach back to earlier positions
            self._start = averaging.start or self._start
            self._triggers = self.averages if averaging.trigger_each else 1

        # The time reported is that of one driven port, and a corrected sweep drives each in turn.
        ports = max(2, session.number_if_known(dialect.sweep.ports) or 0)
        self.limit_s = session.link.timeout_s + _MARGIN * ports * self.averages * sweep_time_s
        self._polls = dialect.trigger.poll and self.averages * sweep_time_s > _LONG_S and _can_poll(session)

    def sweep(self, given_up: threading.Event) -> None:
        link, finished = self._session.link, self._session.dialect.trigger.finished
        deadline_s = time.monotonic() + self.limit_s
        link.write(*self._restart)
        for _ in range(self._triggers):
            _stop_if(given_up.is_set())
            link.write(*self._start)
            if self._polls:
                self._poll(deadline_s, given_up)
            if (answer := link.query("*OPC?", deadline_s - time.monotonic())).lstrip("+") != "1":
                link.cut()
                raise LinkError(f'the VNA answered "{answer[:40]}" to *OPC?. Check that no other program is using it.')
        if finished and not matches(finished.answer, link.query(finished.query)):
            raise LinkError("the VNA stopped before its sweep was finished. Check that nobody else is using it.")

    def _poll(self, deadline_s: float, given_up: threading.Event) -> None:
        """An instrument that waits in *OPC? hears nothing else, not even the command to switch its RF off."""
        link = self._session.link
        link.write("*OPC")
        while not int(link.query_number("*ESR?", deadline_s - time.monotonic())) & _OPERATION_COMPLETE:
            _stop_if(given_up.wait(_POLL_S))
            if time.monotonic() + _POLL_S > deadline_s:
                raise LinkError(
                    f"the VNA did not finish its sweep in {self.limit_s:.3g} s. "
                    "Check that it waits for no external trigger, or raise vna.timeout."
                )


def _stop_if(given_up: bool) -> None:
    if given_up:
        raise LinkError("the VNA's sweep was broken off. Measure this position again.")


def _averages(session: Session) -> int:
    averaging = session.dialect.averaging
    if averaging is None or (averaging.state and not session.state_if_known(averaging.state)):
        return 1
    return max(1, int(session.link.query_number(averaging.count)))


def _can_poll(session: Session) -> bool:
    session.link.write("*OPC")
    return bool(int(session.number_if_known("*ESR?") or 0) & _OPERATION_COMPLETE)
