"""`pvbess sweep`, and what it has in common with `pvbess size`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simulator.cli.options import ConfigPath, Out, Settings, Strategies, configured

if TYPE_CHECKING:
    from simulator.results.report.page import Table

Workers = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Processes to use. Left out: one for each core."),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
]
_MOST_ROWS = 60


def sweep(
    config: ConfigPath,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=A,B,..",
            help="A config key and its values. Repeat for a grid; KEY+KEY moves two together.",
        ),
    ],
    out: Out = Path("out"),
    strategy: Strategies = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Backtest every combination of some config values. Run it again to resume."""
    from simulator.cli.terminal import progress_bar, warn
    from simulator.config.loading import parse_overrides
    from simulator.sweep import study
    from simulator.sweep.runner import Execution

    overrides = parse_overrides(settings) | ({"strategies": ",".join(strategy)} if strategy else {})
    # The file itself is passed on, so that a varied path is relative to it as in --set.
    source = config if config.is_file() else configured(config, None)
    with progress_bar("Points") as progress:
        execution = Execution(workers, scheduler, progress, warn)
        result = study.sweep(
            source, study.parse_vary(vary), out, overrides=overrides, execution=execution
        )
    show_study(out, result.summary)


def show_study(out: Path, summary: Mapping[str, Any], further: Iterable["Table"] = ()) -> None:
    """Print the head of the report, and `further` tables. Exits with 1 if a point failed."""
    from simulator.cli.terminal import complain, say, show_table, warn, without_small_print
    from simulator.results.report.build import page_of
    from simulator.results.report.page import Table

    page = page_of(out)
    if summary["synthetic"]:
        say("SYNTHETIC DATA: these figures say nothing about a real plant.", "yellow")
    table = next(part for part in page.parts if isinstance(part, Table))
    show_table(table.headings, without_small_print(table.rows[:_MOST_ROWS]))
    if len(table.rows) > _MOST_ROWS:
        say(f"... and {len(table.rows) - _MOST_ROWS} more rows.", "dim")
    for more in further:
        say(more.title, "bold")
        show_table(more.headings, more.rows)
    say(page.answer, "bold")
    for item in page.headlines:
        say(f"  {item.label}: {item.value.strip()}" + f" ({item.detail})" * bool(item.detail))
    for caution in page.cautions:
        warn(caution)
    counts = summary["points"]
    say(f"{counts['computed']} points computed, {counts['reused']} kept from before.", "dim")
    beside = "results.csv and finance.xlsx are" if "best" in summary else "results.csv is"
    say(f"Open {out / 'report.html'} for the charts; {beside} beside it.")
    if counts["failed"]:
        complain(
            f"{counts['failed']} failed; see results.csv. The same command retries only those."
        )
        raise typer.Exit(1)
