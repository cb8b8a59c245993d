"""What can be made to go wrong with the mock, and when."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from market.calendar import Calendar
from market.errors import InputError

# Each kind's usual, least and greatest value. docs/mock-plant.md has their units.
KINDS = {
    "drop": None,
    "slow": (3.0, 0.0, 60.0),
    "freeze": None,
    "trip": None,
    "derate": (0.5, 0.0, 1.0),
    "soc": (0.2, -1.0, 1.0),
    "stuck": None,
    "leap": (48.0, -8784.0, 8784.0),
    "order": (0.0, 0.0, 4000.0),
    "limit": (0.0, 0.0, 1.0),
}
_FORM = re.compile(r"(\w+)(?:=([^@]+))?@(.+)\+(\d{1,6}(?:\.\d+)?)([smh])")
_SECONDS = {"s": 1, "m": 60, "h": 3600}


@dataclass(frozen=True)
class Fault:
    kind: str
    start: int
    end: int
    value: float = 0.0


def parse_fault(text: str, calendar: Calendar, begin: int) -> Fault:
    """KIND[=VALUE]@TIME+LENGTH, as in `derate=0.3@14:00+90m`."""
    match = _FORM.fullmatch(text.strip())
    if not match or match[1] not in KINDS:
        raise InputError(
            f"--fault {text}: write KIND[=VALUE]@TIME+LENGTH, as in trip@14:00+90m. "
            f"The kinds are {', '.join(KINDS)}."
        )
    kind, given, when, length, unit = match.groups()
    if given and not KINDS[kind]:
        raise InputError(f"--fault {text}: {kind} takes no value. Leave out ={given}.")
    value, least, most = KINDS[kind] or (0.0, 0.0, 0.0)
    try:
        value = float(given or value)
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise InputError(f"--fault {text}: give {kind} a number from {least:g} to {most:g}.")
    start = local_instant(when, calendar, begin)
    return Fault(kind, start, start + round(float(length) * _SECONDS[unit]), value)


def local_instant(text: str, calendar: Calendar, begin: int) -> int:
    """A date and time on the market's clock; a time alone is on the day of `begin`."""
    dated = text if "-" in text else f"{calendar.day_of(begin)}T{text:0>5}"
    try:
        moment = datetime.fromisoformat(dated)
    except ValueError:
        raise InputError(f"{text} is not a time. Write 14:00 or 2025-05-01T14:00.") from None
    return int(
        moment.replace(tzinfo=moment.tzinfo or ZoneInfo(calendar.shown_timezone)).timestamp()
    )
