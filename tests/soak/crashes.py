"""The daemon killed, the power cut and the disk full. Each run must still end as an unbroken one would."""

import itertools
import resource
import struct
import time
from collections import Counter
from pathlib import Path

from stirwell.store.reader import read_run
from tests.rigs import FAST, wait_until
from tests.soak.lab import FLAGS, HOMED, REQUEST, assert_as_if_unbroken, open_lab, samples

TARGET = "0.55dB"


def _unbroken(lab):
    with lab.launch("measure", "--target", TARGET, *FLAGS, "--json") as run:
        return run.finish().json["run_file"]


def _kill_at_random(process, rng, lab):
    """Mostly in mid-run, but also while it starts up, catches up or homes. A search is let finish."""
    if not lab.bench.drive.switches:
        announced = len(lab.witness.sweeps)
        wait_until(lambda: len(lab.witness.sweeps) > announced or process.process.poll() is not None, 120)
    if lab.bench.drive.switches and rng.random() < 0.3:
        time.sleep(rng.uniform(0, 2))
    else:
        wanted, now = len(lab.bench.sweeps) + rng.randint(1, 30), lambda: len(lab.bench.sweeps)
        wait_until(lambda: now() >= wanted or _latest(lab).result or process.process.poll() is not None, 120)
        time.sleep(rng.uniform(0, 0.05))
    process.process.kill()
    return process.finish()


def _latest(lab):
    return read_run(max(lab.run_files, key=lambda path: read_run(path).header.started))


def killed_daemon(folder, rng, times):
    """With home switches and auto_resume, so that a restart is all it takes."""
    counts = Counter()
    with open_lab(folder, chamber_keys="auto_resume = true") as lab:
        unbroken = _unbroken(lab)
        while counts["kills"] < times:
            with lab.serving() as daemon, lab.client() as client:
                run_id = client.start(TARGET, **REQUEST)
                counts["kills"] += _kill_at_random(daemon, rng, lab).status == -9
            while counts["kills"] < times and not _latest(lab).result:
                lab.assert_nothing_lost()
                with lab.launch("serve") as daemon:
                    counts["kills"] += _kill_at_random(daemon, rng, lab).status == -9
            with lab.serving(), lab.client() as client:
                assert_as_if_unbroken(client.result(run_id).run_file, unbroken)
            counts["runs as if unbroken"] += 1
        counts["announced sweeps found"] = lab.assert_nothing_lost()
    return counts


def killed_run(folder, rng, times, drive=HOMED):
    """In the foreground, with `stirwell resume` after each kill."""
    counts = Counter()
    with open_lab(folder / "unbroken", drive) as lab:
        unbroken = _unbroken(lab)
    for number in itertools.takewhile(lambda _: counts["kills"] < times, itertools.count()):
        with open_lab(folder / str(number), drive) as lab:
            with lab.launch("measure", "--target", TARGET, *FLAGS) as run:
                run.await_line("measuring")
                counts["kills"] += _kill_at_random(run, rng, lab).status == -9
            refusal = False
            while not (refusal or (result := _latest(lab).result)):
                lab.assert_nothing_lost()
                with lab.launch("resume") as run:
                    done = _kill_at_random(run, rng, lab) if counts["kills"] < times else run.finish()
                assert done.status in (0, 1, -9)
                counts["kills"] += done.status == -9
                refusal = drive is FAST and "was not resumed" in done.err
            if refusal:
                counts["runs refused, their stirrers not found"] += 1
            else:
                assert_as_if_unbroken(result["run_file"], unbroken)
                counts["runs as if unbroken"] += 1
            counts["announced sweeps found"] += lab.assert_nothing_lost()
    return counts


def killed_run_without_switches(folder, rng, times):
    return killed_run(folder, rng, times, FAST)


def _commits(log):
    """Where each whole transaction ends in a write-ahead log (sqlite.org/fileformat.html, section 4)."""
    frame_bytes, ends = 24 + struct.unpack(">I", log[8:12])[0], []
    for start in range(32, len(log) - frame_bytes + 1, frame_bytes):
        if log[start + 8 : start + 16] != log[16:24]:
            break
        if any(log[start + 4 : start + 8]):
            ends.append(start + frame_bytes)
    return ends


def power_cuts(folder, rng, times):
    """The last transaction stands for one that the cut tore: a commit returns only once it is synced."""
    counts = Counter()
    with open_lab(folder) as lab:
        unbroken = _unbroken(lab)
        for _ in range(times):
            with lab.launch("measure", "--target", TARGET, *FLAGS, "--json") as run:
                lab.await_sweeps(rng.randint(12, 50))
                run.process.kill()
            path = lab.folder / f"runs/{_latest(lab).header.run_id}.stirwell"
            before, log = samples(path), bytearray((log_file := Path(f"{path}-wal")).read_bytes())
            *_, synced, end = _commits(log)
            at, how = rng.randrange(synced, end), rng.choice(["cut", "garbled", "zeroed"])
            log[at:] = {"cut": b"", "garbled": rng.randbytes(len(log) - at), "zeroed": bytes(len(log) - at)}[how]
            log_file.write_bytes(log)
            Path(f"{path}-shm").write_bytes(rng.randbytes(32768))
            assert samples(path) in (before, before[:-1])
            with lab.launch("resume", "--json") as run:
                assert_as_if_unbroken(run.finish().json["run_file"], unbroken)
            counts[f"logs {how}"] += 1
    return counts


def full_disks(folder, rng, times):
    """The kernel refuses the daemon's writes, with no warning from the free space."""
    counts = Counter()
    with open_lab(folder) as lab, lab.serving() as daemon, lab.client() as client:
        unbroken = client.measure(TARGET, **REQUEST).run_file
        for _ in range(times):
            run_id = client.start(TARGET, **REQUEST)
            lab.await_sweeps(rng.randint(1, 40))
            limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
            result = client.result(run_id)
            assert (result.outcome, "cannot be written" in result.reason) == ("fault", True)
            resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
            assert len(samples(result.run_file)) == result.positions
            assert_as_if_unbroken(client.result(client.resume()).run_file, unbroken)
            counts["clean stops, resumed"] += 1
        counts["announced sweeps found"] = lab.assert_nothing_lost()
    return counts
