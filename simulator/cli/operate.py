"""`pvbess operate`: a strategy in control of a plant."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simulator.cli.options import ConfigPath, Settings, configured
from simulator.cli.plant import Faults, Habits

if TYPE_CHECKING:
    from simulator.config.root import Config
    from simulator.results.result import Result

OneStrategy = Annotated[
    str | None,
    typer.Option("--strategy", metavar="NAME", help="Default: the config's, or S5 among several."),
]
STATE_FOLDER = Path("live")
_DAY_A_MINUTE = 1440.0


def operate(
    config: ConfigPath,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the state, bids, log and results.")
    ] = STATE_FOLDER,
    strategy: OneStrategy = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Read, bid and log, but never write to the plant.")
    ] = False,
    mock: Annotated[
        bool, typer.Option("--mock", help="Start a mock plant, and control that from the start.")
    ] = False,
    speed: Annotated[
        float | None, typer.Option(help="The mock's speed. Default: 1440, a day a minute.")
    ] = None,
    fault: Faults = None,
    habit: Habits = None,
    result_so_far: Annotated[
        bool, typer.Option("--settle", help="Only write the results so far, from the state.")
    ] = False,
    traded: Annotated[
        str | None,
        typer.Option(
            metavar="DATE[-MARKET]=CSV|MW,..",
            help="Only report what was really sold for a day: DATE=0 after a rejected upload.",
        ),
    ] = None,
    settings: Settings = None,
) -> None:
    """Run a strategy live against a plant over Modbus: by SunSpec, or by a register map."""
    from market.errors import InputError
    from simulator.cli.run import show_backtest
    from simulator.cli.terminal import say, warn
    from simulator.live.settlement import settle
    from simulator.live.state.disk import writing

    if not mock and (fault or habit or speed is not None):
        raise InputError(
            "--speed, --habit and --fault are for the mock. Add --mock, or leave them out."
        )
    settled = configured(config, settings, [strategy] if strategy else None)
    if traded is not None:
        path, warnings = _reported(settled, out, traded)
        for warning in warnings:
            warn(warning)
        say(f"The trades are in {path}, and hold from the next interval.")
        if not result_so_far:
            return
    if result_so_far:
        result = settle(settled, out, warn)
    else:
        speed = _DAY_A_MINUTE if speed is None else speed
        result = _operated(settled, out, dry_run, speed if mock else None, fault or [], habit or [])
    if result is None:
        say("No whole day is measured and priced yet, so this run has no ledger.")
        if (out / "report.html").exists():
            warn(f"The report and the ledger in {out} are from an earlier run.")
        return
    with writing(out):
        result.write(out)
    for warning in result.summary["warnings"][len(result.inputs.warnings) :]:
        warn(warning)
    show_backtest(result.summary, out)
    say(f"Open {out / 'report.html'} for the charts; the ledger is beside it.")


def file_or_volumes(text: str) -> Path | list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        return Path(text)


def _reported(config: "Config", out: Path, text: str) -> tuple[Path, list[str]]:
    from market.errors import InputError
    from simulator.live.exchange.reports import report
    from simulator.live.exchange.rounds import day_and_market

    try:
        name, given = text.split("=", 1)
        delivery, market = day_and_market(name)
    except ValueError:
        raise InputError(
            f"--traded {text}: write the day, then a file or MW, as in 2026-06-01=0, "
            "or 2026-06-01-ida1=0 for another market."
        ) from None
    return report(config, out, delivery, file_or_volumes(given), market)


def _operated(
    config: "Config",
    out: Path,
    dry_run: bool,
    mock_speed: float | None,
    faults: list[str],
    habits: list[str],
) -> "Result | None":
    from simulator.live.modbus.libraries import require_modbus

    require_modbus()
    from contextlib import ExitStack

    from simulator.config.loading import load_config
    from simulator.live.control.stopping import stop_signals
    from simulator.live.mock.launch import mock_process, script_for
    from simulator.live.operate import operate
    from simulator.live.status.log import Status
    from simulator.live.status.terminal import displayed

    status, mock = Status(), mock_speed is not None
    with ExitStack() as stack:
        stopped = stack.enter_context(stop_signals())
        if mock_speed is not None:
            # This mock ends with its controller, so it has no cause to give up waiting.
            script = script_for(
                config, mock_speed, faults, patience_s=0 if dry_run else 3600, habits=habits
            )
            port = stack.enter_context(mock_process(script))
            address = {"scada.host": "127.0.0.1", "scada.port": port, "scada.clock": "auto"}
            config = load_config(config, address | {"scada.calls": None})
        stack.enter_context(displayed(status))
        return operate(config, out, dry_run=dry_run, afresh=mock, status=status, stopped=stopped)
