"""Running analysis plugins. One that raises or is slow costs a warning, never the run."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from stirwell.api import (
    Figures,
    InputError,
    Measurement,
    Method,
    NotApplicableError,
    OnlineMethod,
    RunSetup,
    Settings,
    Sweep,
    Worker,
)
from stirwell.api.errors import describe
from stirwell.api.settings import unknown_name
from stirwell.config import check_options
from stirwell.registry import Registry, Shelf
from stirwell_protocol import Notice, Request

M = TypeVar("M", Method, OnlineMethod)
Warn = Callable[[Notice], None]

_LONGEST_BACKLOG = 64


@dataclass(frozen=True)
class Chosen(Generic[M]):
    method: M
    options: Settings
    named: bool
    """The user asked for it, and so wants to know if it does not apply."""


def choose_methods(request: Request, registry: Registry) -> tuple[list[Chosen[Method]], list[Chosen[OnlineMethod]]]:
    check_options(request.options, registry)
    valid = ["all", *registry.methods.items, *registry.online_methods.items]
    for name in request.methods or ():
        if name not in valid:
            raise InputError(unknown_name("method", name, valid))
    return _choose(request, registry.methods), _choose(request, registry.online_methods)


def _choose(request: Request, shelf: Shelf[M]) -> list[Chosen[M]]:
    names = request.methods
    return [
        Chosen(
            method,
            method.options.parse(request.options.get(method.name, {}), method.name),
            method.name in (names or ()),
        )
        for method in shelf
        if (method.by_default if names is None else method.name in names or "all" in names)
    ]


async def run_methods(
    methods: list[Chosen[Method]], measurement: Measurement, limit_s: float | None, warn: Warn
) -> dict[str, Any]:
    figures = {}
    for chosen in methods:
        name = chosen.method.name
        with Worker(name) as worker:
            try:
                async with asyncio.timeout(limit_s) as limit:
                    figures[name] = await worker.run(_analyze, chosen, measurement)
            except Exception as error:
                if limit.expired():
                    message = f'method "{name}" took over {limit_s:g} s. Run it later with stirwell analyze.'
                    warn(Notice(code="plugin_slow", message=message))
                else:
                    _report(chosen, error, warn)
    return figures


def _analyze(chosen: Chosen[Method], measurement: Measurement) -> Any:
    return plain(chosen.method.analyze(measurement, chosen.options))


class Follower:
    """An online method on a thread of its own. It is dropped when it fails or falls behind."""

    def __init__(self, chosen: Chosen[OnlineMethod], setup: RunSetup, worker: Worker, warn: Warn) -> None:
        self.name = chosen.method.name
        self.figures: Any = None
        self._chosen, self._worker, self._warn = chosen, worker, warn
        self._following = True
        self._started = worker.submit(chosen.method.start, setup, chosen.options)
        self._pending: list[Future[Any]] = []

    def feed(self, sweep: Sweep) -> None:
        self._collect()
        if len(self._pending) >= _LONGEST_BACKLOG:
            self._drop_as_slow()
        elif self._following:
            self._pending.append(self._worker.submit(self._update, sweep))

    async def finish(self, limit_s: float) -> None:
        """Figures that miss the last sweeps would mislead, so they are dropped."""
        if self._pending:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(asyncio.shield(asyncio.wrap_future(self._pending[-1])), limit_s)
        self._collect()
        if self._pending:
            self._drop_as_slow()

    def _update(self, sweep: Sweep) -> Any:
        update: Callable[[Sweep], Figures] = self._started.result()
        return plain(update(sweep))

    def _collect(self) -> None:
        while self._pending and self._pending[0].done():
            try:
                self.figures = self._pending.pop(0).result()
            except Exception as error:
                self._drop()
                _report(self._chosen, error, self._warn)

    def _drop_as_slow(self) -> None:
        self._drop()
        self._warn(Notice(code="plugin_slow", message=f'method "{self.name}" fell behind the sweeps, and was dropped.'))

    def _drop(self) -> None:
        for update in self._pending:
            update.cancel()
        self._following, self.figures, self._pending = False, None, []


def _report(chosen: Chosen[M], error: Exception, warn: Warn) -> None:
    name = chosen.method.name
    if not isinstance(error, NotApplicableError):
        warn(Notice(code="plugin_failed", message=plain(f'method "{name}" failed: {describe(error)}')))
    elif chosen.named:
        warn(Notice(code="not_applicable", message=plain(f'method "{name}" does not apply: {error}')))


def plain(value: object) -> Any:
    """The same in types that JSON and msgpack both hold."""
    match value:
        case None | bool():
            return value
        case np.ndarray() | np.generic():
            return plain(value.tolist())
        case int() if abs(value) < 2**63:
            return int(value)
        case int() | float():
            return float(value) if math.isfinite(value) else None
        case complex():
            return [plain(value.real), plain(value.imag)]
        case str():
            return value.encode(errors="replace").decode()
        case Mapping():
            return {plain(str(key)): plain(item) for key, item in value.items()}
        case list() | tuple():
            return [plain(item) for item in value]
    raise TypeError(f"a {type(value).__name__} cannot be part of a result")
