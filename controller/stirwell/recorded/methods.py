"""Running analysis plugins. One that raises or is slow costs a warning, never the run."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from dataclasses import asdict, dataclass, field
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
    StirwellError,
    Sweep,
    Worker,
)
from stirwell.api.errors import describe
from stirwell.api.extensions import Need
from stirwell.api.settings import unknown_name
from stirwell.config import check_options, paths_in
from stirwell.registry import Registry, Shelf
from stirwell.statistics.goal import REFLECTIONS
from stirwell_protocol import Notice, Request

M = TypeVar("M", Method, OnlineMethod)
Warn = Callable[[Notice], None]

_LONGEST_BACKLOG = 64
_LARGEST_UNASKED = 500


@dataclass(frozen=True)
class Chosen(Generic[M]):
    """A method that is to run, with its options."""

    method: M
    options: Settings
    named: bool
    """The user asked for it, and so wants to know if it does not apply."""
    asked: bool
    """The user asked for it in any way: by name, with `all`, or by giving it an option."""


def check_choice(request: Request, registry: Registry) -> None:
    """Refuse unknown methods, wrong options, and a missing file in the options of a method that is due."""
    options = check_options(request.options, registry)
    valid = ["all", *registry.methods.items, *registry.online_methods.items]
    for name in request.methods or ():
        if name not in valid:
            raise InputError(unknown_name("method", name, valid))
    methods: list[Method | OnlineMethod] = [*registry.methods, *registry.online_methods]
    for method in methods:
        if method.name in options and is_due(method, request):
            _require_files(method.name, options[method.name])


def choose_methods(
    request: Request, registry: Registry, without: Collection[str] = ()
) -> tuple[list[Chosen[Method]], list[Chosen[OnlineMethod]]]:
    """The methods and the online methods that are due, except those named in `without`."""
    check_choice(request, registry)
    return _choose(request, registry.methods, without), _choose(request, registry.online_methods, without)


def is_due(method: Method | OnlineMethod, request: Request) -> bool:
    """Whether the request asks for the method, or leaves the choice open and the method runs by default."""
    return _is_asked(method.name, request) or (request.methods is None and method.by_default)


def _is_asked(name: str, request: Request) -> bool:
    if request.methods is None:
        return name in request.options
    return name in request.methods or "all" in request.methods


def _choose(request: Request, shelf: Shelf[M], without: Collection[str]) -> list[Chosen[M]]:
    chosen = []
    for method in shelf:
        if is_due(method, request) and method.name not in without:
            options = method.options.parse(request.options.get(method.name, {}), method.name)
            named = method.name in (request.methods or ())
            chosen.append(Chosen(method, options, named, _is_asked(method.name, request)))
    return chosen


def _require_files(method: str, options: Settings) -> None:
    for key, paths in paths_in(options).items():
        for path in paths:
            if not path.exists():
                raise InputError(f"{method}.{key}: there is no file {path}.")


@dataclass
class Analysis:
    """What the methods found: their figures, by method."""

    methods: dict[str, Any] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    """Why each method that was due does not apply."""


async def run_methods(
    methods: list[Chosen[Method]], measurement: Measurement, limit_s: float | None, analysis: Analysis, warn: Warn
) -> None:
    """Run each on a thread of its own, for `limit_s` at most, and put its figures into `analysis`."""
    for chosen in methods:
        name = chosen.method.name
        with Worker(name) as worker:
            try:
                async with asyncio.timeout(limit_s) as limit:
                    analysis.methods[name] = await worker.run(_analyze, chosen, measurement)
            except Exception as error:
                if limit.expired():
                    message = f'method "{name}" took over {limit_s:g} s. Run it later with stirwell analyze.'
                    warn(Notice(code="plugin_slow", message=message))
                else:
                    _report(chosen, error, warn)
                if isinstance(error, StirwellError):
                    analysis.skipped[name] = plain(str(error))


def _analyze(chosen: Chosen[Method], measurement: Measurement) -> Any:
    method = chosen.method
    if missing := _missing(chosen, measurement):
        raise NotApplicableError(f"it needs {' and '.join(missing)}.")
    if method.builds_matrix and measurement.positions > _LARGEST_UNASKED and not chosen.asked:
        raise NotApplicableError(f"above {_LARGEST_UNASKED} positions it runs only when asked for.")
    with np.errstate(all="ignore"):  # what cannot be had becomes NaN, and then null
        figures = method.analyze(measurement, chosen.options)
    about = {key: asdict(figure) for key, figure in method.figures.items() if key in figures}
    return plain({**figures, "about": about} if about else figures)


def _missing(chosen: Chosen[Method], measurement: Measurement) -> list[str]:
    """What the method needs and the data lack, in words."""
    method = chosen.method
    traces = measurement.recording.traces
    even = measurement.angles_deg is None or measurement.steps_deg is not None
    needs: dict[Need, tuple[bool, str]] = {
        "phase": (measurement.has_phase, "phase"),
        "even angles": (even, "even steps, as in the plan linear"),
        "even frequencies": (measurement.step_hz is not None, "evenly spaced frequencies"),
        "volume": (measurement.volume_m3 is not None, "the chamber's --volume"),
        "reflections": (any(name in traces and measurement.of(name).has_phase for name in REFLECTIONS), "S11 or S22"),
        "second run": (bool(paths_in(chosen.options)), f"a second run (see stirwell plugins {method.name})"),
    }
    missing = []
    for need in method.needs:
        is_met, words = needs[need]
        if not is_met:
            missing.append(words)
    if measurement.positions < method.fewest_positions:
        missing.append(f"{method.fewest_positions} positions")
    return missing


class Follower:
    """An online method on a thread of its own. It is dropped when it fails or falls behind."""

    def __init__(self, chosen: Chosen[OnlineMethod], setup: RunSetup, worker: Worker, warn: Warn) -> None:
        self.name = chosen.method.name
        self.figures: Any = None
        self._chosen = chosen
        self._worker = worker
        self._warn = warn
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
        """Wait for the last updates. If they are late, drop the method: figures without them would mislead."""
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
        self._following = False
        self.figures = None
        self._pending = []


def _report(chosen: Chosen[M], error: Exception, warn: Warn) -> None:
    name = chosen.method.name
    if not isinstance(error, NotApplicableError):
        warn(Notice(code="plugin_failed", message=plain(f'method "{name}" failed: {describe(error)}')))
    elif chosen.named:
        warn(Notice(code="not_applicable", message=plain(f'method "{name}" does not apply: {error}')))


def plain(value: object) -> Any:
    """Convert a value to the types that JSON and msgpack both hold. What is not finite becomes None."""
    match value:
        case None | bool():
            return value
        case np.ndarray() if value.dtype == np.float64:  # the common case, and the only large one
            return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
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
