"""Touchstone files: one sweep each, with any number of ports."""

import re
from dataclasses import replace

import numpy as np

from stirwell.api import Complexes, FileFormat, Floats, InputError, ReadRequest, Recording, Values, hookimpl
from stirwell_plugins.formats.about import PLACEMENT_KEY, facts_in
from stirwell_plugins.formats.account import GUESSED
from stirwell_plugins.formats.forms import RAD_PER_DEG, SECOND, Form, choose_form
from stirwell_plugins.formats.limits import check_shape
from stirwell_plugins.formats.lines import refuse_missing_end, skipping_lines, text_of
from stirwell_plugins.formats.options import SweepOptions
from stirwell_plugins.formats.reading import Reading, parameter_between, ports_of
from stirwell_plugins.formats.touchstone.columns import Columns, columns_of
from stirwell_plugins.formats.touchstone.syntax import Sections, declared, drop_noise, records, sections_of
from stirwell_plugins.formats.touchstone.writing import write

SUFFIXES = (
    *(f".s{ports}p" for ports in (2, 1, *range(3, 100))),
    *(f".{kind}{ports}p" for kind in "yzhg" for ports in range(1, 5)),
    ".snp",
    ".ts",
)
_FORMS = {
    "ri": Form(("", SECOND)),
    "ma": Form(("", SECOND), None, RAD_PER_DEG),
    "db": Form(("", SECOND), 20, RAD_PER_DEG),
}
_IMPEDANCE = re.compile(r"\+?\d+\.?\d*(e[-+]?\d+)?")


def read(request: ReadRequest, options: SweepOptions) -> Recording:
    reading = Reading("touchstone", options)
    with skipping_lines(text_of(request.path), reading) as text:
        return from_text(text, request.path.stem, request.path.suffix, reading)


def from_text(text: str, stem: str, suffix: str, reading: Reading[SweepOptions]) -> Recording:
    found = sections_of(text)
    if "mixed mode order" in found.keywords:
        raise InputError("it holds mixed-mode parameters. Save the single-ended ones.")
    if drop_noise(found) or "noise data" in found.keywords:
        reading.warn("noise_data", "the noise figures that follow the S-parameters were left out.")
    columns = columns_of(found, stem, suffix, reading)
    table = records(found, 1 + 2 * len(columns.parameters))
    check_shape(1, len(table))
    declared_points = declared(found, "number of frequencies")
    if declared_points not in (0, len(table)):
        refuse_missing_end(f"it declares {declared_points} frequencies and holds {len(table)}", reading)
    impedance_ohm = _impedances_ohm(found, columns.ports)
    traces = _s_parameters(found, columns, _values(found, columns, table, reading), impedance_ohm)
    frequency_hz = _frequencies_hz(found, table[:, 0], reading)
    facts = facts_in(found.comments)
    measured = facts.pop("measured", None)
    angles_deg = facts.pop("angles_deg", None)
    placement = facts.pop(PLACEMENT_KEY, None)
    names = reading.two_port_names(traces)
    first_ohm, second_ohm = (impedance_ohm[min(port, columns.ports) - 1] for port in reading.options.ports or (1, 2))
    recording = Recording(
        frequency_hz,
        {new: traces[old][np.newaxis] for old, new in names.items() if not measured or new in measured},
        None if angles_deg is None else np.array([angles_deg], float),
        impedance_ohm=(first_ohm, second_ohm),
        description=facts,
        placement=None if placement is None else np.array([placement]),
    )
    recording = reading.finish(recording)
    if found.option_line is None:  # unlike other guesses, these need not be shared by the other files of a folder
        notes = [("no_option_line" if code == GUESSED else code, message) for code, message in recording.notes]
        return replace(recording, notes=tuple(notes))
    return recording


def _frequencies_hz(found: Sections, frequencies: Floats, reading: Reading[SweepOptions]) -> Floats:
    """The standard's default unit is GHz, but a file that has lost its option line rarely meant that."""
    unit = found.settings.get("unit")
    if not unit and found.option_line and frequencies.max() < 1e3:
        unit = "ghz"
    return reading.in_hz(frequencies, unit)


def _values(found: Sections, columns: Columns, table: Floats, reading: Reading[SweepOptions]) -> Values:
    """Return parameters × frequencies."""
    first = table[:, 1::2].T
    second = table[:, 2::2].T
    if found.option_line is None or reading.options.form:
        title = "the data without an option line" if found.option_line is None else "the data"
        filled = first.any(axis=1) | second.any(axis=1) | (not table[:, 1:].any())
        parameter = "s11" if columns.parameters == ["s11"] else "s21"
        form = choose_form({"": first[filled], SECOND: second[filled]}, parameter, title, reading)
    else:
        form = _stated_form(found, first, second, reading)
    values = form.values(first, second) if len(form.parts) == 2 else form.values(first)
    if form.db_per_decade and len(table) > 1:  # where 0 dB at 0° fills a whole trace, it stands for nothing measured
        values[~(first.any(axis=1) | second.any(axis=1))] = 0
    return values


def _stated_form(found: Sections, first: Floats, second: Floats, reading: Reading[SweepOptions]) -> Form:
    stated = found.settings.get("form", "ma")
    if stated == "ma" and first.min() < 0:
        raise InputError(
            f"line {found.option_line} says that the magnitudes are linear (MA), but some are negative. "
            f"Correct it, or give the form, such as {reading.flag('form', 'db-angle')}."
        )
    form = _FORMS[stated]
    if stated != "ri" and first.shape[1] > 1 and not second.any() and found.settings.get("kind", "s") == "s":
        form = Form(("",), form.db_per_decade)  # a scalar analyser writes zeros for the phase
    reading.chose("form", f"The values are {form}.")
    return form


def _impedances_ohm(found: Sections, ports: int) -> list[float]:
    words = (found.keywords.get("reference") or found.settings.get("r") or "50").split()
    if len(words) not in (1, ports) or not all(map(_IMPEDANCE.fullmatch, words)):
        raise InputError(f'its reference impedance is "{" ".join(words)}". Give one number, or one for each port.')
    return [float(word) for word in words] * (ports // len(words))


def _s_parameters(found: Sections, columns: Columns, values: Values, impedance_ohm: list[float]) -> dict[str, Values]:
    traces = {name: trace for name, trace in zip(columns.parameters, values, strict=True) if name}
    if found.keywords.get("matrix format", "full") != "full":
        mirrored = {parameter_between(*reversed(ports_of(name))): trace for name, trace in traces.items()}
        traces = mirrored | traces
    if found.settings.get("kind", "s") == "s":
        return traces
    return _converted(traces, found, impedance_ohm)


def _converted(traces: dict[str, Values], found: Sections, impedance_ohm: list[float]) -> dict[str, Values]:
    """Convert Z, Y, H or G parameters, which Touchstone 1 normalises to the reference impedance and 2 does not."""
    from skrf import network

    ports = range(1, len(impedance_ohm) + 1)
    kind = found.settings["kind"]
    if traces.keys() != {parameter_between(i, j) for i in ports for j in ports} or (kind in "hg" and len(ports) != 2):
        raise InputError(f"its {kind.upper()} parameters do not make up S-parameters. Save those.")
    matrix = np.array([[traces[parameter_between(i, j)] for j in ports] for i in ports], complex)
    reference = np.array(impedance_ohm) if "version" in found.keywords else 1.0
    scattering: Complexes = getattr(network, f"{kind}2s")(np.moveaxis(matrix, -1, 0), reference)
    return {parameter_between(i, j): scattering[:, i - 1, j - 1] for i in ports for j in ports}


@hookimpl
def stirwell_formats() -> list[FileFormat]:
    return [FileFormat("touchstone", "Touchstone 1 and 2: one sweep", SUFFIXES, read, write, SweepOptions)]
