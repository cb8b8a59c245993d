"""`pvbess size`."""

from pathlib import Path
from typing import Annotated

import typer

from market.errors import InputError
from simulator.cli.options import ConfigPath, Out, Settings, Strategies, configured
from simulator.cli.sweep import Scheduler, Workers, show_study


def size(
    config: ConfigPath,
    out: Out = Path("out"),
    energy_mwh: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,..", help="Energies to try. With no lists, sizes are searched for."
        ),
    ] = None,
    power_mw: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,..", help="Powers to try. Left out: 2 and 4 hours for each energy."
        ),
    ] = None,
    refine: Annotated[
        int, typer.Option(metavar="ROUNDS", help="Rounds of up to four more sizes near the best.")
    ] = 1,
    strategy: Strategies = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find which battery to buy, if any. Uses S5 unless --strategy names others."""
    energies, powers = _numbers(energy_mwh, "--energy-mwh"), _numbers(power_mw, "--power-mw")

    from simulator.cli.terminal import progress_bar, warn
    from simulator.config.loading import parse_overrides
    from simulator.results.report import lender
    from simulator.studies.sizing import study
    from simulator.sweep.runner import Execution

    base = configured(config, settings, strategy)
    named = strategy or "strategies" in parse_overrides(settings)
    with progress_bar("Backtests") as progress:
        result = study.size(
            base,
            out,
            energies,
            powers,
            strategies=base.strategies if named else ("S5",),
            refine=refine,
            execution=Execution(workers, scheduler, progress, warn),
        )
    show_study(out, result.summary, lender.tables(out, result.summary))


def _numbers(text: str | None, option: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} {text}: give numbers, as in {option} 2.5,5,10.") from None
