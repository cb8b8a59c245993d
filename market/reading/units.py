"""Units of power, energy and price, as headers and users write them."""

import re
from dataclasses import dataclass
from typing import Literal

from market.reading.text import words

Kind = Literal["power", "energy", "price"]

_EXPONENTS = {"": -6, "k": -3, "m": 0, "g": 3}
_CODES = (
    "EUR USD GBP CHF DKK NOK SEK PLN CZK HUF RON BGN HRK TRY RSD UAH AUD CAD NZD JPY INR BRL ZAR"
)
# Each spelling's currency, and the power of ten that it is of it. None: it could be several.
_MONEY: dict[str, tuple[str | None, int]] = {
    **{code.lower(): (code, 0) for code in _CODES.split()},
    **dict.fromkeys(("€", "euro", "euros"), ("EUR", 0)),
    **dict.fromkeys(("ct", "cts", "cent", "cents", "c€", "€ct", "eurct", "snt"), ("EUR", -2)),
    **{"$": ("USD", 0), "£": ("GBP", 0), "p": ("GBP", -2), "rp": ("CHF", -2)},
    **{"zł": ("PLN", 0), "kč": ("CZK", 0), "ft": ("HUF", 0), "lei": ("RON", 0), "tl": ("TRY", 0)},
    **{"kr": ("kr", 0), "øre": ("kr", -2), "öre": ("kr", -2), "c": (None, -2), "¢": (None, -2)},
}
_ANY_MONEY = "|".join(map(re.escape, sorted(_MONEY, key=len, reverse=True)))
_PRICE = rf"(?<![^\W_])({_ANY_MONEY})\.?(?: ?/ ?|[ _]per[ _]|[ _])([kmg])wh(?![^\W_])"
_PHYSICAL = r"([kmg]?)w(h?)(?: ?(?:ac|dc|el|e))?"


@dataclass(frozen=True)
class Unit:
    """A value in this unit is 10^`exponent` MW, MWh or `currency` per MWh."""

    text: str
    kind: Kind
    exponent: int
    currency: str | None = None


def parse_unit(text: str) -> Unit | None:
    """A text that is a unit and nothing else, such as `kW`, `[Wh]` or `ct/kWh`."""
    text = text.strip(" []()")
    if found := re.fullmatch(_PRICE, text.lower()):
        currency, exponent = _MONEY[found[1]]
        return Unit(text, "price", exponent - _EXPONENTS[found[2]], currency)
    if found := re.fullmatch(r"(?:([a-z]{3}) ?)?/ ?([kmg])wh", text.lower()):
        return Unit(text, "price", -_EXPONENTS[found[2]], found[1] and found[1].upper())
    if found := re.fullmatch(_PHYSICAL, text.lower()):
        return Unit(text, "energy" if found[2] else "power", _EXPONENTS[found[1]])
    return None


def unit_in(label: str) -> Unit | None:
    """The unit within a column's name, as in `Pac (kW)`, `SolarMWh` or `price_eur_mwh`."""
    if found := re.search(_PRICE, label, re.IGNORECASE):
        return parse_unit(found[0])
    for inside in re.findall(r"[\[(]([^\[\]()]*)[\])]", label):
        if unit := parse_unit(inside):
            return unit
    if re.search(r"(?i)wh?\)? ?/|/ ?[km]wh?\b|\bper\b", label.replace("_", " ")):
        return None  # A ratio, such as W/m² or kWh/kWp.
    ending = re.search(r"(?:(?<=[a-z])(?=[MG]W)|(?<![^\W_]))[kKmMgG]?[wW][hH]?$", label)
    return parse_unit(ending[0]) if ending else None


def currency_in(label: str) -> str | None:
    """A currency that a name or cell mentions, as in `SpotPriceDKK`."""
    codes = [word.upper() for word in words(label) if word.upper() in _CODES.split()]
    symbols = [_MONEY[symbol][0] for symbol in "€£$" if symbol in label]
    return next(iter(codes + symbols), None)
