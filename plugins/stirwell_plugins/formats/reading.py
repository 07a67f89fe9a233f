"""One file being read: its options, its account, and the decisions that all formats make in the same way."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from stirwell.api import Floats, InputError, Recording, Values
from stirwell_plugins.formats.account import Account, listed
from stirwell_plugins.formats.options import SeriesOptions, SweepOptions

HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}

_UNIT_NAMES = {"hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz"}
# The sweep of any chamber ends between these two.
_LOWEST_END_HZ = 30e6
_HIGHEST_END_HZ = 330e9
_ABSURD_HZ = 1e13

Given = TypeVar("Given", bound=SweepOptions, covariant=True)


class Reading(Account, Generic[Given]):
    def __init__(self, format: str, options: Given) -> None:
        super().__init__(format)
        self.options = options

    def finish(self, recording: Recording) -> Recording:
        """Add the account to the recording, and the angles that the option `step` gives."""
        if isinstance(self.options, SeriesOptions):
            if self.options.step:
                recording = replace(recording, angles_deg=stepped_angles_deg(recording, self.options.step))
            if recording.positions > 1:
                account_for_positions(recording, self.options, self)
        return replace(recording, notes=(*self.notes, *recording.notes))

    def in_hz(self, frequencies: Values, stated: str | None) -> Floats:
        """Convert frequencies to Hz. Without a stated unit, take the only one that suits a chamber."""
        highest = float(np.max(frequencies.real))
        unit = self.options.unit or stated or self._likely_unit(highest)
        if highest * HZ[unit] > _ABSURD_HZ >= highest:
            raise InputError(
                f"its frequencies would reach {highest * HZ[unit]:g} Hz. Correct the unit that it states, "
                f"or give another, such as {self.flag('unit', 'Hz' if highest >= _LOWEST_END_HZ else 'MHz')}."
            )
        self.chose("unit", f"The frequencies are in {_UNIT_NAMES[unit]}.")
        frequency_hz: Floats = np.asarray(frequencies.real, float) * HZ[unit]
        if unit == "hz":
            return frequency_hz
        return frequency_hz.round(3)  # 2.01 × 1e9 is not quite 2010000000

    def _likely_unit(self, highest: float) -> str:
        if highest >= _LOWEST_END_HZ:
            return "hz"
        units = [unit for unit, scale in HZ.items() if _LOWEST_END_HZ <= highest * scale <= _HIGHEST_END_HZ]
        if len(units) != 1 or units == ["khz"]:  # nobody writes kHz without saying so
            example = _UNIT_NAMES[units[-1]] if units else "GHz"
            raise InputError(
                f"its frequencies end at {highest:g}, and it does not say in which unit. "
                f"Give that, such as {self.flag('unit', example)}."
            )
        name = _UNIT_NAMES[units[0]]
        self.guess(f"the frequencies have no unit, and only {name} suits a chamber", "unit", name)
        return units[0]

    def unnamed_parameter(self, hint: str | None) -> str:
        """Decide what values without a name are. `hint` is what a title or the file's name says."""
        if self.options.form == "power":
            return "power"
        parameter = self.options.parameter or hint
        if not parameter:
            parameter = "s11" if self.options.form == "impedance" else "s21"
            self.guess(
                f"it does not name the parameter, which was taken to be {parameter.upper()}", "parameter", parameter
            )
        self.chose("parameter", f"The values without a name are {parameter}.")
        return parameter

    def two_port_names(self, parameters: Collection[str]) -> dict[str, str]:
        """Map each parameter that is kept (`s43`, `s2,10`, `power`) to its name between the two chosen ports."""
        ends = {name: ports_of(name) for name in parameters if name.startswith("s")}
        found = sorted({port for pair in ends.values() for port in pair})
        has_higher_ports = max(found, default=0) > 2
        ports: Sequence[int] = (1, 2)
        if self.options.ports:
            ports = self.options.ports
        elif has_higher_ports and len(found) <= 2:
            ports = found
        names = {
            name: f"s{ports.index(receiver) + 1}{ports.index(source) + 1}"
            for name, (receiver, source) in ends.items()
            if receiver in ports and source in ports
        }
        if (found and not names) or (self.options.ports and len({*ports} & {*found}) < 2):
            raise self._wrong_ports(found, ends.values())
        if has_higher_ports:
            chosen = " and ".join(map(str, ports))
            self.chose("ports", f"Of the ports {listed(found)}, the ports {chosen} are read.")
            self.pass_over("parameter", [name for name in ends if name not in names])
            if not self.options.ports:
                message = f"it has {len(found)} ports, and ports {chosen} were read."
                self.warn("ports_chosen", f"{message} {self.flag('ports', 'A,B')} picks others.")
        return names | {name: name for name in parameters if name not in ends}

    def _wrong_ports(self, found: Sequence[int], ends: Collection[tuple[int, int]]) -> InputError:
        if len(found) < 2:
            return InputError(f"it does not have two ports. Leave out {self.flag('ports')}.")
        pair = next((sorted(pair) for pair in ends if pair[0] != pair[1]), found[:2])
        example = self.flag("ports", [str(port) for port in pair])
        return InputError(f"it has the ports {listed(found)}. Pick two of them, such as {example}.")


def ports_of(parameter: str) -> tuple[int, int]:
    """Return the receiving and the driving port of `s21` or `s2,10`."""
    receiver, source = parameter[1:].split(",") if "," in parameter else (parameter[1], parameter[2])
    return int(receiver), int(source)


def parameter_between(receiver: int, source: int) -> str:
    separator = "," if max(receiver, source) > 9 else ""
    return f"s{receiver}{separator}{source}"


def stepped_angles_deg(recording: Recording, step_deg: Sequence[float]) -> Floats:
    """Return angles that advance by a fixed step, and start from 0° again in each placement."""
    steps_taken = np.arange(recording.positions)
    if recording.placement is not None and recording.placement.size == recording.positions:
        placement = recording.placement.ravel()
        for number in np.unique(placement):
            steps_taken[placement == number] = np.arange(np.count_nonzero(placement == number))
    return np.outer(steps_taken, step_deg)


def account_for_positions(recording: Recording, options: SeriesOptions, account: Account) -> None:
    """Record what is known of the angles and the placements, under the options that would change it."""
    if recording.angles_deg is None:
        account.chose("step", "The angles are not known.")
    else:
        account.chose("step", "The angles are those in the table of positions.")
    if recording.placement is None:
        account.chose("placements", "All positions belong to one placement of the antennas.")
        if options.placements:
            account.warn("placements_unclear", "placements were asked for, but nothing in the data tells them apart.")
    else:
        account.chose("placements", "The placements are those in the table of positions.")
        if options.placements is True and len(np.unique(recording.placement)) == recording.positions:
            message = "each sweep was read as a placement of its own, since nothing in the names groups them."
            account.warn("placements_unclear", message)
