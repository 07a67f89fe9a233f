"""Touchstone files: one sweep each, with any number of ports."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from stirwell.api import (
    S_PARAMETERS,
    Complexes,
    FileFormat,
    Floats,
    InputError,
    ReadRequest,
    Recording,
    Values,
    hookimpl,
    read_text,
    row_blocks,
)
from stirwell_plugins.formats.about import PLACEMENT_KEY, comments, facts_in
from stirwell_plugins.formats.forms import SECOND, Form, choose_form
from stirwell_plugins.formats.limits import MOST_BYTES_IN_MEMORY, check_shape, check_size
from stirwell_plugins.formats.reading import GUESSED, Options, Reading
from stirwell_plugins.formats.touchstone.syntax import Sections, declared, drop_noise, records, sections_of

SUFFIXES = (
    *(f".s{ports}p" for ports in (2, 1, *range(3, 100))),
    *(f".{kind}{ports}p" for kind in "yzhg" for ports in range(1, 5)),
    ".snp",
    ".ts",
)
_TWO_PORT_ORDER = ("s11", "s21", "s12", "s22")
_FORMS = {
    "ri": Form(("", SECOND)),
    "ma": Form(("", SECOND), None, np.pi / 180),
    "db": Form(("", SECOND), 20, np.pi / 180),
}
_TRANSMISSION = re.compile(r"measurements?:\s*(s21|s12)\W*$", re.IGNORECASE | re.MULTILINE)


def read(request: ReadRequest, options: Options) -> Recording:
    check_size(size := request.path.stat().st_size, size, MOST_BYTES_IN_MEMORY)
    return from_text(read_text(request.path), request.path.suffix, Reading("touchstone", options))


def from_text(text: str, suffix: str, reading: Reading[Options]) -> Recording:
    found = sections_of(text)
    if "mixed mode order" in found.keywords:
        raise InputError("it holds mixed-mode parameters. Save the single-ended ones.")
    if drop_noise(found) or "noise data" in found.keywords:
        reading.note("noise_data", "the noise figures that follow the S-parameters were left out.")
    ports, names = _layout(found, suffix, reading)
    table = records(found, 1 + 2 * len(names))
    check_shape(1, len(table))
    if (count := declared(found, "number of frequencies")) not in (0, len(table)):
        raise InputError(f"it declares {count} frequencies and holds {len(table)}. Copy it again.")
    traces = {name: trace for name, trace in zip(names, _values(found, table, reading), strict=True) if name}
    if found.keywords.get("matrix format", "full") != "full":
        traces = {_mirrored(name): trace for name, trace in traces.items()} | traces
    impedance_ohm = _impedances_ohm(found, ports)
    if found.settings.get("kind", "s") != "s":
        traces = _converted(traces, found, impedance_ohm)
    # The standard's default is GHz, but a file that lost its option line rarely meant that.
    unit = found.settings.get("unit", "ghz" if found.option_line and table[:, 0].max() < 1e3 else None)
    frequency_hz = reading.in_hz(table[:, 0], unit)
    if found.option_line is None:  # unlike other guesses, these need not be shared by the other files of a folder
        reading.notes[:] = [("no_option_line" if code == GUESSED else code, text) for code, text in reading.notes]
    facts = facts_in(found.comments)
    measured, angles_deg = facts.pop("measured", None), facts.pop("angles_deg", None)
    placement = facts.pop(PLACEMENT_KEY, None)
    chosen = reading.two_port_names(traces)
    first, second = (impedance_ohm[min(port, ports) - 1] for port in reading.options.ports or (1, 2))
    recording = Recording(
        frequency_hz,
        {new: traces[old][np.newaxis] for old, new in chosen.items() if not measured or new in measured},
        None if angles_deg is None else np.array([angles_deg], float),
        impedance_ohm=(first, second),
        description=facts,
        placement=None if placement is None else np.array([placement]),
    )
    return reading.finish(recording)


def _layout(found: Sections, suffix: str, reading: Reading[Options]) -> tuple[int, list[str | None]]:
    """The number of ports, and the parameter of each pair of numbers in a record."""
    stated, named = declared(found, "number of ports"), re.search(r"\d+", suffix)
    ports, given = stated or (int(named[0]) if named else 0), reading.options.parameter
    widths = {len(row.split()) for row in found.rows[:3]}
    width = widths.pop() if len(widths) == 1 and not stated and ports <= 2 else 0
    if width == 3 and (ports != 2 or given):
        stated_name = _TRANSMISSION.search("\n".join(found.comments))  # analysers save any one trace as .s1p
        return 1, [given or (stated_name[1].lower() if stated_name else "s11")]
    if width == 3:
        raise InputError(
            f"line {found.lines[0]} has one pair of numbers, where a two-port has four. "
            f"Say which it is, such as {reading.flag('parameter=s21')}."
        )
    if width == 5:
        if ports == 2 and not given:
            reading.guess("it has five columns, which were read as S11 and S21", "parameter")
        elif not given:
            advice = f"If they are the transmission, set {reading.flag('parameter=s21')}."
            reading.note("columns_skipped", f"it has five columns, and the two after S11 were left out. {advice}")
        return 2, ["s11", given or ("s21" if ports == 2 else None)]
    if width == 9 and ports != 2:
        reading.guess("it has nine columns, and was read as a two-port", "ports")
        ports = 2
    if not 0 < ports < 1000:
        raise InputError("it does not say how many ports it has. End its name in .s2p, .s4p or the like.")
    shape, order = found.keywords.get("matrix format", "full"), found.keywords.get("two port data order", "21_12")
    if shape not in ("full", "lower", "upper") or order not in ("21_12", "12_21"):
        raise InputError("its [Matrix Format] or [Two-Port Data Order] is not one of the standard's. Correct it.")
    pairs = [(i, j) for i in range(ports) for j in range(ports) if {"lower": j <= i, "upper": j >= i}.get(shape, True)]
    if (ports, shape, order) == (2, "full", "21_12"):
        pairs = [(j, i) for i, j in pairs]
    return ports, [_name(i, j) for i, j in pairs]


def _name(row: int, column: int) -> str:
    return f"s{row + 1}{',' * (max(row, column) >= 9)}{column + 1}"


def _mirrored(name: str) -> str:
    return "s" + (",".join(name[1:].split(",")[::-1]) if "," in name else name[:0:-1])


def _values(found: Sections, table: Floats, reading: Reading[Options]) -> Values:
    """Parameters × frequencies."""
    first, second = table[:, 1::2].T, table[:, 2::2].T
    if found.option_line is None or reading.options.form:
        title = "the data without an option line" if found.option_line is None else "the data"
        measured = first.any(axis=1) | second.any(axis=1) | (not table[:, 1:].any())
        form = choose_form({"": first[measured], SECOND: second[measured]}, "s21", title, reading)
    else:
        form = _FORMS[stated := found.settings.get("form", "ma")]
        if stated == "ma" and first.min() < 0:
            raise InputError(
                f"line {found.option_line} says that the magnitudes are linear (MA), but some are negative. "
                f"Correct it, or give the form, such as {reading.flag('form=db-angle')}."
            )
        if stated != "ri" and len(table) > 1 and not second.any() and found.settings.get("kind", "s") == "s":
            form = replace(form, parts=("",))  # a scalar analyser writes zeros for the phase
    values = form.values(first, second) if len(form.parts) == 2 else form.values(first)
    if form.db_per_decade:  # where 0 dB at 0° fills a whole trace, it stands for nothing measured
        values[~(first.any(axis=1) | second.any(axis=1)) & (len(table) > 1)] = 0
    return values


def _impedances_ohm(found: Sections, ports: int) -> list[float]:
    words = (found.keywords.get("reference") or found.settings.get("r") or "50").split()
    if len(words) not in (1, ports) or not all(re.fullmatch(r"\+?\d+\.?\d*(e[-+]?\d+)?", word) for word in words):
        raise InputError(f'its reference impedance is "{" ".join(words)}". Give one number, or one for each port.')
    return [float(word) for word in words] * (ports // len(words))


def _converted(traces: dict[str, Values], found: Sections, impedance_ohm: list[float]) -> dict[str, Values]:
    """From Z, Y, H or G parameters, which Touchstone 1 normalises to the reference impedance and 2 does not."""
    from skrf import network

    ports, kind = range(len(impedance_ohm)), found.settings["kind"]
    if len(traces) != len(ports) ** 2 or (kind in "hg" and len(ports) != 2):
        raise InputError(f"its {kind.upper()} parameters do not make up S-parameters. Save those.")
    matrix = np.moveaxis(np.array([[traces[_name(i, j)] for j in ports] for i in ports], complex), -1, 0)
    reference = np.array(impedance_ohm) if "version" in found.keywords else 1.0
    scattering: Complexes = getattr(network, f"{kind}2s")(matrix, reference)
    return {_name(i, j): scattering[:, i, j] for i in ports for j in ports}


def suffix_for(recording: Recording) -> str:
    return ".s1p" if _parameters(recording) == ["s11"] else ".s2p"


def texts(recording: Recording) -> Iterator[str]:
    """One file for each position. A parameter that was not measured is written as zero, as analysers do."""
    measured, (first_ohm, second_ohm) = _parameters(recording), recording.impedance_ohm
    order = _TWO_PORT_ORDER[: 1 if measured == ["s11"] else 4]
    row = "%r" + "".join(" %r %r" if name in measured else " 0 0" for name in order) + "\n"
    head, foot = f"# Hz S RI R {first_ohm:g}\n", ""
    if first_ohm != second_ohm and len(order) > 1:  # only version 2 can say that
        head = (
            f"[Version] 2.0\n{head}[Number of Ports] 2\n[Two-Port Data Order] 21_12\n[Number of Frequencies] "
            f"{len(recording.frequency_hz)}\n[Reference] {first_ohm:g} {second_ohm:g}\n[Network Data]\n"
        )
        foot = "[End]\n"
    rows = [(sweep for block in row_blocks(recording.traces[name]) for sweep in block) for name in measured]
    for position, sweeps in enumerate(zip(*rows, strict=True)):
        facts = {**recording.description, "measured": measured}
        if recording.angles_deg is not None:
            facts["angles_deg"] = recording.angles_deg[position].tolist()
        if recording.placement is not None:
            facts[PLACEMENT_KEY] = int(recording.placement[position])
        table = np.column_stack([recording.frequency_hz, *(part for s in sweeps for part in (s.real, s.imag))])
        yield comments("!", facts) + head + row * len(table) % tuple(table.ravel().tolist()) + foot


def _parameters(recording: Recording) -> list[str]:
    names = [name for name in _TWO_PORT_ORDER if name in recording.traces]
    if not names or not all(map(recording.has_phase, names)):
        raise InputError("Touchstone needs S-parameters with phase, and these data have none. Export to .npz or .h5.")
    if others := recording.traces.keys() - set(S_PARAMETERS):
        raise InputError(f"Touchstone cannot hold {' or '.join(sorted(others))}. Export to .npz or .h5.")
    return names


def write(recording: Recording, path: Path) -> None:
    if (positions := recording.positions) > 1:
        raise InputError(f"a Touchstone file holds one position, and there are {positions}. Name a folder instead.")
    if path.suffix.lower() != (suffix := suffix_for(recording)):
        raise InputError(f"these data make a {suffix} file. End the name in that.")
    path.write_text(next(texts(recording)), "ascii")


@hookimpl
def stirwell_formats() -> list[FileFormat]:
    return [FileFormat("touchstone", "Touchstone 1 and 2: one sweep", SUFFIXES, read, write, Options)]
