"""`pvbess run`: a backtest."""

from pathlib import Path
from typing import Annotated, Any

import typer

from simulator.cli.options import EXAMPLES, Out, Settings, Strategies, configured


def run(
    config: Annotated[
        Path | None,
        typer.Argument(metavar="[CONFIG]", help="A YAML config file. Left out: a synthetic demo."),
    ] = None,
    out: Out = Path("out"),
    strategy: Strategies = None,
    settings: Settings = None,
    without_battery: Annotated[
        bool,
        typer.Option(
            "--without-battery",
            help="Also run each strategy with no battery, to tell what it adds.",
        ),
    ] = False,
) -> None:
    """Backtest strategies on a plant's data."""
    from simulator.cli.terminal import progress_bar, say, warn
    from simulator.data.inputs import prepare
    from simulator.engine.backtest import simulate
    from simulator.results.folder import check_destination

    settings = [*(settings or ()), *["without_battery=true"] * without_battery]
    settled = configured(config or EXAMPLES / "demo.yaml", settings, strategy)
    check_destination(out)
    inputs = prepare(settled)
    for warning in inputs.warnings:
        warn(warning)
    with progress_bar("Days") as progress:
        result = simulate(inputs, progress=progress)
    result.write(out)
    for warning in result.summary["warnings"][len(inputs.warnings) :]:
        warn(warning)
    show_backtest(result.summary, out)
    say(f"Open {out / 'report.html'} for the charts; the ledgers are beside it.")


def show_backtest(summary: dict[str, Any], folder: Path) -> None:
    """Print the backtest that was written to a folder, for a plant's owner."""
    from simulator.cli.terminal import say, show_table, warn, without_small_print
    from simulator.results.report import confidence, markets
    from simulator.results.report.ledgers import NET, Ledgers
    from simulator.results.report.phrases import described
    from simulator.results.report.run import answer, best_strategy, limits_table, market_cautions
    from simulator.wording import number, site_size

    config, money, strategies = summary["config"], summary["currency"], summary["strategies"]
    if config.get("retail"):
        return _show_bill(summary, folder)
    ledgers, best = Ledgers.read(folder, summary), best_strategy(summary)
    if summary["synthetic"]:
        say(
            "SYNTHETIC DATA: these figures show how pvbess works, not what a plant earns.", "yellow"
        )
    say(f"{site_size(config)}, {config['period']['start']} to {config['period']['end']}", "bold")
    columns = {f"Revenue\n{money}": "revenue"}
    if ledgers.paid_extras:
        columns[f"{ledgers.extras_label}\n{money}"] = "extras"
    columns |= {f"Wear\n{money}": "ageing_cost", f"Net\n{money}": NET}
    if "S0" in strategies:
        columns[f"Gain on\nS0, {money}"] = "gain"
    columns["Imbalance\nMWh"] = "imbalance_mwh"
    if not ledgers.alone:
        columns["Curtailed\nMWh"] = "curtailed_mwh"
    columns |= {"Full\ncycles": "full_cycles", "Life\nyears": "expected_life_years"}
    rows = []
    for name, figures in strategies.items():
        gain = figures[NET] - strategies.get("S0", figures)[NET]
        figures = figures | {"gain": gain, "extras": figures[NET] - figures["net"]}
        mark = "*" * ledgers.is_estimate(name)
        rows.append([name + mark, *(number(figures[key]) for key in columns.values())])
    show_table(["\nStrategy", *columns], rows)
    if any(map(ledgers.is_estimate, strategies)):
        say("*: an estimate, as it includes trades at an index", "dim")
    for name in strategies:
        say(described(name).replace("\n", ": "), "dim")
    if (gain := strategies.get("S5", {}).get("deliberate_imbalance_gain")) is not None:
        say(f"Deliberate imbalance accounts for {gain:,.0f} {money} of S5's net.")
    bidders = markets.bidders(ledgers)
    tables = [markets.income_table(ledgers, [best])] if markets.has_sources(ledgers) else []
    tables += [markets.reserve_table(ledgers, [best])] if best in bidders else []
    tables += confidence.best_days_table(ledgers, best) if ledgers.further else ()
    for table in (*tables, *limits_table(ledgers), *confidence.differences_table(ledgers, best)):
        show_table(table.headings, without_small_print(table.rows))
        if table.note:
            say(table.note, "dim")
    say(answer(ledgers, best), "bold")
    for caution in market_cautions(ledgers, best):
        warn(caution)
    return _show_fallbacks(summary)


def _show_bill(summary: dict[str, Any], folder: Path) -> None:
    from simulator.cli.terminal import say, show_table, warn, without_small_print
    from simulator.results.report.page import Table
    from simulator.results.report.site import page

    shown = page(folder, summary)
    table = next(part for part in shown.parts if isinstance(part, Table))
    say(shown.subtitle, "bold")
    show_table(table.headings, without_small_print(table.rows))
    say(shown.answer, "bold")
    for caution in shown.cautions:
        if caution not in summary["warnings"]:
            warn(caution)
    _show_fallbacks(summary)


def _show_fallbacks(summary: dict[str, Any]) -> None:
    from simulator.cli.terminal import warn
    from simulator.wording import counted

    for name, figures in summary["strategies"].items():
        for fallback, count in figures["fallback_counts"].items():
            warn(f"{name} fell back {counted(count, 'time')}: {fallback}.")
