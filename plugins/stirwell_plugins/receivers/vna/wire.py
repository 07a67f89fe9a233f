"""The TCP socket beneath a pyvisa-py resource. All use of that library's private parts is here."""

import logging
import math
import selectors
import socket
import time
from typing import Any

from pyvisa_py.protocols import hislip  # type: ignore[import-untyped]

# It prints a remark while connecting, which would spoil the JSON on standard output.
vars(hislip)["print"] = logging.getLogger(__name__).debug

_RECEIVE_BYTES = 1 << 16  # its own 4 kB would cost a long trace over a hundred system calls


class Wire(socket.socket):
    """A socket that fails at its deadline and at the end of its stream.

    Left alone, pyvisa-py lets a trickling answer outlast any time-out, and spins on a link that has been closed.
    """

    deadline_s = math.inf

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        self._remaining_s()
        if not (received := super().recv(size, flags)):
            raise ConnectionError("the link was closed")
        return received

    def recv_into(self, buffer: Any, nbytes: int = 0, flags: int = 0) -> int:
        self.settimeout(self._remaining_s())
        return super().recv_into(buffer, nbytes, flags)

    def _remaining_s(self) -> float:
        if (remaining_s := self.deadline_s - time.monotonic()) <= 0:
            raise TimeoutError
        return remaining_s


def rewire(resource: Any) -> Wire:
    """Put a Wire in the place of the socket that carries the resource's commands and answers."""
    session = resource.visalib.sessions[resource.session]
    if isinstance(session.interface, socket.socket):
        owner = session
        name = "interface"
        session.max_recv_size = _RECEIVE_BYTES
    else:
        owner = session.interface
        name = "_sync" if isinstance(owner, hislip.Instrument) else "sock"
    plain = getattr(owner, name)
    timeout_s = plain.gettimeout()
    wire = Wire(fileno=plain.detach())
    setattr(owner, name, wire)
    wire.settimeout(timeout_s)
    wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a query that follows a write takes 44 ms
    return wire


def is_vxi11(resource: Any) -> bool:
    interface = resource.visalib.sessions[resource.session].interface
    return not isinstance(interface, socket.socket | hislip.Instrument)


def has_input(resource: Any, wire: Wire, wait_s: float) -> bool:
    """Whether something to read is there, or comes within `wait_s`, on a raw socket or under HiSLIP."""
    if getattr(resource.visalib.sessions[resource.session], "_pending_buffer", None):
        return True
    with selectors.DefaultSelector() as selector:
        selector.register(wire, selectors.EVENT_READ)
        return bool(selector.select(wait_s))


def fill(resource: Any, buffer: memoryview) -> None:
    """Read a raw socket straight into the buffer. Through pyvisa, each byte would be copied several times."""
    session = resource.visalib.sessions[resource.session]
    read_ahead = session._pending_buffer[: len(buffer)]
    del session._pending_buffer[: len(buffer)]
    done = len(read_ahead)
    buffer[:done] = read_ahead
    while done < len(buffer):
        if not (received := session.interface.recv_into(buffer[done:])):
            raise ConnectionError("the link was closed")
        done += received
