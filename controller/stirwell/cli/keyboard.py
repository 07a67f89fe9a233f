"""The Enter key, for the person who stands at the chamber."""

import asyncio
import contextlib
import os
import select
import stat
import termios

from stirwell.api.errors import RefusedError
from stirwell.chamber.safety import Room
from stirwell.cli.output import say
from stirwell.service.service import Service
from stirwell_protocol import State
from stirwell_protocol.messages import Message

_STDIN = 0
_PIPE_BYTES = 1 << 20


class Keyboard:
    """Enter confirms a manual step, or continues after the door. Only an Enter that follows the question counts.

    Standard input is read only while an answer is due, because a background job that reads its terminal is stopped.
    """

    def __init__(self, service: Service, needs_answers: bool) -> None:
        """With `needs_answers`, a procedure's manual step aborts the job once a pipe on standard input is closed."""
        self.gave_up = False
        self._service = service
        self._needs_answers = needs_answers
        self._loop = asyncio.get_running_loop()
        self._question: tuple[str | None, str | None] | None = None

    def hear(self, message: Message) -> None:
        if not isinstance(message, State):
            return
        question: tuple[str | None, str | None] | None = None
        if message.prompt:
            question = message.prompt, None
        elif message.run_id and message.room in (Room.DOOR_OPEN, Room.OCCUPIED):
            question = None, message.run_id
        if question != self._question:
            self._question = question
            self._loop.remove_reader(_STDIN)
            if question:
                self._listen()

    def _listen(self) -> None:
        with contextlib.suppress(OSError, termios.error):
            if os.isatty(_STDIN):
                if os.tcgetpgrp(_STDIN) != os.getpgrp():
                    return
                termios.tcflush(_STDIN, termios.TCIFLUSH)
            elif select.select([_STDIN], [], [], 0)[0]:
                os.read(_STDIN, _PIPE_BYTES)
            self._loop.add_reader(_STDIN, self._read)

    def _read(self) -> None:
        typed = b""
        with contextlib.suppress(OSError):
            typed = os.read(_STDIN, _PIPE_BYTES)
        if not typed:
            self._on_end_of_input()
        elif b"\n" in typed:
            self._on_enter()

    def _on_enter(self) -> None:
        chamber = self._service.chamber
        try:
            if chamber.prompt:
                chamber.confirm()
            else:
                chamber.continue_()
        except RefusedError as refusal:
            say(str(refusal))

    def _on_end_of_input(self) -> None:
        self._loop.remove_reader(_STDIN)
        job = self._service.queue.present
        if self._needs_answers and job and job.is_asking and stat.S_ISFIFO(os.fstat(_STDIN).st_mode):
            self.gave_up = True
            self._service.queue.abort(None)
