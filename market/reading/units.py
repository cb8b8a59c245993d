"""Units of power, energy and price, as headers and users write them."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from market.reading.text import words

Kind = Literal["power", "energy", "price"]

_EXPONENTS = {"": -6, "k": -3, "m": 0, "g": 3}
_CODES = (
    "EUR USD GBP CHF DKK NOK SEK PLN CZK HUF RON BGN HRK TRY RSD UAH AUD CAD NZD JPY INR BRL ZAR "
    "CNY KRW MXN RUB SGD TWD HKD THB MYR IDR VND PKR CLP ILS AED ISK MKD MDL KZT EGP NGN"
)
# Each spelling's currency, and the power of ten that it is of it. None: it could be several.
_MONEY: dict[str, tuple[str | None, int]] = {
    **{code.lower(): (code, 0) for code in _CODES.split()},
    **dict.fromkeys(("€", "euro", "euros"), ("EUR", 0)),
    # As they come out of UTF-8 in which a stray byte shows another code page.
    **{"â‚¬": ("EUR", 0), "â£": ("GBP", 0)},
    **dict.fromkeys(("ct", "cts", "cent", "cents", "c€", "€ct", "eurct", "snt"), ("EUR", -2)),
    **{"$": ("$", 0), "£": ("GBP", 0), "p": ("GBP", -2), "rp": ("CHF", -2)},
    **{"zł": ("PLN", 0), "kč": ("CZK", 0), "ft": ("HUF", 0), "lei": ("RON", 0), "tl": ("TRY", 0)},
    **{"kr": ("kr", 0), "øre": ("kr", -2), "öre": ("kr", -2), "c": (None, -2), "¢": (None, -2)},
    **dict.fromkeys(("円", "¥", "yen"), ("JPY", 0)),
    **dict.fromkeys(("₹", "rs", "rupee", "rupees"), ("INR", 0)),
    **dict.fromkeys(("元", "yuan", "rmb"), ("CNY", 0)),
    **{"₩": ("KRW", 0), "원": ("KRW", 0), "₺": ("TRY", 0), "₴": ("UAH", 0), "грн": ("UAH", 0)},
    **{"r$": ("BRL", 0), "a$": ("AUD", 0), "au$": ("AUD", 0), "c$": ("CAD", 0), "ca$": ("CAD", 0)},
    **{"nz$": ("NZD", 0), "us$": ("USD", 0), "pence": ("GBP", -2), "ore": ("kr", -2)},
    **dict.fromkeys(("us cent", "us cents", "usd cent", "usd cents"), ("USD", -2)),
}
# Marks that several currencies share.
SHARED_MARKS = {"kr": ("DKK", "NOK", "SEK"), "$": ("USD", "AUD", "CAD", "NZD", "SGD")}
_ANY_MONEY = "|".join(map(re.escape, sorted(_MONEY, key=len, reverse=True)))
_PER = r"(?: ?/ ?|[ _]per[ _]|[ _])"
# A MW for an hour is a MWh. With no hour, the price is for the whole of its row's interval.
_PRICE = (
    rf"(?<![^\W_])({_ANY_MONEY})\.?{_PER}\(?([kmg])w"
    rf"(h|\)?(?:{_PER}|[·*.])h(?:our|r)?)?(?![^\W_]|\)? ?/)"
)
_ANY_RATE = (
    r"(?i)(?:/|\b(?:per|pro|je|par|por) ) ?\(?\d* ?"
    r"(?:[kmgt]?w ?h?|[км]вт\w*|[mg]j|therm|mmbtu|unit)\b|(?<![a-z])[kmg]wh\b"
)
# With no slash, the P of "P (kW)" is power and the CT of "Grid CT (kW)" a sensor, not money.
_SYMBOL = r"(?!.*(?:pri[cxjs]|pre[icz]|/|per[ _]))(?:.*[\W_])?(?:[pc]|(?:ct|rs|tl)(?!.*wh))[ _]"
_PHYSICAL = r"([kmg]?)w(h?)(?: ?(?:ac|dc|el|e))?"


@dataclass(frozen=True)
class Unit:
    """A value in this unit is 10^`exponent` MW, MWh or `currency` per MWh."""

    text: str
    kind: Kind
    exponent: int
    currency: str | None = None
    # A price per MW, for however long its interval lasts.
    per_block: bool = False


def parse_unit(text: str) -> Unit | None:
    """A text that is a unit and nothing else, such as `kW`, `[Wh]` or `ct/kWh`."""
    text = text.strip(" []()")
    if found := re.fullmatch(_PRICE, text.lower()):
        currency, exponent = _MONEY[found[1]]
        text = re.sub("[()]", "", text)
        return Unit(
            text, "price", exponent - _EXPONENTS[found[2]], currency, per_block=not found[3]
        )
    if found := re.fullmatch(r"(?:([a-z]{3}) ?)?/ ?([kmg])wh", text.lower()):
        return Unit(text, "price", -_EXPONENTS[found[2]], found[1] and found[1].upper())
    if found := re.fullmatch(_PHYSICAL, text.lower()):
        return Unit(text, "energy" if found[2] else "power", _EXPONENTS[found[1]])
    return None


def unit_in(label: str) -> Unit | None:
    """The unit within a column's name, as in `Pac (kW)`, `SolarMWh` or `price_eur_mwh`."""
    found = re.search(_PRICE, label, re.IGNORECASE)
    if found and not re.match(_SYMBOL, label, re.IGNORECASE):
        return parse_unit(found[0])
    for inside in re.findall(r"[\[(]([^\[\]()]*)[\])]", label):
        if unit := parse_unit(inside):
            return unit
    if re.search(r"(?i)wh?\)? ?/|/ ?[km]wh?\b|\bper\b", label.replace("_", " ")):
        return None  # A ratio, such as W/m² or kWh/kWp.
    # At the end, or before closing brackets. Further in, W may be west, and 30 kW a plant's size.
    ending = r"(?:(?<=[a-z])(?=[MG]W)|(?<![^\W_]))[kKmMgG]?[wW][hH]?(?=$| ?[\[(][^\[(]*$)"
    within = r"(?<![^\W_])(?<!\d[ _])(?:[kMG]Wh?|Wh)(?![^\W_])"
    found = re.search(ending, label) or re.search(within, label)
    return parse_unit(found[0]) if found else None


def may_be_same(one: str, other: str) -> bool:
    """Of two currencies, either of which may be a mark that several share."""
    return one in (other, *SHARED_MARKS.get(other, ())) or other in SHARED_MARKS.get(one, ())


def currency_in(label: str) -> str | None:
    """A currency that a name or cell mentions, as in `SpotPriceDKK`."""
    codes = [word.upper() for word in words(label) if word.upper() in _CODES.split()]
    spelt = re.findall(rf"(?<![^\W_])(?:{_ANY_MONEY})(?![^\W_])|[€£$¥円₹₩]", label.lower())
    # Short words are money only where a unit would stand.
    marks = [m for m in spelt if not m.isalpha() or not m.isascii() or _stands_alone(m, label)]
    return next(iter(codes + [_MONEY[mark][0] for mark in marks if not _MONEY[mark][1]]), None)


def _stands_alone(mark: str, label: str) -> bool:
    """In brackets, or as the whole text; but a column called P is no pence."""
    opening = r"(?:^|[\[(])" if len(mark) > 1 else r"[\[(]"
    return re.search(rf"{opening}{re.escape(mark)}\.?(?:$|[\])])", label.lower()) is not None


def hints_at_price_unit(label: str) -> bool:
    """Whether a text has a rate, a hundredth of some money, or the sign of an unknown currency."""
    return (
        re.search(_ANY_RATE, label.replace("_", " ")) is not None
        or any(_stands_alone(mark, label) for mark, (_, power) in _MONEY.items() if power)
        or any(unicodedata.category(c) == "Sc" and c not in _MONEY for c in label)
    )
