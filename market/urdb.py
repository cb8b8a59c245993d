"""Tariffs of the US Utility Rate Database (URDB). Its prices are per kWh and per kW."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from market.hours import SHAPE, Hours
from market.peaks import ALL_YEAR, PeakCharge, Ratchet
from market.retail import Band, Price, Retail

# Keys that hold one of these describe the tariff or who may take it, and cost nothing.
_DESCRIBING = (
    *("comment", "source", "voltage", "capacity", "usage", "service", "date", "super", "revis"),
    *("label", "uri", "approved", "default", "utility", "eiaid", "name", "sector", "descr", "_id"),
    *("phase", "country", "mindemand", "maxdemand", "minenergy", "maxenergy", "history", "unit"),
)
_Tiers = tuple[tuple[float, float], ...]


class _Keys(dict[str, Any]):
    """Remembers what was taken from it, so that the rest can be named."""

    def take(self, *names: str, otherwise: Any = None) -> Any:
        found = [value for name in names if (value := self.pop(name, None)) not in (None, "", [])]
        return found[0] if found else otherwise

    def number(self, *names: str) -> float:
        if not math.isfinite(value := float(self.take(*names, otherwise=0))):
            raise ValueError(f"{names[0]} is not a number")
        return value


def read_urdb(content: Mapping[str, Any], with_exports: bool = True) -> tuple[Retail, list[str]]:
    """The tariff, and the keys that it has and that are not billed. Raises ValueError."""
    items = content.get("items", [content])
    if not isinstance(items, list) or len(items) != 1:
        raise ValueError("should hold one tariff; download it by its label")
    try:
        keys = _lowered(items[0])
        unbilled: list[str] = []
        retail = _tariff(keys, with_exports, unbilled)
    except (TypeError, KeyError, IndexError, AttributeError, OverflowError) as error:
        raise ValueError(f"is not laid out as a URDB tariff is ({error!r:.60})") from None
    unbilled += [k for k, it in keys.items() if _has(it) and not any(w in k for w in _DESCRIBING)]
    return retail, list(dict.fromkeys(unbilled))


def _has(value: Any) -> bool:
    return any(map(_has, value)) if isinstance(value, list) else bool(value)


def _lowered(keys: Mapping[str, Any]) -> _Keys:
    return _Keys({key.lower(): value for key, value in keys.items()})


def _tariff(keys: _Keys, with_exports: bool, unbilled: list[str]) -> Retail:
    for key, unit in keys.items():
        if "demand" in key and "unit" in key and str(unit or "kW").lower() != "kw":
            raise ValueError(f"{key} is {unit!s:.20}, and only kW is billed; convert its prices")
    if not {"energyratestructure", "demandratestructure", "flatdemandstructure"} & {*keys}:
        raise ValueError("has no energyratestructure, and no charge on demand either")
    bought, sold = [], []
    for hours, tiers in _periods(keys, "energy"):
        units = {str(tier.get("unit", "kWh")).lower() for tier in tiers[:-1]}
        if not (units <= {"kwh"} or units == {"kwh daily"}):
            raise ValueError(f"has tiers in {', '.join(sorted(units))}; only kWh are billed")
        first, *others = (1000 * tier.number("sell") for tier in tiers)
        unbilled += ["tiers of sell"] * (with_exports and any(p != first for p in others))
        bought.append(Band(hours, *_rates(tiers, unbilled), units == {"kwh daily"}))
        sold.append(Band(hours, first))
    rule = str(keys.take("dgrules", otherwise="")).lower()
    netted = bool(keys.take("usenetmetering") and not rule) or rule == "net metering"
    if with_exports and rule and not netted and not rule.startswith("net billing"):
        raise ValueError(f"has the rule '{rule:.30}' for exports; give retail.export in its place")
    unbilled += ["netting within the hour"] * (with_exports and rule.endswith("hourly"))
    unbilled += ["sell"] * (with_exports and netted and any(band.per_mwh for band in sold))
    fixed = _by_unit(keys, "fixedchargeunits", "fixedchargefirstmeter", "fixedmonthlycharge")
    least = _by_unit(keys, "minchargeunits", "mincharge", "minmonthlycharge")
    unbilled += ["mincharge"] * bool(least["day"] or least["year"])
    return Retail(
        Price(bands=tuple(bought)),
        Price(bands=tuple(sold)),
        tuple(_peaks(keys, unbilled)),
        fixed["month"] + fixed["year"] / 12,
        fixed["day"],
        least["month"],
        netted and with_exports,
    )


def _peaks(keys: _Keys, unbilled: list[str]) -> Iterator[PeakCharge]:
    minutes = round(keys.number("demandwindow")) or None
    if flat := keys.take("flatdemandstructure"):
        chosen, ratchet = np.array(keys.take("flatdemandmonths")), _ratchet(keys)
        if chosen.shape != (12,) or not np.isin(chosen, range(len(flat))).all():
            raise ValueError("flatdemandmonths should name a period for each of 12 months")
        for n in np.unique(chosen).astype(int).tolist():
            per_mw, tiers = _rates([*map(_lowered, flat[n])], unbilled)
            months, name = np.flatnonzero(chosen == n) + 1, f"flat {n}" if flat[1:] else "flat"
            own = PeakCharge(per_mw, tiers=tiers, minutes=minutes, ratchet=ratchet, name=name)
            if per_mw or tiers:
                yield replace(own, billed_in=tuple(months.tolist()))
    for n, (hours, listed) in enumerate(_periods(keys, "demand")):
        per_mw, tiers = _rates(listed, unbilled)
        if (per_mw or tiers) and hours.cells.any():
            yield PeakCharge(per_mw, tiers=tiers, during=hours, minutes=minutes, name=f"window {n}")


def _ratchet(keys: _Keys) -> Ratchet | None:
    if not (share := keys.number("lookbackpercent")):
        return None
    flags, months = keys.take("lookbackmonths", otherwise=[]), round(keys.number("lookbackrange"))
    set_in = tuple(month for month, flag in enumerate(flags, 1) if flag)
    if not (0 < share <= 1 and (months > 0 or set_in)):
        raise ValueError("lookbackpercent should be up to 1, with lookbackrange or lookbackmonths")
    return Ratchet(share, months if months > 0 else 11, set_in or ALL_YEAR)


def _periods(keys: _Keys, kind: str) -> Iterator[tuple[Hours, list[_Keys]]]:
    """Each period's hours and its tiers. The tables know no holidays."""
    names = [f"{kind}{days}schedule" for days in ("weekday", "weekend")]
    tables, structure = [keys.take(name) for name in names], keys.take(f"{kind}ratestructure")
    for name, table in zip(names, tables, strict=True) if structure else ():
        whole = table and [len(month) for month in table] == [24] * 12
        if not whole or not np.isin(table, range(len(structure))).all():
            raise ValueError(f"{name} should name a period for each of 12 months and 24 hours")
    for n, tiers in enumerate(structure or ()):
        by_kind = np.array(tables).swapaxes(0, 1)[:, ([0] * 5 + [1] * 2) * 2]
        yield Hours((by_kind == n).repeat(SHAPE[2] // 24, axis=2)), [*map(_lowered, tiers)]


def _rates(tiers: list[_Keys], unbilled: list[str]) -> tuple[float, _Tiers]:
    """The first price per MWh or MW, and where each further one begins. The last has no end."""
    prices = [1000 * (tier.number("rate") + tier.number("adj")) for tier in tiers]
    ends = [tier.number("max") / 1000 for tier in tiers][:-1]
    if (np.diff(ends, prepend=0) <= 0).any():
        raise ValueError("every tier but the last needs a `max` above that of the one before")
    unbilled += [key for tier in tiers for key in tier if key != "unit" and tier[key]]
    return prices[0], tuple(zip(ends, prices[1:], strict=True))


def _by_unit(keys: _Keys, unit_key: str, *names: str) -> dict[str, float]:
    unit = str(keys.take(unit_key, otherwise="$/month")).lower().removeprefix("$/")
    if unit not in (amounts := dict.fromkeys(("day", "month", "year"), 0.0)):
        raise ValueError(f"{unit_key} should be $/day, $/month or $/year")
    return amounts | {unit: keys.number(*names)}
