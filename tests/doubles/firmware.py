"""The compiled firmware on a simulated Uno. firmware_harness.c is the board and its surroundings."""

import atexit
import contextlib
import functools
import shutil
import subprocess
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stirwell_plugins.motion.firmware.driver import stirwell_motion_drivers
from tests.doubles.motion import MotionRig
from tests.rigs import require_tool

SOURCES = Path(__file__).parents[2] / "firmware"
SIMAVR_HEADERS = Path("/usr/include/simavr")
CYCLES_PER_S = 16_000_000
STEP_PINS, DIR_PINS, ENABLE_PIN = (2, 3, 4), (5, 6, 7), 8
LOW, HIGH, UNDRIVEN = 0, 1, 2
STOP, DOOR = 0, 1
STEPS_PER_DEGREE = 20
(DRIVER,) = stirwell_motion_drivers()


@functools.cache
def build():
    """The harness and the image, built once by each test process in a folder of its own."""
    require_tool("avr-gcc")
    if not SIMAVR_HEADERS.is_dir():
        require_tool("libsimavr-dev")  # no program has this name, so the test ends as for any missing tool
    folder = Path(tempfile.mkdtemp(prefix="stirwell-firmware-"))
    atexit.register(shutil.rmtree, folder)
    subprocess.run([require_tool("make"), "--silent", "-C", SOURCES, f"BUILD={folder}"], check=True)
    source, harness = Path(__file__).with_name("firmware_harness.c"), folder / "harness"
    flags = ["-O2", "-Wall", "-Werror", "-isystem", SIMAVR_HEADERS]
    subprocess.run([require_tool("gcc"), *flags, source, "-lsimavr", "-o", harness], check=True)
    return harness, folder / "stirwell.hex"


@dataclass(frozen=True)
class State:
    """Times are simulated: cycles, divided by the clock's frequency."""

    time_s: float
    asleep_s: float
    resets: int
    bytes_sent: int
    last_heard_s: float
    positions: list[int]


class Uno:
    def __init__(self, process, edges):
        self._process, self._edges = process, edges
        self._turn = threading.Lock()  # `until` asks from another thread
        self.port = process.stdout.readline().strip()

    def order(self, *words):
        with self._turn:
            print(*words, file=self._process.stdin, flush=True)
            answer = self._process.stdout.readline()
        assert answer, "the harness has ended"
        cycle, asleep, resets, sent, heard, *positions = map(int, answer.split())
        return State(cycle / CYCLES_PER_S, asleep / CYCLES_PER_S, resets, sent, heard / CYCLES_PER_S, positions)

    def run(self, ms):
        """Let simulated time pass, as fast as it can."""
        return self.order("run", ms)

    @property
    def state(self):
        return self.run(0)

    @property
    def positions(self):
        return self.state.positions

    def is_moving(self):
        return self.positions != self.run(30).positions

    def fit_switch(self, channel, *, at_steps, turn=360 * STEPS_PER_DEGREE, width=5 * STEPS_PER_DEGREE):
        """Stand the shaft at this position. Its switch is closed for `width` steps from 0."""
        self.order("shaft", channel, at_steps, turn, width)

    def open_contact(self, contact, for_s=1e6):
        return self.order("contact", contact, round(for_s * 1e6))

    def close_contact(self, contact):
        return self.open_contact(contact, 0)

    def cut(self, *, to_board=True, to_host=True):
        return self.order("cut", int(to_board), int(to_host))

    def mend(self):
        return self.cut(to_board=False, to_host=False)

    def changes(self, pin):
        """The times at which a pin changed, and the levels it took."""
        self.run(0)
        whole_lines = self._edges.read_text().rpartition("\n")[0]
        cycles, pins, levels = np.array(whole_lines.split(), dtype=int).reshape(-1, 3).T
        return cycles[pins == pin] / CYCLES_PER_S, levels[pins == pin]

    def level(self, pin):
        return [UNDRIVEN, *self.changes(pin)[1]][-1]

    def steps_s(self, channel):
        times_s, levels = self.changes(STEP_PINS[channel])
        return times_s[levels == HIGH]


@contextlib.contextmanager
def simulated_uno(folder):
    edges, pipe = folder / "edges.txt", subprocess.PIPE
    with subprocess.Popen([*build(), edges], stdin=pipe, stdout=pipe, text=True) as process:
        yield Uno(process, edges)
    assert process.returncode == 0


def axis(channel, **keys):
    drive = {"steps_per_degree": STEPS_PER_DEGREE, "speed": "200 deg/s", "acceleration": "4000 deg/s2"}
    return {"name": channel, "channel": channel, **drive, **keys}


def rig_on(uno, *axes, **keys):
    """The long link time-out keeps a starved test process from looking like a dead host."""
    channels = ["xyz".index(axis["channel"]) for axis in axes]
    return MotionRig(
        DRIVER,
        {"port": uno.port, "enable_delay": "0 ms", "link_timeout": "10 s", "axes": list(axes), **keys},
        true_angles_deg=lambda: (np.array(uno.positions)[channels] / STEPS_PER_DEGREE).tolist(),
        is_moving=uno.is_moving,
        unplug=lambda: uno.order("unplug"),
        resolution_deg=1.01 / STEPS_PER_DEGREE,
    )


@contextlib.contextmanager
def rig(folder):
    with simulated_uno(folder) as uno:
        uno.fit_switch(2, at_steps=-150)
        uno.fit_switch(0, at_steps=40)
        yield rig_on(uno, *(axis(channel, home=True, speed="100 deg/s") for channel in "zx"))
