"""Lines of text to and from a positioner, over a serial port, a socket or VISA.

A link raises TimeoutError when no line comes, and another OSError when it is broken.
"""

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator, Callable
from typing import Any, Protocol

from stirwell.api import DeviceError, LinkError, Worker, log_dialogue
from stirwell_plugins.motion.positioner.dialect import Dialect, Serial
from stirwell_plugins.motion.serial_port import open_port

_OPENING_S = 20.0
_WRITING_S = 2.0
_CLOSING_S = 2.0
_SOCKET = re.compile(r"TCPIP\d*::(.+)::(\d+)::SOCKET", re.IGNORECASE)


class Link(Protocol):
    async def write(self, line: bytes) -> None: ...

    async def read(self, limit_s: float) -> bytes: ...


class StreamLink:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, read_end: str) -> None:
        self._reader = reader
        self._writer = writer
        self._end = read_end.encode()

    async def write(self, line: bytes) -> None:
        if self._writer.is_closing():
            raise ConnectionResetError("the connection has closed")
        self._writer.write(line)

    async def read(self, limit_s: float) -> bytes:
        try:
            async with asyncio.timeout(limit_s):
                return await self._reader.readuntil(self._end)
        except asyncio.IncompleteReadError:
            raise ConnectionResetError("the connection has closed") from None
        except asyncio.LimitOverrunError:
            raise ConnectionError("its reply has no end") from None


class VisaLink:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._instrument: Any = None

    async def open(self, resource: str, library: str, dialect: Dialect) -> None:
        await self._call(_OPENING_S, self._open, resource, library, dialect)

    async def write(self, line: bytes) -> None:
        await self._call(2 * _WRITING_S, self._write, line)

    async def read(self, limit_s: float) -> bytes:
        # VISA's time-out is no deadline while bytes trickle in.
        return bytes(await self._call(limit_s + _OPENING_S, self._read, limit_s))

    async def close(self) -> None:
        """Close the instrument only: pyvisa shares its resource manager with every other instrument of this process."""
        with contextlib.suppress(OSError):
            await self._call(_CLOSING_S, lambda: self._instrument and self._instrument.close())

    def _open(self, resource: str, library: str, dialect: Dialect) -> None:
        import pyvisa
        from pyvisa.constants import ControlFlow, Parity, StopBits

        try:
            manager = pyvisa.ResourceManager(library)
        except (OSError, ValueError) as error:
            raise DeviceError(_cannot_open(resource, error)) from None
        try:
            instrument = manager.open_resource(resource)
        except ValueError as error:  # pyvisa-py lacks the package for this kind of bus
            raise DeviceError(_cannot_open(resource, error)) from None
        except pyvisa.VisaIOError as error:
            if error.abbreviation == "VI_ERROR_INV_RSRC_NAME":
                raise DeviceError(_cannot_open(resource, error)) from None
            raise
        self._instrument = instrument
        self._instrument.read_termination = dialect.read_end
        if isinstance(instrument, pyvisa.resources.SerialInstrument):
            serial = dialect.serial
            instrument.baud_rate = serial.baud
            instrument.data_bits = serial.data_bits
            instrument.parity = Parity[serial.parity]
            instrument.stop_bits = StopBits(10 * serial.stop_bits)
            instrument.flow_control = ControlFlow.xon_xoff if serial.xonxoff else ControlFlow.none

    def _write(self, line: bytes) -> None:
        self._instrument.timeout = 1000 * _WRITING_S
        self._instrument.write_raw(line)

    def _read(self, limit_s: float) -> Any:
        self._instrument.timeout = 1000 * limit_s
        return self._instrument.read_raw()

    async def _call(self, limit_s: float, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            async with asyncio.timeout(limit_s):
                return await self._worker.run(function, *arguments)
        except (OSError, DeviceError):
            raise
        except Exception as error:  # pyvisa-py raises even bare Exceptions
            if getattr(error, "abbreviation", None) == "VI_ERROR_TMO":
                raise TimeoutError from None
            raise ConnectionError(" ".join(str(error).split())) from None


class LoggedLink:
    """A link whose lines go into the record of the dialogue. A serial port does that by itself."""

    def __init__(self, resource: str, link: Link) -> None:
        self._resource = resource
        self._link = link

    async def write(self, line: bytes) -> None:
        log_dialogue(self._resource, "sent", line)
        await self._link.write(line)

    async def read(self, limit_s: float) -> bytes:
        line = await self._link.read(limit_s)
        log_dialogue(self._resource, "received", line)
        return line


@contextlib.asynccontextmanager
async def open_link(resource: str, visa_library: str, dialect: Dialect) -> AsyncIterator[Link]:
    """Open the kind of link that the resource names.

    Sockets bypass VISA, since pyvisa-py delays small writes, and spins when its peer hangs up.
    """
    async with contextlib.AsyncExitStack() as stack:
        link: Link
        try:
            if "::" not in resource:
                port = open_port(resource, dialect.serial.baud, **_port_options(dialect.serial))
                link = StreamLink(*await stack.enter_async_context(port), dialect.read_end)
            elif match := _SOCKET.fullmatch(resource):
                async with asyncio.timeout(_OPENING_S):
                    reader, writer = await asyncio.open_connection(match[1].strip("[]"), int(match[2]))
                stack.callback(writer.close)
                link = LoggedLink(resource, StreamLink(reader, writer, dialect.read_end))
            else:
                visa = VisaLink(stack.enter_context(Worker("positioner")))
                stack.push_async_callback(visa.close)
                await visa.open(resource, visa_library, dialect)
                link = LoggedLink(resource, visa)
        except (OverflowError, UnicodeError) as error:  # no such port number or host name can exist
            raise DeviceError(_cannot_open(resource, error)) from None
        except OSError as error:
            raise LinkError(_cannot_open(resource, error)) from None
        yield link


def _cannot_open(resource: str, error: Exception) -> str:
    cause = " ".join(str(error).split()) or "no answer"
    return (
        f"cannot open the positioner at {resource} ({cause}). "
        "Check that it is on, its resource and, for GPIB or USB, visa_library."
    )


def _port_options(serial: Serial) -> dict[str, object]:
    parity = serial.parity[0].upper()
    return {"bytesize": serial.data_bits, "parity": parity, "stopbits": serial.stop_bits, "xonxoff": serial.xonxoff}
