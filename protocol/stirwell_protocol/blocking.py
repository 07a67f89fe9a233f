"""The client for scripts and tests without asyncio. A thread keeps its connection alive between calls."""

import asyncio
import contextlib
import functools
import threading
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, Concatenate, ParamSpec, TypeVar

from stirwell_protocol.broker import Login
from stirwell_protocol.client import LOCAL, PATIENCE_S, Client, connect
from stirwell_protocol.messages import StoredSweep

P = ParamSpec("P")
T = TypeVar("T")


def _wait(loop: asyncio.AbstractEventLoop, work: Coroutine[Any, Any, T]) -> T:
    future = asyncio.run_coroutine_threadsafe(work, loop)
    try:
        return future.result()
    finally:
        future.cancel()  # after Ctrl-C


def _blocking(
    method: Callable[Concatenate[Client, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["BlockingClient", P], T]:
    @functools.wraps(method)
    def call(self: "BlockingClient", /, *arguments: P.args, **keywords: P.kwargs) -> T:
        return _wait(self._loop, method(self._client, *arguments, **keywords))

    return call


class BlockingClient:
    """A client with the methods of `Client`, each of which blocks until it is done."""

    def __init__(self, client: Client, loop: asyncio.AbstractEventLoop) -> None:
        self.chamber = client.chamber
        self._client = client
        self._loop = loop

    measure = _blocking(Client.measure)
    start = _blocking(Client.start)
    prompt = _blocking(Client.prompt)
    resume = _blocking(Client.resume)
    pause = _blocking(Client.pause)
    continue_ = _blocking(Client.continue_)
    confirm = _blocking(Client.confirm)
    abort = _blocking(Client.abort)
    reset = _blocking(Client.reset)
    state = _blocking(Client.state)
    runs = _blocking(Client.runs)
    run = _blocking(Client.run)
    receive = _blocking(Client.receive)
    result = _blocking(Client.result)

    def sweeps(self, run_id: str, after_position: int = 0) -> Iterator[StoredSweep]:
        sweeps = self._client.sweeps(run_id, after_position)

        async def following() -> StoredSweep | None:
            return await anext(sweeps, None)

        while sweep := _wait(self._loop, following()):
            yield sweep


@contextlib.contextmanager
def connect_blocking(
    url: str = LOCAL, chamber: str | None = None, *, login: Login | None = None, patience_s: float = PATIENCE_S
) -> Iterator[BlockingClient]:
    """Connect to a chamber as `connect` does, for a program without asyncio."""
    loop, opened = asyncio.SelectorEventLoop(), contextlib.AsyncExitStack()  # paho cannot use Windows' default loop
    thread = threading.Thread(target=loop.run_forever, name="stirwell client", daemon=True)
    thread.start()
    try:
        connecting = connect(url, chamber, login=login, patience_s=patience_s)
        yield BlockingClient(_wait(loop, opened.enter_async_context(connecting)), loop)
    finally:
        _wait(loop, opened.aclose())
        _wait(loop, loop.shutdown_asyncgens())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
