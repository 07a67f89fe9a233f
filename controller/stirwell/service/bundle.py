"""The file of `stirwell check --bundle`: what somebody far away needs in order to mend a driver."""

import contextlib
import json
import os
import platform
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

from stirwell.api import InputError, read_text, record_dialogue
from stirwell.api.errors import describe
from stirwell.store.schema import software

_HEADING = "# Stirwell check bundle"
_REMOVED = "(removed)"
_FROM_DAEMON = "The running daemon made this check. Stop it and check again to record how its controllers are opened."
_SHORTEST_SECRET = 4  # removing a shorter text wherever it occurs would garble the file
_SECRET_NAME = re.compile(
    r"passw|passphrase|passcode|pwd|secret|token|credential|auth|apikey|(\b|_)(key|pass)\b", re.IGNORECASE
)
_LOGIN_IN_URL = re.compile(r"(?<=://)\S+(?=@)")
_BOARD_MODEL = Path("/proc/device-tree/model")


@dataclass
class CheckOutput:
    """What a check gives to its bundle."""

    verdicts: list[str] = field(default_factory=list)
    dialogue_of_daemon: list[str] = field(default_factory=list)
    """For a check that the running daemon made, and not this process."""


@contextlib.contextmanager
def bundling(path: Path, config_file: Path, output: CheckOutput) -> Iterator[None]:
    """Record the enclosed check, and write the bundle however the check ends."""
    _refuse_to_overwrite(path)
    _write(path, _HEADING)  # a path that cannot be written should show before any device is touched
    with record_dialogue() as dialogue:
        try:
            yield
        except Exception as error:
            output.verdicts.append(f"The check ended early: {describe(error)}")
            raise
        finally:
            _write(path, _text(config_file, output, dialogue.lines))


def _text(config_file: Path, output: CheckOutput, dialogue: list[str]) -> str:
    if not dialogue and output.dialogue_of_daemon:
        dialogue = [_FROM_DAEMON, *output.dialogue_of_daemon]
    configuration, secrets = _configuration(config_file)
    sections = {
        "Verdicts": output.verdicts,
        "Versions": _versions(),
        "Configuration, without comments and secrets": configuration,
        "Dialogue with the devices": dialogue,
    }
    paragraphs = [_HEADING]
    for title, lines in sections.items():
        paragraphs += [f"## {title}", "\n".join(lines)]
    return _without(secrets + _secrets_in_environment(), "\n\n".join(paragraphs))


def _refuse_to_overwrite(path: Path) -> None:
    """Only an earlier bundle is replaced, so that a slip cannot cost the configuration or a run."""
    with contextlib.suppress(OSError):
        if not path.is_file():
            return
        with path.open("rb") as file:
            start = file.read(len(_HEADING))
        if start not in (b"", _HEADING.encode()):
            raise InputError(f"{path} exists, and is no bundle. Choose another name.")


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text + "\n", "utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose another place for the bundle.") from None


def _versions() -> list[str]:
    lines = [
        f"{software()}, on {datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        f"Python {platform.python_version()} on {platform.platform()}",
    ]
    with contextlib.suppress(OSError):
        lines.append(platform.freedesktop_os_release()["PRETTY_NAME"])
    with contextlib.suppress(OSError):
        lines.append(_BOARD_MODEL.read_text(errors="replace").rstrip("\0"))
    return lines + sorted({f"{package.name} {package.version}" for package in distributions()}, key=str.lower)


def _configuration(path: Path) -> tuple[list[str], list[str]]:
    """One line for each key of the configuration, and the values that were left out as secret."""
    try:
        tables = tomllib.loads(read_text(path))
    except (InputError, tomllib.TOMLDecodeError):
        return ["It cannot be read as TOML, so its secrets cannot be told apart. It is left out."], []
    lines = []
    secrets = []
    for key, value in _flattened(tables):
        names_a_file = key.endswith("_file")
        if _SECRET_NAME.search(key) and not names_a_file:
            secrets.append(str(value))
            lines.append(f"{key} = {_REMOVED}")
        else:
            lines.append(f"{key} = {json.dumps(value, ensure_ascii=False, default=str)}")
    return lines, secrets


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each value with its whole name, such as `motion.axes[1].speed`."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for number, item in enumerate(value, start=1):
            yield from _flattened(item, f"{key}[{number}]")
    else:
        yield key, value


def _secrets_in_environment() -> list[str]:
    return [os.environ.get(name, "") for name in ("STIRWELL_MQTT_PASSWORD", "STIRWELL_WEB_TOKEN")]


def _without(secrets: list[str], text: str) -> str:
    """Remove secrets wherever they occur, since an error or a device's dialogue may repeat them."""
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, _REMOVED)
    return _LOGIN_IN_URL.sub(_REMOVED, text)
