"""What install.sh needs to know of, and do to, an installed chamber.

    installation.py require-idle|set-journal-aside CONFIGURATION STIRWELL

It runs on the system's Python and imports nothing of Stirwell, since the installed release may be of any age.
"""

import contextlib
import json
import os
import subprocess
import sys
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_LOGIN_FILES = ("password_file", "ca_file", "cert_file", "key_file")
_STATUS_S = 60
_FRESH_S = 120


class RefusedError(Exception):
    """Why the installation must be left alone for now."""


class Installation:
    def __init__(self, configuration: Path, stirwell: str) -> None:
        self._folder = configuration.parent
        self._stirwell = stirwell
        try:
            # Given bytes, json tells UTF-8 from the UTF-16 that some editors write, as Stirwell does.
            data = configuration.read_bytes()
            self._tables = tomllib.loads(data.decode(json.detect_encoding(data)))
            self._runs = (self._folder / self._tables.get("storage", {}).get("directory", "runs")).resolve()
        except (OSError, ValueError, TypeError, AttributeError) as error:
            raise RefusedError(f"cannot find the runs, since {configuration} cannot be read ({error}).") from None

    def require_idle(self) -> None:
        """Refuse while a job is under way, paused or queued. A job that waits for a person has no run file open."""
        in_use = [path for path in _open_files() if path.parent == self._runs]
        is_logging = any(path.name.endswith(".stirwell-wal") for path in in_use)
        if is_logging or (not in_use and self._has_fresh_log()):
            raise RefusedError("a run is under way, and this would abort it. Try again when it has ended.")
        locks = [path for path in in_use if path.suffix == ".lock"]
        if not locks:  # whatever drives the chamber holds its lock
            return
        state = self._ask_daemon(locks[0])
        if state["state"] != "idle" or state.get("run_id") or state.get("queue"):
            raise RefusedError(
                f'the chamber is not idle: its state is "{state["state"]}". A restart would abort its job. '
                "Try again when it is idle, or stop the service yourself first."
            )

    def set_journal_aside(self) -> None:
        """Move the daemon's journal into a folder of its own, since an older release refuses a newer journal."""
        files = list(self._runs.glob(".*.journal*"))
        if not files:
            return
        folder = self._runs / time.strftime(".rolled-back-%Y%m%d-%H%M%S")
        folder.mkdir(exist_ok=True)
        for file in files:
            file.rename(folder / file.name)
        sys.stdout.write(f"The daemon starts with a new journal. The old one is in {folder}.\n")

    def _has_fresh_log(self) -> bool:
        """Whether a run was sweeping just now. Its daemon may have crashed, and be about to resume it."""
        return any(time.time() - log.stat().st_mtime < _FRESH_S for log in self._runs.glob("*.stirwell-wal"))

    def _ask_daemon(self, lock: Path) -> Any:
        """Run `stirwell status`, with the daemon's own broker and login."""
        mqtt = self._tables.get("mqtt", {})
        command = [self._stirwell, "status", "--json"]
        if "name" in self._tables.get("chamber", {}):
            command += ["--chamber", self._tables["chamber"]["name"]]
        # A daemon notes in its lock where its own broker listens. An older one leaves that to the default.
        if url := mqtt.get("url") or lock.read_text().strip():
            command += ["--mqtt", url]
        login = {f"STIRWELL_MQTT_{key.upper()}": str(self._folder / mqtt[key]) for key in _LOGIN_FILES if key in mqtt}
        if "username" in mqtt:
            login["STIRWELL_MQTT_USERNAME"] = mqtt["username"]
        try:
            done = subprocess.run(command, env=os.environ | login, capture_output=True, text=True, timeout=_STATUS_S)
        except (OSError, subprocess.TimeoutExpired) as error:
            cause = str(error)
        else:
            if done.returncode == 0:
                return json.loads(done.stdout)
            cause = done.stderr.strip().removeprefix("error: ")
        raise RefusedError(
            f"Stirwell is running, and its state cannot be read: {cause}\n"
            "If you know that it is idle, stop it yourself first: sudo systemctl stop stirwell"
        )


def _open_files() -> Iterator[Path]:
    """The files that any process has open."""
    for process in Path("/proc").glob("[0-9]*"):
        descriptors = []
        with contextlib.suppress(OSError):  # it has ended, or is another user's
            descriptors = list((process / "fd").iterdir())
        for descriptor in descriptors:
            with contextlib.suppress(OSError):
                yield descriptor.readlink()


def main(action: str, configuration: str, stirwell: str) -> None:
    try:
        installation = Installation(Path(configuration), stirwell)
        if action == "require-idle":
            installation.require_idle()
        else:
            installation.set_journal_aside()
    except RefusedError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
