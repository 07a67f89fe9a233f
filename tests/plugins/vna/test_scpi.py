"""The real driver, over a socket, against the simulated PNA."""

import socket

import numpy as np
import pytest

from stirwell.api import S_PARAMETERS, DeviceError, InputError
from stirwell_plugins.simulator.pna import Pna
from stirwell_plugins.simulator.scpi_server import serve
from stirwell_plugins.vna.connection import Connection
from stirwell_plugins.vna.scpi import ScpiSettings, open_scpi
from tests.rigs import free_port, until

LINE_FEEDS = np.frombuffer(b"\n" * 8, "<f8")[0]


def trace(parameter, sweep, points=101):
    return sweep + int(parameter[1:]) * np.arange(points) + 1j * LINE_FEEDS


class Instrument:
    def __init__(self):
        self.sweeps = 0
        self.pna = Pna(self._measure)
        self.overrides = {}

    def _measure(self, frequency_hz, parameters, began_s):
        self.sweeps += 1
        return {parameter: trace(parameter, self.sweeps, len(frequency_hz)) for parameter in parameters}

    def execute(self, line):
        answer = self.overrides.get(line.strip())
        return self.pna.interpreter.execute(line) if answer is None else answer

    def open(self, **keys):
        keys = {"start": "2 GHz", "stop": "3 GHz", "points": 101, "timeout": "2 s"} | keys
        return open_scpi(ScpiSettings.parse({"resource": f"TCPIP0::127.0.0.1::{self.port}::SOCKET", **keys}, ""))


@pytest.fixture
def instrument():
    instrument = Instrument()
    with serve(instrument.execute) as instrument.port:
        yield instrument


@pytest.mark.parametrize("parameters", [["s21"], S_PARAMETERS])
async def test_each_sweep_is_fresh_and_each_parameter_its_own(instrument, parameters):
    async with instrument.open(parameters=parameters, if_bandwidth="2 kHz") as vna:
        assert vna.identity.startswith("Keysight Technologies,N5222B")
        assert np.array_equal(vna.frequency_hz, np.linspace(2e9, 3e9, 101))
        for sweep in (1, 2, 3):
            await vna.sweep()
            traces = await vna.fetch()
            assert list(traces) == list(parameters)
            assert all(np.array_equal(traces[name], trace(name, sweep)) for name in parameters)


async def test_the_users_instrument_is_left_as_it_was_found(instrument):
    pna = instrument.pna
    pna.choices["source"], pna.numbers["power"] = "MAN", -17
    pna.interpreter.errors.append('-113,"Left by the last user"')
    for _ in range(2):
        async with instrument.open() as vna:
            await vna.sweep()
            await vna.fetch()
        await until(lambda: (pna.mode, pna.choices["source"]) == ("CONT", "MAN"))
    assert pna.numbers["power"] == -17
    assert list(pna.traces) == ["CH1_S11_1", "stirwell_S21"]
    assert not [command for command in pna.interpreter.received if any(w in command for w in ("RST", "PRES", "DEL"))]
    assert pna.interpreter.errors == []


async def test_the_users_averaging_starts_afresh_at_each_position(instrument):
    instrument.pna.choices["averaging"], instrument.pna.numbers["averages"] = "1", 4
    async with instrument.open() as vna:
        await vna.sweep()
        assert instrument.pna.interpreter.received[-4:-1] == [
            "SENS1:AVER:CLE",
            "SENS1:SWE:GRO:COUN 4",
            "SENS1:SWE:MODE GRO",
        ]


async def test_firmware_without_an_optional_query_or_binary_frequencies_works(instrument):
    instrument.overrides = {"SENS1:AVER:STAT?": b"", "SENS1:X?": b"+2E9,+3E9\n"}
    async with instrument.open(points=2) as vna:
        await vna.sweep()
        assert vna.frequency_hz.tolist() == [2e9, 3e9]
        assert np.array_equal((await vna.fetch())["s21"], trace("s21", 1, 2))


async def test_a_setting_that_the_instrument_clamps_is_an_error(instrument):
    with pytest.raises(InputError, match=r"vna\.stop: the VNA took 26500000000 instead of 40000000000"):
        async with instrument.open(stop="40 GHz"):
            pass


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"*IDN?": b"ACME,Toaster,1,1\n"}, 'calls itself "ACME,Toaster'),
        ({"*IDN?": b""}, "no answer in time"),
        ({"*OPC?": b""}, "no answer in time"),
        ({"*OPC?": b"0\n"}, r'answered "0" to \*OPC'),
        ({"CALC1:DATA? SDATA": b"#216" + bytes(16) + b"\n"}, "16 bytes instead of 1616"),
        ({"CALC1:DATA? SDATA": b"#41616" + bytes(100)}, "no answer in time"),
        ({"CALC1:DATA? SDATA": b"#41616" + np.full(202, np.nan).tobytes() + b"\n"}, "202 values of S21 that are NaN"),
        ({"CALC1:DATA? SDATA": b"#41616" + np.full(202, 9.91e37).tobytes() + b"\n"}, "NaN or unmeasured"),
    ],
)
async def test_a_misbehaving_instrument_gives_an_error_and_no_trace(instrument, overrides, message):
    instrument.overrides = overrides
    with pytest.raises(DeviceError, match=message):
        async with instrument.open(timeout="1 s") as vna:
            await vna.sweep()
            await vna.fetch()


async def test_an_error_queued_during_a_sweep_voids_its_trace(instrument):
    async with instrument.open() as vna:
        await vna.sweep()
        instrument.pna.interpreter.errors.append('-211,"Trigger ignored"')
        with pytest.raises(DeviceError, match="Trigger ignored"):
            await vna.fetch()


async def test_an_absent_instrument_is_named(instrument):
    instrument.port = free_port()
    with pytest.raises(DeviceError, match=rf"{instrument.port}::SOCKET failed .*refused.*Check that it is on"):
        async with instrument.open():
            pass


def test_nagles_algorithm_is_off(instrument):
    connection = Connection(f"TCPIP0::127.0.0.1::{instrument.port}::SOCKET", 1)
    connection.open()
    assert connection.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    connection.close()
