"""One small measurement, and the means to write it as other people would."""

import io
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl

from stirwell.cli.options import _request
from tests.rigs import gaussian_sweeps

FREQUENCY_HZ = np.linspace(2e9, 2.29e9, 30)
S21, S11, S12, S22 = (scale * gaussian_sweeps(6, 30, seed) for seed, scale in enumerate((0.03, 0.2, 0.04, 0.25)))
ANGLES_DEG = np.arange(6) * 7.5
PARTS = {
    "RI": lambda s: (s.real, s.imag),
    "MA": lambda s: (abs(s), np.angle(s, deg=True)),
    "DB": lambda s: (db(s), np.angle(s, deg=True)),
}


def db(values):
    return 20 * np.log10(abs(values))


def rows(*columns, delimiter=",", end="\n"):
    def text(cell):
        return cell if isinstance(cell, str) else f"{cell:.12g}"

    return "".join(delimiter.join(map(text, row)) + end for row in zip(*columns, strict=True))


def two_port(position=0, form="RI", frequencies=FREQUENCY_HZ, head=None):
    parts = [part[: len(frequencies)] for s in (S11, S21, S12, S22) for part in PARTS[form](s[position])]
    return (f"# Hz S {form} R 50\n" if head is None else head) + rows(frequencies, *parts, delimiter=" ")


def save(name, content):
    (path := Path(name)).parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def holds(recording, frequency_hz=FREQUENCY_HZ, **expected):
    np.testing.assert_allclose(recording.frequency_hz, frequency_hz, rtol=1e-12)
    assert recording.traces.keys() == expected.keys()
    for name, values in expected.items():
        found = recording.traces[name][:, :]
        assert (found.shape, np.iscomplexobj(found)) == (np.atleast_2d(values).shape, np.iscomplexobj(values))
        np.testing.assert_allclose(found, np.atleast_2d(values), rtol=1e-8)
    return True


def noted(recording):
    return sorted({code for code, _ in recording.notes})


def sweep(position=0, heading="Frequency (Hz),S21 (dB),S21 (deg)"):
    return f"{heading}\n" + rows(FREQUENCY_HZ, *PARTS["DB"](S21[position]))


def citifile(*arrays, variables=None, name="CH1_DATA"):
    """`arrays` are a declaration and the columns of its numbers. `variables` have their values by their names."""
    variables = variables or {"Freq": FREQUENCY_HZ}
    text = f"CITIFILE A.01.01\n! a comment\n#NA VERSION N5222B\nNAME {name}\n"
    text += "".join(f"VAR {variable} MAG {len(values)}\n" for variable, values in variables.items())
    text += "".join(f"DATA {declaration}\n" for declaration, *_ in arrays)
    text += "".join(f"VAR_LIST_BEGIN\n{rows(values)}VAR_LIST_END\n" for values in variables.values())
    return text + "".join(f"BEGIN\n{rows(*map(np.ravel, columns))}END\n\n" for _, *columns in arrays)


def workbook(sheets):
    """The bytes of a workbook, from the sheets' texts by their names."""
    book = openpyxl.Workbook(write_only=True)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([None, *(float(c) if c[:1] in tuple("-0123456789") else c or None for c in line.split(","))])
    book.save(file := io.BytesIO())
    return file.getvalue()


def archive(**arrays):
    """The bytes of an .npz file."""
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def save_data(name, content):
    """Save one file, or a folder if `content` has the files by their names."""
    if not isinstance(content, dict):
        return save(name, content)
    for file, text in content.items():
        save(f"{name}/{file}", text)
    return Path(name)


def options_in(message):
    """The options that a message spells out with their values, each as the command line would take it."""
    words = re.findall(r"-o ('[^']*'|[^\s']+=\S*?(?=[.,]?(?:\s|$)))", str(message))
    return [shlex.split(word)[0] for word in words]


def parsed(*options):
    return _request({"options": list(options)}).options
