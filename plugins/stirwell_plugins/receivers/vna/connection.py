"""A SCPI link through pyvisa-py. Every call blocks. A failure cuts it, or a late answer would pass for the next."""

import contextlib
import socket
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyvisa
from pyvisa.constants import VI_ERROR_TMO, ResourceAttribute

from stirwell.api import Floats, LinkError, log_dialogue
from stirwell_plugins.receivers.vna.wire import Wire, fill, has_input, is_vxi11, rewire

_CHUNK_BYTES = 1 << 20
_PIECE_BYTES = 1 << 16  # pyvisa copies what it reads several times, and small copies need no fresh memory
_LOGGED_BYTES = 32  # of a block: enough to show its format and its byte order
_TEXT_BYTES_PER_NUMBER = 40
_TRANSFER_S_PER_NUMBER = 25e-6
_TERMINATOR_WAIT_S = 0.5
_SLACK_S = 0.25  # under VXI-11 the instrument keeps the time, and its word that it is up has yet to travel
_SEPARATORS = bytes.maketrans(b",[]", b"   ")


class NoAnswerError(LinkError):
    """The instrument kept the link open, but did not answer in time."""


class Connection:
    """One instrument's address, and the link to it while that is open. Every failure is a LinkError."""

    def __init__(self, resource: str, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        self.is_raw_socket = resource.endswith("::SOCKET")
        self.is_open = False
        self.wire: Wire | None = None
        self._resource = resource
        self._instrument: Any = None
        self._deadline_s = 0.0
        self._terminates_blocks = True

    def open(self) -> None:
        was_cut = self._instrument is not None and not self.is_open
        self.close()
        with self._explained("the connection"):
            self._instrument = pyvisa.ResourceManager("@py").open_resource(
                self._resource, read_termination="\n", write_termination="\n", open_timeout=int(1000 * self.timeout_s)
            )
            self.wire = rewire(self._instrument)
        self.is_open = True
        self._terminates_blocks = True
        if was_cut and not self.is_raw_socket:  # on a raw socket it clears nothing, and may never return
            with self._within("a device clear", self.timeout_s), contextlib.suppress(pyvisa.VisaIOError):
                self._instrument.clear()  # frees a parser that still waits in *OPC?

    def cut(self) -> None:
        """End the link, and with it any call that waits. Any thread may do this."""
        self.is_open = False
        if wire := self.wire:
            with contextlib.suppress(OSError):
                wire.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        if self._instrument is not None:
            with contextlib.suppress(pyvisa.Error, OSError):
                self._set_deadline(self.timeout_s)
                self._instrument.close()
        self.is_open = False
        self.wire = None
        self._instrument = None

    def write(self, *commands: str) -> None:
        for command in commands:
            with self._within(command, self.timeout_s):
                self._send(command)

    def read(self, what: str) -> str:
        with self._within(what, self.timeout_s):
            return self._line()

    def query(self, command: str, limit_s: float | None = None) -> str:
        with self._within(command, self.timeout_s if limit_s is None else limit_s):
            self._send(command)
            return self._line()

    def query_briefly(self, command: str, limit_s: float) -> str | None:
        """Ask, and give None if no answer comes in time. The link stays open, so a late answer may still arrive."""
        with self._within(command, limit_s + self.timeout_s):
            self._send(command)
            return self._line_if_soon(limit_s)

    def query_number(self, command: str, limit_s: float | None = None) -> float:
        answer = self.query(command, limit_s)
        with self._explained(command):
            if not np.isfinite(number := float(answer)):
                raise ValueError(f"it answered {answer}")
            return number

    def query_numbers(self, command: str, count: int) -> Floats:
        """Ask for `count` numbers: little-endian float64 in a block, or text with or without a block's header."""
        with self._within(command, self.timeout_s + count * _TRANSFER_S_PER_NUMBER):
            self._send(command)
            first = self._bytes(1)
            if first == b"\n" and not self._terminates_blocks:
                first = self._bytes(1)
            if first != b"#":
                text = first if first == b"\n" else first + self._raw_line()
                log_dialogue(self._resource, "received", text)
                return _from_text(text, count)
            digits = self._bytes(1)
            length = self._bytes(int(digits))
            log_dialogue(self._resource, "received", first + digits + length)
            size = int(length)
            if size > count * _TEXT_BYTES_PER_NUMBER:
                raise _wrong_size(size, 8 * count, "bytes")
            payload = self._payload(size)
            log_dialogue(self._resource, "received", bytes(payload[:_LOGGED_BYTES]))
            self._end_block()
            if size == 8 * count:
                return np.frombuffer(payload, "<f8")
            if payload.isascii() and b"," in payload:
                return _from_text(bytes(payload), count)
            raise _wrong_size(size, 8 * count, "bytes")

    def _payload(self, size: int) -> bytearray:
        """Read a block by its length. pyvisa's own reader of blocks stops at every line feed in them."""
        payload = bytearray(size)
        if self.is_raw_socket:
            fill(self._instrument, memoryview(payload))
            return payload
        self._instrument.set_visa_attribute(ResourceAttribute.termchar_enabled, False)
        for start in range(0, size, _PIECE_BYTES):
            payload[start : start + _PIECE_BYTES] = self._bytes(min(_PIECE_BYTES, size - start))
        self._instrument.set_visa_attribute(ResourceAttribute.termchar_enabled, True)
        return payload

    def _end_block(self) -> None:
        """Read the line feed after a block. Some instruments send none, which is waited for only once on a link."""
        if not self._terminates_blocks:
            return
        self._set_deadline(self.timeout_s + _TERMINATOR_WAIT_S)
        rest = self._line_if_soon(_TERMINATOR_WAIT_S)
        if rest is None:
            self._terminates_blocks = False
        elif rest:
            raise ValueError("its block was longer than declared")

    def _bytes(self, count: int) -> bytes:
        self._pass_on_deadline()
        received: bytes = self._instrument.read_bytes(count, _CHUNK_BYTES, break_on_termchar=True)
        if len(received) < count:
            raise ValueError("its block was shorter than declared")
        return received

    def _send(self, command: str) -> None:
        log_dialogue(self._resource, "sent", command)
        self._instrument.write(command)

    def _line(self) -> str:
        line = self._raw_line().decode("latin-1")
        if line.isspace() and not self._terminates_blocks:  # a block's line feed, which was only late
            line = self._raw_line().decode("latin-1")
        log_dialogue(self._resource, "received", line)
        return line.strip()

    def _line_if_soon(self, wait_s: float) -> str | None:
        """The next line, if it begins to arrive within `wait_s`. A time-out in mid-line would lose its first part."""
        if is_vxi11(self._instrument):  # where the instrument itself keeps the time
            self._set_deadline(wait_s)
            try:
                return self._line()
            except (pyvisa.VisaIOError, TimeoutError) as error:
                if not _timed_out(error):
                    raise
        elif self.wire and has_input(self._instrument, self.wire, wait_s):
            return self._line()
        log_dialogue(self._resource, "failed", f"nothing came within {wait_s:g} s")
        return None

    def _raw_line(self) -> bytes:
        self._pass_on_deadline()
        return bytes(self._instrument.read_raw(_CHUNK_BYTES))

    def _set_deadline(self, limit_s: float) -> None:
        self._deadline_s = time.monotonic() + limit_s
        if self.wire:
            self.wire.deadline_s = self._deadline_s + _SLACK_S
        self._pass_on_deadline()

    def _pass_on_deadline(self) -> None:
        self._instrument.timeout = max(1, 1000 * (self._deadline_s - time.monotonic()))

    @contextlib.contextmanager
    def _within(self, what: str, limit_s: float) -> Iterator[None]:
        """Give the enclosed exchange one deadline, however many reads it takes."""
        with self._explained(what):
            if not self.is_open:
                raise ConnectionError("the link was closed")
            self._set_deadline(limit_s)
            yield

    @contextlib.contextmanager
    def _explained(self, what: str) -> Iterator[None]:
        """Turn any failure into a LinkError that names the command, and cut the link."""
        try:
            yield
        except Exception as error:  # a connection that times out raises a bare Exception
            self.cut()
            if _timed_out(error):
                kind: type[LinkError] = NoAnswerError
                cause = "no answer in time"
            else:
                kind = LinkError
                cause = getattr(error, "strerror", None) or str(error)
            if isinstance(error, ValueError):
                advice = "Check that nobody changed its sweep, and that no other program is using it."
            else:
                advice = "Check that it is on, that its SCPI server is enabled, and that vna.resource is its address."
            log_dialogue(self._resource, "failed", cause)
            raise kind(f"the VNA at {self._resource} failed on {what} ({cause[:120]}). {advice}") from None


def _timed_out(error: Exception) -> bool:
    return isinstance(error, TimeoutError) or getattr(error, "error_code", None) == VI_ERROR_TMO


def _from_text(text: bytes, count: int) -> Floats:
    words = text.translate(_SEPARATORS).decode("latin-1").split()
    numbers = np.array(words, dtype=np.float64)
    if len(numbers) != count:
        raise _wrong_size(len(numbers), count, "numbers")
    return numbers


def _wrong_size(sent: int, expected: int, unit: str) -> ValueError:
    return ValueError(f"it sent {sent} {unit} instead of {expected}")
