"""A simulated chamber wired to its motors and its VNA. The field follows the pulses that reached the motors."""

import contextlib
import json
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from stirwell.api import Complexes, Floats, Preset, hookimpl
from stirwell_plugins.simulator.board import ENVIRONMENT_KEY, Board
from stirwell_plugins.simulator.chamber import Chamber
from stirwell_plugins.simulator.faults import FAULTS, HEALTHY, Fault
from stirwell_plugins.simulator.pna import Pna
from stirwell_plugins.simulator.presets import SETUPS, Setup
from stirwell_plugins.simulator.scpi_server import serve

STEP_AND_DIR_PINS = ((17, 27), (23, 24), (5, 6))
HOME_PINS = (16, 20, 21)
ENABLE_PIN, DOOR_PIN, STOP_PIN = 22, 19, 26

_SWITCH_DEG = 4


@dataclass(frozen=True)
class Drive:
    """The motors, alike on every axis."""

    steps_per_degree: float = 10
    speed_deg_s: float = 200
    acceleration_deg_s2: float = 2000
    settle_s: float = 0.02
    backlash_deg: float = 0
    switches: bool = True
    """For homing, the door and the emergency stop."""


@dataclass(frozen=True)
class TakenSweep:
    """Where the axes really stood when the VNA took a sweep."""

    angles_deg: tuple[float, ...]
    smeared: bool
    """An axis moved during it."""


class Bench:
    """A chamber, its motors and its VNA, with the record of every sweep that was taken."""

    def __init__(self, setup: Setup, drive: Drive, seed: int, board: Board, fault: Fault) -> None:
        self.setup = setup
        self.drive = drive
        self.board = board
        self.pna = Pna(self._measure)
        self.port = 0
        self.sweeps: list[TakenSweep] = []
        self.chamber = Chamber(setup.model, np.linspace(setup.start_hz, setup.stop_hz, setup.points), seed)
        self.seed = seed
        self._fault = fault
        self._traces: dict[str, Complexes] = {}
        self._pins = STEP_AND_DIR_PINS[: len(setup.model.rotors)]
        for (step_pin, dir_pin), home_pin in zip(self._pins, HOME_PINS, strict=False):
            board.wire(step_pin, dir_pin, ENABLE_PIN, self._steps(drive.backlash_deg))
            board.wire_switch(home_pin, step_pin, self._steps(360), self._steps(_SWITCH_DEG))
        for pin in (DOOR_PIN, STOP_PIN):
            board.set_contact(pin, closed=True)
        self._stall_if_due()

    @property
    def angles_deg(self) -> tuple[float, ...]:
        return tuple(self.board.steps(step_pin) / self.drive.steps_per_degree for step_pin, _ in self._pins)

    @property
    def configuration(self) -> str:
        """What a user would write to drive this chamber."""
        setup = self.setup
        drive = self.drive
        lines = [
            f'[chamber]\nname = "simulated"\nvolume = "{setup.model.volume_m3:.4g} m3"\n',
            f'[vna]\nresource = "TCPIP0::127.0.0.1::{self.port}::SOCKET"',
            f'start = "{setup.start_hz / 1e6:g} MHz"\nstop = "{setup.stop_hz / 1e6:g} MHz"\npoints = {setup.points}\n',
            f'[motion]\ndriver = "gpio"\nsettle = "{1000 * drive.settle_s:g} ms"',
            'library = "stirwell_plugins.simulator.gpio"\nenable_delay = "1 ms"',
            f"environment = {{ {ENVIRONMENT_KEY} = {json.dumps(str(self.board.path), ensure_ascii=False)} }}",
        ]
        if drive.switches:
            lines.append(f"door_pin = {DOOR_PIN}\nstop_pin = {STOP_PIN}")
        lines.append("")
        for rotor, (step_pin, dir_pin), home_pin in zip(setup.model.rotors, self._pins, HOME_PINS, strict=False):
            lines += [
                f'[[motion.axes]]\nname = "{rotor.name}"',
                'role = "stirrer"' if rotor.rate_per_s else 'role = "turntable"\nendless = true',
                f'steps_per_degree = {drive.steps_per_degree}\nspeed = "{drive.speed_deg_s:g} deg/s"',
                f'acceleration = "{drive.acceleration_deg_s2:g} deg/s2"',
                f"step_pin = {step_pin}\ndir_pin = {dir_pin}\nenable_pin = {ENABLE_PIN}",
            ]
            if drive.switches:
                lines.append(f"home_pin = {home_pin}")
            lines.append("")
        return "\n".join(lines)

    def _steps(self, angle_deg: float) -> int:
        return round(angle_deg * self.drive.steps_per_degree)

    def _measure(self, frequency_hz: Floats, parameters: Sequence[str], began_s: float) -> dict[str, Complexes]:
        number = len(self.sweeps)
        fault = self._fault if self._fault.holds(number) else HEALTHY
        last_steps_s = [self.board.last_step_s(pin) for pin, _ in self._pins]
        self.sweeps.append(TakenSweep(self.angles_deg, smeared=max(last_steps_s) > began_s))
        seed = self.seed + 1 if fault.other_field else self.seed
        if not np.array_equal(frequency_hz, self.chamber.frequency_hz) or seed != self.chamber.seed:
            self.chamber = Chamber(self.setup.model, frequency_hz, seed)
        if not (fault.frozen and self._traces):
            swings_deg = [fault.swing(max(0.0, began_s - step_s)) for step_s in last_steps_s]
            angles_deg = np.add(self.angles_deg, swings_deg).tolist()
            self._traces = {name: self.chamber.trace(name, angles_deg, fault.gain(number)) for name in parameters}
        self._stall_if_due()
        return self._traces

    def _stall_if_due(self) -> None:
        if not self._fault.holds(len(self.sweeps)):
            return
        for axis in self._fault.stalled:
            self.board.stall(self._pins[axis][0])


@contextlib.contextmanager
def open_bench(setup: Setup, drive: Drive, seed: int, fault: Fault = HEALTHY) -> Iterator[Bench]:
    with tempfile.TemporaryDirectory(prefix="stirwell-") as folder:
        bench = Bench(setup, drive, seed, Board.create(Path(folder) / "board"), fault)
        with serve(bench.pna.interpreter.execute) as bench.port:
            yield bench


@contextlib.contextmanager
def _open_preset(setup: Setup, fault: Fault, seed: int) -> Iterator[str]:
    with open_bench(setup, Drive(), seed, fault) as bench:
        yield bench.configuration


@hookimpl
def stirwell_presets() -> list[Preset]:
    healthy = [Preset(name, setup.summary, partial(_open_preset, setup, HEALTHY)) for name, setup in SETUPS.items()]
    return healthy + [
        Preset(f"fault-{name}", f"a chamber in which {fault.summary}", partial(_open_preset, SETUPS["pirkl"], fault))
        for name, fault in FAULTS.items()
    ]
