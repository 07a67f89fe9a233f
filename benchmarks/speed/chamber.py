"""A chamber whose field costs next to nothing to compute, so that the time measured is Stirwell's own."""

import contextlib
import json
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stirwell.api import Complexes, Floats
from stirwell_plugins.simulator.bench import Bench, Drive, open_bench
from stirwell_plugins.simulator.pna import Pna
from stirwell_plugins.simulator.presets import SETUPS
from stirwell_plugins.simulator.scpi_server import serve
from tests.rigs import Mosquitto
from tests.uplink import SlowUplink

_LENGTH = 1 << 22
_COHERENCE_POINTS = 4


class Field:
    """Each position has its own stretch of one long random spectrum."""

    def __init__(self) -> None:
        self._dice = np.random.default_rng(1)
        white = self._dice.standard_normal(2 * _LENGTH).view(complex)
        self._spectrum = 0.02 * np.convolve(white, np.exp(-np.arange(30) / _COHERENCE_POINTS))
        self._noise = 1e-5 * white

    def trace(self, place: object, points: int) -> Complexes:
        start = zlib.crc32(repr(place).encode()) % (_LENGTH - points)
        noise = self._dice.integers(_LENGTH - points)
        return self._spectrum[start : start + points] + self._noise[noise : noise + points]


@dataclass(frozen=True)
class Lab:
    """A simulated chamber, its configuration, and the URL at which a client reaches its broker."""

    bench: Bench
    config: Path
    url: str
    sweeps_s: list[tuple[float, float]]
    """When each sweep began and ended."""


@dataclass(frozen=True)
class Network:
    """What lies between the daemon and its clients. By default nothing is limited."""

    max_packet_bytes: int | None = None
    uplink_bytes_per_s: float | None = None


HEALTHY = Network()


@contextlib.contextmanager
def _open_network(folder: Path, network: Network) -> Iterator[tuple[str, str]]:
    """Start a Mosquitto, and give its URL for the daemon and that for a client."""
    broker = Mosquitto(folder)
    if network.max_packet_bytes:
        broker.config.write_text(f"{broker.config.read_text()}max_packet_size {network.max_packet_bytes}\n")
    with broker:
        if network.uplink_bytes_per_s is None:
            yield broker.url, broker.url
        else:
            with SlowUplink(broker.port, network.uplink_bytes_per_s) as uplink:
                yield uplink.url, broker.url


@contextlib.contextmanager
def open_lab(
    folder: Path,
    drive: Drive,
    points: int,
    sweep_s: float,
    parameters: Sequence[str] = ("s21",),
    network: Network = HEALTHY,
) -> Iterator[Lab]:
    """Open a chamber that the real drivers reach through simulated pins and a socket, and a Mosquitto."""
    field = Field()
    sweeps_s = []

    def measure(frequency_hz: Floats, names: Sequence[str], began_s: float) -> dict[str, Complexes]:
        place = tuple(round(angle % 360, 6) for angle in bench.angles_deg)
        traces = {name: field.trace((name, place), len(frequency_hz)) for name in names}
        sweeps_s.append((began_s, time.monotonic()))
        return traces

    with (
        open_bench(SETUPS["pirkl"], drive, seed=1) as bench,
        serve(Pna(measure).interpreter.execute) as bench.port,
        _open_network(folder, network) as (daemon_url, client_url),
    ):
        bench.setup = replace(bench.setup, points=points)
        keys = f'if_bandwidth = "{round(1.2 * points / sweep_s)} Hz"\nparameters = {json.dumps(parameters)}'
        text = bench.configuration.replace("[vna]", f"[vna]\n{keys}")
        config = folder / "chamber.toml"
        config.write_text(f'{text}\n[mqtt]\nurl = "{daemon_url}"\n')
        yield Lab(bench, config, client_url, sweeps_s)
