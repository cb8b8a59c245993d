"""Numbers as people read them, in reports and in the terminal."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

MISSING = "–"
_WAYS = {"up": "Upward", "down": "Downward", "both": "Two-way"}


def number(value: float | None, decimals: int = 0, *, signed: bool = False) -> str:
    """With thousands marks and a real minus sign. What is not a number is a dash."""
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = round(value, decimals) + 0.0
    return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}".replace("-", "−")


def rough(value: float | None) -> str:
    """Three digits, as in 393k and 1.60M: an estimate should not look exact."""
    if value is None or not math.isfinite(value):
        return MISSING
    value = float(f"{value:.3g}")
    for unit, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if (size := abs(value) / unit) >= 1:
            return number(value / unit, (size < 100) + (size < 10)) + suffix
    return number(value)


def money(value: float | None, currency: str, *, signed: bool = False) -> str:
    text = number(value, signed=signed)
    return text if text == MISSING else f"{text} {currency}"


def battery_price(per_kwh: float, per_kw: float, fixed: float, currency: str) -> str:
    besides = f" plus {money(fixed, currency)}" if fixed else ""
    return f"{money(per_kwh, currency)} per kWh and {money(per_kw, currency)} per kW{besides}"


def percent(fraction: float | None, decimals: int = 1, *, signed: bool = False) -> str:
    text = number(None if fraction is None else 100 * fraction, decimals, signed=signed)
    return text if text == MISSING else f"{text} %"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def is_solar(config: Mapping[str, Any]) -> bool:
    """From a summary's config. One that names no kind is of a solar plant."""
    return bool((config.get("plant") or {}).get("kind", "solar") == "solar")


def is_battery_alone(config: Mapping[str, Any]) -> bool:
    return bool((config.get("plant") or {}).get("capacity_mw") == 0)


def output_name(config: Mapping[str, Any]) -> str:
    """The word before `output` or `forecast`: solar, wind or plant."""
    kind: str = (config.get("plant") or {}).get("kind", "solar")
    return "plant" if kind == "other" else kind


def plant_size(config: Mapping[str, Any]) -> str:
    """As in 10 MW of solar, or 30 MW of solar and 50 MW of wind."""
    if is_battery_alone(config):
        return "no generation"
    plant = config["plant"]
    parts = plant.get("generators_mw") or {plant.get("kind", "solar"): plant["capacity_mw"]}
    names = {"other": "other generation" if len(parts) > 1 else "generation"}
    return " and ".join(f"{mw:g} MW of {names.get(kind, kind)}" for kind, mw in parts.items())


def site_size(config: Mapping[str, Any]) -> str:
    """The plant with its battery."""
    energy_mwh, power_mw = config["battery"]["energy_mwh"], config["battery"]["power_mw"]
    battery = f"battery of {energy_mwh:g} MWh and {power_mw:g} MW"
    if is_battery_alone(config) and not config.get("retail"):
        return f"A {battery}, alone"
    plant = ("A load and " if config.get("retail") else "") + plant_size(config)
    plant = plant.removesuffix(" and no generation")
    return f"{plant} with {f'a {battery}' if energy_mwh else 'no battery'}"


def source_name(key: str) -> str:
    """Of a source of money, from its key in a summary."""
    words = key.replace("day_ahead", "day-ahead").split("_")
    text = " ".join({"cfd": "CfD", "ppa": "PPA"}.get(word, word) for word in words)
    return text[:1].upper() + text[1:]


def market_titles(market: Mapping[str, Any]) -> dict[str, str]:
    """What each further market is, by the name that it has in a summary's config."""
    titles = {
        name: "Intraday auction" if keys["gate"] else "Continuous intraday"
        for name, keys in (market.get("intraday") or {}).items()
    }
    reserves = (market.get("reserve") or {}).items()
    return titles | {name: f"{_WAYS[keys['direction']]} reserve" for name, keys in reserves}


def listed(names: Sequence[str]) -> str:
    """As in a, b and c."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def battery_size(energy_mwh: float, power_mw: float) -> str:
    return f"{energy_mwh:g} MWh, {power_mw:g} MW"
