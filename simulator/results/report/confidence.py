"""How sure a backtest's figures are. A live result, or one of an earlier release, does not say."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import pandas as pd

from simulator.results.report.ledgers import Ledgers
from simulator.results.report.page import Table
from simulator.wording import MISSING, counted, money, number, percent

Record = Mapping[str, Any]
# A market that brought less than this part of the net is not worth a caution.
_MATERIAL = 0.02


def of_battery(summary: Mapping[str, Any], name: str) -> Record | None:
    """What the battery adds to a strategy, if that was also run without it."""
    return summary.get("confidence", {}).get("battery", {}).get(name)


def between(summary: Mapping[str, Any], more: str, less: str) -> Record | None:
    pairs = summary.get("confidence", {}).get("differences", ())
    return next((it for it in pairs if (it["strategy"], it["against"]) == (more, less)), None)


def is_unclear(record: Record | None) -> bool:
    """Whether it has an interval, and that spans zero."""
    return bool(record and pd.notna(record["low"]) and not record["clear"])


def interval(summary: Mapping[str, Any], record: Record | None) -> str:
    if record is None or pd.isna(record["low"]):
        return ""
    return f"{percent(summary['confidence']['level'], 0)} interval: {_span(record)}"


def differences_table(ledgers: Ledgers, best: str, others: bool = False) -> Iterator[Table]:
    """The rows about the best strategy, or else all `others`."""
    if not (found := ledgers.summary.get("confidence")):
        return
    records = [([name], f"Battery with {name}", it) for name, it in found["battery"].items()]
    for record in found["differences"]:
        names = [record["strategy"], record["against"]]
        records.append((names, " less ".join(names), record))
    records += [([name], f"Net of {name}", it) for name, it in found["net"].items()]
    rows = [_row(label, it) for names, label, it in records if (best in names) != others]
    unit = ledgers.currency
    headings = ["After wear\n", f"Total\n{ledgers.unit}"]
    headings += [f"{percent(found['level'], 0)} interval\n{unit}", f"Worst day\n{unit}"]
    headings += [f"Drawdown\n{unit}", _best_days(found)]
    note = (
        "An interval is of the total to expect in such a period, from the daily figures. It cannot "
        "allow for other seasons, another market, or spikes that the period did not have. The "
        "drawdown is the deepest fall of the running total."
    )
    if rows:
        title = "The other comparisons" if others else "How sure the figures are"
        yield Table(title, headings, rows, note * (not others), folded=others)


def best_days_table(ledgers: Ledgers, best: str) -> Iterator[Table]:
    if not (found := ledgers.summary.get("confidence")):
        return
    rows = [
        [
            ledgers.label(market),
            number(record["total"]),
            _day(record["best_day"]),
            percent(record["best_day_share"], 0),
            percent(record["best_days_share"], 0),
        ]
        for market, record in found["income"][best].items()
        if round(record["total"])
    ]
    headings = ["Market\n", f"Added\n{ledgers.currency}", "Best day\n", "That day\nof the total"]
    headings.append(_best_days(found))
    if found["best_days"] == 1:  # The last two columns would be the same.
        headings, rows = headings[:-1], [row[:-1] for row in rows]
    if rows:
        note = "Above 100 %, the other days lost money."
        yield Table(f"What {best}'s best days brought", headings, rows, note)


def cautions(ledgers: Ledgers, best: str) -> Iterator[str]:
    """Where the best days bring over half of an income, and thrice their part."""
    if not (found := ledgers.summary.get("confidence")):
        return
    records = {
        f"{best}'s income from {market.replace('day_ahead', 'day-ahead')}": record
        for market, record in found["income"][best].items()
    }
    if battery := of_battery(ledgers.summary, best):
        records["what the battery adds"] = battery
    few, least = found["best_days"], _MATERIAL * abs(found["net"][best]["total"])
    for what, record in records.items():
        share = record["best_days_share"] or 0
        if record["total"] > least and share > max(0.5, 3 * few / ledgers.days):
            more = f", and {percent(share, 0)} on {few} days" * (few > 1)
            yield (
                f"Of {what}, {money(record['total'], ledgers.currency)}, "
                f"{percent(record['best_day_share'], 0)} came on {_day(record['best_day'])}{more}. "
                "Such days may not come back."
            )


def _row(label: str, record: Record) -> Sequence[str]:
    doubt = f"\nno clear {'winner' if 'against' in record else 'gain'}"
    return [
        label + doubt * is_unclear(record),
        number(record["total"]),
        _span(record),
        f"{number(record['worst'])}\n{_day(record['worst_day'])}",
        number(record["drawdown"]),
        percent(record["best_days_share"], 0),
    ]


def _best_days(found: Record) -> str:
    return f"Best {counted(found['best_days'], 'day').removeprefix('1 ')}\nof the total"


def _span(record: Record) -> str:
    low, high = number(record["low"]), number(record["high"])
    return MISSING if low == MISSING else f"{low} to {high}"


def _day(text: str) -> str:
    day = date.fromisoformat(text)
    return f"{day.day} {day:%b %Y}"
