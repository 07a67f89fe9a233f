"""Is the uncertainty true in real rooms? Run it with `make validate`.

It needs other people's data, in the folder that STIRWELL_REFERENCE_DATA names. docs/validation.md lists their sources.
"""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.recordings import assess
from benchmarks.subsets import choose_subsets, real_scatter
from benchmarks.virtual import print_heading, print_row, registry
from stirwell.api import Floats, Values
from stirwell.recorded import analysis, files
from stirwell.statistics.results import make_result
from stirwell_protocol import Request, Result

_GROWTH = 1.03
_LARGEST_JUMP = 1.2


@dataclass(frozen=True)
class RealSet:
    name: str
    parameter: str
    measurand: str
    bands_mhz: tuple[tuple[float, float], ...]
    size: int
    """Of a subset."""
    shuffle: bool = False

    def read(self, folder: Path) -> tuple[Floats, Values]:
        recording = files.open_source(folder / self.name, registry()).recording
        sweeps = recording.traces[self.parameter][:, :]
        return recording.frequency_hz, sweeps.astype(complex if np.iscomplexobj(sweeps) else float)

    def result(self, frequency_hz: Floats, sweeps: Values, band_mhz: tuple[float, float]) -> Result:
        bands = ["{}MHz:{}MHz".format(*band_mhz)]
        assessment = assess(frequency_hz, sweeps, parameter=self.parameter, measurand=self.measurand, bands=bands)
        return make_result(assessment, None, [])


def _bands(*edges_mhz: float) -> tuple[tuple[float, float], ...]:
    return tuple(pairwise(edges_mhz))


SETS = [
    RealSet("kth-freja.npz", "s21", "stirred", _bands(600, 900, 1350, 2000, 3000, 4500, 5600), 20),
    RealSet("kth-freja.npz", "s21", "stirred", _bands(2000, 3000), 50),
    RealSet("davis-bicon.npz", "s11", "stirred", _bands(30, 53, 87, 130, 190, 285, 430), 10, shuffle=True),
    RealSet("davis-monopole.npz", "s21", "stirred", _bands(53, 87, 130, 190, 260, 350), 9, shuffle=True),
    RealSet("davis-two-dipoles", "s21", "total", ((100, 160), (100, 170)), 5, shuffle=True),
    RealSet("edf-probe.npz", "power", "total", _bands(800, 2000), 10),
    RealSet("edf-probe.npz", "power", "total", _bands(800, 2000), 25),
]


def compare_with_subsets(real_set: RealSet, folder: Path) -> Iterator[str]:
    """Print a row for each band, and yield each goal that is missed."""
    frequency_hz, sweeps = real_set.read(folder)
    subsets = choose_subsets(len(sweeps), real_set.size, real_set.shuffle)
    for band_mhz in real_set.bands_mhz:
        inside = (band_mhz[0] * 1e6 <= frequency_hz) & (frequency_hz <= band_mhz[1] * 1e6)
        scatter = real_scatter(sweeps[:, inside][subsets], real_set.measurand == "stirred")
        results = [real_set.result(frequency_hz, sweeps[subset], band_mhz) for subset in subsets[0]]
        bands = [result.bands[0] for result in results if result.bands[0].uncertainty]
        u = np.sqrt(np.mean([band.uncertainty**2 for band in bands]))
        warned = sum("few_modes" in [notice.code for notice in result.warnings] for result in results)
        jump = largest_jump(real_set, frequency_hz, sweeps, band_mhz)
        name = "{}, {}–{} MHz".format(real_set.name, *band_mhz)
        print_row(
            name,
            f"{len(results)} × {real_set.size}",
            f"{u:.3f}",
            f"{scatter.real:.3f} ± {scatter.error:.0%}",
            f"{u / scatter.real:.2f}",
            f"{u / scatter.most:.2f}",
            f"{warned} of {len(results)}",
            f"{jump - 1:.0%}",
        )

        least_real = scatter.real * (1 - 3 * scatter.error)
        is_covered = warned == len(results) and all(band.uncertainty_interval[1] >= least_real for band in bands)
        if u < 0.85 * least_real and not is_covered:
            yield f"{name}: u is too low, and no warning or interval makes up for it"
        if u > 1.5 * scatter.most * (1 + 3 * scatter.error):
            yield f"{name}: u is too high"
        if any(band.uncertainty_floor > band.uncertainty for band in bands):
            yield f"{name}: a floor lies above u"
        if jump > _LARGEST_JUMP:
            yield f"{name}: u jumps as the band grows"


def largest_jump(real_set: RealSet, frequency_hz: Floats, sweeps: Values, band_mhz: tuple[float, float]) -> float:
    """The largest factor by which u of all positions changes, as the band grows to its width in steps of 3%."""
    start_mhz, stop_mhz = band_mhz
    bands_mhz = [(start_mhz, start_mhz + (stop_mhz - start_mhz) / _GROWTH**step) for step in range(8)]
    values = [real_set.result(frequency_hz, sweeps, band).bands[0].uncertainty for band in bands_mhz]
    return float(np.exp(np.abs(np.diff(np.log([value for value in values if value]))).max()))


def replays(folder: Path) -> Iterator[str]:
    """Print how whole files end, and yield each goal that is missed."""
    print_heading("replay", "target", "outcome", "positions", "u", "warnings")
    for name, asked, may_be_met in [
        ("dresden-800MHz.npz", {"target": "1.6dB"}, True),
        ("dresden-800MHz.npz", {"target": "0.45dB"}, False),
        ("davis-bicon.npz", {"target": "1.6dB", "bands": ["30MHz:53MHz"]}, False),
        ("kth-freja.npz", {"target": "0.8dB", "bands": ["2GHz:3GHz"]}, None),
        ("edf-probe.npz", {"target": "1dB"}, None),
        ("edf-probe.npz", {"target": "1dB", "parameter": "field"}, None),
    ]:
        result = analysis.replay(files.open_source(folder / name, registry()), Request(**asked), registry())
        codes = ", ".join(notice.code for notice in result.warnings)
        label = " ".join([name, *asked.get("bands", ()), asked.get("parameter", "")]).strip()
        print_row(label, asked["target"], result.outcome, result.positions, f"{result.bands[0].uncertainty:.3f}", codes)
        if result.outcome == "fault" or may_be_met not in (None, result.outcome == "target_met"):
            yield f"{label} to {asked['target']}: {result.outcome}"


def main() -> None:
    folder = Path(os.environ.get("STIRWELL_REFERENCE_DATA", "../shared/data"))
    if not folder.is_dir():
        print(f"The real sets are left out, since {folder} is missing. STIRWELL_REFERENCE_DATA names their folder.")
        return
    print_heading("data", "subsets", "u", "real", "u ÷ real", "u ÷ most", "`few_modes`", "largest jump")
    failures = [line for real_set in SETS for line in compare_with_subsets(real_set, folder)]
    print()
    failures += replays(folder)
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
