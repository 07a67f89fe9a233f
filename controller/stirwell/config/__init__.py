"""The configuration of a chamber. docs/configuration.md lists its keys."""

import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from stirwell.api import (
    ConfigPath,
    CubicMetres,
    InputError,
    Seconds,
    Settings,
    VnaDriver,
    VnaSettings,
    read_text,
)
from stirwell.api.settings import unknown_name
from stirwell.api.units import Bytes
from stirwell.config.motion import MotionConfig, parse_motion
from stirwell.registry import Registry
from stirwell_protocol.broker import Broker, Login
from stirwell_protocol.topics import check_name

Options = Mapping[str, Mapping[str, Any]]
"""For each procedure, plan or method by name, the table of its options."""


class _Chamber(Settings):
    name: Annotated[str, AfterValidator(partial(unicodedata.normalize, "NFC")), AfterValidator(check_name)]
    volume: CubicMetres | None = None
    auto_resume: bool = False


class _Mqtt(Settings):
    url: Annotated[Broker, BeforeValidator(lambda url: Broker.parse(str(url)))] | None = None
    username: str | None = None
    password_file: ConfigPath | None = None
    ca_file: ConfigPath | None = None
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None


class _Storage(Settings):
    directory: str = Field(default="runs", pattern=r"^[^\x00]+$")
    reserve_bytes: Bytes = Field(default=50e6, alias="reserve")


class WebSettings(Settings):
    enabled: bool = True
    host: str = Field(default="127.0.0.1", pattern=r"^[\w.:-]+$")
    port: int | None = Field(default=None, ge=0, le=65535, strict=True)
    token_file: ConfigPath | None = None
    names: tuple[str, ...] = ()


class AnalysisSettings(Settings):
    timeout_s: Seconds = Field(default=30.0, alias="timeout", gt=0)
    """How long each method may take after a run."""


class _File(Settings):
    chamber: _Chamber
    vna: dict[str, Any]
    motion: dict[str, Any]
    mqtt: _Mqtt = _Mqtt()
    web: WebSettings = WebSettings()
    storage: _Storage = _Storage()
    analysis: AnalysisSettings = AnalysisSettings()
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)


@dataclass(frozen=True)
class Config:
    chamber: str
    volume_m3: float | None
    auto_resume: bool
    vna_driver: VnaDriver
    vna: VnaSettings
    motion: MotionConfig
    broker: Broker | None
    """None means that Stirwell runs its own broker."""
    login: Login
    web: WebSettings
    directory: Path
    reserve_bytes: float
    analysis: AnalysisSettings
    options: Options
    text: str


def load_config(path: Path, registry: Registry) -> Config:
    try:
        if not path.exists():
            raise InputError("there is no such file. Write a configuration with: stirwell init.")
        return parse_config(read_text(path), path.absolute().parent, registry)
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from None


def parse_config(text: str, folder: Path, registry: Registry) -> Config:
    """Parse the text of a configuration, whose relative paths count from `folder`."""
    try:
        if "\ufffd" in str(tables := tomllib.loads(text)):
            raise InputError("a value is written in an unknown code page. Save the file as UTF-8.")
        file = _File.parse(tables, "", folder)
    except tomllib.TOMLDecodeError as error:
        twice = "twice" in str(error) or "overwrite" in str(error)
        quotes = 'Text and quantities need "straight quotes".'
        advice = "Give each key once, and each axis as [[motion.axes]]." if twice else quotes
        raise InputError(f"this is not valid TOML: {error}. {advice}") from None
    vna_driver = registry.vna_drivers.named(str(file.vna.get("driver", VnaSettings.model_fields["driver"].default)))
    for name, settings in check_options(file.options, registry).items():
        for key, paths in paths_in(settings).items():
            anchored = [str(folder / path.expanduser()) for path in paths]
            file.options[name][key] = anchored if len(anchored) > 1 else anchored[0]
    login = Login(**file.mqtt.model_dump(exclude={"url"}))
    return Config(
        chamber=file.chamber.name,
        volume_m3=file.chamber.volume,
        vna_driver=vna_driver,
        vna=vna_driver.settings.parse(file.vna, "vna", folder),
        motion=parse_motion(file.motion, folder, registry),
        auto_resume=file.chamber.auto_resume,
        broker=file.mqtt.url and replace(file.mqtt.url, login=login),
        login=login,
        web=file.web,
        reserve_bytes=file.storage.reserve_bytes,
        directory=folder / Path(file.storage.directory).expanduser(),
        analysis=file.analysis,
        options=file.options,
        text=text,
    )


def check_options(options: Options, registry: Registry) -> dict[str, Settings]:
    """Parse each table of options, and refuse those that nothing would read."""
    shelves = (registry.procedures, registry.plans, registry.methods, registry.online_methods, registry.formats)
    models = {item.name: item.options for shelf in shelves for item in shelf}
    if unknown := sorted(options.keys() - models.keys()):
        raise InputError(f"options: {unknown_name('procedure, plan, method or format', unknown[0], models)}")
    return {name: models[name].parse(table, f"options.{name}") for name, table in options.items()}


def paths_in(settings: Settings) -> dict[str, list[Path]]:
    """The options that name files, by key."""
    values = {field.alias or name: getattr(settings, name) for name, field in type(settings).model_fields.items()}
    items = {key: value if isinstance(value, tuple) else (value,) for key, value in values.items()}
    return {key: list(paths) for key, paths in items.items() if paths and isinstance(paths[0], Path)}
