"""The pluggy hooks. Each returns what the plugin offers of one kind."""

from collections.abc import Iterable
from typing import Protocol

import pluggy

from stirwell.api.extensions import FileFormat, Method, OnlineMethod, Plan, Preset
from stirwell.api.motion import MotionDriver
from stirwell.api.procedures import Procedure
from stirwell.api.vna import VnaDriver

hookimpl = pluggy.HookimplMarker("stirwell")
_hookspec = pluggy.HookspecMarker("stirwell")


class Hooks(Protocol):
    @_hookspec
    def stirwell_methods(self) -> Iterable[Method]:
        """Analysis methods for a finished measurement."""

    @_hookspec
    def stirwell_online_methods(self) -> Iterable[OnlineMethod]:
        """Analysis methods that see each sweep as it arrives."""

    @_hookspec
    def stirwell_plans(self) -> Iterable[Plan]:
        """Sequences of positions."""

    @_hookspec
    def stirwell_procedures(self) -> Iterable[Procedure]:
        """Runs and manual steps, strung together into an answer."""

    @_hookspec
    def stirwell_motion_drivers(self) -> Iterable[MotionDriver]:
        """Drivers for stirrers and turntables."""

    @_hookspec
    def stirwell_vna_drivers(self) -> Iterable[VnaDriver]:
        """Drivers for network analysers."""

    @_hookspec
    def stirwell_formats(self) -> Iterable[FileFormat]:
        """Readers and writers of data files."""

    @_hookspec
    def stirwell_presets(self) -> Iterable[Preset]:
        """Simulated chambers."""
