"""Real parts on loopback, for tests to put together."""

import asyncio
import contextlib
import json
import os
import re
import shutil
import socket
import sqlite3
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from stirwell.acquisition.request import locate_files
from stirwell.api import hookimpl
from stirwell.config import parse_config
from stirwell.registry import Registry
from stirwell.service.job import make_job
from stirwell.service.service import Service
from stirwell_plugins.simulator.bench import Drive
from stirwell_protocol import Request

FAST = Drive(steps_per_degree=1, speed_deg_s=3000, acceleration_deg_s2=300_000, settle_s=0, switches=False)
SLOW = Drive(steps_per_degree=10, speed_deg_s=40, acceleration_deg_s2=200, settle_s=0, switches=False)
WIRED = replace(FAST, steps_per_degree=2, speed_deg_s=600, switches=True)
ROOT = Path(__file__).parent.parent
PROGRAM = (sys.executable, "-m", "stirwell")


def require_tool(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition, limit_s=30):
    deadline = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)


async def until(condition):
    await asyncio.to_thread(wait_until, condition)


def gaussian_sweeps(positions, points, seed=0):
    """Independent in position and in frequency, with unit mean power."""
    return np.random.default_rng(seed).standard_normal((positions, 2 * points)).view(complex) / np.sqrt(2)


def plugin(**offers):
    """`plugin(methods=[…])` is a plugin whose hook `stirwell_methods` returns that list."""
    return SimpleNamespace(
        **{f"stirwell_{key}": hookimpl((lambda x: lambda: x)(items)) for key, items in offers.items()}
    )


def registry_with(*plugins):
    built_in = {point.name: point.load for point in entry_points(group="stirwell")}
    return Registry(built_in | {f"test {n}": (lambda p=p: p) for n, p in enumerate(plugins)})


class Mosquitto:
    def __init__(self, folder):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = folder / "mosquitto.conf"
        self.config.write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self.process = subprocess.Popen([require_tool("mosquitto"), "-c", self.config], stderr=subprocess.DEVNULL)
        wait_until(self._listens)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@dataclass
class Finished:
    status: int
    out: str
    err: str

    def __post_init__(self):
        assert "Traceback" not in self.err
        assert "unforeseen" not in self.err

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


def stirwell(*arguments, **keywords):
    done = subprocess.run([*PROGRAM, *map(str, arguments)], capture_output=True, text=True, input="", **keywords)
    return Finished(done.returncode, done.stdout, done.stderr)


class Background:
    """A `stirwell` command in a process group of its own, as a shell would start it."""

    def __init__(self, *arguments, stdin=subprocess.DEVNULL, **keywords):
        self.process = subprocess.Popen(
            [*PROGRAM, *map(str, arguments)],
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
            **keywords,
        )
        self._heard = ""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.process.terminate()
            self.finish()
        self.process.__exit__(None, None, None)

    def await_line(self, pattern):
        for line in self.process.stderr:
            self._heard += line
            if match := re.search(pattern, line):
                return match
        pytest.fail(f"it ended without saying {pattern!r}:\n{self._heard}")

    def broker_url(self):
        return self.await_line(r"chamber .* at (mqtts?://[\w.]+:\d+)")[1]

    def finish(self):
        out, err = self.process.communicate(timeout=60)
        return Finished(self.process.returncode, out, self._heard + err)


class LiveRun:
    """One job on a simulated bench, in this process, without a broker or a journal."""

    def __init__(self, bench, folder, *plugins, edit=lambda text: text, resume=None, accept_change=False, **request):
        self.registry = registry_with(*plugins)
        self.config = parse_config(edit(bench.configuration), folder, self.registry)
        self.messages = []
        self.on_message = lambda message: None
        self._request = Request(**{"target": "1dB", **request})
        self._resume, self._accept_change = resume, accept_change
        self._make_service()

    def _make_service(self):
        self.service = Service(self.config, self.registry, None, takes_starts=True)
        self.service.listeners.append(self._hear)
        self.chamber = self.service.chamber

    def _hear(self, message):
        self.messages.append(message)
        self.on_message(message)

    def heard(self, kind):
        return [message for message in self.messages if message.kind == kind]

    @property
    def status(self):
        return self.service.status.state()

    def wrap_vna(self, wrap):
        """Put something between the chamber and the real driver."""
        real = self.config.vna_driver

        @contextlib.asynccontextmanager
        async def open_wrapped(settings):
            async with real.open(settings) as vna:
                wrap(vna)
                yield vna

        self.config = replace(self.config, vna_driver=replace(real, open=open_wrapped))
        self._make_service()

    async def execute(self):
        dispatcher = self.service.dispatcher
        async with self.service.open():
            self.service.status.tell()
            if self._resume:
                job = await dispatcher.resumed_job(self._resume.run_id, self._request.confirm_zero, self._accept_change)
            else:
                request = locate_files(self._request, self.config, self.registry, may_name_files=True)
                job = make_job(request, self.config, self.registry)
            await dispatcher.submit(job)
            return await job.result()


def purposes(run_file):
    with contextlib.closing(sqlite3.connect(run_file)) as database:
        return [purpose for (purpose,) in database.execute("SELECT purpose FROM sweep ORDER BY id")]


def true_angles_deg(bench, run_file):
    """Where the simulated axes stood for each sample of the bench's last run."""
    kinds = purposes(run_file)
    taken = zip(bench.sweeps[-len(kinds) :], kinds, strict=True)
    return np.array([sweep.angles_deg for sweep, purpose in taken if purpose == "sample"])


def codes(result):
    return [warning.code for warning in result.warnings]
