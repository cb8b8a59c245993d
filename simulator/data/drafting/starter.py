"""The commented config that `pvbess init` and `pvbess fetch` write for a table."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
import yaml

from market.generators import solar_columns
from market.reading.text import tidy
from market.table import IMBALANCE_PRICES, LOAD
from simulator.config.further_markets import is_central_european
from simulator.config.market import MarketSection
from simulator.config.plant import BatterySection
from simulator.data.cautions import no_auction
from simulator.data.drafting.plant import Plant, rounded_peak_mw
from simulator.data.late_forecasts import USUAL_TIME, operators_forecasts
from simulator.data.period import runnable_period

NAME = "pvbess.yaml"
_REMARK_COLUMN = 32
_LOT_MW = 0.1
_BATTERY_ALONE = (10.0, 5.0)
# Of the mean price: about what forecast errors cost under dual pricing in France and Denmark, 2017.
_SPREAD_SHARE = 0.15
_NO_POSITION = [
    "  # CHECK: add the position. Forecasts gain by it, and it shows up a wrong time zone.",
    "  # latitude: 50.1",
    "  # longitude: 8.7",
]


def comment(text: str, indent: int = 0) -> list[str]:
    """Comment lines. Text from a file cannot break out of them."""
    start = " " * indent + "# "
    return textwrap.wrap(tidy(text), 100, initial_indent=start, subsequent_indent=start)


def entry(key: str, value: Any, remark: str = "", indent: int = 2) -> str:
    """One line of YAML. Text that could be read as anything else is quoted."""
    is_word = isinstance(value, str) and value.replace("/", "").replace("_", "").isalpha()
    style = None if is_word or not _has_text(value) else '"'
    written = yaml.safe_dump(
        [value], default_flow_style=True, default_style=style, allow_unicode=True, width=math.inf
    )
    line = f"{' ' * indent}{key}: {written.strip()[1:-1]}"
    return f"{line:<{_REMARK_COLUMN - 2}}  # {tidy(remark)}" if remark else line


def _has_text(value: Any) -> bool:
    items = (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
    )
    return bool(items) and all(isinstance(item, str) for item in items)


def starter_config(
    heading: str,
    data_lines: list[str],
    table: pd.DataFrame,
    *,
    market: Mapping[str, Any],
    plant: Plant,
    guesses: Mapping[str, str] | None = None,
    capacity_mw: float | None = None,
    power_scale: float | None = None,
    position: tuple[float, float] | None = None,
    published: Mapping[str, tuple[Any, str]] | None = None,
    more_market: Sequence[str] = (),
    grid_charging: bool = False,
) -> str:
    """A config for `table`, with a battery in proportion to the plant. `market` has `timezone`.

    `guesses` says why some of those keys are in doubt. `published` has a time and a remark for some
    columns, and `more_market` lines for that section.
    """
    capacity_remark = "AC; output above it is cut off"
    if capacity_mw is None:
        capacity_mw = rounded_peak_mw(table)
        capacity_remark = "CHECK: taken from the highest output"
    energy_mwh, power_mw = (capacity_mw, capacity_mw / 2) if capacity_mw else _BATTERY_ALONE
    export_mw, import_mw = capacity_mw or power_mw, power_mw
    if on_retail := LOAD in table:
        peak_mw = rounded_peak_mw(table, LOAD)
        energy_mwh = peak_mw / 2
        power_mw = peak_mw / 4
        export_mw = capacity_mw
        import_mw = 2 * peak_mw
    grid_charging = grid_charging or on_retail or not capacity_mw
    battery = BatterySection()
    checks = {key: f"CHECK: {why}" for key, why in (guesses or {}).items() if why}
    place = [entry(k, v) for k, v in zip(("latitude", "longitude"), position or (), strict=False)]
    trading = [
        *_auction_lines(market["timezone"]),
        *_product_lines(table, market["timezone"]),
        *_size_lines(capacity_mw or power_mw),
        *_spread_lines(table),
    ]
    sections = [
        comment(f"{heading} Paths are relative to this file. docs/config.md lists every key."),
        data_lines,
        _period_lines(table, market["timezone"]),
        [
            "plant:",
            *(_kind_lines(plant) if capacity_mw else ()),
            entry("capacity_mw", capacity_mw, capacity_remark),
            *(
                [entry("power_scale", power_scale, "from the fleet to this plant")]
                if power_scale
                else ()
            ),
            *(place or (_NO_POSITION if capacity_mw and solar_columns(plant.generators) else ())),
            entry("export_limit_mw", export_mw, "at the grid connection"),
            entry("import_limit_mw", import_mw, "CHECK: what the connection may draw")
            if grid_charging
            else entry("import_limit_mw", 0, "raise it to charge from the grid"),
        ],
        [
            "# An example: put in the battery that you have or plan.",
            "battery:",
            entry("energy_mwh", energy_mwh),
            entry("power_mw", power_mw),
            entry("charge_efficiency", battery.charge_efficiency),
            entry("discharge_efficiency", battery.discharge_efficiency),
            entry("grid_charging", grid_charging),
            entry("cost_per_kwh", battery.cost_per_kwh, "in market.currency; it prices the wear"),
            entry("cycle_life", battery.cycle_life, "full cycles"),
        ],
        [
            "# For `pvbess size`: the rest of a supplier's quote. docs/finance.md has defaults.",
            "# economics: {cost_per_kw: 250, fixed_cost: 0}",
        ],
        [
            "market:",
            *(entry(key, value, checks.get(key, "")) for key, value in market.items()),
            *(() if on_retail else trading),
            *_published_lines(table, market["timezone"], published or {}),
            *(() if on_retail else more_market),
        ],
        _retail_lines(table) if on_retail else [],
        [
            "# S0 is the plant with the battery idle, and S5 the strategy that we recommend.",
            "strategies: [S0, S5]",
            entry("without_battery", True, "also run S5 with none, to tell what it adds", 0),
        ],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def _retail_lines(table: pd.DataFrame) -> list[str]:
    spot = "price_da" in table
    bought = {"spot": 1, "per_mwh": 70} if spot else {"per_mwh": 180}
    return [
        "# CHECK: these prices are examples; docs/sites.md shows how to type your price sheet.",
        "# 1 ct/kWh is 10 per MWh, and 1 per kW is 1000 per MW.",
        "retail:",
        entry("import", bought, "with grid fees, levies and taxes"),
        entry("export", {"spot": 1} if spot else {"per_mwh": 0}),
        entry("peaks", [{"per_mw": 100_000, "period": "year"}], "or month"),
    ]


def _kind_lines(plant: Plant) -> list[str]:
    if len(plant.generators) > 1:
        sizes_mw = {part.kind: part.capacity_mw for part in plant.generators}
        return [entry("generators_mw", sizes_mw, "CHECK: taken from the highest outputs")]
    remark = f"CHECK: {plant.warning}" if plant.warning else "or wind, or other"
    return [entry("kind", plant.generators[0].kind, remark)]


def _auction_lines(timezone: str) -> list[str]:
    usual = MarketSection()
    gate, results = (f"{clock:%H:%M}" for clock in (usual.gate_closure, usual.results_at))
    check = "" if is_central_european(timezone) else "CHECK: "
    remark = f"{check}the day before; Europe's auction is at {gate} CET"
    lacking = no_auction(timezone)
    return [
        *(comment(f"CHECK: {lacking}", 2) if lacking else ()),
        entry("gate_closure", from_cet(gate, timezone), remark),
        entry("results_at", from_cet(results, timezone)),
    ]


def _product_lines(table: pd.DataFrame, timezone: str) -> list[str]:
    if "price_da" not in table or table.index[1] - table.index[0] >= pd.Timedelta(hours=1):
        return []
    price = table["price_da"].dropna()
    dates = pd.Index(price.index.tz_convert(timezone).date)
    lengths: dict[date, int] = {}
    step_minutes = int((table.index[1] - table.index[0]).total_seconds()) // 60
    for minutes in (m for m in (15, 30, 60) if m % step_minutes == 0):
        kinds = price.groupby([dates, price.index.floor(f"{minutes}min")]).nunique()
        lengths |= dict.fromkeys(kinds.index.levels[0][kinds.groupby(level=0).max() == 1], minutes)
    # A product lasts as long as the price does, and once it is short it stays so.
    by_day = pd.Series(lengths, dtype=float).reindex(dates.unique()).fillna(step_minutes)
    by_day = by_day.rolling(7, min_periods=1, center=True).quantile(0.5, "lower").cummin()
    changes = {day: int(minutes) for day, minutes in by_day.drop_duplicates().items()}
    if len(changes) > 1:
        return [entry("product_minutes", changes, "by first delivery day, as the prices show")]
    (minutes,) = changes.values() or [step_minutes]
    remark = "the price changes no more often"
    return [entry("product_minutes", minutes, remark)] if minutes > step_minutes else []


def _size_lines(traded_mw: float) -> list[str]:
    lot = entry("volume_tick_mw", _LOT_MW, "the exchange's lot; leave it out in a pool")
    impact = [
        "  # Your trades move the price by this much a MW. This is Germany's, at the least;",
        "  # an intraday market takes impact_per_mw too, about 0.016 for an auction.",
        "  # impact_per_mw: 0.004",
    ]
    return [lot] * (traded_mw >= 10 * _LOT_MW) + impact


def _spread_lines(table: pd.DataFrame) -> list[str]:
    if "price_da" not in table or all(name in table for name in IMBALANCE_PRICES):
        return []
    spread = float(f"{_SPREAD_SHARE * table['price_da'].abs().mean():.2g}")
    remark = f"CHECK: with no imbalance prices, {_SPREAD_SHARE:.0%} of the mean price"
    return [entry("assumed_imbalance_spread", spread, remark)]


def _published_lines(
    table: pd.DataFrame, timezone: str, known: Mapping[str, tuple[Any, str]]
) -> list[str]:
    late = (from_cet(USUAL_TIME, timezone), "CHECK: grid operators' usual time, after the gate")
    times = {**dict.fromkeys(operators_forecasts(table), late), **known}
    lines = [entry(name, when, remark, 4) for name, (when, remark) in times.items()]
    return ["  published:", *lines] if lines else []


def from_cet(clock: str, timezone: str) -> str:
    """A European market's time on the local clock. Elsewhere it stays as it is."""
    instant = datetime.combine(
        date(2024, 1, 15), time.fromisoformat(clock), ZoneInfo("Europe/Berlin")
    )
    return f"{instant.astimezone(ZoneInfo(timezone)):%H:%M}" if "Europe/" in timezone else clock


def _period_lines(table: pd.DataFrame, timezone: str) -> list[str]:
    period = runnable_period(table, timezone)
    if period is None:
        return []
    return [
        "# The longest stretch with no long holes. Earlier days are history to learn from.",
        "period:",
        entry("start", period[0]),
        entry("end", period[1]),
    ]
