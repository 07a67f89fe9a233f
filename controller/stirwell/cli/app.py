"""The `stirwell` program."""

import io
import os
import sys
from typing import Any

import typer
from typer.core import TyperGroup

from stirwell.cli import chamber, characterisation, commissioning, data, lookup, remote
from stirwell.cli.output import guarded

_GROUPS: dict[str, tuple[Any, ...]] = {
    "Try it without a chamber": (chamber.demo, chamber.simulate),
    "Set a chamber up": (
        *(lookup.init, commissioning.check, commissioning.jog, commissioning.home),
        *(characterisation.characterise, commissioning.disarm),
    ),
    "Measure from this terminal": (chamber.measure, chamber.efficiency, chamber.resume),
    "Run the daemon and give it jobs": (chamber.serve, remote.start, remote.watch, remote.status, remote.runs),
    "Stop a job, or let it go on": (remote.pause, remote.continue_, remote.confirm, remote.abort, remote.reset),
    "Work with recorded data": data.COMMANDS,
    "Look after several chambers": (remote.chambers, remote.mirror),
    "Look things up": (lookup.plugins, lookup.plan),
}
_SUMMARY_WIDTH = 90


def _name_of(command: Any) -> str:
    return str(command.__name__).rstrip("_")


class _GroupedCommands(TyperGroup):
    """Lists the commands in `--help` by what a person is doing."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for heading, commands in _GROUPS.items():
            names = map(_name_of, commands)
            with formatter.section(heading):
                formatter.write_dl(
                    [(n.ljust(width), self.commands[n].get_short_help_str(_SUMMARY_WIDTH)) for n in names]
                )


app = typer.Typer(
    cls=_GroupedCommands,
    help="Measure in a reverberation chamber until the uncertainty target is met.",
    epilog="Exit status: 0 done, 1 fault, 2 bad input, 3 target not met, 130 interrupted.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 110, "help_option_names": ["-h", "--help"]},
)

for group in _GROUPS.values():
    for command in group:
        app.command(_name_of(command))(guarded(command))


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", is_eager=True, callback=lookup.show_version, help="Show the version."
    ),
) -> None:
    pass


def main() -> None:
    # The arrays are small, and idle BLAS threads would spin on the cores that make step pulses.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A busy analysis thread holds the event loop up for this long at each turn, and an abort takes several.
    sys.setswitchinterval(0.0005)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has × and °
    app(prog_name="stirwell")
