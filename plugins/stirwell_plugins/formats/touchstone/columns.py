"""Which parameter each pair of numbers in a Touchstone record is."""

import re
from dataclasses import dataclass

from stirwell.api import InputError
from stirwell_plugins.formats.labels import label_of, other_sweep_in, parameters_in
from stirwell_plugins.formats.options import SweepOptions
from stirwell_plugins.formats.reading import Reading, parameter_between
from stirwell_plugins.formats.touchstone.syntax import Sections, declared, likely_ports

_TRANSMISSIONS = ("s21", "s12")
_MEASUREMENT = re.compile(r"measurements?:\s*(s21|s12)\W*$", re.IGNORECASE | re.MULTILINE)
_HEADING = re.compile(r"\W*((?:freq|stimulus|time|power|distance)\w*\s?(?:[(\[]\w+[)\]])?)[\s,;]+\S", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    ports: int
    parameters: list[str | None]
    """The parameter of each pair of numbers, or None for a pair that is left out."""


def columns_of(found: Sections, stem: str, suffix: str, reading: Reading[SweepOptions]) -> Columns:
    """`stem` and `suffix` make up the file's name. The suffix is empty if it does not tell the number of ports."""
    heading = _heading(found)
    _refuse_other_sweep(found, heading, reading)
    stated_ports = declared(found, "number of ports")
    named_ports = re.search(r"\d+", suffix)
    ports = stated_ports or (int(named_ports[0]) if named_ports else 0)
    widths = {len(row.split()) for row in found.rows[:3]}
    width = widths.pop() if len(widths) == 1 and not stated_ports and ports <= 2 else 0
    if width == 3 or stated_ports == 1:
        return Columns(1, [_single_trace(found, heading, stem, ports, reading)])
    if width == 5:
        return Columns(2, ["s11", _second_trace(ports, reading)])
    if width == 9 and ports == 1:
        reading.guess("it has nine columns, and was read as a two-port", "ports")
        ports = 2
    ports = ports or likely_ports(found)
    if not 0 < ports < 1000:
        raise InputError("it does not say how many ports it has. End its name in .s2p, .s4p or the like.")
    parameters = _matrix_order(found, ports)
    headed = parameters_in(heading)
    if ports == 2 and sorted(headed) == sorted(parameters) and headed != parameters:
        reading.warn(
            "heading_ignored",
            f"a comment heads the columns {', '.join(headed)}, but they were read in the standard's order, "
            f"{', '.join(parameters)}. If the comment is right, remove the option line and read it as a .txt table.",
        )
    return Columns(ports, [*parameters])


def _heading(found: Sections) -> str:
    """Return the last comment that heads the columns, such as `! freq[Hz] db:Trc1_S21 ang:Trc1_S21`, or ""."""
    for comment in reversed(found.comments[-5:]):
        if _HEADING.match(comment) and parameters_in(comment):
            return comment
    return ""


def _refuse_other_sweep(found: Sections, heading: str, reading: Reading[SweepOptions]) -> None:
    sweep = found.settings.get("sweep")
    first_heading = _HEADING.match(heading)
    if not sweep and first_heading and re.search(r"[(\[]", first_heading[1]):  # "Power: S21 at 0 dBm" is no heading
        sweep = other_sweep_in(first_heading[1])
    if sweep and not reading.options.unit:
        raise InputError(
            f"it holds a {sweep} sweep, and Stirwell needs a sweep over frequency. Save one of those. If its first "
            f"column does hold frequencies, give their unit, such as {reading.flag('unit', 'GHz')}."
        )


def _single_trace(found: Sections, heading: str, stem: str, ports: int, reading: Reading[SweepOptions]) -> str:
    """Name the only trace. The standard makes it S11, but analysers save any one trace as an .s1p file."""
    parameter: str | None = reading.options.parameter
    if not parameter and ports == 2:
        raise InputError(
            f"line {found.lines[0]} has one pair of numbers, where a two-port has four. "
            f"Say which it is, such as {reading.flag('parameter', 's21')}."
        )
    view = label_of(heading.split()[-1]).shown_as if heading else None
    if view and found.settings.get("kind", "s") == "s" and not reading.options.form:
        remedy = reading.flag("form", "impedance" if view == "impedance" else "real-imag")
        raise InputError(
            f"a comment says that it holds the {view}, not an S-parameter. To read it even so, add {remedy}."
        )
    comments = "\n".join(found.comments)
    if not parameter and (measurement := _MEASUREMENT.search(comments)):
        parameter = measurement[1].lower()
    if not parameter and parameters_in(heading) in (["s21"], ["s12"]):
        parameter = parameters_in(heading)[0]
    if not parameter:
        parameter = "s11"
        mentioned = " and ".join(parameters_in(f"{comments} {stem}"))
        if mentioned in _TRANSMISSIONS and not heading:
            reading.warn(
                "parameter_doubtful",
                f"it was read as S11, like any one-port file, but its name or a comment mentions {mentioned.upper()}. "
                f"If it holds that, set {reading.flag('parameter', mentioned)}.",
            )
    reading.chose("parameter", f"Its only trace is {parameter}.")
    return parameter


def _second_trace(ports: int, reading: Reading[SweepOptions]) -> str | None:
    if reading.options.parameter:
        return reading.options.parameter
    if ports == 2:
        reading.guess("it has five columns, which were read as S11 and S21", "parameter", "s21")
        return "s21"
    advice = f"If they are the transmission, set {reading.flag('parameter', 's21')}."
    reading.warn("columns_skipped", f"it has five columns, and the two after S11 were left out. {advice}")
    reading.pass_over("column", ["4", "5"])
    return None


def _matrix_order(found: Sections, ports: int) -> list[str]:
    shape = found.keywords.get("matrix format", "full")
    order = found.keywords.get("two port data order", "21_12")
    if shape not in ("full", "lower", "upper") or order not in ("21_12", "12_21"):
        raise InputError("its [Matrix Format] or [Two-Port Data Order] is not one of the standard's. Correct it.")
    if (ports, shape, order) == (2, "full", "21_12"):
        return ["s11", "s21", "s12", "s22"]
    parameters = []
    for row in range(1, ports + 1):
        first = row if shape == "upper" else 1
        last = row if shape == "lower" else ports
        parameters += [parameter_between(row, column) for column in range(first, last + 1)]
    return parameters
