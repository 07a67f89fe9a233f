"""What every command shares: its output, its errors and its exit status."""

import contextlib
import functools
import json
import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import typer

DONE, FAULT, BAD_INPUT, NOT_MET, INTERRUPTED = 0, 1, 2, 3, 130

_PRIORITIES = {"error": 3, "warning": 4}


class Answer(typer.Exit):
    """How a command with `--json` ends: its exit status, and the one document for standard output."""

    def __init__(self, document: dict[str, Any], status: int = DONE) -> None:
        super().__init__(status)
        self.document = document


def say(text: str) -> None:
    """Print a line for the person watching, on standard error, apart from the command's output."""
    text = printable(text)
    with contextlib.suppress(OSError):
        stream = os.fstat(2)
        if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":  # systemd reads a priority
            text = f"<{_PRIORITIES.get(text.partition(':')[0], 6)}>{' '.join(text.splitlines())}"
        print(text, file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """The text without control characters. It may come from a file or the network, and must not steer the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def report(text: str, as_json: bool, **document: object) -> None:
    """Print the text, or with `--json` end the command with the document."""
    if as_json:
        raise Answer({"version": 1, **document})
    print(printable(text))


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that it shows no traceback, and with `--json` prints nothing but one document."""

    @functools.wraps(command)
    def run(**keywords: Any) -> None:
        as_json = bool(keywords.get("as_json"))
        logging.basicConfig(level=logging.WARNING, handlers=[_PlainLog()], force=True)
        try:
            with _stdout_to_stderr() if as_json else contextlib.nullcontext():
                command(**keywords)
            return
        except Answer as answer:
            document = answer.document
            status = answer.exit_code
        except (typer.Exit, BrokenPipeError):
            raise
        except (KeyboardInterrupt, typer.Abort):
            document = {"version": 1, "error": "interrupted"}
            status = INTERRUPTED
        except Exception as error:
            message, status = _explain(error)
            say(f"error: {message}")
            document = {"version": 1, "error": message}
        if as_json:
            print(json.dumps(document, allow_nan=False), flush=True)
        raise typer.Exit(status)

    return run


def _explain(error: Exception) -> tuple[str, int]:
    from stirwell.api import InputError, StirwellError
    from stirwell.api.errors import SettingError, describe
    from stirwell_protocol import CommandError, ProtocolError

    if isinstance(error, SettingError):
        return error.spelt(lambda key: f"--{key.replace('_', '-')}"), BAD_INPUT
    if isinstance(error, InputError) or (isinstance(error, CommandError) and error.code == "bad_input"):
        return str(error), BAD_INPUT
    if isinstance(error, StirwellError | ProtocolError):
        return str(error), FAULT
    return f"something unforeseen went wrong ({describe(error)}). Please report it.", FAULT


class _PlainLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        cause = f" ({record.exc_info[1]!r})" if record.exc_info else ""
        say(f"warning: {record.getMessage()}{cause}")


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Redirect standard output at the level of the descriptor, since a plugin may print from C."""
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)
