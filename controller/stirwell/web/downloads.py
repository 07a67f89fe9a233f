"""Past runs for a browser. Reports and exports are made by a process of low priority, one at a time."""

import asyncio
import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web

from stirwell.api import InputError
from stirwell.service.daemon import Daemon
from stirwell.statistics.goal import measurand_of
from stirwell.store.reader import snapshot
from stirwell.store.schema import SUFFIX
from stirwell.web.view import Curves
from stirwell_protocol import RunRecord
from stirwell_protocol.topics import check_name

SUFFIXES = (SUFFIX, ".npz", ".mat", ".h5", ".csv")

_NICENESS = 15
_CHUNK_BYTES = 1 << 20
_REPORT_POLICY = "sandbox allow-scripts allow-modals; frame-ancestors 'none'"  # it needs none of the dashboard's rights


class Downloads:
    """The routes that give a run's file, its exports, its report and its mean curve."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._turn = asyncio.Lock()

    async def file(self, request: web.Request) -> web.StreamResponse:
        record = await self._record(request)
        suffix = f".{request.match_info['suffix']}"
        if suffix not in (*SUFFIXES, ".html"):
            raise web.HTTPNotFound(text="There is no such kind of download.")
        response = web.StreamResponse(headers={"Content-Disposition": "attachment"})
        if suffix == ".html":
            headers = {"Content-Type": "text/html; charset=utf-8", "Content-Security-Policy": _REPORT_POLICY}
            response = web.StreamResponse(headers=headers)
        async with self._made(record.run_id, suffix) as path:
            response.content_length = path.stat().st_size
            with path.open("rb") as file, contextlib.suppress(ConnectionError):
                await response.prepare(request)
                while chunk := await asyncio.to_thread(file.read, _CHUNK_BYTES):
                    await response.write(chunk)
        return response

    async def mean(self, request: web.Request) -> web.Response:
        record = await self._record(request)
        asked = record.facts["request"]
        stirred_only = measurand_of(asked["measurand"], asked["parameter"], has_phase=True) == "stirred"
        curves = Curves(record.run_id, record.frequency_hz, asked["parameter"], stirred_only)
        async with self._turn:
            while await curves.catch_up(self._daemon.archive):
                pass
        return web.json_response(curves.drawn().get("mean", {"x": [], "y": []}))

    async def _record(self, request: web.Request) -> RunRecord:
        with contextlib.suppress(InputError, ValueError):
            if (record := await self._daemon.archive.run(check_name(request.match_info["run"]))).revision:
                return record
        raise web.HTTPNotFound(text="This chamber has no file of that run.")

    @contextlib.asynccontextmanager
    async def _made(self, run_id: str, suffix: str) -> AsyncIterator[Path]:
        config = self._daemon.config
        run_file = self._daemon.archive.catalogue.path(run_id)
        if self._daemon.queue.present and not _has_room(run_file, config.reserve_bytes):
            raise web.HTTPInsufficientStorage(text="The disk is too full to make this while a run is under way.")
        # Beside the runs, since a Pi's /tmp may be its memory.
        with tempfile.TemporaryDirectory(dir=config.directory, prefix=".download-") as folder:
            path = Path(folder) / f"{run_id}{suffix}"
            async with self._turn:
                if suffix == SUFFIX:
                    await asyncio.to_thread(snapshot, run_file, path)
                else:
                    await _stirwell("report" if suffix == ".html" else "export", run_file, path)
            yield path


def _has_room(run_file: Path, reserve_bytes: float) -> bool:
    return shutil.disk_usage(run_file.parent).free > 2 * (run_file.stat().st_size + reserve_bytes)


async def _stirwell(*arguments: str | Path) -> None:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "stirwell", *arguments),
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
        _, said = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if process.returncode:
        raise web.HTTPUnprocessableEntity(text=said.decode(errors="replace").rpartition("error: ")[2])
