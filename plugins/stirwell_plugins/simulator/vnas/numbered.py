"""The commands of analysers whose traces go by number."""

from collections.abc import Callable
from functools import partial

from stirwell_plugins.simulator.scpi_server import Handler, ScpiError
from stirwell_plugins.simulator.vnas.channel import Channel

TRACE_NUMBERS = [str(number) for number in range(1, 17)]


def trace_commands(channel: Channel) -> dict[str, Handler]:
    def define(trace: str, argument: str) -> None:
        channel.parameter_of(trace)
        channel.traces[trace] = channel.parameter_named(argument)

    def definition(trace: str, _: str) -> str:
        return channel.parameter_of(trace).upper()

    handlers: dict[str, Callable[[str, str], str | None]]
    handlers = {"DEFine": define, "DEFine?": definition, "SELect": channel.select}
    return {
        f"CALCulate#:PARameter{trace}:{keyword}": partial(handler, trace)
        for trace in TRACE_NUMBERS
        for keyword, handler in handlers.items()
    }


def count_commands(channel: Channel, most_traces: int = len(TRACE_NUMBERS)) -> dict[str, Handler]:
    def set_count(argument: str) -> None:
        """Add traces, or with a smaller count delete the last ones."""
        if argument not in TRACE_NUMBERS[:most_traces]:
            raise ScpiError('-222,"Data out of range"')
        channel.traces = {trace: channel.traces.get(trace, "s11") for trace in TRACE_NUMBERS[: int(argument)]}

    return {"CALCulate#:PARameter:COUNt": set_count, "CALCulate#:PARameter:COUNt?": lambda _: str(len(channel.traces))}


def selected_data(channel: Channel) -> dict[str, Handler]:
    return {"CALCulate#[:SELected]:DATA:SDATa?": lambda _: channel.trace_block(channel.parameter_of(channel.selected))}
