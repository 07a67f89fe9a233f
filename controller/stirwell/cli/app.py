"""The `stirwell` program."""

import io
import os
import sys

import typer

from stirwell.cli import chamber, commissioning, data, lookup, remote
from stirwell.cli.output import guarded

app = typer.Typer(
    help="Measure in a reverberation chamber until the uncertainty target is met.",
    epilog="Exit status: 0 done, 1 fault, 2 bad input, 3 target not met, 130 interrupted.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 110, "help_option_names": ["-h", "--help"]},
)

for command in (
    *(chamber.demo, lookup.init),
    *(commissioning.check, commissioning.jog, commissioning.home, commissioning.characterise, commissioning.disarm),
    *(chamber.measure, chamber.resume, chamber.efficiency, chamber.serve, chamber.simulate),
    *(remote.start, remote.watch, remote.pause, remote.continue_, remote.confirm, remote.abort),
    *(remote.reset, remote.status, remote.runs, remote.chambers, remote.mirror),
    *(*data.COMMANDS, lookup.plan, lookup.plugins),
):
    app.command(command.__name__.rstrip("_"))(guarded(command))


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
