"""Which columns of a user's files are likely to be output and prices, going by names and units.

These are proposals: `pvbess init` writes each into the config, with its rivals beside it.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from market.errors import InputError
from market.generators import PARTS
from market.reading.options import Options
from market.reading.sheet import Sheet
from market.reading.table import Column
from market.reading.text import words
from market.reading.units import Unit, currency_in
from market.reading.zones import DAY_S
from market.table import IMBALANCE_PRICES, MEASURED, SINGLE_PRICE
from simulator.data.meanings import layout_name

# The merit of a column that already has our name for it.
OUR_NAME = 100
# Searched for in a name's words, in lower case with no accents.
_PRICE = r"price|preis|prix|precio|prezz|prijs|pris|cena|hinta|rebap|\b(pun|lb?mp)\b"
_DAY_AHEAD = r"day ?ahead|spot|\bda\b|auction|auktion|diario|\bpun\b"
_IMBALANCE = (
    r"imbalance|ecart|rebap|ausgleichsenergie|onbalans|desvio|sbilanciament|[uo]balan|odchylk"
    r"|niezbilans|surplus|shortage|shortfall|system (sell|buy)|real ?time|\brt\b"
)
_NOT_THE_PRICE = (
    r"scarcity|incentiv|neutrality|difference|intraday|alpha|[di][en]cremental|reserve|capacity"
    r"|regulation|balancing power|dispatch|anrainer|neighbours"
    # The parts of a nodal price, and a day's figures.
    r"|congestion|\bloss|system energy|component|\bm[cle]c\b|^(average|min|max) price$"
)
_SURPLUS = r"^\+|positi|\blong\b|surplus|ue?berdeckt|system sell|purchase|subir"
_SHORTFALL = r"^-|negati|short|deficit|unterdeckt|system buy|sales|bajar"
_OUTPUT = (
    r"\bpv\b|sola|photovolt|fotovolt|yield|ertrag|produ[ckz]|generat|erzeug|opwek|einspeis|export\b"
    r"|feed|\bp ?ac\b|\bac\b|tot w|^p$|^e grid$"
)
_POWER = r"power|leistung|puissance|poten[cz]|vermogen|effekt|energ|output"
_NOT_OUTPUT = (
    r"dc\b|phs|phase|\bl [123]\b|mppt|string|reactive|apparent|factor|load|last\b|consum|consomm"
    r"|verbrauch|bezug|import|batter|imbalance|desequilibre|volume|capacity|compra|venta|\bbid\b"
    r"|\bmcv\b|speed|geschwind|vitesse|direction|richtung|theoret"
    r"|volt(?!ai)|spannung|tension|\binput\b|temperat|frequen|efficien|resistance"
)
WIND = r"\b[wv]ind(?!ow)|eoli[ec]"
# A publisher's column of output is a country's; these write a plant's own.
LOGGERS = ("", "SMA", "PVGIS", "PVsyst", "PVWatts", "Enedis")
_FORECAST = r"forecast|prognos|previs|day ?ahead|intraday|\bcurrent\b"
# How Nord Pool and regelleistung.net open the names of a country's columns.
_AREAS = {
    f"Europe/{city}": names
    for city, names in {
        "Berlin": "ger|germany|de", "Paris": "fr|france", "Brussels": "be|belgium",
        "Amsterdam": "nl|netherlands", "Vienna": "at|austria", "Warsaw": "pl", "Prague": "cz|czech",
        "Zurich": "ch|switzerland", "Ljubljana": "si|slovenia", "Copenhagen": "dk|denmark",
        "Oslo": "no", "Stockholm": "se", "Helsinki": "fi", "Tallinn": "ee", "Riga": "lv",
        "Vilnius": "lt",
    }.items()
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class FoundColumn:
    path: Path
    sheet: Sheet
    column: Column
    unit: Unit | None

    @property
    def text(self) -> str:
        sign = self.column.name[0] if self.column.name[0] in "+-" else ""
        return sign + " ".join(words(self.column.name))

    def says(self, pattern: str) -> bool:
        return re.search(pattern, self.text) is not None

    def file_says(self, pattern: str) -> bool:
        table = self.sheet.table
        about = (self.path.stem, self.sheet.time_columns.heading, *table.title[:3])
        return re.search(pattern, " ".join(words(" ".join(about)))) is not None


def candidates(path: Path, sheets: Sequence[Sheet]) -> Iterator[FoundColumn]:
    for sheet in sheets:
        for column in sheet.value_columns:
            unit = None
            with suppress(InputError):  # Rows in several units; reading the column says so.
                unit = sheet.units.of(column)
            if column.sample:
                yield FoundColumn(path, sheet, column, unit)


def output_roles(found: Sequence[FoundColumn], given: Collection[str]) -> list[str]:
    """`power_mw`, or a hybrid's parts if the files or the user have our names for two."""
    names = set(given)
    if "power_mw" not in given:
        names |= {layout_name(candidate.column.name) for candidate in found}
    parts = [part.column for part in PARTS if part.column in names]
    return [*parts, *names & {"power_mw"}] if len(parts) > 1 else ["power_mw"]


def ranked(role: str, found: Sequence[FoundColumn], zone: str) -> list[tuple[int, FoundColumn]]:
    """The candidates that may be the column `role`, each with its merit, the likeliest first."""
    merits = [(_merit(role, candidate), candidate) for candidate in found]
    likely = (pair for pair in merits if pair[0] > 0)
    return sorted(likely, key=lambda pair: (-pair[0], not in_area(pair[1], zone)))


def is_power_forecast(candidate: FoundColumn) -> bool:
    return bool(candidate.unit and candidate.unit.kind != "price" and candidate.says(_FORECAST))


def is_typical(output: FoundColumn, prices: FoundColumn, zone: str) -> bool:
    """A simulation, unless it is of the prices' own dates, as PVGIS's can be."""
    publisher = output.sheet.table.publisher
    if publisher.typical_year or output.sheet.time_columns.yearless:
        return True
    with suppress(InputError):
        own, priced = (Sheet(c.sheet.table, Options(zone)).read(c.column) for c in (output, prices))
        mixed_years = np.diff(own.start_s).max(initial=0) > 300 * DAY_S
        shared_s = min(own.stop_s, priced.stop_s) - max(own.start_s[0], priced.start_s[0])
        apart = shared_s < min(s.stop_s - s.start_s[0] for s in (own, priced)) / 2
        return bool(mixed_years or (apart and publisher.name == "PVGIS"))
    return False


def titled_position(found: Sequence[FoundColumn]) -> tuple[float, float] | None:
    """The site in a simulation's title."""
    for sheet in dict.fromkeys(c.sheet for c in found):
        title = "\n".join(sheet.table.title)
        latitude, longitude = (
            re.search(rf"(?im)^{name} \((?:DD|decimal degrees)\)[: ]+(-?[\d]+\.?\d*)$", title)
            for name in ("latitude", "longitude")
        )
        if latitude and longitude:
            return float(latitude[1]), float(longitude[1])
    return None


def in_area(candidate: FoundColumn, zone: str) -> bool:
    """Whether a column is named for the country of the market's time zone."""
    return zone in _AREAS and candidate.says(rf"^({_AREAS[zone]})\b")


def _merit(role: str, candidate: FoundColumn) -> int:
    if (name := layout_name(candidate.column.name)) in MEASURED or role not in MEASURED:
        return OUR_NAME * (name == role)
    if name == SINGLE_PRICE:
        return OUR_NAME * (role in IMBALANCE_PRICES)
    kind = candidate.unit.kind if candidate.unit else None
    plain = len(candidate.sheet.value_columns) == 1
    priced = kind == "price" or (
        not kind
        and (candidate.says(_PRICE) or (plain and candidate.file_says(f"{_PRICE}|{_IMBALANCE}")))
    )
    if role == "power_mw":
        return 0 if priced else _output_merit(candidate, kind, plain=plain)
    if not priced or candidate.says(_NOT_THE_PRICE):
        return 0
    merit = 4 + (currency_in(candidate.column.heading) in (None, "EUR"))
    day_ahead = candidate.says(_DAY_AHEAD)
    imbalance = candidate.says(_IMBALANCE) or (candidate.file_says(_IMBALANCE) and not day_ahead)
    if role == "price_da":
        return 0 if imbalance or candidate.says("forecast") else merit + 2 * day_ahead
    ours, theirs = (_SURPLUS, _SHORTFALL) if role == "price_surplus" else (_SHORTFALL, _SURPLUS)
    if not imbalance or candidate.says(theirs):
        return 0
    return merit + 2 * candidate.says(_IMBALANCE) + 4 * candidate.says(ours)


def _output_merit(candidate: FoundColumn, kind: str | None, *, plain: bool) -> int:
    named = candidate.says(_OUTPUT) or (plain and candidate.file_says(f"{_OUTPUT}|inverter|plant"))
    if candidate.says(f"{_NOT_OUTPUT}|{_FORECAST}") or not (
        named or candidate.says(_POWER) or kind
    ):
        return 0
    if not named and candidate.file_says(f"{_IMBALANCE}|{_PRICE}|load"):
        return 0
    own, windy = candidate.sheet.table.publisher.name in LOGGERS, candidate.says(WIND)
    if not (own or (named and not windy)):
        return 0
    # Of a file with both, solar is taken and wind is named as its rival.
    return 1 + 4 * named + 2 * (kind == "power") + (kind is not None) + 6 * own - windy
