"""A cap on cycles a year, as what it leaves for one day.

Years of 365 days run from the period's first day. A shorter rest gets its share of the cap.
"""

from dataclasses import replace
from datetime import date

from controller.plant.site import Site
from market.calendar import DAY

_YEAR_DAYS = 365


def year_of(site: Site, day: date) -> tuple[date, date]:
    """The first and last day of the year that holds `day`, or else of the nearest."""
    assert site.period
    first, last = site.period
    start = first + max((min(day, last) - first).days, 0) // _YEAR_DAYS * _YEAR_DAYS * DAY
    return start, min(start + (_YEAR_DAYS - 1) * DAY, last)


def ends_year(site: Site, day: date) -> bool:
    return site.battery.max_cycles_per_year is not None and day == year_of(site, day)[1]


def cycles_left(site: Site, day: date, drawn_mwh: float) -> float:
    """The full cycles left in the year of `day`, after `drawn_mwh` drawn earlier in it."""
    battery, (first, last) = site.battery, year_of(site, day)
    assert battery.max_cycles_per_year is not None
    allowed = battery.max_cycles_per_year * ((last - first).days + 1) / _YEAR_DAYS
    return max(allowed - drawn_mwh / battery.energy_mwh, 0.0)


def on_day(site: Site, day: date, drawn_mwh: float, shadow_price: float = 0.0) -> Site:
    """The site with all that is left of its year's cycles as the cap of this day."""
    if site.battery.max_cycles_per_year is None:
        return site
    return capped(site, cycles_left(site, day, drawn_mwh), shadow_price)


def capped(site: Site, cycles: float, shadow_price: float = 0.0) -> Site:
    """The site with at most `cycles` a day, and this shadow price per MWh drawn."""
    daily = site.battery.max_cycles_per_day
    cycles = cycles if daily is None else min(cycles, daily)
    battery = replace(site.battery, max_cycles_per_day=cycles, shadow_price=shadow_price)
    return replace(site, battery=battery)
