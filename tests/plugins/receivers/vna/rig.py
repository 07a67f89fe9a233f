"""A simulated analyser with a chamber that tells its sweeps apart, and with faults to order."""

import asyncio
import contextlib
import threading

import numpy as np
import pytest

from stirwell.api import DeviceError, InputError
from stirwell_plugins.receivers.vna.scpi import open_scpi
from stirwell_plugins.receivers.vna.settings import ScpiSettings
from stirwell_plugins.simulator.pna import Pna
from stirwell_plugins.simulator.scpi_server import serve
from stirwell_plugins.simulator.vnas.anritsu import ShockLine, VectorStar
from stirwell_plugins.simulator.vnas.bus_triggered import CopperMountain, Ena, Siglent
from stirwell_plugins.simulator.vnas.e5080 import E5080
from stirwell_plugins.simulator.vnas.fieldfox import FieldFox
from stirwell_plugins.simulator.vnas.librevna import LibreVna
from stirwell_plugins.simulator.vnas.rohde_schwarz import Znb, Zva, Zvl
from tests.rigs import until

FAMILIES = [Pna, E5080, Ena, FieldFox, Znb, Zva, Zvl, CopperMountain, Siglent, ShockLine, VectorStar, LibreVna]
WITHOUT_RF_SWITCH = (FieldFox, ShockLine, VectorStar, LibreVna)
POINTS = 21
LINE_FEEDS = np.frombuffer(b"\n" * 8, "<f8")[0]
SLOW = {"if_bandwidth": "10 Hz", "points": 2001}
"""A sweep that outlasts any test."""


def trace(parameter, position, points=POINTS):
    return position + int(parameter[1:]) * np.arange(points) + 1j * LINE_FEEDS


def assert_traces(traces, position, parameters=("s21",)):
    assert list(traces) == list(parameters)
    for name in parameters:
        np.testing.assert_allclose(traces[name], trace(name, position, len(traces[name])), rtol=1e-6)


class Rig:
    def __init__(self, family):
        self.position = 1
        self.measured = []
        self.may_finish = threading.Event()
        self.may_finish.set()
        self.vna = family(self._measure)
        self.received = self.vna.interpreter.received
        self.overrides = {}
        """For a command, the bytes to answer with, or a function that gives them."""
        self.parser = contextlib.nullcontext()
        """A lock here makes all links share one parser."""
        self.resource = None

    def _measure(self, frequency_hz, parameters, began_s):
        position = self.position
        self.may_finish.wait()
        self.measured.append(position)
        return {name: trace(name, position, len(frequency_hz)) for name in parameters}

    def execute(self, line):
        with self.parser:
            answer = self.overrides.get(line.strip(), lambda: self.vna.interpreter.execute(line))
            return answer() if callable(answer) else answer

    def settings(self, **keys):
        """A key that is None is left out."""
        keys = {"resource": self.resource, "start": "2 GHz", "stop": "3 GHz", "points": POINTS} | keys
        return ScpiSettings.parse({key: value for key, value in keys.items() if value is not None}, "vna")

    def open(self, **keys):
        return open_scpi(self.settings(**keys))

    async def measure(self, vna, position):
        self.position = position
        await vna.sweep()
        return await vna.fetch()

    def lack(self, *commands):
        for command in commands:
            self.overrides[command] = lambda: self.vna.interpreter.execute("UNKNOWN")

    async def cancel_a_sweep(self, vna):
        """Begin a sweep and cancel it. The instrument stays stuck in it until `may_finish` is set."""
        self.vna.listens_in_sweep = True  # an Anritsu that does not listen has a test of its own
        self.may_finish.clear()
        self.received.clear()
        sweep = asyncio.create_task(vna.sweep())
        await until(lambda: self.vna.sweeping and self.received[-1:] in (["*OPC?"], ["*ESR?"]))
        sweep.cancel()
        await asyncio.wait([sweep])
        assert sweep.cancelled()

    def release(self):
        self.vna.abort()
        self.may_finish.set()


@contextlib.contextmanager
def on_socket(family):
    rig = Rig(family)
    with serve(rig.execute) as port:
        rig.resource = f"TCPIP0::127.0.0.1::{port}::SOCKET"
        try:
            yield rig
        finally:
            rig.release()


async def refusal(rig, **keys):
    """The kind and the text of the error with which opening fails."""
    with pytest.raises((DeviceError, InputError)) as caught:
        async with rig.open(**keys):
            pass
    return caught.type, str(caught.value)


def orders(rig):
    """What the instrument was sent, other than queries."""
    return [command for command in rig.received if "?" not in command]


def hang_up():
    raise ConnectionError
