"""One analyser's part in a run: set it up, sweep, read, switch its RF, and hand it back. Every call blocks."""

import contextlib
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from stirwell.api import Complexes, DeviceError, Floats, LinkError, VnaSettings
from stirwell_plugins.receivers.vna.connection import Connection
from stirwell_plugins.receivers.vna.dialect import Dialect
from stirwell_plugins.receivers.vna.panel import Panel
from stirwell_plugins.receivers.vna.session import Session, is_on
from stirwell_plugins.receivers.vna.stimulus import apply_settings, frequency_axis_hz, read_setting, sweep_time_s
from stirwell_plugins.receivers.vna.traces import provide_trace, read_trace
from stirwell_plugins.receivers.vna.trigger import Trigger


@dataclass(frozen=True, eq=False)
class Description:
    identity: str
    frequency_hz: Floats
    corrected: bool | None
    switches_rf: bool
    fingerprint: Mapping[str, float]

    def agrees_with(self, other: "Description") -> bool:
        alike = (self.identity, self.corrected, self.fingerprint) == (
            other.identity,
            other.corrected,
            other.fingerprint,
        )
        return alike and np.array_equal(self.frequency_hz, other.frequency_hz)


class Analyser:
    _session: Session

    def __init__(self, link: Connection, settings: VnaSettings, dialect: Dialect | None) -> None:
        self.link = link
        self.rf_wanted: bool | None = None
        """None leaves it as it is. Any thread may set this; `switch_rf` and `take_over` act on it."""
        self._settings = settings
        self._dialect = dialect
        self._panels: dict[str, Panel] = {}  # by identity, as another instrument may come to answer at the address
        self._ready = False
        """Set up and idle. While a sweep runs it is not, nor after one that was broken off."""

    def take_over(self) -> Description:
        self._connect()
        return self._set_up()

    def sweep(self, expected: Description, given_up: threading.Event) -> None:
        if not (self._ready and self.link.is_open):
            found = self._set_up() if self.link.is_open else self.take_over()
            if not found.agrees_with(expected):
                self._ready = False
                raise LinkError("the VNA's settings changed while its sweep was broken off. Put them back.")
        if self.rf_wanted is False and not expected.switches_rf:
            raise DeviceError("this VNA cannot sweep with its RF off. Switch it on first.")
        self._ready = False
        self._trigger.sweep(given_up)
        self._ready = True

    def fetch(self) -> dict[str, Complexes]:
        if not self._ready:
            raise LinkError("the link to the VNA was lost after its sweep. Measure this position again.")
        traces: dict[str, Complexes] = {
            parameter: read_trace(self._session, trace, parameter.upper(), self._frequency_hz)
            for parameter, trace in self._traces.items()
        }
        self._session.check_errors("a sweep", LinkError)  # a refused trigger would have left the last position's trace
        return traces

    def switch_rf(self) -> None:
        self._on_any_link(self._apply_rf)

    def hand_back(self) -> None:
        try:
            if self._panels:
                self._on_any_link(self._apply_rf if self.rf_wanted is False else self._restore)
        finally:
            self.link.close()

    def _connect(self) -> None:
        self._ready = False
        self.link.open()
        if self.rf_wanted is False:  # ahead of any query, for which a busy instrument might keep us waiting
            self.link.write(*self._silencing())
        try:
            self._session = Session(self.link, self._dialect)
        except DeviceError:
            self.link.cut()
            raise

    def _set_up(self) -> Description:
        self._ready = False
        session, trigger = self._session, self._session.dialect.trigger
        session.refuse_if_unfit()
        session.errors()  # left by whoever used it last
        if session.identity not in self._panels:
            self._panels[session.identity] = Panel(session)
        panel = self._panels[session.identity]
        panel.change(session, trigger.hold)
        panel.change(session, trigger.hold_if_known, only_known=True)
        self._abort()
        session.command(*session.dialect.format)
        apply_settings(session, self._settings)
        self._traces = {name: provide_trace(session, name.upper()) for name in self._settings.parameters}
        self._abort()  # on a LibreVNA, a new setting starts a sweep

        self._frequency_hz = frequency_axis_hz(session)
        self._trigger = Trigger(session, panel, sweep_time_s(session, len(self._frequency_hz)))
        levels = {
            "power_dbm": read_setting(session, "power"),
            "if_bandwidth_hz": read_setting(session, "if_bandwidth"),
            "averages": self._trigger.averages,
        }
        corrected = session.state_if_known(session.dialect.correction)
        self._apply_rf()
        session.errors()  # from optional commands
        self._ready = True
        fingerprint = {key: float(value) for key, value in levels.items() if value is not None}
        return Description(session.identity, self._frequency_hz, corrected, self._switches_rf, fingerprint)

    def _abort(self) -> None:
        self.link.write(*self._session.dialect.trigger.abort)
        self._session.errors()  # some object when there is nothing to abort

    @property
    def _switches_rf(self) -> bool:
        panel = self._panels.get(self._session.identity)
        return panel is not None and panel.rf_on is not None

    def _silencing(self) -> list[str]:
        """The commands that switch the RF off, and stop a sweep if one may be running."""
        if self._session.identity not in self._panels:  # it was refused, and is none of our business
            return []
        dialect = self._session.dialect
        off = [f"{dialect.rf} 0"] if self._switches_rf else []
        hold = [f"{name} {value}" for name, value in dialect.trigger.hold.items()]
        abort = list(dialect.trigger.abort)
        return (off or hold or abort) if self._ready else off + hold + abort

    def _apply_rf(self) -> None:
        if (on := self.rf_wanted) is None:
            return
        rf = self._session.dialect.rf
        if not on:
            self.link.write(*self._silencing())
        elif self._switches_rf:
            self.link.write(f"{rf} 1")
        if not self._switches_rf:
            self.link.query("*IDN?")  # its answer shows that the commands have arrived
        elif is_on(self.link.query(f"{rf}?")) != on:
            raise DeviceError(f"the VNA did not switch its RF {'on' if on else 'off'}. Do so at its panel.")

    def _restore(self) -> None:
        if (panel := self._panels.get(self._session.identity)) is None:
            return
        if not self._ready:
            self._abort()
        if self.rf_wanted and panel.rf_on is not None:
            self.link.write(f"{self._session.dialect.rf} {panel.rf_on:d}")
        self.link.write(*panel.restoring)
        self._session.errors()  # its answer shows that the commands have arrived

    def _on_any_link(self, action: Callable[[], None]) -> None:
        """On the present link if that still works, else on a new one."""
        if self.link.is_open:
            with contextlib.suppress(DeviceError):
                return action()
        self._connect()
        return action()
