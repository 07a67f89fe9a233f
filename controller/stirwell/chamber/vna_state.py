"""What a VNA tells of itself: what must stay the same during a run, and what the user should be warned of."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from stirwell.api import DetailedVna, DeviceError, Floats, Vna, VnaSettings
from stirwell.api.units import format_hz
from stirwell_protocol import Notice

_CHANNEL_CORRECTION = "correction_on"


@dataclass(frozen=True)
class VnaState:
    """What must stay as it is for sweeps to belong together."""

    identity: str
    frequency_hz: Floats
    corrected: bool | None
    fingerprint: Mapping[str, float]
    corrections: Mapping[str, bool | None]
    """For each parameter. It is empty if the driver, or the run's file, has only `corrected`."""

    @classmethod
    def of(cls, vna: Vna) -> Self:
        corrections = dict(vna.corrections) if isinstance(vna, DetailedVna) else {}
        return cls(vna.identity, vna.frequency_hz, vna.corrected, dict(vna.fingerprint), corrections)

    def require_in(self, vna: Vna) -> None:
        """Raise a DeviceError that names what differs in a VNA that has been opened again."""
        if change := self.describe_change(vna):
            raise DeviceError(f"{change} Recall its state and calibration, and then: stirwell resume.")

    def describe_change(self, vna: Vna) -> str | None:
        """A sentence that names all that differs in this VNA now. What is unknown on either side is no difference."""
        now = VnaState.of(vna)
        changes = {}
        if now.identity != self.identity:
            changes["identity"] = f"{self.identity}, now {now.identity}"
        if not np.array_equal(now.frequency_hz, self.frequency_hz):
            changes["frequency axis"] = f"{describe_axis(self.frequency_hz)}, now {describe_axis(now.frequency_hz)}"
        if switched := self._switched_corrections(now):
            changes["correction"] = ", ".join(switched)
        for name, value in self.fingerprint.items():
            if name != _CHANNEL_CORRECTION and now.fingerprint.get(name, value) != value:
                changes[name] = f"{value:g}, now {now.fingerprint[name]:g}"
        if not changes:
            return None
        return f"the VNA's {' and '.join(changes)} changed since the run began ({'; '.join(changes.values())})."

    def _switched_corrections(self, now: "VnaState") -> list[str]:
        """Each correction that has gone on or off, in words such as "now off for s21"."""
        states = {name: (before, now.corrections.get(name)) for name, before in self.corrections.items()}
        if _CHANNEL_CORRECTION in now.fingerprint:
            # A run file without this key has the channel's switch as its `corrected`.
            before = self.fingerprint.get(_CHANNEL_CORRECTION, self.corrected)
            states["the channel"] = (
                None if before is None else bool(before),
                bool(now.fingerprint[_CHANNEL_CORRECTION]),
            )
        elif not states:
            states["the channel"] = (self.corrected, now.corrected)
        return [
            f"now {'on' if after else 'off'} for {name}"
            for name, (before, after) in states.items()
            if before is not None and after is not None and before != after
        ]


def describe_axis(frequency_hz: Floats) -> str:
    return f"{len(frequency_hz)} points from {format_hz(frequency_hz[0])} to {format_hz(frequency_hz[-1])}"


def vna_warnings(vna: Vna, settings: VnaSettings) -> list[Notice]:
    """What `stirwell check` and every run say about the state in which the VNA was found."""
    warnings = []
    corrections = VnaState.of(vna).corrections or dict.fromkeys(settings.parameters, vna.corrected)
    if uncorrected := [name for name, state in corrections.items() if state is False]:
        message = (
            f"the VNA's correction is off for {', '.join(uncorrected)}, so the levels include the cables. "
            "Calibrate it with this sweep."
        )
        warnings.append(Notice(code="correction_off", message=message))
    if not _sweeps_the_configured_band(vna.frequency_hz, settings):
        message = (
            f"the VNA sweeps {describe_axis(vna.frequency_hz)}, which is not vna.start to vna.stop. "
            "Check its kind of sweep at its panel."
        )
        warnings.append(Notice(code="vna_setting_refused", message=message))
    if isinstance(vna, DetailedVna):
        warnings += [Notice(code=warning.code, message=warning.message) for warning in vna.warnings]
    return warnings


def _sweeps_the_configured_band(frequency_hz: Floats, settings: VnaSettings) -> bool:
    """Whether the axis's ends lie within one step of the configured ones. A plugin's driver may not check that."""
    if len(frequency_hz) < 2:
        return True
    step_hz = (frequency_hz[-1] - frequency_hz[0]) / (len(frequency_hz) - 1)
    ends = [(settings.start_hz, frequency_hz[0]), (settings.stop_hz, frequency_hz[-1])]
    return all(wanted is None or math.isclose(wanted, swept, abs_tol=step_hz) for wanted, swept in ends)
