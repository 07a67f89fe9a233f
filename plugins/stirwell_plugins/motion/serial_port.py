"""A serial port as a pair of asyncio streams, for one program at a time."""

import asyncio
import contextlib
import errno
from collections.abc import AsyncIterator
from typing import Any

from stirwell.api import DeviceError, LinkError, log_dialogue

_CLOSING_S = 2.0

_BUSY = "another program has it open. Close that program, or stop the other Stirwell."
_ABSENT = (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.EIO)
_REMEDIES = {
    errno.EACCES: 'this user may not use it. Run "sudo usermod -aG dialout $USER", and log in again.',
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,
}


class _LoggedReader(asyncio.StreamReader):
    def __init__(self, port: str) -> None:
        super().__init__()
        self._port = port

    def feed_data(self, data: Any) -> None:
        log_dialogue(self._port, "received", bytes(data))
        super().feed_data(data)


class _LoggedWriter(asyncio.StreamWriter):
    def __init__(self, port: str, *streams: Any) -> None:
        super().__init__(*streams)
        self._port = port

    def write(self, data: Any) -> None:
        log_dialogue(self._port, "sent", bytes(data))
        super().write(data)


@contextlib.asynccontextmanager
async def open_port(
    port: str, baud: int, **options: Any
) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
    """Open a port with pyserial's options, such as `xonxoff`. That raises DTR, which resets an Arduino.

    Once the device is unplugged, reading raises OSError or meets the end of the stream.
    """
    import serial
    from serial_asyncio_fast import SerialTransport

    try:
        # Not by URL, so that a port's name can never open a network connection.
        device = serial.Serial(port, baud, exclusive=True, **options)
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", 0)
        if number in _ABSENT:
            raise LinkError(
                f"cannot open {port}: there is no such port. "
                "Check the cable, and look in /dev/serial/by-id for its name."
            ) from None
        remedy = _REMEDIES.get(number, f"{error}. Check that it is a serial port.")
        raise DeviceError(f"cannot open {port}: {remedy}") from None

    loop = asyncio.get_running_loop()
    reader = _LoggedReader(port)
    protocol = asyncio.StreamReaderProtocol(reader)
    transport = SerialTransport(loop, protocol, device)
    writer = _LoggedWriter(port, transport, protocol, reader, loop)
    try:
        yield reader, writer
    finally:
        writer.close()
        try:
            async with asyncio.timeout(_CLOSING_S):
                await writer.wait_closed()
        except OSError:
            pass  # the device is gone, or takes no more bytes
        finally:
            device.close()
