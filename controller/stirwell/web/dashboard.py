"""The dashboard's server."""

import asyncio
import contextlib
import errno
import logging
import os
from collections.abc import AsyncIterator
from functools import partial

from aiohttp import web

from stirwell.acquisition.route import DEFAULT_PLAN
from stirwell.api import DeviceError
from stirwell.chamber.axes import needs_confirmed_zero
from stirwell.config import WebSettings
from stirwell.registry import Registry
from stirwell.service.daemon import Daemon
from stirwell.web.access import add_headers, guard, read_token
from stirwell.web.downloads import SUFFIXES, Downloads
from stirwell.web.feed import Browser, Feed
from stirwell.web.forms import forms
from stirwell.web.pages import STATIC, plotly_script, render

DEFAULT_PORT = 8470

_MOST_BROWSERS = 30
_LARGEST_COMMAND_BYTES = 1 << 17
_PING_S = 20.0

_log = logging.getLogger(__name__)


@contextlib.asynccontextmanager
async def dashboard(daemon: Daemon, registry: Registry) -> AsyncIterator[str]:
    """Serve the dashboard, and give its address. Enter this before the daemon opens, so that it misses nothing."""
    settings = daemon.config.web
    feed = Feed(daemon)
    runner = web.AppRunner(_application(feed, registry), access_log=None, shutdown_timeout=0.5, logger=_quiet())
    await runner.setup()
    daemon.listeners.append(feed.hear)
    try:
        host, port = await _listen(runner, settings)
        yield f"http://{f'[{host}]' if ':' in host else host}:{port}"
    finally:
        closing = (asyncio.wait_for(browser.finish(), 1) for browser in feed.browsers)
        await asyncio.gather(*closing, return_exceptions=True)
        await runner.cleanup()


def _application(feed: Feed, registry: Registry) -> web.Application:
    config = feed.daemon.config
    downloads = Downloads(feed.daemon)
    page = render(
        "dashboard.html",
        chamber=config.chamber,
        plans=sorted(registry.plans, key=lambda plan: plan.name != DEFAULT_PLAN),
        unconfirmed=[axis.name for axis in config.motion.axes if needs_confirmed_zero(axis)],
        takes_starts=feed.daemon.dispatcher.takes_starts,
        forms=forms(registry),
        suffixes=SUFFIXES,
    )

    async def index(request: web.Request) -> web.Response:
        return web.Response(text=page, content_type="text/html")

    async def plotly(request: web.Request) -> web.FileResponse:
        return web.FileResponse(plotly_script())

    application = web.Application(middlewares=[guard(config.web, read_token(config.web))])
    application.on_response_prepare.append(add_headers)
    application.add_routes(
        [
            web.get("/", index),
            web.get("/socket", partial(_socket, feed)),
            web.get("/runs/{run}/mean", downloads.mean),
            web.get("/runs/{run}.{suffix:[a-z0-9]+}", downloads.file, allow_head=False),
            web.get("/static/plotly.min.js", plotly),
            web.static("/static", STATIC),
        ]
    )
    return application


async def _socket(feed: Feed, request: web.Request) -> web.WebSocketResponse:
    await feed.daemon.ready.wait()
    if len(feed.browsers) >= _MOST_BROWSERS:
        raise web.HTTPServiceUnavailable(text=f"{_MOST_BROWSERS} browsers are watching already.")
    socket = web.WebSocketResponse(compress=False, heartbeat=_PING_S, max_msg_size=_LARGEST_COMMAND_BYTES)
    await socket.prepare(request)
    await Browser(feed, socket).serve()
    return socket


async def _listen(runner: web.AppRunner, settings: WebSettings) -> tuple[str, int]:
    """Listen on the configured port, or else on the default port or any free one."""
    for port in (DEFAULT_PORT, 0) if settings.port is None else (settings.port,):
        try:
            await web.TCPSite(runner, settings.host, port).start()
            return settings.host, runner.addresses[0][1]
        except OSError as error:
            if error.errno != errno.EADDRINUSE or settings.port is not None:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
                break
    raise DeviceError(f"the dashboard cannot listen on {settings.host}:{port} ({cause}). Check web.host and web.port.")


def _quiet() -> logging.Logger:
    """A silent logger for aiohttp, which reports each malformed request as an error."""
    _log.setLevel(logging.CRITICAL)
    return _log
