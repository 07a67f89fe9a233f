"""How fast a folder of Touchstone files is read beside scikit-rf alone, and in how much memory it is converted.

Run it with `make imports`.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from skrf.io import Touchstone

from benchmarks.virtual import print_heading, print_row
from stirwell.data import read_arrays
from stirwell_plugins.formats.on_disk import scratch_folder

_DISTINCT_FILES = 10
_MOST_MB = 300


def write_folder(folder: Path, files: int, points: int) -> Path:
    """Write two-port files. All but the first few are links, which spares the disk and is the same to a reader."""
    folder.mkdir()
    dice = np.random.default_rng(1)
    for number in range(files):
        path = folder / f"pos{number + 1}.s2p"
        if number < _DISTINCT_FILES:
            table = np.column_stack([np.linspace(2e9, 3e9, points), dice.normal(0, 0.05, (points, 8))])
            np.savetxt(path, table, "%.9e", header="Hz S RI R 50")
        else:
            path.hardlink_to(folder / f"pos{number % _DISTINCT_FILES + 1}.s2p")
    return folder


def with_scikit_rf(folder: Path) -> np.ndarray:
    """Read the folder with scikit-rf's bare parser, which is faster than making networks."""
    paths = sorted(folder.iterdir(), key=lambda path: int(path.stem[3:]))
    return np.array([Touchstone(path).s for path in paths])[..., 1, 0]


def with_stirwell(folder: Path) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # that the linked files are copies
        return read_arrays(folder)["s21"]


def seconds(read: Callable[[Path], np.ndarray], folder: Path) -> float:
    start_s = time.perf_counter()
    read(folder)
    return time.perf_counter() - start_s


def speed_ratio(folder: Path) -> float:
    if not np.allclose(with_stirwell(folder), with_scikit_rf(folder), 1e-12, 0):
        sys.exit("the two read different values")
    ours_s, theirs_s = np.min([(seconds(with_stirwell, folder), seconds(with_scikit_rf, folder)) for _ in range(3)], 0)
    return ours_s / theirs_s


def peak_mb(data: Path, out: Path) -> float:
    """Measure the memory of an export. A process inherits its parent's peak, so call this before any large read."""
    process = subprocess.Popen([sys.executable, "-m", "stirwell", "export", data, out])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"the export to {out.name} failed")
    if out.is_dir():
        shutil.rmtree(out)
    else:
        out.unlink()
    return usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("outputs", nargs="*", default=["out.npz", "out.h5", "out.mat", "out"])
    parser.add_argument("--files", type=int, default=200)
    options = parser.parse_args()
    failures = []
    with tempfile.TemporaryDirectory(dir=scratch_folder()) as name:
        large = write_folder(Path(name, "large"), options.files, 16001)
        print_heading(f"{options.files} files × 16001 points to", "peak", "of the data")
        for out in options.outputs:
            peak = peak_mb(large, Path(name, out))
            print_row(out, f"{peak:.0f} MB", f"{peak * 2**20 / (options.files * 16001 * 4 * 16):.2f}")
            if peak > _MOST_MB:
                failures.append(f"the export to {out} took too much memory")
        print()
        print_heading("folder", "time over scikit-rf's")
        for files, points in (1000, 201), (300, 1601), (30, 16001):
            ratio = speed_ratio(write_folder(Path(name, str(points)), files, points))
            print_row(f"{files} files × {points} points", f"{ratio:.2f}")
            if ratio > 1:
                failures.append(f"files of {points} points were slower")
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
