"""Network analysers, and what a driver for one provides."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Protocol, Self, runtime_checkable

from pydantic import BeforeValidator, Field, model_validator

from stirwell.api.data import Complexes, Floats
from stirwell.api.errors import InputError
from stirwell.api.settings import Settings
from stirwell.api.units import Dbm, Hertz

_Parameter = Annotated[Literal["s21", "s11", "s12", "s22"], BeforeValidator(lambda name: str(name).lower())]


class VnaSettings(Settings):
    """The `[vna]` table. What is left out stays as the instrument has it. A driver adds its keys in a subclass."""

    driver: str = "scpi"
    start_hz: Hertz | None = Field(None, alias="start")
    stop_hz: Hertz | None = Field(None, alias="stop")
    points: int | None = Field(None, ge=1, strict=True)
    if_bandwidth_hz: Hertz | None = Field(None, alias="if_bandwidth")
    power_dbm: Dbm | None = Field(None, alias="power")
    parameters: tuple[_Parameter, ...] = Field(("s21",), min_length=1)

    @model_validator(mode="after")
    def _check_sweep(self) -> Self:
        if self.start_hz and self.stop_hz and self.start_hz > self.stop_hz:
            raise InputError("start lies above stop. Swap them, or check their units.")
        if len(set(self.parameters)) < len(self.parameters):
            raise InputError("a parameter is listed twice. Remove one.")
        return self


class Vna(Protocol):
    """An analyser that holds its sweep until triggered. After a LinkError, `reopen` precedes any sweep."""

    @property
    def identity(self) -> str:
        """Make, model, serial number and firmware."""

    @property
    def frequency_hz(self) -> Floats:
        """The frequency axis, as the instrument reports it."""

    @property
    def corrected(self) -> bool | None:
        """Whether its calibration is applied to every parameter; None if it does not tell."""

    @property
    def switches_rf(self) -> bool:
        """Whether it has a command that switches its RF. If not, it can only hold its sweep."""

    @property
    def fingerprint(self) -> Mapping[str, float]:
        """The settings that must not change during a run, as read back from the instrument.

        The usual keys are `power_dbm`, `if_bandwidth_hz` and `averages`. `stepped` is 1 if the source steps, and
        `correction_on` is 1 if the channel's correction is switched on. A driver may add keys of its own.
        """

    async def sweep(self) -> None:
        """Take one sweep, and return as soon as the stirrers may move again. It may be cancelled."""

    async def fetch(self) -> Mapping[str, Complexes]:
        """Read the last sweep's traces, by parameter. The stirrers move meanwhile."""

    async def set_rf(self, on: bool) -> None:
        """Switch the RF on or off.

        Switching off may come during any other call, and overtakes it. It lasts beyond `reopen` and closing.
        """

    async def reopen(self) -> None:
        """Connect and set up afresh, which brings the properties up to date. A LinkError says that it is still away."""


@dataclass(frozen=True)
class VnaWarning:
    """Something about the instrument's state that the user should know, but that does not prevent a run."""

    code: str
    message: str


@runtime_checkable
class DetailedVna(Vna, Protocol):
    """What a driver may offer beyond `Vna`. Stirwell uses these members only if the driver has all of them."""

    @property
    def corrections(self) -> Mapping[str, bool | None]:
        """For each parameter, whether the calibration is applied to it; None if that is not known."""

    @property
    def warnings(self) -> Sequence[VnaWarning]:
        """What `stirwell check` and every run should tell the user."""

    @property
    def stops_mid_sweep(self) -> bool:
        """Whether `set_rf(False)` takes effect during a sweep. If not, RF may stay on until that sweep ends."""

    async def read_back(self) -> None:
        """Bring the properties up to date from the instrument. Unlike `reopen`, this sets nothing."""

    def slowed(
        self, *, if_bandwidth_hz: float | None = None, sweep_time_s: float | None = None
    ) -> AbstractAsyncContextManager[bool]:
        """Sweep the same frequencies more slowly within this context, and then put the settings back.

        It gives False if the instrument cannot be slowed in the way that was asked.
        """


@dataclass(frozen=True)
class VnaDriver:
    """A plugin's offer of a driver, which `vna.driver` chooses by its name."""

    name: str
    summary: str
    open: Callable[[Any], AbstractAsyncContextManager[Vna]]
    """Takes an instance of `settings`. Leaving hands the instrument back to its front panel."""
    settings: type[VnaSettings] = VnaSettings
    silence: Callable[[Any], Awaitable[None]] | None = None
    """Switches RF off between jobs, whatever the instrument is set to. Without it, Stirwell uses `open` for that."""
