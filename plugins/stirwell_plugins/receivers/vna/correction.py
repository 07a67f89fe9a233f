"""Whether the instrument's calibration is applied, for each trace. A channel's may cover only some of its traces."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from stirwell.api import Floats, VnaWarning
from stirwell_plugins.receivers.vna.dialect import Calibration, matches
from stirwell_plugins.receivers.vna.panel import Panel
from stirwell_plugins.receivers.vna.session import Session, unquoted
from stirwell_plugins.receivers.vna.stimulus import same_frequency
from stirwell_plugins.receivers.vna.traces import Trace, select_trace


@dataclass(frozen=True)
class Corrections:
    """For each parameter True, False or None, as in `DetailedVna.corrections`, with the reasons for a doubt."""

    states: Mapping[str, bool | None]
    warnings: tuple[VnaWarning, ...] = ()
    beyond_band: bool = False
    """We have widened the sweep, so the instrument may be using its calibration outside the calibrated band."""


def read_corrections(session: Session, traces: Mapping[str, Trace], panel: Panel, frequency_hz: Floats) -> Corrections:
    of_channel = session.state_if_known(session.dialect.correction)
    calibration = session.dialect.calibration
    states: dict[str, bool | None] = dict.fromkeys(traces, of_channel)
    if calibration is None or of_channel is False:
        return Corrections(states)

    warnings = []
    for parameter, trace in traces.items():
        select_trace(session, trace)
        answer = session.ask_if_known(trace.fill(calibration.query))
        if answer is None:
            continue
        label = unquoted(answer)
        states[parameter] = is_corrected(calibration, label, trace.parameter)
        if states[parameter] is None:
            doubt = f'the VNA labels the correction of {parameter} "{label[:40]}", so it is stored as unknown.'
            warnings.append(VnaWarning("correction_unknown", f"{doubt} Calibrate it with this sweep."))

    if not (calibration.extrapolates and any(states.values()) and _is_widened(panel, frequency_hz)):
        return Corrections(states, tuple(warnings))
    for parameter, state in states.items():
        if state:
            states[parameter] = None
    doubt = (
        "vna.start or vna.stop has widened the VNA's sweep, and it does not tell whether its calibration reaches "
        "that far. The correction is stored as unknown. Set this band at its panel, and calibrate there."
    )
    return Corrections(states, (VnaWarning("correction_unknown", doubt), *warnings), beyond_band=True)


def is_corrected(calibration: Calibration, label: str, parameter: str) -> bool | None:
    """What the instrument's label for its calibration means for a parameter such as S21. None is unknown."""
    if matches(calibration.absent, label):
        return False
    if not matches(calibration.applied, label):
        return None
    ports = set(parameter[1:])
    is_reflection = len(ports) == 1
    if is_reflection and calibration.transmission_only and matches(calibration.transmission_only, label):
        return False
    if calibration.ports and (calibrated := re.search(calibration.ports, label)):
        return ports <= set(calibrated[0])
    return True


def _is_widened(panel: Panel, frequency_hz: Floats) -> bool:
    """Whether the sweep reaches beyond the one that the instrument had at the first opening."""
    if panel.start_hz is None or panel.stop_hz is None:
        return False
    first_hz, last_hz = frequency_hz[[0, -1]]
    below = first_hz < panel.start_hz and not same_frequency(first_hz, panel.start_hz)
    above = last_hz > panel.stop_hz and not same_frequency(last_hz, panel.stop_hz)
    return bool(below or above)
