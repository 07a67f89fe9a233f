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
from stirwell_plugins.simulator.pna import Pna
from stirwell_plugins.simulator.presets import SETUPS, Setup
from stirwell_plugins.simulator.scpi_server import serve

STEP_AND_DIR_PINS = ((17, 27), (23, 24), (5, 6))
ENABLE_PIN = 22


@dataclass(frozen=True)
class Drive:
    """The motors, alike on every axis."""

    steps_per_degree: float = 10
    speed_deg_s: float = 200
    acceleration_deg_s2: float = 2000
    settle_s: float = 0.02


@dataclass(frozen=True)
class TakenSweep:
    angles_deg: tuple[float, ...]
    smeared: bool
    """An axis moved during it."""


class Bench:
    def __init__(self, setup: Setup, drive: Drive, seed: int, board: Board) -> None:
        self.setup, self.drive, self.board = setup, drive, board
        self.pna = Pna(self._measure)
        self.port = 0
        self.sweeps: list[TakenSweep] = []
        self.chamber = Chamber(setup.model, np.linspace(setup.start_hz, setup.stop_hz, setup.points), seed)
        self._seed = seed
        self._pins = STEP_AND_DIR_PINS[: len(setup.model.rotors)]
        for step_pin, dir_pin in self._pins:
            board.wire(step_pin, dir_pin, ENABLE_PIN)

    @property
    def angles_deg(self) -> tuple[float, ...]:
        return tuple(self.board.steps(step_pin) / self.drive.steps_per_degree for step_pin, _ in self._pins)

    @property
    def configuration(self) -> str:
        """What a user would write to drive this chamber."""
        setup, drive = self.setup, self.drive
        lines = [
            '[chamber]\nname = "simulated"\n',
            f'[vna]\nresource = "TCPIP0::127.0.0.1::{self.port}::SOCKET"',
            f'start = "{setup.start_hz / 1e6:g} MHz"\nstop = "{setup.stop_hz / 1e6:g} MHz"\npoints = {setup.points}\n',
            f'[motion]\ndriver = "gpio"\nsettle = "{1000 * drive.settle_s:g} ms"',
            'library = "stirwell_plugins.simulator.gpio"',
            f"environment = {{ {ENVIRONMENT_KEY} = {json.dumps(str(self.board.path), ensure_ascii=False)} }}\n",
        ]
        for rotor, (step_pin, dir_pin) in zip(setup.model.rotors, self._pins, strict=True):
            lines += [
                f'[[motion.axes]]\nname = "{rotor.name}"',
                'role = "stirrer"' if rotor.rate_per_s else 'role = "turntable"\nendless = true',
                f'steps_per_degree = {drive.steps_per_degree}\nspeed = "{drive.speed_deg_s:g} deg/s"',
                f'acceleration = "{drive.acceleration_deg_s2:g} deg/s2"',
                f"step_pin = {step_pin}\ndir_pin = {dir_pin}\nenable_pin = {ENABLE_PIN}\n",
            ]
        return "\n".join(lines)

    def _measure(self, frequency_hz: Floats, parameters: Sequence[str], began_s: float) -> dict[str, Complexes]:
        angles_deg = self.angles_deg
        self.sweeps.append(TakenSweep(angles_deg, any(self.board.last_step_s(pin) > began_s for pin, _ in self._pins)))
        if not np.array_equal(frequency_hz, self.chamber.frequency_hz):
            self.chamber = Chamber(self.setup.model, frequency_hz, self._seed)
        return {parameter: self.chamber.trace(parameter, angles_deg) for parameter in parameters}


@contextlib.contextmanager
def open_bench(setup: Setup, drive: Drive, seed: int) -> Iterator[Bench]:
    with tempfile.TemporaryDirectory(prefix="stirwell-") as folder:
        bench = Bench(setup, drive, seed, Board.create(Path(folder) / "board"))
        with serve(lambda line: bench.pna.interpreter.execute(line)) as bench.port:
            yield bench


@contextlib.contextmanager
def _open_preset(setup: Setup, seed: int) -> Iterator[str]:
    with open_bench(setup, Drive(), seed) as bench:
        yield bench.configuration


@hookimpl
def stirwell_presets() -> list[Preset]:
    return [Preset(name, setup.summary, partial(_open_preset, setup)) for name, setup in SETUPS.items()]
