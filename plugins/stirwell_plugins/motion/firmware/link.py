"""One session with the firmware: numbered requests, each repeated until it is answered."""

import asyncio
import contextlib
import math
import secrets

from stirwell.api import DeviceError, LinkError
from stirwell_plugins.motion.firmware.frames import VERSION, Command, Decoder, Frame, Status, Verdict

_RETRY_S = 0.1


class Link:
    def __init__(self, port: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._port = port
        self._reader = reader
        self._writer = writer
        self._session = secrets.randbelow(2**32 - 1) + 1
        self._sequence = 0
        self._decoder = Decoder()
        self._turn = asyncio.Lock()
        self._answered = False

    def tell(self, command: Command) -> None:
        """Send once, and wait for nothing."""
        self._writer.write(self._number(command, b"").encode())

    async def ask(self, command: Command, body: bytes, patience_s: float) -> tuple[Verdict, Status]:
        """Send until answered. Patience is counted in attempts, so a late event loop is not held against the board."""
        async with self._turn:
            request = self._number(command, body)
            for _ in range(math.ceil(patience_s / _RETRY_S)):
                self._writer.write(request.encode())
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_RETRY_S):
                        return self._read(await self._reply_to(request))
        if self._answered:
            raise LinkError(f"the board on {self._port} stopped answering. Check its cable and its power.")
        raise LinkError(
            f"nothing on {self._port} answers as Stirwell's firmware. "
            f"Check the port, or flash the board: make -C firmware flash PORT={self._port}"
        )

    def _number(self, command: Command, body: bytes) -> Frame:
        self._sequence = (self._sequence + 1) % 2**16
        return Frame(command, self._session, self._sequence, body)

    async def _reply_to(self, request: Frame) -> Frame:
        with contextlib.suppress(OSError):
            while data := await self._reader.read(1024):
                for frame in self._decoder.feed(data):
                    if frame.answers(request):
                        return frame
        raise LinkError(f"the board on {self._port} was unplugged. Check its cable.")

    def _read(self, reply: Frame) -> tuple[Verdict, Status]:
        self._answered = True
        problem = f"speaks version {reply.version} of the protocol, and this Stirwell speaks version {VERSION}"
        if reply.version == VERSION:
            try:
                return Verdict(reply.kind), Status.decode(reply.body)
            except ValueError as error:
                problem = f"sent a reply that makes no sense ({error})"
        raise DeviceError(f"the board on {self._port} {problem}. Flash it: make -C firmware flash PORT={self._port}")
