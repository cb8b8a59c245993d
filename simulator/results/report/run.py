"""The report of a backtest."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from simulator.results.reliability import calls_caution, estimate_caution, unreliable
from simulator.results.report import confidence, markets, phrases, run_charts
from simulator.results.report.explorer import day_explorer
from simulator.results.report.ledgers import BENCHMARK, NET, Ledgers
from simulator.results.report.page import BACKTEST_SETTINGS, Headline, Page, Part, Table
from simulator.wording import counted, money, number, percent

_TOLERATED_UNCOVERED = 0.005


def page(folder: Path, summary: Mapping[str, Any]) -> Page:
    ledgers = Ledgers.read(folder, summary)
    best = best_strategy(summary)
    return Page(
        title="Backtest",
        subtitle=phrases.subtitle(summary, with_battery=True),
        answer=answer(ledgers, best),
        headlines=list(_headlines(ledgers, best)),
        cautions=[*market_cautions(ledgers, best), *_cautions(summary, best)],
        parts=list(_parts(ledgers, folder, best)),
        assumptions=list(_assumptions(ledgers)),
        settings=(*BACKTEST_SETTINGS, "seed"),
    )


def _objection(summary: Mapping[str, Any], name: str) -> str:
    return unreliable(name, summary["config"]["market"]["deliberate_imbalance"])


def best_strategy(summary: Mapping[str, Any]) -> str:
    """The strategy that nets most, among those that the plant may really run."""
    strategies = summary["strategies"]
    return str(max(strategies, key=lambda n: (not _objection(summary, n), strategies[n][NET])))


def answer(ledgers: Ledgers, best: str) -> str:
    """What the battery adds comes first, where that is known."""
    summary, verdict = ledgers.summary, _verdict(ledgers, best)
    if battery := confidence.of_battery(summary, best):
        adds = "an estimated " * ledgers.is_estimate(best) + money(
            battery["total"], ledgers.currency
        )
        doubt = ", which may be luck" * confidence.is_unclear(battery)
        return f"With {best}, the battery adds {adds}{doubt}. {verdict}"
    if ledgers.alone or not ledgers.battery["energy_mwh"] or best in (BENCHMARK, "oracle"):
        return verdict
    cure = "" if "live" in summary else ": --without-battery tells what the battery adds"
    return f"{verdict} Some of that may need no battery{cure}."


def _verdict(ledgers: Ledgers, best: str) -> str:
    summary, currency = ledgers.summary, ledgers.currency
    strategies, about = summary["strategies"], "an estimated " * ledgers.is_estimate(best)
    net, days = strategies[best][NET], counted(phrases.period_days(summary), "day")
    nets = f"{about}{money(net, currency)} in {days}"
    if objection := _objection(summary, best):
        return f"{best}, which {objection}, nets {nets}."
    if len(strategies) == 1:
        return f"{best} nets {nets}, after wear."
    rivals = [name for name in strategies if name != best and not _objection(summary, name)]
    second = max(rivals, key=lambda name: strategies[name][NET], default="")
    if (lead := confidence.between(summary, best, second)) and confidence.is_unclear(lead):
        return (
            f"There is no clear winner: {best} nets {about}{money(lead['total'], currency)} more "
            f"than {second} in {days}, after wear ({confidence.interval(summary, lead)})."
        )
    if best == BENCHMARK:
        return f"No permitted strategy beats S0, which leaves the battery idle and nets {nets}."
    barred = any(name != "oracle" and other[NET] > net for name, other in strategies.items())
    most = "nets most without imbalance on purpose" if barred else "nets most"
    if BENCHMARK not in strategies:
        return f"{best} {most}: {nets}, after wear."
    gain = money(net - strategies[BENCHMARK][NET], currency)
    return f"{best} {most}: {about}{gain} more than S0 in {days}, after wear."


def _headlines(ledgers: Ledgers, best: str) -> Iterator[Headline]:
    strategies = ledgers.summary["strategies"]
    figures, benchmark = strategies[best], strategies.get(BENCHMARK) if best != BENCHMARK else None

    def against(key: str) -> str:
        if not benchmark or benchmark[key] <= 0:
            return ""
        return f"{percent(figures[key] / benchmark[key] - 1, signed=True)} on S0"

    mark = ", estimate" * ledgers.is_estimate(best)
    if battery := confidence.of_battery(ledgers.summary, best):
        adds = money(battery["total"], ledgers.currency)
        yield Headline(
            f"The battery adds{mark}", adds, confidence.interval(ledgers.summary, battery)
        )
    has_both = ledgers.battery["energy_mwh"] and not ledgers.alone
    detail = "plant and battery together" if has_both else against(NET)
    yield Headline(f"Net with {best}{mark}", money(figures[NET], ledgers.currency), detail)
    if benchmark and (oracle := strategies.get("oracle")) and oracle[NET] > benchmark[NET]:
        closed = (figures[NET] - benchmark[NET]) / (oracle[NET] - benchmark[NET])
        yield Headline(f"Gap closed{mark}", percent(closed, 0), "from S0 to the oracle's foresight")
    yield Headline("Imbalance", f"{number(figures['imbalance_mwh'])} MWh", against("imbalance_mwh"))
    if ledgers.battery["energy_mwh"]:
        yield battery_life(figures)


def battery_life(figures: Mapping[str, Any]) -> Headline:
    cycles = f"{counted(round(figures['full_cycles']), 'full cycle')} in the period"
    return Headline("Battery life", f"{number(figures['expected_life_years'], 1)} years", cycles)


def _cautions(summary: Mapping[str, Any], best: str) -> Iterator[str]:
    strategies, currency = summary["strategies"], summary["currency"]
    for name, figures in strategies.items():
        if name != "oracle" and (lead := figures[NET] - strategies[best][NET]) > 0:
            yield (
                f"{name} nets {money(lead, currency)} more than {best}, but takes imbalance on "
                "purpose, which market.deliberate_imbalance does not allow."
            )
        if (gain := figures.get("deliberate_imbalance_gain")) is not None:
            yield (
                f"Imbalance taken on purpose accounts for {money(gain, currency)} of {name}'s net. "
                "Some markets forbid it."
            )
    yield from phrases.fallback_caution([n for n in strategies if strategies[n]["fallbacks"]])


def market_cautions(ledgers: Ledgers, best: str) -> Iterator[str]:
    figures = ledgers.summary["strategies"][best]
    wholes = {f"{best}'s net": figures[NET]}
    if not ledgers.alone and (battery := confidence.of_battery(ledgers.summary, best)):
        wholes["what the battery adds"] = battery["total"]
    yield from calls_caution(ledgers.summary, figures.get("income", {}), wholes)
    yield from confidence.cautions(ledgers, best)
    if any(map(ledgers.is_estimate, ledgers.by_strategy)):
        yield from estimate_caution(ledgers.indices)
    for name, figures in ledgers.summary["strategies"].items():
        uncovered = figures.get("reserve_uncovered", 0)
        if name != "oracle" and uncovered > _TOLERATED_UNCOVERED:
            yield (
                f"{name} left {percent(uncovered)} of its reserve uncovered. That part is unpaid "
                "here, but a grid operator may also charge a penalty."
            )


def limits_table(ledgers: Ledgers) -> Iterator[Table]:
    if costs := ledgers.summary.get("limit_costs"):
        names = list(ledgers.by_strategy)
        yield Table(
            "What the grid's limits cost",
            ["Limit\n", *(f"{name}\n{ledgers.currency}" for name in names)],
            [[column, *(number(cost[name]) for name in names)] for column, cost in costs.items()],
            "What more each strategy nets when run without that column, after any compensation.",
        )


def _parts(ledgers: Ledgers, folder: Path, best: str) -> Iterator[Part]:
    yield _strategies(ledgers, best)
    yield from confidence.differences_table(ledgers, best)
    yield from confidence.differences_table(ledgers, best, others=True)
    if ledgers.gains:
        yield run_charts.cumulative_gain(ledgers)
        yield run_charts.sources(ledgers)
    if markets.has_sources(ledgers):
        idle = BENCHMARK if ledgers.alone else None
        others = (name for name in ledgers.by_strategy if name not in (best, idle))
        yield markets.income_table(ledgers, [best, *others])
    yield from confidence.best_days_table(ledgers, best)
    yield from markets.reserve_parts(ledgers, best)
    yield from limits_table(ledgers)
    yield day_explorer(ledgers, best)
    months = _months(ledgers)
    if ledgers.gains and len(months.rows) > 1:
        yield run_charts.monthly_gain(ledgers)
    yield months
    yield from run_charts.cycle_depths(ledgers)
    yield from run_charts.calibration(ledgers, folder)
    yield from fallback_table(ledgers.summary)


def fallback_table(summary: Mapping[str, Any]) -> Iterator[Table]:
    fallbacks = [
        (name, reason, number(count))
        for name, figures in summary["strategies"].items()
        for reason, count in figures["fallback_counts"].items()
    ]
    if fallbacks:
        yield Table("Fallbacks", ("Strategy", "What happened", "Times"), fallbacks, text_columns=2)


def _strategies(ledgers: Ledgers, best: str) -> Table:
    strategies, currency, unit = ledgers.summary["strategies"], ledgers.currency, ledgers.unit
    columns = {f"Net\n{unit}": NET}
    if benchmark := strategies.get(BENCHMARK):
        columns[f"Gain on S0\n{unit}"] = "gain"
    columns[f"Revenue\n{unit}"] = "revenue"
    if ledgers.paid_extras:
        columns[f"{ledgers.extras_label}\n{currency}"] = "extras"
    columns |= {
        f"Wear\n{currency}": "ageing_cost",
        "Imbalance\nMWh": "imbalance_mwh",
        f"Imbalance cost\n{currency}": "penalty",
        "Curtailed\nMWh": "curtailed_mwh",
        "Full\ncycles": "full_cycles",
    }
    if ledgers.alone:
        del columns["Curtailed\nMWh"]
    rows = []
    for name, figures in strategies.items():
        outside = sum(figures[key] for key in ledgers.paid_extras)
        figures = figures | {"gain": figures[NET] - (benchmark or figures)[NET], "extras": outside}
        cells = (number(figures[key], signed=key == "gain") for key in columns.values())
        rows.append([phrases.described(name), *cells])
    return Table(
        "",
        ["Strategy", *columns],
        rows,
        best=list(strategies).index(best),
        colours=list(ledgers.colours.values()),
    )


def _months(ledgers: Ledgers) -> Table:
    ledger, currency = ledgers.common, ledgers.currency
    days = ledger.index.tz_localize(None).normalize()
    output = ledger["available_mwh"].set_axis(days).resample("MS").sum()
    price = ledger["price_da"].set_axis(days).resample("MS").mean()
    columns = {} if ledgers.alone else {f"{ledgers.output.capitalize()}\nMWh": output}
    columns[f"Mean price\n{currency}/MWh"] = price
    for name in ledgers.by_strategy:
        net = "estimated net" if ledgers.is_estimate(name) else "net"
        columns[f"{name}\n{net}, {currency}"] = ledgers.net(name).resample("MS").sum()
    labels = run_charts.month_labels(days.unique())
    values = pd.DataFrame(columns).to_numpy()
    rows = [[label, *map(number, row)] for label, row in zip(labels, values, strict=True)]
    return Table("Monthly figures", ["Month", *columns], rows)


def _assumptions(ledgers: Ledgers) -> Iterator[str]:
    yield from phrases.backtest_assumptions(ledgers.summary)
    if ledgers.further and BENCHMARK in ledgers.by_strategy:
        yield "S0 to S4 trade day-ahead only, so a gain on them includes that of further markets."
    battery = ledgers.battery
    if battery["energy_mwh"]:
        yield (
            f"Wear is the share of {number(battery['cycle_life'])} full cycles that was used, by "
            f"rainflow counting, at {number(battery['cost_per_kwh'])} {ledgers.currency} per kWh. "
            "Days and months bear it in proportion to the energy moved. The battery's purchase is "
            "not charged: the size command says if one pays."
        )
    if not any(figures["fallbacks"] for figures in ledgers.summary["strategies"].values()):
        yield "No strategy had to use a fallback."
