"""Single steps of a run, and of the program's start."""

import asyncio
import contextlib
import copy
import json
import multiprocessing
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import cache, partial
from itertools import count
from pathlib import Path

import numpy as np
import pyvisa

from benchmarks.speed.chamber import Field
from benchmarks.speed.rows import Peers, Row, duration, medians_s, time_s
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.goal import Goal
from stirwell_plugins.analysis.autocovariance import circular_autocovariance
from stirwell_plugins.analysis.iec import independent_positions
from stirwell_plugins.receivers.vna.connection import Connection
from stirwell_plugins.receivers.vna.scpi import ScpiSettings, open_scpi
from stirwell_plugins.simulator.pna import Pna
from stirwell_plugins.simulator.scpi_server import serve
from stirwell_protocol import Request

_POINTS = 16001
_QUERY = "CALC1:DATA? SDATA"


def online_update(peers: Peers, folder: Path) -> Iterator[Row]:
    """The time to take in a sweep and decide, late and early in a run."""
    field = Field()
    frequency_hz = np.linspace(2e9, 3e9, _POINTS)
    places = count()
    goal = Goal.of(Request(target="0.01dB"), frequency_hz, "s21", has_phase=True)

    def update_s(assessment: Assessment) -> float:
        place = next(places)
        values = field.trace(place, _POINTS)
        angles_deg = (7.01 * place % 360, 13.1 * place % 360)
        return time_s(lambda: (assessment.add(values, angles_deg), assessment.outcome(), assessment.positions_needed()))

    def after(positions: int) -> Assessment:
        assessment = Assessment(goal, frequency_hz, [360, 360])
        for _ in range(positions):
            update_s(assessment)
        return assessment

    def near_s(assessment: Assessment) -> list[float]:
        twin = copy.deepcopy(assessment)
        return [update_s(twin) for _ in range(8)][2:]

    early = after(25)
    late = after(2995)
    early_s, late_s = np.median([[near_s(early), near_s(late)] for _ in range(30)], axis=(0, 2))
    sweeps = np.array([field.trace(n, _POINTS) for n in range(1000)])
    (matrix_s,) = medians_s(3, lambda: sweeps @ sweeps.conj().T)
    what = f"update and decision at N = 3000, {_POINTS} points"
    ratio = late_s / matrix_s
    yield Row(what, duration(late_s), f"numpy's matrix: {duration(matrix_s)}", ratio, "≤ 1/100", ratio <= 0.01)
    ratio = late_s / early_s
    yield Row("the same", duration(late_s), f"N = 30: {duration(early_s)}", ratio, "0.8 to 1.2", abs(ratio - 1) <= 0.2)


def trace_reading(peers: Peers, folder: Path) -> Iterator[Row]:
    with _distant_analyser() as resource:
        fetch_s, read_s, theirs_s = asyncio.run(_reading_times_s(resource))
    for what, ours_s in (f"reading a trace of {_POINTS} points", read_s), ("the same, with all its checks", fetch_s):
        beside = f"pyvisa: {duration(theirs_s)}"
        yield Row(what, duration(ours_s), beside, ours_s / theirs_s, "≤ 1/10", ours_s <= theirs_s / 10)


async def _reading_times_s(resource: str) -> list[float]:
    """The median times of a fetch, of our bare read, and of pyvisa's.

    A fetch adds the driver's thread, the choice of the trace, a look at its values, and the error queue.
    """
    settings = ScpiSettings.parse({"resource": resource, "points": _POINTS, "if_bandwidth": "15 MHz"}, "vna")
    clock = time.perf_counter
    times_s = []
    with (
        contextlib.closing(Connection(resource, settings.timeout_s)) as link,
        pyvisa.ResourceManager("@py").open_resource(resource, read_termination="\n") as peer,
    ):
        link.open()
        async with open_scpi(settings) as vna:
            for _ in range(200):
                await vna.sweep()
                began_s = clock()
                fetched = (await vna.fetch())["s21"]
                fetched_s = clock()
                ours = link.query_numbers(_QUERY, 2 * _POINTS)
                read_s = clock()
                theirs = peer.query_binary_values(_QUERY, datatype="d", container=np.array)
                times_s.append(np.diff([began_s, fetched_s, read_s, clock()]))
                assert np.array_equal(ours, theirs)
                assert np.array_equal(fetched, theirs.view(complex))
    return np.median(times_s, axis=0).tolist()


@contextlib.contextmanager
def _distant_analyser() -> Iterator[str]:
    """Serve a VNA from another process, with its one trace ready to send, so that only the readers' time counts."""
    trace = Field().trace(0, _POINTS)
    ports = multiprocessing.SimpleQueue()
    done = multiprocessing.Event()
    execute = Pna(lambda frequency_hz, names, began_s: dict.fromkeys(names, trace)).interpreter.execute
    ready = cache(execute)

    def listen() -> None:
        with serve(lambda line: ready(line) if line.startswith(_QUERY) else execute(line)) as port:
            ports.put(port)
            done.wait()

    process = multiprocessing.get_context("fork").Process(target=listen)
    process.start()
    try:
        yield f"TCPIP0::127.0.0.1::{ports.get()}::SOCKET"
    finally:
        done.set()
        process.join()


def iec_counts(peers: Peers, folder: Path, timed_points: int = 40) -> Iterator[Row]:
    field = Field()
    powers = abs(np.array([field.trace(point, 360) for point in range(1601)]).T.copy()) ** 2
    path = folder / "powers.json"
    path.write_text(json.dumps(powers[:, :timed_points].T.tolist()))
    rounds_s = []
    for _ in range(7):
        theirs = peers.ask("autocorrelation", path)
        rounds_s.append(
            (*medians_s(20, partial(independent_positions, powers)), theirs["seconds"] * 1601 / timed_points)
        )
    ours_s, theirs_s = np.median(rounds_s, axis=0)
    coefficients = np.array(theirs["coefficients"]).T
    difference = np.abs(circular_autocovariance(powers)[:, :timed_points] - coefficients[:360]).max()
    beside = f"mpylab: {duration(theirs_s)}; the coefficients differ by {difference:.0e}"
    met = ours_s <= theirs_s / 3000 and difference < 1e-12
    yield Row("IEC counts for 360 × 1601", duration(ours_s), beside, ours_s / theirs_s, "≤ 1/3000", met)


def start_up(peers: Peers, folder: Path) -> Iterator[Row]:
    commands = [Path(sys.executable).with_name("stirwell"), "--help"], [peers.python, "-c", "import bluesky, ophyd"]
    runs = (partial(subprocess.run, command, check=True, capture_output=True) for command in commands)
    ours_s, theirs_s = medians_s(15, *runs)
    beside = f"importing bluesky and ophyd: {duration(theirs_s)}"
    yield Row("`stirwell --help`", duration(ours_s), beside, ours_s / theirs_s, "≤ 1/3", ours_s <= theirs_s / 3)
