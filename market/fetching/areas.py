"""A bidding zone's table, from the data sets that each cover a part of it."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from market.calendar import DAY, Calendar
from market.errors import InputError
from market.fetching import services
from market.fetching.client import SETTLED_AFTER_S, Client, Service
from market.fetching.entsoe import ENTSOE, entsoe_columns
from market.fetching.services import ELIA, ENERGINET, ENERGY_CHARTS, OPEN_METEO, Row, instant
from market.reading.align import aligned, common_step
from market.reading.series import Series
from market.reading.text import quoted
from market.reading.zones import DAY_S
from market.table import MEASURED, PRICES, in_order

# Belgium's solar fleet is scaled to a plant of this size.
PLANT_MW = 10.0
_LIVE_DAYS = 2
_WEATHER_FROM = instant("2024-01-01")
_PRIVATE_USE = "Energy-Charts.info; this zone's prices are for private and internal use only"


@dataclass(frozen=True)
class Area:
    """`position` is that of its solar data; `open_prices` says that they may be passed on."""

    timezone: str
    position: tuple[float, float] | None = None
    first_day: date = date(2015, 1, 1)
    municipality: int | None = None
    open_prices: bool = True
    columns: tuple[str, ...] = ("price_da",)


# Denmark had two imbalance prices until November 2021. Holstebro and Vordingborg have solar parks.
AREAS = {
    "DK1": Area("Europe/Copenhagen", (56.36, 8.62), date(2021, 11, 1), 661, columns=MEASURED),
    "DK2": Area("Europe/Copenhagen", (55.01, 11.91), date(2021, 11, 1), 390, columns=MEASURED),
    "BE": Area("Europe/Brussels", (50.85, 4.35), date(2020, 10, 2), columns=MEASURED),
    "AT": Area("Europe/Vienna"),
    "CH": Area("Europe/Zurich"),
    "CZ": Area("Europe/Prague"),
    "DE-LU": Area("Europe/Berlin"),
    "DE-AT-LU": Area("Europe/Berlin"),
    "ES": Area("Europe/Madrid", open_prices=False),
    "FR": Area("Europe/Paris"),
    "HU": Area("Europe/Budapest"),
    "IT-North": Area("Europe/Rome"),
    "NL": Area("Europe/Amsterdam"),
    "NO2": Area("Europe/Oslo"),
    "PL": Area("Europe/Warsaw"),
    "SE4": Area("Europe/Stockholm"),
    "SI": Area("Europe/Ljubljana"),
}


@dataclass(frozen=True)
class Download:
    """`origins` says what each column is, and `credits` whom to name for it."""

    table: pd.DataFrame
    origins: dict[str, str]
    credits: list[str]
    notes: list[str]


_Columns = dict[str, tuple[Series | None, str]]


def area_named(name: str) -> str:
    for known in AREAS:
        if re.sub(r"[\W_]", "", name).lower() == known.replace("-", "").lower():
            return known
    raise InputError(
        f"{quoted(name)} is not an area. DK1, DK2 and BE have all that a backtest needs; "
        f"{', '.join(list(AREAS)[3:])} need a token from ENTSO-E for more than prices."
    )


def download(
    client: Client,
    name: str,
    area: Area,
    first: date,
    last: date,
    *,
    weather: bool = True,
    weather_key: str | None = None,
    entsoe_token: str | None = None,
    step_s: int | None = None,
) -> Download:
    """The local days from `first` to `last`. Every forecast of the plant was out by the gate.

    The step is the prices' shortest, unless it is given. A column with no values yet is left out.
    """
    if not area.first_day <= first <= last:
        raise InputError(
            f"The days would run from {first} to {last}. Give a start from {area.first_day} on, "
            "and an end after it."
        )
    calendar = Calendar(area.timezone)
    span = range(calendar.instant(first), calendar.instant(last + DAY))
    if area.municipality:
        columns, credits = _denmark(client, name, area.municipality, span), [ENERGINET.credit]
    else:
        columns = _day_ahead(client, name, span)
        credits = [ENERGY_CHARTS.credit if area.open_prices else _PRIVATE_USE]
        if name == "BE":
            columns |= _belgium(client, span)
            credits.append(ELIA.credit)
        elif entsoe_token:
            columns |= entsoe_columns(client, entsoe_token, name, span)
            credits.append(ENTSOE.credit)
    notes = [f"{key} has no values for these days yet." for key in columns if not columns[key][0]]
    if weather and area.position:
        forecasts = _weather(client, area.position, span, weather_key)
        columns |= forecasts
        credits += [OPEN_METEO.credit] if forecasts else []
        if not forecasts:
            notes.append("Open-Meteo has no archived forecasts for these days; they start in 2024.")
    found = {key: series for key, (series, _) in columns.items() if series}
    prices = {key: series for key, series in found.items() if key in PRICES}
    if not prices:
        raise InputError(f"{name} has no prices for these days. Give another --start or --end.")
    # Denmark's hourly output is held back in the config, so it need not lengthen the step.
    step_s = step_s or common_step(prices if area.municipality else found, PRICES)
    table, changes = aligned(found, area.timezone, step_s)
    origins = {key: origin for key, (_, origin) in columns.items()}
    return Download(in_order(table), origins, credits, notes + changes)


def _parts(span: range, *changes: str) -> list[range]:
    """The span cut where one data set takes over from another. A part may be empty."""
    cuts = [span.start, *(min(max(instant(c), span.start), span.stop) for c in changes), span.stop]
    return list(map(range, cuts, cuts[1:]))


def _fetched(
    client: Client, what: str, service: Service, span: range, fetch: Callable[[], Iterable[Row]]
) -> list[Series]:
    """A series for each field; none if the days are so recent that they may be still to come."""
    client.tell(f"Fetching {what} from {service.name}.")
    found = services.to_series(list(fetch()), span, service)
    if found and not np.isnan(found[0].values).all():
        return found
    if span.start < client.now() - SETTLED_AFTER_S:
        raise InputError(
            f"{service.name} has no {what} for these days. Give another --start or --end."
        )
    return []


def _first(found: list[Series]) -> Series | None:
    return found[0] if found else None


def _day_ahead(client: Client, zone: str, span: range) -> _Columns:
    def prices() -> list[Row]:
        return services.energy_charts_prices(client, zone, span)

    price = _first(_fetched(client, "day-ahead prices", ENERGY_CHARTS, span, prices))
    return {"price_da": (price, f"Energy-Charts, /price for {zone}, EUR/MWh")}


def _denmark(client: Client, zone: str, municipality: int, span: range) -> _Columns:
    only = {"PriceArea": zone}

    def day_ahead() -> Iterable[Row]:
        old, new = _parts(span, "2025-09-30T22:00")
        yield from services.energinet(
            client, "Elspotprices", "HourUTC", ["SpotPriceEUR"], only, old
        )
        yield from services.energinet(
            client, "DayAheadPrices", "TimeUTC", ["DayAheadPriceEUR"], only, new
        )

    def imbalance() -> Iterable[Row]:
        old, new = _parts(span, "2025-03-04T12:00")
        price = ["ImbalancePriceEUR"]
        yield from services.energinet(
            client, "RegulatingBalancePowerdata", "HourUTC", price, only, old
        )
        yield from services.energinet(client, "ImbalancePrice", "TimeUTC", price, only, new)

    def solar() -> list[Row]:
        here = {"MunicipalityNo": str(municipality)}
        return services.energinet(
            client, "ProductionMunicipalityHour", "HourUTC", ["SolarMWh"], here, span
        )

    place = f"municipality {municipality}"
    power = _first(_fetched(client, f"solar output of {place}", ENERGINET, span, solar))
    price = _first(_fetched(client, "day-ahead prices", ENERGINET, span, day_ahead))
    single = _first(_fetched(client, "imbalance prices", ENERGINET, span, imbalance))
    single_origin = f"Energinet, RegulatingBalancePowerdata and ImbalancePrice for {zone}, EUR/MWh"
    return {
        "power_mw": (power, f"Energinet, ProductionMunicipalityHour: all solar in {place}"),
        "price_da": (price, f"Energinet, Elspotprices and DayAheadPrices for {zone}, EUR/MWh"),
        "price_surplus": (single, single_origin),
        "price_shortfall": (single, single_origin),
    }


def _belgium(client: Client, span: range) -> _Columns:
    def imbalance() -> Iterable[Row]:
        old, new = _parts(span, "2024-05-21T22:00")
        both = ["positiveimbalanceprice", "negativeimbalanceprice"]
        yield from services.elia(client, "ods047", both, {}, old)
        for start_s, price in services.elia(client, "ods134", ["imbalanceprice"], {}, new):
            yield start_s, price, price

    def solar() -> Iterable[Row]:
        old, new = _parts(span, "2026-10-25T23:00")
        # `dayaheadforecast` comes out at 18:00, after the gate.
        others, nation = ["dayahead11hforecast", "monitoredcapacity"], {"region": "Belgium"}
        yield from services.elia(client, "ods032", ["measured", *others], nation, old)
        all_grids = nation | {"gridconnectiontype": "Total"}
        kept = services.elia(client, "ods209", ["measured_upscaled", *others], all_grids, new)
        # That history is refreshed once a day. Today and tomorrow are only in the live feed.
        since_s = int(client.now() // DAY_S - _LIVE_DAYS) * DAY_S
        latest = range(max(new.start, since_s), new.stop)
        live = services.elia(client, "ods210", ["measured", *others], all_grids, latest)
        yield from _mended(kept, live)

    sides = _fetched(client, "imbalance prices", ELIA, span, imbalance)
    surplus, shortfall = _first(sides), _first(sides[1:])
    power = forecast = None
    if found := _fetched(client, "solar output", ELIA, span, solar):
        # The fleet grows, and a plant does not.
        scale = PLANT_MW / np.where(found[2].values > 0, found[2].values, np.nan)
        power, forecast = (replace(s, values=(s.values * scale).round(6)) for s in found[:2])
    scaled = f"of all Belgian solar, scaled to {PLANT_MW:g} MW installed"
    return {
        "price_surplus": (surplus, "Elia, ods047 and ods134, EUR/MWh"),
        "price_shortfall": (shortfall, "Elia, ods047 and ods134, EUR/MWh"),
        "power_mw": (power, f"Elia, ods032 and ods209: the output {scaled}"),
        "power_forecast_mw": (forecast, f"Elia, ods032 and ods209: the 11:00 forecast {scaled}"),
    }


def _mended(rows: list[Row], others: list[Row]) -> list[Row]:
    """The rows, with the others' values where they have none."""
    by_time = {row[0]: row for row in others}
    filled = [tuple(np.where(np.isnan(row), by_time.get(row[0], row), row)) for row in rows]
    times = {row[0] for row in rows}
    return filled + [row for row in others if row[0] not in times]


def _weather(
    client: Client, position: tuple[float, float], span: range, key: str | None
) -> _Columns:
    archived = range(max(span.start, _WEATHER_FROM), span.stop)
    if not archived:
        return {}
    client.tell("Fetching weather forecasts from Open-Meteo (--no-weather leaves them out).")
    origin = "Open-Meteo, previous runs at {}, {}: forecast 48 hours ahead".format(*position)
    found = services.weather_before_gate(client, position, archived, key)
    return {name: (series, origin) for name, series in found.items()}
