"""SCPI's grammar and error queue, on a loopback socket. The instrument behind it supplies the commands."""

import contextlib
import re
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator, Mapping
from functools import cache

Handler = Callable[[str], str | bytes | None]
"""Takes a command's arguments, and gives the answer if it is a query."""


class ScpiError(Exception):
    """A refused command. Its text is an entry for the error queue."""


class Interpreter:
    """Runs commands. An unknown or refused one gets no answer, only an entry in the error queue."""

    def __init__(self, commands: Mapping[str, Handler], no_error: str | None = '+0,"No error"') -> None:
        """`no_error` is the answer from an empty queue, or None if there is no query for the queue."""
        self.errors: list[str] = []
        self.received: list[str] = []
        self.channel = 1
        """The channel for which the commands are meant, where their syntax has a `#`."""
        self.other_channels: dict[int, Mapping[str, Handler]] = {}
        """The commands of each further channel, by their syntax."""
        self.await_turn: Callable[[], object] = lambda: None
        """Called before each command. An instrument that is not listening waits in it."""
        self._commands: dict[str, Handler] = {"*CLS": lambda _: self.errors.clear()}
        if no_error:
            self._commands["SYSTem:ERRor[:NEXT]?"] = lambda _: self.errors.pop(0) if self.errors else no_error
        self._commands |= commands
        self._parsed: dict[str, tuple[str, int | None]] = {}

    def execute(self, line: str) -> bytes:
        answers = []
        for command in filter(None, map(str.strip, line.split(";"))):
            self.received.append(command)
            self.await_turn()
            header, _, arguments = command.partition(" ")
            try:
                if (answer := self._handler(header)(arguments.strip())) is not None:
                    answers.append(answer.encode() if isinstance(answer, str) else answer)
            except ScpiError as error:
                self.errors.append(str(error))
            except ValueError:
                self.errors.append('-224,"Illegal parameter value"')
        return b";".join(answers) + b"\n" if answers else b""

    def _handler(self, header: str) -> Handler:
        if header not in self._parsed:
            self._parsed[header] = self._parse(header)
        syntax, channel = self._parsed[header]
        if channel is None or channel == self.channel:
            return self._commands[syntax]
        if handler := self.other_channels.get(channel, {}).get(syntax):
            return handler
        raise ScpiError('-114,"Header suffix out of range"')

    def _parse(self, header: str) -> tuple[str, int | None]:
        """The syntax that a header follows, and its channel if it has one."""
        for syntax in self._commands:
            if match := _header_pattern(syntax).fullmatch(header):
                return syntax, int(match[1] or 1) if "#" in syntax else None
        raise ScpiError('-113,"Undefined header"')


@cache
def _header_pattern(syntax: str) -> re.Pattern[str]:
    """A header as manuals write it: `SENSe#:AVERage[:STATe]?` has short or long keywords, a channel and an option."""
    pattern = re.sub(r"([A-Z])([a-z]+)", r"\1(?:\2)?", syntax.replace("*", r"\*").replace("?", r"\?"))
    return re.compile(":?" + pattern.replace("[", "(?:").replace("]", ")?").replace("#", r"(\d*)"), re.IGNORECASE)


@contextlib.contextmanager
def serve(execute: Callable[[str], bytes]) -> Iterator[int]:
    """Listen on a free port of 127.0.0.1, and give its number."""
    links: list[socket.socket] = []

    class Session(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self) -> None:
            links.append(self.connection)
            with contextlib.suppress(OSError):
                for line in self.rfile:
                    self.wfile.write(execute(line.decode("latin-1")))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Session) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.02,), name="simulated VNA", daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
            for link in links:
                with contextlib.suppress(OSError):
                    link.shutdown(socket.SHUT_RDWR)
