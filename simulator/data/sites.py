"""What a site's load and a retail tariff ask of a config and its table."""

from collections.abc import Iterator

import pandas as pd

from market.calendar import Timeline
from market.errors import InputError
from market.known import is_forecast
from market.load_checks import check_load
from market.table import LOAD, MEASURED, METERED, NAMED, TIME_FORMAT, in_order
from simulator.config.root import Config

PAPER = ("S1", "S2", "S3", "S4")
_METERS_APART, _MOST_BELOW = 0.02, 0.01
_NOT_ON_RETAIL = (
    *(f"market.{key}" for key in ("intraday", "reserve", "premium", "fee_per_mwh")),
    *(f"market.{key}" for key in ("impact_per_mw", "imbalance_impact_per_mw", "local_timezone")),
    *("market.assumed_imbalance_spread", "controller.cvar_weight"),
    *("market.volume_tick_mw", "market.imbalance_margin_per_mwh"),
    *("battery.max_cycles_per_year", "battery.auxiliary_kw_per_mwh"),
)


def with_metered_load(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """With the load as the meter's imports, less its exports, plus the measured output."""
    if LOAD in table or not {*METERED} & {*table}:
        return table, []
    if lacking := [name for name in (*METERED, "power_mw") if name not in table]:
        raise InputError(
            f"The load is {' − '.join(METERED)} + power_mw, and the data has no {lacking[0]}. "
            f"Add it, or give the imports of a site with no plant as {LOAD}."
        )
    load_mw = table[METERED[0]] - table[METERED[1]] + table["power_mw"]
    # Two meters never quite agree, and their clocks differ by seconds.
    below = load_mw < -_METERS_APART * load_mw.quantile(0.999)
    found = (
        f"{METERED[1]} is above power_mw in {below.sum():,} intervals, the first at "
        f"{below.idxmax():{TIME_FORMAT}}"
    )
    if below.sum() > _MOST_BELOW * load_mw.count():
        raise InputError(f"{found}. Check the unit, time zone and label (start or end) of both.")
    notes = [f"{found}. The load is taken as zero there."] * bool(below.any())
    return in_order(table.assign(**{LOAD: load_mw.clip(lower=0)})), notes


def backtest_columns(config: Config, table: pd.DataFrame) -> tuple[str, ...]:
    """Those that a backtest or a live plant cannot do without."""
    if retail := config.retail_tariff():
        return "power_mw", LOAD, *retail.columns
    return (*MEASURED, LOAD) if LOAD in table else MEASURED


def site_strategies(config: Config, table: pd.DataFrame) -> tuple[str, ...]:
    """Unless the config names its strategies, those that do not apply to a load are left out."""
    if LOAD not in table or "strategies" in config.model_fields_set:
        return config.strategies
    return tuple(name for name in config.strategies if name not in PAPER)


def check_site(config: Config, table: pd.DataFrame, timeline: Timeline, runs: bool) -> list[str]:
    """Refuse what cannot be, and return cautions. `runs` is whether a strategy will run."""
    if LOAD not in table:
        return []
    if (below := table[LOAD] < 0).any():
        raise InputError(
            f"{LOAD} is {table[LOAD][below].iloc[0]:g} at {below.idxmax():{TIME_FORMAT}}, and a "
            "load cannot be negative. If it is the grid meter's, add the plant's output to it; if "
            "the meter counts imports as negative, give its source `scale: -1`."
        )
    sizes_mw = {"plant.import_limit_mw": config.plant.import_limit_mw if config.plant else 0.0}
    sizes_mw["battery.power_mw"] = config.battery.power_mw
    cautions = check_load(table[LOAD], config.market.timezone, sizes_mw)
    if not runs:
        return cautions
    if paper := [name for name in site_strategies(config, table) if name in PAPER]:
        raise InputError(
            f"{', '.join(paper)}: S1 to S4 are the paper's, for a plant that bids its output and "
            f"has no load. With {LOAD}, choose from S0, S5 and oracle."
        )
    config.refuse(
        "A site with a load",
        "market.reserve",
        "plant.coupling",
        "contracts.optimiser",
        "contracts.compensation",
        "market.deliberate_imbalance",
    )
    limit_mw, net_mw = config.site().import_limit_mw, table[LOAD] - table["power_mw"].fillna(0)
    if not (config.retail or limit_mw):
        raise InputError(f"To buy {LOAD} in the markets, set plant.import_limit_mw.")
    if limit_mw and (over := net_mw > limit_mw).any():
        cautions.append(
            f"{LOAD} passes plant.import_limit_mw in {over.sum():,} intervals, by up to "
            f"{net_mw.max() - limit_mw:.3g} MW. It is served all the same. Check the unit of both."
        )
    if config.contracts.peak_charges and not config.retail:
        cautions.append(
            "In the markets, S5 keeps its charging from raising the peak, but does not shave the "
            "load's own. On a `retail` tariff it does."
        )
    return cautions + list(_of_tariff(config, timeline))


def check_retail(config: Config) -> None:
    """Refuse what a retail tariff excludes."""
    if (retail := config.retail_tariff()) is None:
        return
    contracts = (f"contracts.{name}" for name in config.contracts.names)
    config.refuse("A site on `retail`, which bids in no market,", *_NOT_ON_RETAIL, *contracts)
    for price in (retail.imports, retail.exports):
        if price.column and (price.column in NAMED or is_forecast(price.column)):
            raise InputError(
                f"retail: a price's `column` is a tariff that is known in advance, which "
                f"{price.column} is not. For the day-ahead price, give `spot: 1`."
            )
    hours = [band.hours for price in (retail.imports, retail.exports) for band in price.bands]
    hours += [charge.during for charge in retail.peaks if charge.during]
    if config.holidays() is None and any(each.minds_holidays for each in hours):
        raise InputError("retail names workdays or holidays. Give forecast.holidays, as in DE-HE.")


def hourly_caution(config: Config, timeline: Timeline) -> Iterator[str]:
    retail, step = config.retail_tariff(), timeline.step_s // 60
    if retail and any((charge.minutes or 15) < step for charge in retail.peaks):
        yield (
            f"Data in steps of {step} minutes understates peaks that are billed over less, "
            "such as a quarter-hour, and the power that it takes to shave them. Use finer data."
        )


def _of_tariff(config: Config, timeline: Timeline) -> Iterator[str]:
    if config.retail is None or (retail := config.retail_tariff()) is None:
        return
    step = timeline.step_s // 60
    for charge in retail.peaks:
        if (
            charge.minutes
            and charge.minutes > step
            and (charge.minutes % step or 60 % charge.minutes)
        ):
            raise InputError(
                f"retail: {charge.name} is measured over {charge.minutes} minutes, which steps of "
                f"{step} minutes cannot make up within an hour. Resample the data."
            )
    yield from hourly_caution(config, timeline)
    if unbilled := config.retail.from_file()[1]:
        yield f"retail.urdb also has {', '.join(unbilled):.300}, which the bill leaves out."
    energy = [retail.imports.per_mwh, *(band.per_mwh for band in retail.imports.bands)]
    low = not retail.imports.columns and 0 < max(energy) < 2
    if low or any(0 < charge.per_mw < 300 for charge in retail.peaks):
        yield "retail's prices are per MWh and per MW, and look low. Are they per kWh or per kW?"
