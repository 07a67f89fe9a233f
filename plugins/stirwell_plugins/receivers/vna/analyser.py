"""One analyser's part in a run: set it up, sweep, read, switch its RF, and hand it back. Every call blocks."""

import contextlib
import threading
from collections.abc import Callable

from stirwell.api import Complexes, DeviceError, LinkError
from stirwell_plugins.receivers.vna import stimulus
from stirwell_plugins.receivers.vna.channels import hold_other_channels, require_channel
from stirwell_plugins.receivers.vna.connection import Connection
from stirwell_plugins.receivers.vna.description import Description, describe
from stirwell_plugins.receivers.vna.panel import Changes, Panel
from stirwell_plugins.receivers.vna.session import Session, is_on
from stirwell_plugins.receivers.vna.settings import ScpiSettings
from stirwell_plugins.receivers.vna.traces import Trace, provide_trace, read_trace
from stirwell_plugins.receivers.vna.trigger import Trigger

_NOTICEABLY_SLOWER = 2


class Analyser:
    """The instrument at one address, from its first opening until it is handed back, over any number of links."""

    _session: Session
    _traces: dict[str, Trace]

    def __init__(self, link: Connection, settings: ScpiSettings) -> None:
        self.link = link
        self.rf_wanted: bool | None = None
        """None leaves it as it is. Any thread may set this; `switch_rf` and `take_over` act on it."""
        self._settings = settings
        self._panels: dict[str, Panel] = {}  # by identity, as another instrument may come to answer at the address
        self._lacking: set[tuple[str, str]] = set()
        self._slowing: Changes | None = None
        self._beyond_calibrated_band = False
        self._ready = False
        """Set up and idle. While a sweep runs it is not, nor after one that was broken off."""

    @property
    def is_slowed(self) -> bool:
        return self._slowing is not None

    def take_over(self) -> Description:
        self._connect()
        return self._set_up()

    def describe(self) -> Description:
        """Read the instrument's state as it is now, without setting anything."""
        self._session.refuse_if_unfit()
        return describe(self._session, self._panel, self._traces, self._disobeyed)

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
        traces = {name: read_trace(self._session, trace, self._frequency_hz) for name, trace in self._traces.items()}
        self._session.check_errors("a sweep", LinkError)  # a refused trigger would have left the last position's trace
        return traces

    def slow_down(self, if_bandwidth_hz: float | None, sweep_time_s: float | None) -> bool:
        """Narrow the IF bandwidth or lengthen the sweep, until `restore_speed`. Tell whether it has become slower."""
        if not (self._ready and self.link.is_open):
            self.take_over()
        session = self._session
        sweep = session.dialect.sweep
        settings = {}
        if if_bandwidth_hz and sweep.if_bandwidth:
            settings[sweep.if_bandwidth] = f"{if_bandwidth_hz:.12g}"
        if sweep_time_s:
            settings |= {name: value.format(seconds=f"{sweep_time_s:.3g}") for name, value in sweep.lengthen.items()}
        points = len(self._frequency_hz)
        time_before_s = stimulus.sweep_time_s(session, points)
        bandwidth_before_hz = stimulus.read_setting(session, "if_bandwidth") or 0.0

        self._ready = False
        self._slowing = Changes()
        self._slowing.make_if_known(session, settings)
        self._abort()  # on a LibreVNA, a new setting starts a sweep
        time_s = stimulus.sweep_time_s(session, points)
        bandwidth_hz = stimulus.read_setting(session, "if_bandwidth") or bandwidth_before_hz
        least_time_s = points / bandwidth_hz if bandwidth_hz else 0.0  # in case it reports the time before the change
        self._trigger = Trigger(session, self._panel, max(time_s, least_time_s))
        self._ready = True
        return time_s > _NOTICEABLY_SLOWER * time_before_s or bandwidth_hz < bandwidth_before_hz / _NOTICEABLY_SLOWER

    def restore_speed(self) -> None:
        if self.is_slowed:
            self._on_any_link(self._undo_slowing)

    def switch_rf(self) -> None:
        self._on_any_link(self._apply_rf)

    def silence(self) -> None:
        """Switch RF off without setting up a sweep, so that it works in a CW sweep too."""
        self._connect()
        self._panels[self._session.identity] = Panel(self._session)
        self.rf_wanted = False
        if self._switches_rf:
            self._apply_rf()
            return
        self._session.errors()  # left by whoever used it last
        self._hold()
        self._apply_rf()
        self._session.refuse_if_unfit()  # in such a state, a held sweep may not mean that the source is off

    def hand_back(self) -> None:
        """Close the link, and leave the instrument as it was found. If RF must be off, leave it silent instead."""
        try:
            if not self._panels:
                return
            if self.rf_wanted is False:
                self.switch_rf()
                self.restore_speed()
            else:
                self.restore_speed()
                self._on_any_link(self._restore)
        finally:
            self.link.close()

    @property
    def _panel(self) -> Panel:
        return self._panels[self._session.identity]

    @property
    def _is_ours(self) -> bool:
        """False for an instrument that was refused. Nothing on it has been changed."""
        return self._session.identity in self._panels

    @property
    def _switches_rf(self) -> bool:
        return self._is_ours and self._panel.rf_on is not None

    def _connect(self) -> None:
        self._ready = False
        self.link.open()
        if self.rf_wanted is False:  # ahead of any query, for which a busy instrument might keep us waiting
            self.link.write(*self._silencing())
        try:
            self._session = Session(self.link, self._settings, self._lacking)
        except DeviceError:
            self.link.cut()
            raise

    def _set_up(self) -> Description:
        self._ready = False
        session = self._session
        session.refuse_if_unfit()
        require_channel(session)
        stimulus.refuse_conflicts(session)
        session.errors()  # left by whoever used it last
        if not self._is_ours:
            self._panels[session.identity] = Panel(session)
        self._undo_slowing()

        self._hold()
        session.command(*session.dialect.format)
        stimulus.apply_settings(session)
        self._traces = {
            name: provide_trace(session, self._settings.on_instrument(name)) for name in self._settings.parameters
        }
        self._abort()  # on a LibreVNA, a new setting starts a sweep

        found = describe(session, self._panel, self._traces, self._disobeyed)
        self._beyond_calibrated_band = found.beyond_calibrated_band
        stimulus.require_configured_ends(session, found.frequency_hz)
        self._frequency_hz = found.frequency_hz
        self._trigger = Trigger(session, self._panel, stimulus.sweep_time_s(session, len(found.frequency_hz)))
        self._apply_rf()
        session.errors()  # from optional commands
        self._ready = True
        return found

    def _hold(self) -> None:
        """Stop all channels, and make the settings that last only as long as we have the instrument."""
        session = self._session
        dialect = session.dialect
        changes = self._panel.changes
        self._disobeyed = hold_other_channels(session, self._panel)
        changes.make(session, dialect.trigger.hold)
        self._disobeyed += changes.make_if_known(session, dialect.trigger.hold_if_known)
        if self._settings.power_dbm is not None:
            self._disobeyed += changes.make_if_known(session, dialect.sweep.manual_power)
        self._abort()

    def _abort(self) -> None:
        self.link.write(*self._session.dialect.trigger.abort)
        self._session.errors()  # some object when there is nothing to abort

    def _undo_slowing(self) -> None:
        if self._slowing is None or not self._is_ours:
            return
        self._ready = False  # so that the next sweep first checks that all is as it was
        self._abort()
        self.link.write(*self._slowing.undoing)
        self._abort()
        self._slowing = None

    def _silencing(self) -> list[str]:
        """The commands that switch the RF off, and stop a sweep if one may be running."""
        if not self._is_ours:
            return []
        dialect = self._session.dialect
        off = [f"{dialect.rf} 0"] if self._switches_rf else []
        hold = [f"{name} {value}" for name, value in dialect.trigger.hold.items()]
        abort = list(dialect.trigger.abort)
        if self._ready:  # one of them is enough, and the last sweep's data stay readable
            return off or hold or abort
        return off + hold + abort

    def _apply_rf(self) -> None:
        on = self.rf_wanted
        if on is None:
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
        if not self._is_ours:
            return
        panel = self._panel
        dialect = self._session.dialect
        if not self._ready:
            self._abort()
        if self._beyond_calibrated_band:  # or the next opening would take the wider band for the calibrated one
            start = f"{dialect.sweep.start} {panel.start_hz:.12g}"
            stop = f"{dialect.sweep.stop} {panel.stop_hz:.12g}"
            self.link.write(start, stop, start)  # some refuse a start above their present stop
            self._abort()
        if self.rf_wanted and panel.rf_on is not None:
            self.link.write(f"{dialect.rf} {panel.rf_on:d}")
        self.link.write(*panel.restoring)
        self._session.errors()  # its answer shows that the commands have arrived

    def _on_any_link(self, action: Callable[[], None]) -> None:
        """Do something on the present link if that still works, and else on a new one."""
        if self.link.is_open:
            with contextlib.suppress(DeviceError):
                return action()
        self._connect()
        return action()
