"""The file of `stirwell check --bundle`."""

import asyncio
import os
from pathlib import Path

import pytest

from stirwell.api import InputError, log_dialogue, record_dialogue
from stirwell.service.bundle import CheckOutput, bundling
from stirwell_plugins.motion.positioner.dialect import Dialect
from stirwell_plugins.motion.positioner.link import open_link
from stirwell_plugins.motion.serial_port import open_port
from stirwell_plugins.simulator.scpi_server import serve

BUNDLE = Path("bundle.txt")
CONFIG = Path("chamber.toml")


def test_no_secret_gets_into_a_bundle_even_if_the_check_fails(monkeypatch):
    monkeypatch.setenv("STIRWELL_MQTT_PASSWORD", "s3cret-of-the-broker")
    CONFIG.write_text(
        '[mqtt]\nurl = "mqtt://me:s3cret/@host"  # the old password was s3cret-comment\npassword_file = "login.txt"\n'
        '[vna]\napi_key = "s3cret-key"\nbypass = true\n'
        '[[motion.axes]]\nstep_pin = 17\nenvironment = { LAB_TOKEN = "s3cret-token", Password = 123456 }'
    )
    with pytest.raises(InputError), bundling(BUNDLE, CONFIG, CheckOutput()):
        log_dialogue("vna", "sent", "LOGIN s3cret-key s3cret-of-the-broker")
        raise InputError("this must be a number, not 's3cret-token'.")
    text = BUNDLE.read_text()
    assert ("s3cret" in text, "123456" in text) == (False, False)
    kept = [
        "mqtt://(removed)@host",
        '"login.txt"',
        "bypass = true",
        "axes[1].step_pin = 17",
        "LOGIN",
        "must be a number",
    ]
    assert [each for each in kept if each not in text] == []


def test_a_configuration_that_cannot_be_parsed_is_left_out():
    CONFIG.write_text("password = s3cret")
    with bundling(BUNDLE, CONFIG, CheckOutput()):
        pass
    assert ("s3cret" in BUNDLE.read_text(), "It is left out" in BUNDLE.read_text()) == (False, True)


@pytest.mark.parametrize(("path", "message"), [(CONFIG, "is no bundle"), (Path("gone/b.txt"), "No such file")])
def test_a_bad_place_is_refused_before_the_check_and_overwrites_nothing(path, message):
    CONFIG.write_text("[chamber]")
    with pytest.raises(InputError, match=message), bundling(path, CONFIG, CheckOutput()):
        pytest.fail("the check began")
    assert CONFIG.read_text() == "[chamber]"


def test_a_long_dialogue_keeps_its_beginning_and_its_end():
    with record_dialogue() as dialogue:
        for number in range(10_000):
            log_dialogue("vna", "sent", str(number))
    log_dialogue("vna", "sent", "too late")
    lines = dialogue.lines
    assert (lines[0][-3:], lines[3000], lines[-1][-6:]) == ("'0'", "(4000 lines are left out here)", "'9999'")


async def test_a_serial_ports_bytes_are_recorded_both_ways():
    board, port = os.openpty()
    try:
        with record_dialogue() as dialogue:
            async with open_port(os.ttyname(port), 115200) as (reader, writer):
                writer.write(b"?")
                assert await asyncio.to_thread(os.read, board, 1) == b"?"
                os.write(board, b"<Idle>\n")
                await reader.readline()
    finally:
        os.close(board)
        os.close(port)
    assert [line.split(maxsplit=3)[3] for line in dialogue.lines] == ["sent b'?'", r"received b'<Idle>\n'"]


async def test_a_positioners_lines_are_recorded_both_ways():
    dialect = Dialect.model_construct(read_end="\n")
    with serve(lambda line: b"90.0\n") as port, record_dialogue() as dialogue:
        async with open_link(f"TCPIP0::127.0.0.1::{port}::SOCKET", "@py", dialect) as link:
            await link.write(b"CP?\n")
            await link.read(30)
    assert [line.split(maxsplit=3)[3] for line in dialogue.lines] == [r"sent b'CP?\n'", r"received b'90.0\n'"]
