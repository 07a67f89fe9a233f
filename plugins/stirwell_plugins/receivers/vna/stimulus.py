"""The sweep's settings: apply those that are configured, and learn the rest from the instrument."""

import math

import numpy as np

from stirwell.api import DeviceError, Floats, InputError, VnaSettings
from stirwell_plugins.receivers.vna.session import Session

_MOST_POINTS = 10_000_000
_SETTLING_S_PER_POINT = 250e-6


def apply_settings(session: Session, settings: VnaSettings) -> None:
    """A value that is already right is not sent, since any change to the sweep may cost the correction."""
    configured = {
        "start": settings.start_hz,
        "stop": settings.stop_hz,
        "points": settings.points,
        "if_bandwidth": settings.if_bandwidth_hz,
        "power": settings.power_dbm,
    }
    wanted = {key: value for key, value in configured.items() if value is not None}
    errors: list[str] = []
    for _ in range(2):  # some refuse a start above their present stop, and take it once the stop has moved
        if not (wrong := _differing(session, wanted)):
            return
        session.link.write(*(f"{getattr(session.dialect.sweep, key)} {wanted[key]:.12g}" for key in wrong))
        errors = session.errors()
    if wrong := _differing(session, wanted):
        key, taken = wrong.popitem()
        reported = f", and reported {errors[-1]}" if errors else ""
        raise InputError(
            f"vna.{key}: the VNA took {taken:.12g} instead of {wanted[key]:.12g}{reported}. "
            "Choose a value that it offers."
        )


def read_setting(session: Session, key: str) -> float | None:
    command = getattr(session.dialect.sweep, key)
    return session.number_if_known(command and f"{command}?")


def frequency_axis_hz(session: Session) -> Floats:
    link, sweep = session.link, session.dialect.sweep
    if not 1 <= (points := int(link.query_number(f"{sweep.points}?"))) <= _MOST_POINTS:
        raise DeviceError(f"the VNA says that it sweeps {points} points. Set vna.points.")
    if sweep.frequencies:
        frequency_hz = link.query_numbers(sweep.frequencies, points)
    else:
        spaced = np.geomspace if session.holds(sweep.logarithmic) else np.linspace
        frequency_hz = spaced(link.query_number(f"{sweep.start}?"), link.query_number(f"{sweep.stop}?"), points)
    if not (frequency_hz[0] >= 1 and frequency_hz[-1] < 1e13 and np.all(np.diff(frequency_hz) >= 0)):
        raise DeviceError("the VNA's frequencies are not a rising sweep. Choose a linear sweep at its panel.")
    if points > 1 and frequency_hz[0] == frequency_hz[-1]:
        raise DeviceError("the VNA is set to a CW sweep, with no span. Set vna.start and vna.stop apart.")
    return frequency_hz


def sweep_time_s(session: Session, points: int) -> float:
    """For one driven port. Where the instrument does not tell, each point takes a little over 1 / IF bandwidth."""
    if (reported_s := session.number_if_known(session.dialect.sweep.time)) and reported_s > 0:
        return reported_s
    if_bandwidth_hz = read_setting(session, "if_bandwidth") or math.inf
    return points * (1.2 / if_bandwidth_hz + _SETTLING_S_PER_POINT)


def _differing(session: Session, wanted: dict[str, float]) -> dict[str, float]:
    """The instrument's values, where they are not the wanted ones."""
    differing = {}
    for key, value in wanted.items():
        if (taken := read_setting(session, key)) is None:
            raise InputError(f"vna.{key}: this VNA has no such setting to read back. Remove it, and use its panel.")
        if not math.isclose(taken, value, rel_tol=1e-8, abs_tol=0.011):
            differing[key] = taken
    return differing
