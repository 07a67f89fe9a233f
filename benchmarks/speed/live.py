"""The real daemon in a process of its own, timed from the simulated chamber's side."""

import os
import random
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from benchmarks.speed.chamber import Lab, Network, open_lab
from benchmarks.speed.rows import Peers, Row, duration
from stirwell.api import Axis
from stirwell_plugins.simulator.bench import STEP_AND_DIR_PINS, Drive
from stirwell_protocol import BlockingClient, connect_blocking
from tests.rigs import PROGRAM, Background, purposes, stirwell, wait_until

Start = Callable[[Lab, BlockingClient, random.Random], str]
"""Starts a run, and returns its id at the moment when it is to be aborted."""

_ROUNDS = 5
_POINTS = (1601, 16001)
_STEPS_DEG = (7, 5)
_ENDLESS = {"target": "0.01dB", "whole_plan": True}
_USUAL = Drive(steps_per_degree=10, speed_deg_s=100, acceleration_deg_s2=1e4 / 3, settle_s=0.02)
_INSTANT = Drive(steps_per_degree=1, speed_deg_s=5000, acceleration_deg_s2=1e7, settle_s=0, switches=False)
_ABORTED = Drive(steps_per_degree=50, speed_deg_s=20, acceleration_deg_s2=1000, settle_s=0, switches=False)
_FOUR_PARAMETERS = ("s21", "s11", "s12", "s22")
_BUSY_PLUGIN = """
from stirwell.api import OnlineMethod, hookimpl

def start(setup, options):
    global latest
    latest = setup
    while latest is setup:
        pass

@hookimpl
def stirwell_online_methods():
    return [OnlineMethod("busy", "computes in plain Python until the next run", start)]
"""


def dead_time(peers: Peers, folder: Path) -> Iterator[Row]:
    """The dead time per position, as medians over rounds in which all take turns: a virtual machine stalls at times."""
    cases = [(drive, points, sweep_s) for drive, sweep_s in ((_USUAL, 0.05), (_INSTANT, 0.002)) for points in _POINTS]
    rounds_s = np.array([[peers.ask("scan", 500), *(_dead_s(folder, *case) for case in cases)] for _ in range(_ROUNDS)])
    scan_s = float(np.median(rounds_s[:, 0]))
    for (drive, points, sweep_s), runs_s in zip(cases, rounds_s[:, 1:].T, strict=True):
        dead_s = float(np.median(runs_s))
        busy_s = _planned_s(drive) + sweep_s
        ours = f"{duration(dead_s)} ({1000 * runs_s.min():.1f} to {1000 * runs_s.max():.1f})"
        what = f"dead time per position, {points} points"
        if drive is _INSTANT:
            what += ", 2 ms moves and sweeps"
        yield Row(what, ours, f"bluesky: {duration(scan_s)}", dead_s / scan_s, "≤ 1/3", dead_s <= scan_s / 3)
        if drive is _USUAL:
            share = dead_s / busy_s
            yield Row("the same, as a share", f"{share:.1%}", duration(busy_s), share, "< 2%", share < 0.02)


def _dead_s(folder: Path, drive: Drive, points: int, sweep_s: float) -> float:
    """The mean of all that lies between one sweep and the next, but for the planned motion."""
    with open_lab(folder, drive, points, sweep_s) as lab:
        plan = ["--plan", "linear", "-o", f"linear.steps={_STEPS_DEG[0]},{_STEPS_DEG[1]}", "--max-positions", 100]
        done = stirwell("measure", "-c", lab.config, "--target", _ENDLESS["target"], "--whole-plan", *plan)
    is_sample = np.array(purposes(max(folder.glob("runs/*.stirwell")))) == "sample"
    assert is_sample.sum() == 100, done.err
    began_s, ended_s = np.array(lab.sweeps_s)[is_sample].T
    return float(np.mean(began_s[1:] - ended_s[:-1])) - _planned_s(drive)


def _planned_s(drive: Drive) -> float:
    return _move_s(drive, max(_STEPS_DEG)) + drive.settle_s


def _move_s(drive: Drive, distance_deg: float) -> float:
    keys = {"speed": f"{drive.speed_deg_s} deg/s", "acceleration": f"{drive.acceleration_deg_s2} deg/s2"}
    return Axis.parse({"name": "any", **keys}, "").move_time_s(distance_deg)


def long_run(peers: Peers, folder: Path) -> Iterator[Row]:
    """The daemon's memory over 3600 positions, and the cost of analysing them."""
    with (
        open_lab(folder, _INSTANT, 16001, 0.002, _FOUR_PARAMETERS) as lab,
        Background("serve", "-c", lab.config) as daemon,
        connect_blocking(daemon.broker_url(), patience_s=600) as client,
    ):
        process = psutil.Process(daemon.process.pid)
        resident_mb = {}
        run_id = client.start(**_ENDLESS, plan="spread", max_positions=3600)
        while len(resident_mb) < 3600 and (message := client.receive()).kind != "result":
            if message.kind == "progress":
                memory = process.memory_info()
                resident_mb[message.positions] = memory.rss / 1e6, (memory.rss - memory.shared) / 1e6
        whole = client.result(run_id)
        peak_mb = _peak_mb(process.pid)
        tenth = client.measure(**_ENDLESS, plan="spread", max_positions=360)
    assert (whole.positions, tenth.positions) == (3600, 360), whole.reason or tenth.reason
    (early_mb, own_early_mb), (late_mb, own_late_mb) = (
        np.mean([mb for n, mb in resident_mb.items() if end - 36 < n <= end], axis=0) for end in (360, 3600)
    )
    what = "the daemon's memory at position 3600, 16001 points × 4"
    early = f"at position 360: {early_mb:.0f} MB"
    yield Row(what, f"{late_mb:.0f} MB", early, late_mb / early_mb, "< 200 MB", max(early_mb, late_mb) < 200)
    what = "the same without libraries, which the kernel may evict"
    ratio = own_late_mb / own_early_mb
    yield Row(what, f"{own_late_mb:.0f} MB", f"{own_early_mb:.0f} MB", ratio, "0.9 to 1.1", abs(ratio - 1) <= 0.1)
    what = "its peak, with the analysis after the run"
    yield Row(what, f"{peak_mb:.0f} MB", early, peak_mb / early_mb, "< 200 MB", peak_mb < 200)

    whole_s, whole_mb = _analysis(whole.run_file)
    tenth_s, tenth_mb = _analysis(tenth.run_file)
    ours = f"{duration(whole_s)}, {whole_mb:.0f} MB"
    beside = f"360 positions: {duration(tenth_s)}, {tenth_mb:.0f} MB"
    met = whole_mb < 500 and whole_s <= 12 * tenth_s
    yield Row("`analyze` of that run", ours, beside, whole_s / tenth_s, "< 500 MB, ≤ 12", met)


def _peak_mb(pid: int) -> float:
    """The peak of a process's resident memory. Unlike `ru_maxrss`, it owes nothing to the parent's peak."""
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _analysis(run_file: str | None) -> tuple[float, float]:
    """The time in seconds and the peak memory in MB of `stirwell analyze`."""
    began_s = time.perf_counter()
    peak_mb = 0.0
    with subprocess.Popen([*PROGRAM, "analyze", str(run_file), "--json"], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            try:
                peak_mb = _peak_mb(process.pid)
            except IndexError:  # it has just ended
                break
            time.sleep(0.01)
    assert process.returncode == 0
    return time.perf_counter() - began_s, peak_mb


def abort_latency(peers: Peers, folder: Path, aborts: int = 300) -> Iterator[Row]:
    """From an abort to the ramp down, while a plugin computes in plain Python."""
    (folder / "busy.py").write_text(_BUSY_PLUGIN)
    metadata = folder / "busy-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: busy\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[stirwell]\nbusy = busy\n")
    with open_lab(folder, _ABORTED, 1601, 0.002) as lab:
        latencies_s, _ = _time_aborts(lab, aborts, _start_and_move, env=os.environ | {"PYTHONPATH": str(folder)})
    yield _abort_row("from an abort to the ramp down, 99th percentile", latencies_s)


def abort_while_refused(peers: Peers, folder: Path, aborts: int = 100) -> Iterator[Row]:
    """The same while the broker refuses every sweep, which holds 1.28 MB."""
    with open_lab(folder, _ABORTED, 20001, 0.002, _FOUR_PARAMETERS, Network(max_packet_bytes=2**20)) as lab:
        latencies_s, log = _time_aborts(lab, aborts, _start_and_publish)
    assert "the broker does not take it" in log, "the broker refused nothing"
    yield _abort_row("the same, while the broker refuses each sweep", latencies_s)


def abort_on_slow_uplink(peers: Peers, folder: Path, aborts: int = 100) -> Iterator[Row]:
    """The same while sweeps of 320 kB queue up before an uplink of 40 kB/s."""
    with open_lab(folder, _ABORTED, 20001, 0.002, network=Network(uplink_bytes_per_s=40_000)) as lab:
        latencies_s, _ = _time_aborts(lab, aborts, _start_and_publish)
    yield _abort_row("the same, with sweeps of 320 kB on an uplink of 40 kB/s", latencies_s)


def _time_aborts(lab: Lab, aborts: int, start: Start, env: dict[str, str] | None = None) -> tuple[list[float], str]:
    """Start runs and abort each at full speed. Return the latencies, and the daemon's log."""
    dice = random.Random(1)
    latencies_s = []
    with Background("serve", "-c", lab.config, env=env) as daemon, ThreadPoolExecutor(1) as reader:
        daemon.broker_url()
        log = reader.submit(daemon.process.stderr.read)  # a full pipe would block the daemon
        try:
            with connect_blocking(lab.url) as client:
                for _ in range(aborts):
                    run_id = start(lab, client, dice)
                    sent_s = time.monotonic()
                    assert client.result(client.abort(run_id)).outcome == "aborted"
                    latencies_s.append(_braking_began_s(lab) - sent_s)
        finally:
            daemon.process.terminate()
        return latencies_s, log.result()


def _start_and_move(lab: Lab, client: BlockingClient, dice: random.Random) -> str:
    """Return early in the run's first move."""
    full_speed_deg = lab.bench.angles_deg[0] + dice.uniform(0.3, 1)
    run_id = client.start(**_ENDLESS)
    wait_until(lambda: lab.bench.angles_deg[0] > full_speed_deg)
    return run_id


def _start_and_publish(lab: Lab, client: BlockingClient, dice: random.Random) -> str:
    """Return in the move that follows a sample, which is when the daemon publishes it."""
    run_id = client.start(**_ENDLESS, plan="linear", options={"linear": {"steps": _STEPS_DEG}})
    run_file = lab.config.parent / "runs" / f"{run_id}.stirwell"
    wait_until(lambda: run_file.exists() and "sample" in purposes(run_file))  # the opening checks are not published
    sweeps_before = len(lab.sweeps_s)
    wait_until(lambda: len(lab.sweeps_s) > sweeps_before)
    full_speed_deg = lab.bench.angles_deg[0] + dice.uniform(0.3, 5)
    wait_until(lambda: lab.bench.angles_deg[0] > full_speed_deg)
    return run_id


def _abort_row(what: str, latencies_s: list[float]) -> Row:
    slow_s = float(np.percentile(latencies_s, 99))
    move_s = _move_s(_ABORTED, 10)
    ours = f"{duration(slow_s)}; median {duration(float(np.median(latencies_s)))}"
    return Row(what, ours, f"the move: {duration(move_s)}", slow_s / move_s, "< 50 ms", slow_s < 0.05)


def _braking_began_s(lab: Lab) -> float:
    """When the ramp down began: one ramp's time before the last step. Late steps thus count against Stirwell."""
    drive = lab.bench.drive
    return lab.bench.board.last_step_s(STEP_AND_DIR_PINS[0][0]) - drive.speed_deg_s / drive.acceleration_deg_s2
