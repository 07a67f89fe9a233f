"""The dashboard's server, without a browser."""

import asyncio
import contextlib
import socket
from dataclasses import replace

import aiohttp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stirwell.api import DeviceError, InputError
from stirwell.config import WebSettings, parse_config
from stirwell.service.daemon import Daemon
from stirwell.service.job import make_job
from stirwell.store.reader import read_run
from stirwell.web.access import read_token
from stirwell.web.dashboard import dashboard
from stirwell.web.thinning import thinned
from stirwell_protocol import Request
from stirwell_protocol.broker import Broker
from tests.rigs import until

TOKEN = "0123456789abcdef"


@pytest.fixture
def serve(bench, tmp_path, registry, mosquitto):
    @contextlib.asynccontextmanager
    async def serving(**keys):
        config = parse_config(bench.configuration, tmp_path, registry)
        config = replace(config, web=WebSettings.parse({"port": 0, **keys}, ""), broker=Broker.parse(mosquitto.url))
        config.directory.mkdir(exist_ok=True)
        daemon = Daemon(config, registry, "attended")
        async with dashboard(daemon, registry) as address, daemon.open(), aiohttp.ClientSession(address) as http:
            yield daemon, http

    return serving


async def status(http, path="/", **headers):
    async with http.get(path, headers={name.replace("_", "-"): value for name, value in headers.items()}) as response:
        return response.status


async def test_other_sites_and_host_names_are_refused(serve):
    async with serve(names=["chamber.example"]) as (_, http):
        assert [await status(http, Host=host) for host in ("localhost:1", "[::1]:1", "Chamber.example")] == [200] * 3
        assert [await status(http, Host=host) for host in ("evil.example", "127.0.0.1.evil.example", "")] == [403] * 3
        for origin in ("http://evil.example", "http://127.0.0.1:1", "null"):
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await http.ws_connect("/socket", origin=origin)
        assert await status(http, "/runs/x.npz", Sec_Fetch_Site="cross-site", Sec_Fetch_Mode="navigate") == 403
        assert await status(http, Sec_Fetch_Site="cross-site", Sec_Fetch_Mode="navigate") == 200
        async with http.get("/") as response:
            assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
        for path in ("/runs/..%2Fchamber.stirwell", "/runs/absent.npz", "/static/..%2Fpages.py"):
            assert await status(http, path) in (403, 404)


async def test_a_token_guards_every_route(serve, monkeypatch):
    monkeypatch.setenv("STIRWELL_WEB_TOKEN", TOKEN)
    async with serve() as (_, http):
        assert [await status(http, path) for path in ("/", "/socket", "/runs/x.npz", "/runs/x/mean")] == [401] * 4
        assert [await status(http, Authorization=f"Bearer {token}") for token in (TOKEN[1:], "é", TOKEN)] == [
            401,
            401,
            200,
        ]


@pytest.mark.parametrize(("host", "token"), [("192.0.2.1", ""), ("0.0.0.0", ""), ("::", ""), ("127.0.0.1", "short")])
def test_any_address_but_loopback_demands_a_token(monkeypatch, host, token):
    monkeypatch.setenv("STIRWELL_WEB_TOKEN", token)
    with pytest.raises(InputError, match="at least 16"):
        read_token(WebSettings.parse({"host": host}, ""))


async def test_a_port_that_is_taken_is_named(serve):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(DeviceError, match="already in use"):
        async with serve(port=taken.getsockname()[1]):
            pass


async def test_a_browser_that_never_reads_holds_nothing_up_and_a_live_run_downloads_whole(serve, tmp_path, monkeypatch):
    stalled, send = asyncio.Event(), aiohttp.web.WebSocketResponse.send_str

    async def send_once(socket, text):
        await send(socket, text)
        await stalled.wait()

    monkeypatch.setattr(aiohttp.web.WebSocketResponse, "send_str", send_once)
    async with serve() as (daemon, http), http.ws_connect("/socket") as browser:
        await daemon.dispatcher.submit(job := make_job(Request(target="0.1dB"), daemon.config, daemon.registry))
        await until(lambda: daemon.chamber.axes.angles_deg[0] > 90)
        async with http.get(f"/runs/{job.id}.stirwell") as response:
            (tmp_path / "copy.stirwell").write_bytes(await response.read())
        await browser.send_json({"command": "abort"})
        result = await job.result()
        stalled.set()
    assert result.outcome == "aborted"
    assert 5 < len(read_run(tmp_path / "copy.stirwell").times) <= result.positions


@given(st.integers(1, 20_000), st.integers(0, 2**32 - 1))
def test_thinning_keeps_every_peak_and_fade(points, seed):
    rng = np.random.default_rng(seed)
    x, y = np.arange(points, dtype=float), rng.standard_normal(points)
    spikes = np.arange(rng.integers(70), points, 70)
    y[spikes], y[rng.integers(points)] = rng.choice([-50, 50], len(spikes)), -np.inf
    kept = thinned(x, y)
    assert len(kept["x"]) <= 1200
    assert set(spikes[np.isfinite(y[spikes])]) <= set(kept["x"])
    assert kept["y"] == [y[int(at)] if np.isfinite(y[int(at)]) else None for at in kept["x"]]
