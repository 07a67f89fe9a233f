"""Commands for setting a chamber up."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from stirwell.cli.chamber import load_chamber, run_here
from stirwell.cli.ending import finish
from stirwell.cli.options import DEFAULT_CONFIG, AsJson, Broker, ConfigFile, takes_request
from stirwell.cli.output import DONE, FAULT, Answer, columns, printable, report, say

if TYPE_CHECKING:
    from stirwell.chamber.interlocks import Interlocks
    from stirwell.config import Config
    from stirwell_protocol import Request

T = TypeVar("T")


@takes_request("confirm_zero")
def check(
    *,
    config: ConfigFile = DEFAULT_CONFIG,
    move: Annotated[bool, typer.Option("--move", help="Also home each axis, and turn it by 20° and back.")] = False,
    request: "Request",
    as_json: AsJson = False,
) -> None:
    """Try the configuration, broker, axes and VNA. It says what to mend, and moves nothing without --move."""
    from dataclasses import asdict

    from stirwell.service.checkup import Checkup, Verdict

    chamber, registry = load_chamber(config)
    verdicts: list[Verdict] = []

    def tell(verdict: Verdict) -> None:
        verdicts.append(verdict)
        print(printable(f"{verdict.status:<8} {verdict.part:<14} {verdict.message}"), flush=True)

    _attended(lambda locks: Checkup(chamber, locks, tell).run(registry, move=move, confirm_zero=request.confirm_zero))
    failures = sum(verdict.status == "failed" for verdict in verdicts)
    if as_json:
        raise Answer({"version": 1, "ok": not failures, "checks": list(map(asdict, verdicts))}, min(failures, FAULT))
    doubts = ", but read the warnings" * any(verdict.status == "warning" for verdict in verdicts)
    print("Mend what failed, and check again." if failures else f"Ready to measure{doubts}.")
    raise typer.Exit(FAULT if failures else DONE)


def home(
    axes: Annotated[list[str] | None, typer.Argument(metavar="AXIS", help="By default, all with a switch.")] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
) -> None:
    """Bring axes to zero by their home switches."""
    from stirwell.chamber import jogging

    chamber, _ = load_chamber(config)
    angles_deg = _alone(chamber, lambda interlocks: jogging.home(chamber.motion, interlocks, axes or []))
    report(f"homed {', '.join(angles_deg)}.", as_json, angles_deg=angles_deg)


def jog(
    axis: Annotated[str, typer.Argument(metavar="AXIS", help="Its name in the configuration.")],
    by: Annotated[str, typer.Option(metavar="ANGLE", help="How far, such as 90 or -5deg.")],
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
) -> None:
    """Turn one axis by an angle."""
    from stirwell.api.units import ANGLE
    from stirwell.chamber import jogging

    chamber, _ = load_chamber(config)
    turned_deg = _alone(chamber, lambda interlocks: jogging.jog(chamber.motion, interlocks, axis, ANGLE.parse(by)))
    report(f"turned {axis} by {turned_deg[axis]:.6g}°.", as_json, turned_deg=turned_deg)


def disarm(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Stop the axes and make the pins safe. Use it after a Stirwell that was killed outright."""
    from stirwell.chamber import jogging

    chamber, _ = load_chamber(config)
    _alone(chamber, lambda interlocks: jogging.disarm(chamber.motion, interlocks))
    say("the axes are stopped.")


@takes_request("band", "bands", "parameter", "confirm_zero")
def characterise(
    *,
    config: ConfigFile = DEFAULT_CONFIG,
    step: Annotated[
        str, typer.Option(metavar="ANGLE", help="Between positions; under half the coherence angle.")
    ] = "1deg",
    request: "Request",
    mqtt: Broker = None,
    as_json: AsJson = False,
) -> None:
    """Find what this chamber can do. It turns each stirrer alone, and then all axes."""
    from stirwell.acquisition.characterisation import character, stages
    from stirwell.api.units import ANGLE

    chamber, registry = load_chamber(config, mqtt)
    planned = stages(chamber, request, ANGLE.parse(step))
    results, interrupted = run_here(chamber, registry, [stage.request for stage in planned], as_json)
    if len(results) < len(planned) or results[-1].outcome in ("fault", "aborted"):
        finish(results[-1], interrupted, as_json=as_json)
    alone = {stage.stirrer: result for stage, result in zip(planned, results, strict=True) if stage.stirrer}
    found = character(alone, results[-1])
    if as_json:
        raise Answer(found)
    print(printable("\n".join(_character_lines(found["bands"], ANGLE.parse(step)))))


def _character_lines(bands: list[dict[str, Any]], step_deg: float) -> list[str]:
    from stirwell.api.units import format_hz

    def cells(band: dict[str, Any]) -> dict[str, str]:
        def shown(value: float | None, form: str, missing: str = "-") -> str:
            return missing if value is None else form.format(value)

        angles, step_hz = band["coherence_angle_deg"], band["frequency_step_hz"]
        about = "" if band["decay_time_fitted"] else "about "
        return {
            "": f"{format_hz(band['start_hz'])} – {format_hz(band['stop_hz'])}",
            **{f"coherence angle, {name}": shown(angles[name], "{:.1f}°", "unresolved") for name in angles},
            **{f"one turn of {name}": shown(u, "{:.2f} dB") for name, u in band["one_turn_db"].items()},
            "decay time": shown(band["decay_time_s"] and 1e9 * band["decay_time_s"], about + "{:.0f} ns"),
            "frequency step, at most": format_hz(float(f"{step_hz:.2g}")) if step_hz else "finer than now",
            "K-factor": shown(band["k_factor"], "{:.3f}"),
            "reached by all axes": shown(band["reached_db"], "{:.2f} dB"),
            "best within reach": shown(band["best_uncertainty_db"], "{:.2f} dB"),
        }

    table = [cells(band) for band in bands]
    lines = columns([[heading, *(column[heading] for column in table)] for heading in table[0]])
    if any(None in band["coherence_angle_deg"].values() for band in bands):
        lines.append(
            f"An unresolved angle lies below {2 * step_deg:g}°, or beyond the axis's turn. Try a finer --step."
        )
    return [*lines, "The best within reach is extrapolated. Ask for a target well above it."]


def _alone(chamber: "Config", action: Callable[["Interlocks"], Awaitable[T]]) -> T:
    from stirwell.service.lock import lock_chamber

    with lock_chamber(chamber.directory, chamber.chamber):
        return _attended(action)


def _attended(action: Callable[["Interlocks"], Awaitable[T]]) -> T:
    """Ctrl-C and SIGTERM ramp the motors down."""
    import asyncio

    from stirwell.api import DeviceError
    from stirwell.chamber.interlocks import STOPPED, Interlocks
    from stirwell.cli.foreground import on_signals
    from stirwell.waiting import Interrupted

    async def act() -> T:
        on_signals((interlocks := Interlocks()).controls.abort)
        try:
            return await action(interlocks)
        except Interrupted:
            raise (DeviceError(STOPPED) if interlocks.stopped else typer.Abort()) from None

    return asyncio.run(act())
