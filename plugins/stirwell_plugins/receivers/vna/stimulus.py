"""The sweep's settings: apply those that are configured, and learn the rest from the instrument."""

import math

import numpy as np

from stirwell.api import DeviceError, Floats, InputError
from stirwell_plugins.receivers.vna.session import Session
from stirwell_plugins.receivers.vna.traces import Trace

_MOST_POINTS = 10_000_000
_SETTLING_S_PER_POINT = 250e-6


def refuse_conflicts(session: Session) -> None:
    """Refuse a configuration that the instrument cannot follow, before anything on it is changed."""
    settings = session.settings
    sweep = session.dialect.sweep
    if (settings.start_hz or settings.stop_hz or settings.points) and session.holds(sweep.segmented):
        raise DeviceError(
            "the VNA is set to a segmented sweep, which ignores vna.start, vna.stop and vna.points. "
            "Choose a linear sweep at its panel, or remove those keys."
        )
    port = max(settings.ports)
    if port > 2 and (count := session.number_if_known(sweep.ports)) and port > count:
        raise InputError(f"vna.ports: the VNA has {count:g} ports, so there is no port {port}.")


def apply_settings(session: Session) -> None:
    """Send the configured settings that differ, and read them back. Any change may cost the correction."""
    settings = session.settings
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
    """The value of one of the settings in the dialect's `[sweep]`, or None if the instrument does not tell it."""
    command = getattr(session.dialect.sweep, key)
    return session.number_if_known(f"{command}?") if command else None


def frequency_axis_hz(session: Session, trace: Trace) -> Floats:
    """The frequencies that the instrument says it sweeps."""
    link = session.link
    sweep = session.dialect.sweep
    points = int(link.query_number(f"{sweep.points}?"))
    if not 1 <= points <= _MOST_POINTS:
        raise DeviceError(f"the VNA says that it sweeps {points} points. Set vna.points.")
    if sweep.frequencies:
        frequency_hz = link.query_numbers(trace.fill(sweep.frequencies), points)
    else:
        spaced = np.geomspace if session.holds(sweep.logarithmic) else np.linspace
        frequency_hz = spaced(link.query_number(f"{sweep.start}?"), link.query_number(f"{sweep.stop}?"), points)
    if not (frequency_hz[0] >= 1 and frequency_hz[-1] < 1e13 and np.all(np.diff(frequency_hz) >= 0)):
        raise DeviceError("the VNA's frequencies are not a rising sweep. Choose a linear sweep at its panel.")
    if points > 1 and frequency_hz[0] == frequency_hz[-1]:
        raise DeviceError("the VNA is set to a CW sweep, with no span. Set vna.start and vna.stop apart.")
    return frequency_hz


def require_configured_ends(session: Session, frequency_hz: Floats) -> None:
    """Refuse an axis with other ends than the configured ones, though the start and the stop read back as set."""
    ends = [("start", session.settings.start_hz, frequency_hz[0])]
    if len(frequency_hz) > 1:  # a single point lies at the start
        ends.append(("stop", session.settings.stop_hz, frequency_hz[-1]))
    for key, configured_hz, swept_hz in ends:
        if configured_hz is not None and not same_frequency(configured_hz, swept_hz):
            raise DeviceError(
                f"the VNA sweeps from {frequency_hz[0] / 1e6:.9g} MHz to {frequency_hz[-1] / 1e6:.9g} MHz, but "
                f"vna.{key} is {configured_hz / 1e6:.9g} MHz. Choose a linear frequency sweep at its panel."
            )


def same_frequency(first_hz: float, second_hz: float) -> bool:
    """Whether two frequencies are equal, within the rounding of an instrument that sends them as text."""
    return math.isclose(first_hz, second_hz, rel_tol=1e-6, abs_tol=2)


def sweep_time_s(session: Session, points: int) -> float:
    """The time for one driven port. Where the instrument does not tell, a point takes a little over 1 / IFBW."""
    sweep = session.dialect.sweep
    reported_s = session.number_if_known(sweep.time) or 0.0
    if reported_s > 0 and not sweep.time_is_minimum:
        return reported_s
    if_bandwidth_hz = read_setting(session, "if_bandwidth") or math.inf
    return max(reported_s, points * (1.2 / if_bandwidth_hz + _SETTLING_S_PER_POINT))


def _differing(session: Session, wanted: dict[str, float]) -> dict[str, float]:
    """The instrument's values, where they are not the wanted ones."""
    differing = {}
    for key, value in wanted.items():
        if (taken := read_setting(session, key)) is None:
            raise InputError(f"vna.{key}: this VNA has no such setting to read back. Remove it, and use its panel.")
        if not math.isclose(taken, value, rel_tol=1e-8, abs_tol=0.011):
            differing[key] = taken
    return differing
