"""The `pvbess` command: its subcommands and its exit codes."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from market.errors import InputError
from simulator.cli.bid import bid
from simulator.cli.control import control
from simulator.cli.convert import convert
from simulator.cli.fetch import fetch
from simulator.cli.forecast import forecast
from simulator.cli.init import init
from simulator.cli.operate import operate
from simulator.cli.plant import plant
from simulator.cli.report import report
from simulator.cli.run import run
from simulator.cli.size import size
from simulator.cli.study import study
from simulator.cli.sweep import sweep
from simulator.cli.value import value

COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Study": (run, size, sweep, value, forecast, study, report),
    "Get data": (init, convert, fetch),
    "Operate": (bid, operate, control, plant),
}

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _panel, _commands in COMMANDS.items():
    for _command in _commands:
        # A value of `control` may be negative, and so look like an option.
        _lenient = {"ignore_unknown_options": _command is control}
        app.command(rich_help_panel=_panel, context_settings=_lenient)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"pvbess {version('pvbess')}")
        raise typer.Exit


@app.callback()
def _pvbess(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Backtest, size and operate a battery, alone or with sun or wind, in electricity markets."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 2 for bad input or usage, and 1 for any other failure."""
    from simulator.cli.terminal import complain

    # Python would spend a twentieth of a run looking for garbage among the libraries' objects.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Not every terminal has € or −.
    try:
        app(arguments, prog_name="pvbess")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        complain(str(error))
        return 2
    except Exception as error:
        if os.environ.get("PVBESS_DEBUG"):
            raise
        complain(f"{type(error).__name__}: {error}\nSet PVBESS_DEBUG=1 to see where it happened.")
        return 1
    return 0
