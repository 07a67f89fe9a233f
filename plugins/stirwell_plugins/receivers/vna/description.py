"""Reading everything about an instrument that must stay as it is during a run. No setting is changed here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stirwell.api import Floats, VnaWarning
from stirwell_plugins.receivers.vna.correction import read_corrections
from stirwell_plugins.receivers.vna.dialect import matches
from stirwell_plugins.receivers.vna.panel import Panel
from stirwell_plugins.receivers.vna.session import Session
from stirwell_plugins.receivers.vna.stimulus import frequency_axis_hz, read_setting
from stirwell_plugins.receivers.vna.traces import Trace, require_unchanged
from stirwell_plugins.receivers.vna.trigger import read_averages

_SEGMENTED = VnaWarning(
    "segmented_sweep",
    "the VNA sweeps in segments. Each may have its own power and IF bandwidth, which the run's file does not record.",
)


@dataclass(frozen=True, eq=False)
class Description:
    """The properties of a `DetailedVna`, as they were read at one time."""

    identity: str
    frequency_hz: Floats
    corrections: Mapping[str, bool | None]
    fingerprint: Mapping[str, float]
    warnings: tuple[VnaWarning, ...]
    switches_rf: bool
    stops_mid_sweep: bool
    beyond_calibrated_band: bool

    @property
    def corrected(self) -> bool | None:
        """One answer for all parameters: False if any is uncorrected, and True only if all are corrected."""
        if False in self.corrections.values():
            return False
        if None in self.corrections.values():
            return None
        return True

    def agrees_with(self, other: "Description") -> bool:
        return (
            self.identity == other.identity
            and self.corrections == other.corrections
            and self.fingerprint == other.fingerprint
            and np.array_equal(self.frequency_hz, other.frequency_hz)
        )


def describe(session: Session, panel: Panel, traces: Mapping[str, Trace], disobeyed: Sequence[str]) -> Description:
    """Read the instrument's state. `disobeyed` holds the commands of the set-up that it did not follow."""
    dialect = session.dialect
    for trace in traces.values():
        require_unchanged(session, trace)
    frequency_hz = frequency_axis_hz(session, next(iter(traces.values())))
    corrections = read_corrections(session, traces, panel, frequency_hz)
    fingerprint = _fingerprint(session, traces)

    warnings = list(corrections.warnings)
    if fingerprint.get("segmented"):
        warnings.append(_SEGMENTED)
    if disobeyed:
        message = f"the VNA did not obey {', '.join(disobeyed)}. Make that setting at its panel."
        warnings.append(VnaWarning("vna_setting_refused", message))
    for caution in dialect.warn:
        if session.holds(caution):
            warnings.append(VnaWarning("vna_setting", f"the VNA {caution.message}"))

    return Description(
        identity=session.identity,
        frequency_hz=frequency_hz,
        corrections=corrections.states,
        fingerprint=fingerprint,
        warnings=tuple(warnings),
        switches_rf=panel.rf_on is not None,
        stops_mid_sweep=dialect.trigger.stops_mid_sweep,
        beyond_calibrated_band=corrections.beyond_band,
    )


def _fingerprint(session: Session, traces: Mapping[str, Trace]) -> dict[str, float]:
    """The settings as numbers. A condition counts as 1 or 0, and what the instrument does not tell is left out."""
    dialect = session.dialect
    values = {
        "power_dbm": read_setting(session, "power"),
        "if_bandwidth_hz": read_setting(session, "if_bandwidth"),
        "averages": read_averages(session),
        "correction_on": session.state_if_known(dialect.correction),
        "channel": session.settings.channel,
        "port_1": session.settings.ports[0],
        "port_2": session.settings.ports[1],
    }
    if segmented := dialect.sweep.segmented:
        values["segmented"] = _truth(session, segmented.query, segmented.answer)
    for name, condition in dialect.fingerprint.items():
        if "{trace}" in condition.query or "{parameter}" in condition.query:
            for parameter, trace in traces.items():
                values[f"{name}_{parameter}"] = _truth(session, trace.fill(condition.query), condition.answer)
        else:
            values[name] = _truth(session, condition.query, condition.answer)
    return {key: float(value) for key, value in values.items() if value is not None}


def _truth(session: Session, query: str, pattern: str) -> bool | None:
    answer = session.ask_if_known(query)
    return None if answer is None else matches(pattern, answer)
