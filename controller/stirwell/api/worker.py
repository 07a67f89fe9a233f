"""Blocking work, kept off the event loop."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Self, TypeVar

T = TypeVar("T")


class Worker:
    """One thread that runs calls in order. Unlike an executor's, it cannot keep the process alive by hanging."""

    def __init__(self, name: str) -> None:
        self._calls: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """The thread ends once the calls already submitted are done. Nobody waits for that."""
        self._calls.put(None)

    def submit(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        future: Future[T] = Future()
        self._calls.put((future, lambda: function(*arguments)))
        return future

    async def run(self, function: Callable[..., T], *arguments: object) -> T:
        """Await a call on the thread. Cancelling this stops the wait, but not a call that has begun."""
        return await asyncio.wrap_future(self.submit(function, *arguments))

    def _serve(self) -> None:
        while item := self._calls.get():
            future, call = item
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except (SystemExit, StopIteration) as error:  # asyncio would end, or hang, on these
                    future.set_exception(RuntimeError(f"it raised {error!r}"))
                except Exception as error:
                    future.set_exception(error)
