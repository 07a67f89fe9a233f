"""Finding plugins. One that fails or hangs is left out with a warning."""

from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import entry_points
from typing import Any, Generic, TypeVar

import pluggy

from stirwell.api import (
    FileFormat,
    InputError,
    Method,
    MotionDriver,
    OnlineMethod,
    Plan,
    Preset,
    Procedure,
    VnaDriver,
    Worker,
)
from stirwell.api.errors import describe
from stirwell.api.hooks import Hooks
from stirwell.api.settings import unknown_name
from stirwell_protocol import Notice

T = TypeVar("T", Method, OnlineMethod, Plan, Procedure, MotionDriver, VnaDriver, FileFormat, Preset)

_LOAD_LIMIT_S = 10.0


class Shelf(Generic[T]):
    """What the plugins offer of one kind, by name."""

    def __init__(self, kind: str, item_type: type[T]) -> None:
        self.kind = kind
        self.item_type: type[T] = item_type
        self.items: dict[str, T] = {}

    def __iter__(self) -> Iterator[T]:
        return iter(self.items.values())

    def named(self, name: str) -> T:
        if name not in self.items:
            raise InputError(unknown_name(self.kind, name, self.items))
        return self.items[name]


class Registry:
    """All that the plugins offer, with one shelf for each kind of thing."""

    def __init__(self, loaders: Mapping[str, Callable[[], object]], limit_s: float = _LOAD_LIMIT_S) -> None:
        """Each loader gives a module or object with hook implementations. The first to offer a name keeps it."""
        self.methods = Shelf("method", Method)
        self.online_methods = Shelf("online method", OnlineMethod)
        self.plans = Shelf("plan", Plan)
        self.procedures = Shelf("procedure", Procedure)
        self.motion_drivers = Shelf("motion driver", MotionDriver)
        self.vna_drivers = Shelf("VNA driver", VnaDriver)
        self.formats = Shelf("format", FileFormat)
        self.presets = Shelf("preset", Preset)
        self.shelves: dict[str, Shelf[Any]] = dict(vars(self))
        self.warnings: list[Notice] = []
        for name, load in loaders.items():
            with Worker(f"loading {name}") as worker:
                try:
                    self._add(worker.submit(self._offers, load).result(limit_s))
                except TimeoutError:
                    self._warn("plugin_slow", name, f"it took over {limit_s:g} s to load")
                except Exception as error:
                    self._warn("plugin_failed", name, describe(error))

    def _offers(self, load: Callable[[], object]) -> list[tuple[Shelf[Any], Any]]:
        """Load one plugin, and call its hooks."""
        # A manager for each plugin, since within one, any plugin's exception ends the call for all.
        manager = pluggy.PluginManager("stirwell")
        manager.add_hookspecs(Hooks)
        manager.register(load())
        manager.check_pending()
        return [
            (shelf, item)
            for key, shelf in self.shelves.items()
            for items in getattr(manager.hook, f"stirwell_{key}")()
            for item in items
        ]

    def _add(self, offers: list[tuple[Shelf[Any], Any]]) -> None:
        """Add all that one plugin offers, or nothing if any of it is faulty."""
        for shelf, item in offers:
            if not isinstance(item, shelf.item_type):
                raise InputError(f"it offers a {type(item).__name__} where a {shelf.item_type.__name__} is due")
            if item.name in shelf.items:
                raise InputError(f'another plugin already offers the {shelf.kind} "{item.name}"')
        for shelf, item in offers:
            shelf.items[item.name] = item

    def _warn(self, code: str, plugin: str, cause: str) -> None:
        message = f'plugin "{plugin}" was left out: {cause.rstrip(".")}. Upgrade or uninstall it.'
        self.warnings.append(Notice(code=code, message=message))


def installed_plugins() -> Registry:
    """All entry points of the group `stirwell`, this distribution's first."""
    points = sorted(entry_points(group="stirwell"), key=lambda p: (not p.dist or p.dist.name != "stirwell", p.name))
    return Registry({f"{point.name} ({point.module})": point.load for point in points})
