"""The configuration of a chamber. docs/configuration.md lists its keys."""

import codecs
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from stirwell.api import InputError, MotionDriver, MotionSettings, Seconds, Settings, VnaDriver, VnaSettings
from stirwell.api.settings import unknown_name
from stirwell.registry import Registry
from stirwell_protocol.broker import Broker
from stirwell_protocol.topics import check_name

Options = Mapping[str, Mapping[str, Any]]
"""For each plan or method by name, the table of its options."""

_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


class _Chamber(Settings):
    name: Annotated[str, AfterValidator(check_name)]


class _Mqtt(Settings):
    url: Annotated[Broker, BeforeValidator(lambda url: Broker.parse(str(url)))] | None = None


class _Storage(Settings):
    directory: str = Field(default="runs", pattern=r"^[^\x00]+$")


class AnalysisSettings(Settings):
    timeout_s: Seconds = Field(default=30.0, alias="timeout", gt=0)
    """For each method after a run."""


class _File(Settings):
    chamber: _Chamber
    vna: dict[str, Any]
    motion: dict[str, Any]
    mqtt: _Mqtt = _Mqtt()
    storage: _Storage = _Storage()
    analysis: AnalysisSettings = AnalysisSettings()
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)


@dataclass(frozen=True)
class Config:
    chamber: str
    vna_driver: VnaDriver
    vna: VnaSettings
    motion_driver: MotionDriver
    motion: MotionSettings
    broker: Broker | None
    """None for the embedded one."""
    directory: Path
    analysis: AnalysisSettings
    options: Options
    text: str


def load_config(path: Path, registry: Registry) -> Config:
    try:
        return parse_config(_decode(path.read_bytes()), path.absolute().parent, registry)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Write a configuration with: stirwell init.") from None
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from None


def parse_config(text: str, folder: Path, registry: Registry) -> Config:
    """A relative storage directory counts from `folder`."""
    try:
        file = _File.parse(tomllib.loads(text), "")
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'this is not valid TOML: {error}. Text and quantities need "straight quotes".') from None
    vna_driver = registry.vna_drivers.named(str(file.vna.get("driver", VnaSettings.model_fields["driver"].default)))
    motion_driver = registry.motion_drivers.named(
        str(file.motion.get("driver", MotionSettings.model_fields["driver"].default))
    )
    check_options(file.options, registry)
    return Config(
        chamber=file.chamber.name,
        vna_driver=vna_driver,
        vna=vna_driver.settings.parse(file.vna, "vna"),
        motion_driver=motion_driver,
        motion=motion_driver.settings.parse(file.motion, "motion"),
        broker=file.mqtt.url,
        directory=folder / Path(file.storage.directory).expanduser(),
        analysis=file.analysis,
        options=file.options,
        text=text,
    )


def check_options(options: Options, registry: Registry) -> None:
    """Refuse options that nothing would read."""
    shelves = (registry.plans, registry.methods, registry.online_methods)
    models = {item.name: item.options for shelf in shelves for item in shelf}
    for name, table in options.items():
        if name not in models:
            raise InputError(f"options: {unknown_name('plan or method', name, models)}")
        models[name].parse(table, f"options.{name}")


def _decode(content: bytes) -> str:
    """UTF-8, unless a byte-order mark says otherwise, as in files from Windows editors."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError("this is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
