"""What publishers' files leave unsaid. Nothing here parses: a row only supplies defaults."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from market.reading.options import DateOrder, DecimalMark
from market.reading.text import unaccented


@dataclass(frozen=True)
class Publisher:
    """Patterns are searched for in lower-case text with no accents."""

    name: str
    # In the title and header, each cell between semicolons; `&` joins several.
    pattern: str
    timezone: str | None = None
    dates: DateOrder | None = None
    decimal: DecimalMark | None = None
    # The columns whose stamps are the ends of their intervals.
    end_labelled: str | None = None
    # The unit of the columns that match each pattern.
    units: Mapping[str, str] = field(default_factory=dict)
    # Column names, for a file with no header.
    names: tuple[str, ...] = ()
    # Stamps lie somewhere within their hour.
    samples_in_hour: bool = False
    # Every day has 24 hours of rows, whatever the clock does.
    pads_days: bool = False
    # A simulation, in standard time.
    typical_year: bool = False


PUBLISHERS = (
    Publisher("ENTSO-E", r"\bmtu\b|imbalance settlement period|\b(bzn|sca|cta)\|", dates="dmy",
              decimal="point"),
    Publisher("SMARD", r"(original|berechnete )auflosung", "Europe/Berlin", decimal="comma"),
    Publisher("SMARD", r"(original|calculated) resolution", "Europe/Berlin", decimal="point"),
    Publisher("netztransparenz.de", r";datum;&;zeitzone&;von;&;bis;", decimal="comma"),
    Publisher("netztransparenz.de", r";datum;&;von;&;bis;&;50hertz"),
    Publisher("regelleistung.net", r";date.from;&;date.to;&;product", "Europe/Berlin"),
    Publisher("Energy-Charts", r";(datum \(mez\)|date \(gmt\+\d\));"),
    Publisher("RTE éCO2mix", r";p.{1,3}rim.{1,3}tre;&;nature;&;heure", "Europe/Paris", "dmy",
              units={r"^(?!taux|tc[oh])": "MW"}, pads_days=True),
    Publisher("RTE", r";heure de d.{1,3}but;&ecarts|tendance", "Europe/Paris",
              "dmy"),
    Publisher("Elia", r";datetime;&;resolution ?code;|;systemimbalance;",
              decimal="point",
              units={"price": "EUR/MWh", "forecast|measured|capacity": "MW"}),
    Publisher("Energinet", r";(hour|time|minutes\d+) ?utc;&\w ?dk;|price ?area",
              units={"price.*eur": "EUR/MWh", "price.*dkk": "DKK/MWh"}),
    Publisher("TenneT", r"timeinterval start loc", "Europe/Amsterdam", units={"price": "EUR/MWh"}),
    Publisher("Nord Pool", r"delivery start \(", units={rf"price \({c}\)": f"{c.upper()}/MWh"
                                                        for c in ("eur", "nok", "sek", "dkk")}),
    Publisher("Nord Pool", r";elspot prices in", "Europe/Oslo", "dmy"),
    Publisher("EPEX SPOT", r";delivery day;&;hour 3a", "Europe/Berlin", "dmy"),
    Publisher("Elexon", r"settlement ?period&system ?(sell|buy) ?price",
              "Europe/London", "dmy", units={"price": "GBP/MWh"}),
    Publisher("GME", r";data;&;ora;&\bpun\b", "Europe/Rome", "dmy", units={"": "EUR/MWh"}),
    Publisher("OMIE", r";marginalpdbc(pt)?;", "Europe/Madrid", decimal="point",
              units={"": "EUR/MWh"}, names=("Year", "Month", "Day", "Period", "Portugal", "Spain")),
    Publisher("OMIE", r";omi[el] - mercado", "Europe/Madrid", "dmy", "comma"),
    Publisher("PVGIS", r"pvgis|;h_sun;", "UTC", decimal="point", units={"^p$": "W"},
              samples_in_hour=True),
    Publisher("Open-Meteo", r"utc_offset_seconds", decimal="point",
              end_labelled=r"^(?!.*instant).*(radiation|irradiance|precipitation|rain|sunshine)"),
    Publisher("PVsyst", r"^;pvsyst", typical_year=True),
    Publisher("PVWatts", r"^;pvwatts", decimal="point", typical_year=True),
    Publisher("Enedis", r";identifiant prm;&courbe de charge", "Europe/Paris", end_labelled=""),
    Publisher("JEPX", r";受渡日;&;時刻", "Asia/Tokyo", decimal="point"),
    Publisher("AEMO", r";settlementdate;&;rrp;", "UTC+10", end_labelled="",
              units={"rrp": "AUD/MWh", "demand": "MW"}),
    Publisher("MISO", r";node;&;type;&;value;&;he 1;", "UTC-5", "mdy", units={"": "USD/MWh"}),
    Publisher("SPP", r";gmtintervalend;", "America/Chicago", "mdy",
              units={"^(lmp|m[lce]c)$": "USD/MWh"}),
    Publisher("PJM", r";datetime.beginning.ept;", "America/New_York", "mdy",
              units={"lmp|price": "USD/MWh"}),
    Publisher("SMA", r"version csv\d\|tool", end_labelled=""),
)  # fmt: skip
UNKNOWN = Publisher("", "")


def fits(pattern: str, text: str) -> bool:
    return re.search(pattern, unaccented(text).lower()) is not None


def publisher_of(header: str) -> Publisher:
    text = unaccented(f";{header[:5000]};")
    found = (p for p in PUBLISHERS if all(fits(part, text) for part in p.pattern.split("&")))
    return next(found, UNKNOWN)
