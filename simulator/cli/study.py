"""`pvbess study`: hedging options, income loss, and value to the power system."""

from enum import StrEnum
from typing import Annotated

import typer

from simulator.cli.options import ConfigPath, Out, Settings, configured


class Question(StrEnum):
    HEDGE = "hedge"
    INCOME_LOSS = "income-loss"
    SYSTEM = "system"


def study(
    name: Annotated[Question, typer.Argument(metavar="NAME", help="hedge, income-loss or system.")],
    config: ConfigPath,
    out: Out,
    settings: Settings = None,
) -> None:
    """Study storage options, levelized income loss, or storage in the power system.

    A study's name is also that of an example config: pvbess study hedge hedge --out out
    """

    from simulator.cli.terminal import say, show_table, warn
    from simulator.results.folder import check_destination, read_summary
    from simulator.results.report.build import page_of
    from simulator.results.report.page import Table

    settled = configured(config, settings)
    check_destination(out)
    match name:
        case Question.HEDGE:
            from simulator.studies.hedge.study import hedge_study as answer
        case Question.INCOME_LOSS:
            from simulator.studies.income_loss.study import income_loss_study as answer
        case Question.SYSTEM:
            from simulator.studies.system.study import system_study as answer
    answer(settled).write(out)
    summary = read_summary(out)
    page = page_of(out)
    for warning in summary.get("warnings", ()):
        warn(warning)
    if summary["synthetic"]:
        say("SYNTHETIC DATA: these figures show how the study works, and nothing more.", "yellow")
    say(f"{page.subtitle}\n{page.answer}", "bold")
    table = next(part for part in page.parts if isinstance(part, Table))
    show_table(table.headings, table.rows, table.text_columns)
    for caution in page.cautions:
        warn(caution)
    say(f"Open {out / 'report.html'} for the charts; the tables are beside it.")
