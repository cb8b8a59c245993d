"""Words that the reports of backtests, sizes and sweeps have in common."""

import re
from collections.abc import Collection, Iterator, Mapping
from datetime import date
from typing import Any

from simulator.wording import is_battery_alone, listed, plant_size, site_size

_STRATEGIES = {
    "S0": "benchmark: the battery idle",
    "S1": "the battery corrects forecast errors",
    "S2": "plans the day; imbalance on purpose",
    "S3": "bids with the battery; corrects errors",
    "S4": "bids with the battery; imbalance on purpose",
    "S5": "recommended: bids by price; corrects errors",
    "oracle": "yardstick: knows the future",
}
_IN_SHORT = {
    "S0": "the battery idle",
    **{name: _STRATEGIES[name] for name in ("S1", "S2", "S3", "S4")},
    "S5": "the recommended strategy",
}
# By how a product's name starts, or by all of it.
_RESERVES = {
    "fcr": "frequency containment reserve, which steadies the grid within seconds",
    "afrr": "automatic frequency restoration reserve, which is called within minutes",
    "mfrr": "manual frequency restoration reserve, which is called within a quarter-hour",
    "dc[lh]$": "Dynamic Containment, which answers large faults within a second",
    "dm[lh]$": "Dynamic Moderation, which answers sudden swings within a second",
    "dr[lh]$": "Dynamic Regulation, which corrects small drifts all the time",
}
_READY = {"up": "give more power", "down": "take more power", "both": "give or take power"}


def described(strategy: str, on_retail: bool = False) -> str:
    """A table's cell: the name, with its meaning as small print."""
    if on_retail and strategy == "S5":
        return f"{strategy}\nrecommended: shaves peaks and shifts energy"
    return f"{strategy}\n{_STRATEGIES.get(strategy, 'your own')}"


def spelled_out(answer: str) -> str:
    """With a few words on each strategy where it first comes, unless they are there."""
    for name, meaning in _IN_SHORT.items():
        if not re.search(f"{name}, which", answer):
            answer = re.sub(
                rf"(?<!\S){name}(?=[,.:]?(\s|$))", f"{name} ({meaning})", answer, count=1
            )
    return answer


def meanings(config: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Of the names of strategies and of markets, for an owner."""
    for name in _STRATEGIES:
        yield name, described(name, bool(config.get("retail"))).partition("\n")[2]
    market = config.get("market") or {}
    for name, keys in (market.get("intraday") or {}).items():
        if keys["gate"]:
            day = "the day before delivery" if keys["days_before"] else "the day of delivery"
            yield name, f"an intraday auction, which closes at {keys['gate']} on {day}"
        else:
            yield name, f"intraday trading until {keys['lead_minutes']} minutes before delivery"
    for name, keys in (market.get("reserve") or {}).items():
        kind = next((it for start, it in _RESERVES.items() if re.match(start, name)), "reserve")
        yield name, f"{kind}. The battery is paid to stand ready to {_READY[keys['direction']]}"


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
