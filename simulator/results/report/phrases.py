"""Words that the reports of backtests, sizes and sweeps have in common."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date
from typing import Any

from simulator.wording import is_battery_alone, listed, plant_size, site_size

_STRATEGIES = {
    "S0": "benchmark: the battery idle",
    "S1": "corrects forecast errors",
    "S2": "plans the day; imbalance on purpose",
    "S3": "battery in the bid; corrects errors",
    "S4": "battery in the bid; imbalance on purpose",
    "S5": "recommended: price-limited bids; follows the meter",
    "oracle": "yardstick: knows the future",
}


def described(strategy: str, on_retail: bool = False) -> str:
    """A table's cell: the name, with its meaning as small print."""
    if on_retail and strategy == "S5":
        return f"{strategy}\nrecommended: shaves peaks and shifts energy"
    return f"{strategy}\n{_STRATEGIES.get(strategy, 'your own')}"


def period_days(summary: Mapping[str, Any]) -> int:
    start, end = _period(summary)
    return (end - start).days + 1


def subtitle(summary: Mapping[str, Any], with_battery: bool = False) -> str:
    config = summary["config"]
    alone = "A site with a load" if config.get("retail") else "A battery alone"
    plant = alone if is_battery_alone(config) else plant_size(config)
    site = site_size(config) if with_battery else plant
    return f"{site}  ·  {period(summary)}"


def period(summary: Mapping[str, Any]) -> str:
    start, end = _period(summary)
    return f"{start.day} {start:%b %Y} to {end.day} {end:%b %Y}"


def backtest_assumptions(summary: Mapping[str, Any]) -> Iterator[str]:
    market = summary["config"]["market"]
    if summary["config"].get("retail"):
        yield (
            "The site pays its retail tariff and makes no bids. Every decision uses only what was "
            "known then, and the battery follows the meter within each interval, with no delay."
        )
        return
    intraday, reserve = (list(market.get(kind) or ()) for kind in ("intraday", "reserve"))
    traded = ["the day-ahead auction"]
    traded += [f"the intraday markets ({', '.join(intraday)})"] * bool(intraday)
    traded += [f"reserve ({', '.join(reserve)})"] * bool(reserve)
    absent = " or ".join(["intraday"] * (not intraday) + ["reserve"] * (not reserve))
    yield (
        f"Day-ahead bids close at {market['gate_closure']} on the day before delivery "
        f"({market['timezone']}). Every bid uses only what was known at its gate, and moves "
        "prices only as far as the settings say. "
        f"Income is from {listed([*traded, 'imbalance settlement'])}"
        + f": there is no {absent} income" * bool(absent)
        + ". Fees and charges count only where the settings give them."
    )
    if reserve:
        yield (
            "A reserve bid wins if it asks no more than the recorded price. Calls are seen as each "
            "interval's mean, so the wear of swings within an interval is left out."
        )


def total_unit(summary: Mapping[str, Any]) -> str:
    """Of a sum over all markets, in a sizing or a sweep."""
    return f"{summary['currency']}{', estimate' * bool(summary.get('estimated_income'))}"


def fallback_caution(strategies: Collection[str]) -> Iterator[str]:
    if strategies:
        yield f"{', '.join(strategies)} had to use fallbacks, which the report lists at its end."


def _period(summary: Mapping[str, Any]) -> tuple[date, date]:
    period = summary["config"]["period"]
    return date.fromisoformat(period["start"]), date.fromisoformat(period["end"])
