"""The peak memory of `stirwell analyze` on a large run. That with all methods bounds each.

Run it with `make memory`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.recordings import steps
from benchmarks.scenarios import room
from benchmarks.virtual import print_heading, print_row, registry
from stirwell.api import Sweep
from stirwell.store.schema import Header
from stirwell.store.writer import RunWriter
from stirwell_plugins.simulator.chamber import Chamber
from stirwell_protocol import Request

_IN_BLOCKS = ("iec", "autocovariance", "decay-time", "k-factor")


def write_run(path: Path, positions: int, points: int) -> None:
    chamber = Chamber(room(200), np.linspace(2e9, 3e9, points), seed=1)
    request = Request(parameter="s21", volume=45).model_dump()
    header = Header("large", "", "", "", "", "", request, ["a", "b"], ["stirrer"] * 2, [360] * 2, ["s21", "s22"])
    writer = RunWriter(path, header, chamber.frequency_hz)
    for n, angles_deg in enumerate(steps(positions, 3.1, 2.3).tolist(), 1):
        writer.add(
            Sweep(n, "", tuple(angles_deg), {name: chamber.trace(name, angles_deg) for name in header.parameters})
        )
    writer.close()


def peak_mb(path: Path, method: str) -> float:
    second_runs = [f"efficiency.reference={path}", "efficiency.reference_efficiency=1", f"absorption.empty={path}"]
    options = [word for option in second_runs for word in ("-o", option)]
    with tempfile.TemporaryFile() as output:
        command = [sys.executable, "-m", "stirwell", "analyze", str(path), "--method", method, "--json", *options]
        _, _, usage = os.wait4(subprocess.Popen(command, stdout=output).pid, 0)
        output.seek(0)
        result = json.load(output)
    wanted = registry().methods.items.keys() if method == "all" else {method}
    if missing := wanted - result.get("methods", {}).keys():
        sys.exit(f"{', '.join(missing)} gave nothing: {result.get('error') or (result['skipped'], result['warnings'])}")
    return usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=[*_IN_BLOCKS, "all"])
    parser.add_argument("--positions", type=int, default=3600)
    parser.add_argument("--points", type=int, default=16001)
    options, failures = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        write_run(path := Path(folder) / "large.stirwell", options.positions, options.points)
        data_mb = options.positions * options.points * 16 / 2**20
        print_heading("method", "peak", "of the S21 data")
        for method in options.methods:
            print_row(method, f"{(peak := peak_mb(path, method)):.0f} MB", f"{peak / data_mb:.2f}")
            if not peak < (300 if method in _IN_BLOCKS else 2000):
                failures.append(f"{method} took too much memory")
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
