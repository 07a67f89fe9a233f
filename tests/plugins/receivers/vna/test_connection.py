"""The link itself: its three transports, and the traps of pyvisa-py."""

import socket
import threading
import time

import numpy as np
import pytest

from stirwell.api import LinkError
from stirwell_plugins.receivers.vna.connection import Connection
from stirwell_plugins.simulator.pna import Pna
from tests.plugins.receivers.vna.rig import Rig, assert_traces
from tests.plugins.receivers.vna.transports import hislip, listening, vxi11

RESOURCES = {hislip: "TCPIP0::127.0.0.1::hislip0,{}::INSTR", vxi11: "TCPIP0::127.0.0.1,{}::inst0::INSTR"}


@pytest.fixture(params=RESOURCES)
def rig(request):
    rig = Rig(Pna)
    with listening(request.param, rig.execute, rig.vna.abort) as port:
        rig.resource = RESOURCES[request.param].format(port)
        yield rig
        rig.release()


async def test_sweeps_travel_over_hislip_and_vxi11(rig, capsys):
    async with rig.open(points=16001, if_bandwidth="10 MHz", parameters=["s21", "s12"]) as vna:
        for position in (1, 2):
            assert_traces(await rig.measure(vna, position), position, ["s21", "s12"])
        rig.overrides["CALC1:DATA? SDATA"] = b"#6256016" + bytes(100)
        with pytest.raises(LinkError, match="shorter than declared"):
            await rig.measure(vna, 3)
    assert (rig.vna.free_running, capsys.readouterr().out) == (True, "")


async def test_a_device_clear_frees_the_only_parser_for_rf_off(rig):
    rig.parser = threading.Lock()
    async with rig.open(timeout="10 min") as vna:
        await rig.cancel_a_sweep(vna)
        await vna.set_rf(False)
        assert not rig.vna.rf_on


async def test_a_missing_query_is_tolerated_over_hislip_and_vxi11(rig):
    rig.lack("SENS1:CORR:STAT?", "CALC1:CORR:IND?")
    async with rig.open() as vna:
        assert vna.corrected is None
        assert_traces(await rig.measure(vna, 1), 1)


async def test_a_late_answer_that_is_discarded_without_an_error_is_asked_for_again(rig):
    rig.overrides["CALC1:CORR:IND?"] = lambda: rig.overrides.clear() or b""
    rig.vna.uncorrected = {"s21"}
    async with rig.open() as vna:
        assert vna.corrected is False


@pytest.fixture
def ask():
    """Ask for `count` numbers from a server that answers as `answer` does."""

    def ask(answer, count, timeout_s=600):
        with listening(lambda link, stream: stream.readline() and answer(link)) as port:
            connection = Connection(f"TCPIP0::127.0.0.1::{port}::SOCKET", timeout_s)
            connection.open()
            try:
                assert connection.wire.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
                return connection.query_numbers("DATA?", count)
            finally:
                connection.close()

    return ask


def test_a_block_of_line_feeds_is_read_by_its_length(ask, caplog):
    caplog.set_level("DEBUG", "pyvisa")
    numbers = ask(lambda link: link.sendall(b"#9000256016" + b"\n" * 256017), 32002)
    assert numbers.tobytes() == b"\n" * 256016
    assert 0 < sum("reading" in message for message in caplog.messages) < 20


def test_an_answer_that_comes_in_two_parts_is_not_cut_by_a_brief_wait():
    def in_two_parts(link, stream):
        link.sendall(b"STEP")
        stream.readline()
        time.sleep(0.2)
        link.sendall(b"\n")

    with listening(in_two_parts) as port:
        connection = Connection(f"TCPIP0::127.0.0.1::{port}::SOCKET", 600)
        connection.open()
        try:
            connection.wire.settimeout(600)
            assert socket.socket.recv(connection.wire, 1, socket.MSG_PEEK) == b"S"
            assert connection.query_briefly("SENS1:SWE:GEN?", 0.02) == "STEP"
        finally:
            connection.close()


def test_a_hang_up_in_mid_block_is_noticed_without_a_time_out(ask):
    with pytest.raises(LinkError, match="the link was closed"):
        ask(lambda link: link.sendall(b"#216" + np.ones(1).tobytes()), 2)


def test_an_answer_that_trickles_for_ever_meets_its_deadline(ask):
    def trickle(link):
        while link.send(b"1"):
            time.sleep(0.001)

    with pytest.raises(LinkError, match="no answer in time"):
        ask(trickle, 2, timeout_s=0.1)
