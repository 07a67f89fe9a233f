"""From the one or two numbers that a file holds for each point to a complex amplitude, a magnitude or a power."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from stirwell.api import InputError, Values
from stirwell_plugins.formats.options import SweepOptions
from stirwell_plugins.formats.reading import Reading

SECOND = "second"
"""The name of the part that follows a part without a name."""
PAIRED_FORMS = ("real-imag", "mag-angle", "db-angle", "impedance")
RAD_PER_DEG = np.pi / 180

# Where a file has several of these, the first is used.
_MAGNITUDES = ("db", "linear", "loss", "mag", "squared", "")
_PHASES = ("deg", "rad", "phase", "angle", SECOND)

_TURN_RAD = 2 * np.pi + 0.01  # with room for rounding
_REFERENCE_OHM = 50.0
_SPOKEN = {
    "real-imag": "real and imaginary parts",
    "mag-angle": "linear magnitude and phase",
    "db-angle": "dB and phase",
    "mag": "linear magnitudes",
    "db": "dB",
}


@dataclass(frozen=True)
class Form:
    parts: tuple[str, ...]
    """The names of the parts that `values` takes."""
    db_per_decade: float | None = None
    """None for linear values."""
    rad_per_unit: float | None = None
    """The unit of the second part, if that is a phase."""
    squared: bool = False
    in_ohms: bool = False
    """Whether the values are impedances, which become reflection coefficients."""
    is_complex: bool = False
    """Whether the only part is complex already."""

    def values(self, first: Values, second: Values | None = None) -> Values:
        with np.errstate(all="ignore"):  # what is not finite is refused later, by its position
            values = first
            if self.db_per_decade:
                values = 10 ** (first.astype(float) / self.db_per_decade)
            elif self.squared:
                values = np.sqrt(first)
            if second is not None and self.rad_per_unit:
                values = values * np.exp(1j * self.rad_per_unit * second.astype(float))
            elif second is not None:
                values = values.astype(complex, order="C")
                values.imag = second
            if self.in_ohms:
                return (values - _REFERENCE_OHM) / (values + _REFERENCE_OHM)
            return values

    def __str__(self) -> str:
        if self.in_ohms:
            return f"impedances, converted to reflections against {_REFERENCE_OHM:g} Ω"
        if self.is_complex:
            return "complex numbers"
        if len(self.parts) == 2 and not self.rad_per_unit:
            return "real and imaginary parts"
        magnitude = "squared magnitudes" if self.squared else "linear values"
        if self.db_per_decade:
            magnitude = "dB" if self.db_per_decade > 0 else "a loss in dB"
        if self.rad_per_unit:
            return f"{magnitude} and phase in {'radians' if self.rad_per_unit == 1 else 'degrees'}"
        return magnitude


def useful_parts(names: Collection[str]) -> list[str]:
    """Of the parts that a file has of one parameter, return the one or two that give its values."""
    if "real" in names and "imag" in names:
        return ["real", "imag"]
    magnitudes = [name for name in _MAGNITUDES if name in names]
    phases = [name for name in _PHASES if name in names]
    return [*magnitudes[:1], *phases[:1]] if magnitudes else list(names)


def common_magnitude_form(parameters: Iterable[Mapping[str, Values]]) -> str | None:
    """Return the form that the S-parameters of one file suggest for those magnitudes which do not state theirs.

    An amplifier's gain in dB is positive, but the reflection beside it is not, and one file has one form.
    """
    parameters = list(parameters)
    unstated = [parts["mag"] for parts in parameters if "mag" in parts]
    unstated += [parts[""] for parts in parameters if "" in parts and SECOND not in parts]
    unstated = [values for values in unstated if not np.iscomplexobj(values)]
    if not unstated:
        return None
    if any(_likely_magnitude_form(values, named=False) == "db" for values in unstated):
        return "db"
    if any("mag" in parts and parts["mag"].real.min() < 0 for parts in parameters):
        return "db"
    if any("db" in parts for parts in parameters) and all(np.median(values) >= 2 for values in unstated):
        return "db"
    return None


def choose_form(
    parts: Mapping[str, Values], parameter: str, title: str, reading: Reading[SweepOptions], common: str | None = None
) -> Form:
    """Decide how the parts make up values, from their labels, the options, and the values themselves.

    `parts` holds positions × frequencies, or a sample of them. `common` is what `common_magnitude_form` found.
    """
    in_ohms = reading.options.form == "impedance" and parameter in ("s11", "s22")
    for part, values in parts.items():
        if np.iscomplexobj(values):
            return Form((part,), in_ohms=in_ohms, is_complex=True)
    if "real" in parts and "imag" in parts:
        return Form(("real", "imag"), in_ohms=in_ohms)
    first = next((part for part in _MAGNITUDES if part in parts), None)
    second = next((part for part in _PHASES if part in parts), None)
    if first is None:
        raise InputError(f"{title} is only a part of {parameter}. Save its magnitude, or real and imaginary parts.")
    name: str | None = reading.options.form
    if name == "impedance":
        if in_ohms and second is None:
            raise InputError(f"{title} is only a part of an impedance. Save its real and imaginary parts.")
        name = ("real-imag" if second == SECOND else "mag-angle") if in_ohms else None
    name = name or _stated_form(first, parts[first], title, reading)
    is_scalar = not parameter.startswith("s")  # a power or a field
    if second and (is_scalar or (name != "real-imag" and not parts[second].any())):
        second = None  # an analyser that shows magnitudes writes zeros beside them
    if not name:
        name = _guessed_form(parts, first, second, is_scalar, None if is_scalar else common, title, reading)
    if name == "real-imag" and second:
        form = Form((first, second), in_ohms=in_ohms)
    else:
        db_per_decade = _db_per_decade(name, first, parts[first], parameter, title, reading)
        squared = first == "squared" and parameter != "power"
        if second is None:
            form = Form((first,), db_per_decade, squared=squared)
        else:
            form = Form((first, second), db_per_decade, _rad_per_unit(second, parts[second], reading), squared, in_ohms)
    reading.chose("form", f"The values are {form}.")
    return form


def looks_like_pairs(first: Values, second: Values) -> bool:
    """Tell whether columns without names alternate between two parts, and are not all magnitudes."""
    if not second.any():
        return True
    if _like_db(first) and _like_db(second) and abs(np.median(first) - np.median(second)) < 20:
        return False
    return bool(second.min() < 0 or second.max() > 10 * abs(first.max()))


def looks_like_degrees(values: Values) -> bool:
    """Tell whether the values of each column fill most of a turn, as no magnitudes in dB do."""
    return bool(np.abs(values).max() <= 360 and np.all(np.ptp(values, axis=-1) > 180))


def _like_db(values: Values) -> bool:
    """Tell dB from a real part or a phase, which is as often positive as negative."""
    mostly_negative = np.mean(values <= 0) > 0.6 and values.min() < -5 and values.max() < 20
    return bool(mostly_negative or values.max() < -1)


def _stated_form(part: str, values: Values, title: str, reading: Reading[SweepOptions]) -> str | None:
    if part == "db" and values.size > 20 and 0 < values.min() <= values.max() <= 1 and values.max() > 5 * values.min():
        raise InputError(
            f"{title} is said to be in dB, and lies between 0 and 1 like a linear magnitude. "
            f"Say which it is, with {reading.flag('form', 'mag')} or {reading.flag('form', 'db')}."
        )
    return {"db": "db", "loss": "db", "linear": "mag"}.get(part)


def _guessed_form(
    parts: Mapping[str, Values],
    first: str,
    second: str | None,
    is_scalar: bool,
    common: str | None,
    title: str,
    reading: Reading[SweepOptions],
) -> str:
    """Return the only form that the values allow, or refuse them."""
    values = parts[first]
    if second == SECOND:
        name = _likely_pair_form(values, parts[SECOND])
        choices = ["real-imag", "mag-angle", "db-angle"]
        if values.min() >= 0 and np.median(values) > 10:  # like the resistance that a Smith chart shows
            choices = ["db-angle", "mag-angle", "impedance"]
    else:
        is_magnitude = first == "mag" or second is not None
        if is_magnitude and not is_scalar and values.min() < 0:
            name = "db"
        else:
            name = common or _likely_magnitude_form(values, named=bool(first or second) or is_scalar)
        choices = ["db", "mag", "power"] if values.min() < 0 or np.median(values) >= 2 else ["mag", "power", "db"]
    could_be_power = name == "mag" and list(parts) == [""] and "parameter" in reading.guessed
    if not name or could_be_power:
        raise InputError(
            f"the form of {title} is not stated, and the values allow more than one. "
            f"Give it with {reading.flag('form', choices[0])}, or {choices[1]} or {choices[2]}."
        )
    if name != "mag" or not (first or is_scalar):
        reading.guess(f"the form of {title} is not stated, and only {_SPOKEN[name]} can be meant", "form", name)
    return name


def _likely_magnitude_form(values: Values, named: bool) -> str | None:
    """Return `mag` or `db`, or None if the values allow both. `named` says that they are no real parts."""
    if values.min() >= 0:
        modest = np.median(values) < 2  # much more could be a loss in dB, or a resistance
        return "mag" if modest or (named and values.min() < 1) else None
    if values.max() <= 0 or (values.min() < -1 if named else _like_db(values)):
        return "db"
    return None


def _likely_pair_form(first: Values, second: Values) -> str | None:
    signed = first.min() < 0
    fills_turn_rad = np.ptp(second) > 5 and (np.abs(second).max() > 3 > np.abs(first).max() or _like_db(first))
    if np.abs(second).max() > _TURN_RAD or fills_turn_rad:  # the second is a phase
        if signed:
            return "db-angle"
        return "mag-angle" if np.median(first) < 2 else None
    passive = np.hypot(first, second).max() < 1.2
    alike = 0.5 * second.std() < first.std() < 2 * second.std()
    return "real-imag" if signed and (passive or alike) else None


def _db_per_decade(
    name: str, part: str, values: Values, parameter: str, title: str, reading: Reading[SweepOptions]
) -> float | None:
    if not name.startswith("db"):
        if np.any(values < 0):
            remedy = reading.flag("form", "db-angle" if name in PAIRED_FORMS else "db")
            raise InputError(f"{title} has negative values, so it is no linear magnitude. Try {remedy}.")
        return None
    db_per_decade = 10 if parameter.endswith("power") else 20
    if part == "loss" and np.median(values) > 0:  # people write a loss with either sign
        return -db_per_decade
    return db_per_decade


def _rad_per_unit(part: str, phases: Values, reading: Reading[SweepOptions]) -> float:
    unit = reading.options.phase or (part if part in ("deg", "rad") else _likely_phase_unit(phases, reading))
    reading.chose("phase", f"The phase is in {'radians' if unit == 'rad' else 'degrees'}.")
    return 1 if unit == "rad" else RAD_PER_DEG


def _likely_phase_unit(phases: Values, reading: Reading[SweepOptions]) -> str:
    largest = np.abs(phases).max()
    if largest > _TURN_RAD:
        largest_step = np.abs(np.diff(phases)).max(initial=0)
        unwrapped_in_radians = 2.5 < largest_step < _TURN_RAD / 2 and largest >= 20
        if not unwrapped_in_radians:
            return "deg"
    elif np.ptp(phases) < np.pi:
        raise InputError(
            f"the phase could be in degrees or radians. Say which, with {reading.flag('phase', 'deg')} or rad."
        )
    reading.guess("the phase has no unit, and its values are those of radians", "phase", "rad")
    return "rad"
