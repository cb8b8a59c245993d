"""What a file says in words about its own times: in its title, or in a column's name."""

import re
from collections.abc import Iterable
from datetime import UTC, timedelta, timezone

from market.reading import vocabulary as named
from market.reading.options import Label
from market.reading.table import CellTable
from market.reading.text import words
from market.reading.zones import Stated, zone_stated

_SPAN = (
    r"(?:period[eo]?|interval(?:l[eo]?|ls|o)?|hour|stunde|viertelstunde|heure|hora|ora|time ?step"
    r"|step|zeitraums?|messperiode|pas)s?"
)
_STAMP = r"(?:(?:time ?)?stamp(?:s|ed)?|zeitstempel|horodat\w+|label(?:s|l?ed)?|time reference)"
_EDGES: dict[Label, str] = {
    "start": "start(?:s|ing)?|begin(?:ning|n)?|anfang|debut|inicio|inizio|left",
    "end": "end(?:s|ing|ed|e)?|fin(?:e|al)?|einde|right",
}
_BETWEEN = r"(?: (?:of|the|each|its|their|averaging|des|der|de|del|dell|du|la|l|van|het))*"
_ZONE_WORDS = (
    r"time[ _]?zone|\btz\b|zeitzone|fuseau(?: horaire)?|zona horaria|fuso orario|tijdzone|tidszone?"
)
_ZONE_FOLLOWS = re.compile(
    rf"(?:{_ZONE_WORDS}"
    r"|\b(?:times|time ?stamps?|dates|hours|zeiten|zeitangaben|zeitstempel|uhrzeiten|heures|horas)"
    r"|\b(?:time|date|zeit)(?= (?:is |given )?in\b)"
    r")\b[ :=]*((?:[^,;:]|:\d){2,60})"
    # Or after the period that the file covers.
    r"|\d:\d\d - .{8,12} \d\d:\d\d(.{2,20})",
    re.IGNORECASE,
)
_CLOCK = r"(?<![+\d-])\d\d?:\d\d"


def label_stated(lines: Iterable[str]) -> Label | None:
    """As in "End of period" or "hour ending". "Period end: 31.12.2024" is no such statement."""
    texts = [" ".join(words(line)) for line in lines]

    def said(edge: str) -> bool:
        phrase = (
            rf"\b(?:(?:{edge}){_BETWEEN} {_SPAN}|{_SPAN}n? ?(?:{edge})"
            rf"|{_STAMP}(?: [a-z]+){{0,4}} (?:{edge}))\b(?! (?:date|time|\w+ \d+ \d|\d+ \w+ \d))"
        )
        return any(re.search(phrase, text) for text in texts)

    found = [label for label, edge in _EDGES.items() if said(edge)]
    return found[0] if len(found) == 1 else None


def offset_in_title(title: Iterable[str]) -> Stated | None:
    """An API's own field, which is as sure as an offset in each row."""
    found = (re.fullmatch(r"utc_offset_seconds: (-?\d{1,5})", line) for line in title)
    return next((_fixed(int(match[1])) for match in found if match), None)


def zone_mentioned(table: CellTable) -> Stated | None:
    """In the title, in a column of one zone's name, or in the name of a column of values."""
    constant = [
        f"{c.name}: {c.sample[0]}"
        for c in table.columns
        if re.search(_ZONE_WORDS, c.name, re.IGNORECASE) and len(set(c.sample)) == 1
    ]
    lines = [*table.title, *constant]
    loose = [*lines, *(column.heading for column in table.columns if column.is_numeric)]
    mentions = (*map(_announced, lines), *map(_in_passing, loose))
    return next(filter(None, mentions), None)


def _fixed(offset_s: int) -> Stated | None:
    if abs(offset_s) > 14 * 3600:
        return None
    zone = timezone(timedelta(seconds=offset_s)) if offset_s else UTC
    return Stated(zone, str(zone), exact=True)


def _announced(line: str) -> Stated | None:
    hours = rf"(?i)[# ]*(?:{_ZONE_WORDS}|utc[ _]offset)(?: \(\w+\))?[ :=]+([+-]?\d\d?(?:\.\d+)?)"
    if found := re.fullmatch(hours, line):
        return _fixed(round(3600 * float(found[1])))
    mentions = (found[1] or found[2] for found in _ZONE_FOLLOWS.finditer(line))
    return next(filter(None, (zone_stated(m) for m in mentions if not re.search(_CLOCK, m))), None)


def _in_passing(line: str) -> Stated | None:
    """As in "Prices (CET)". The time of export has a zone of its own, and WEST is also a place."""
    if named.is_recorded(line) or re.search(rf"(?i){_CLOCK}|offset|\b(we?s?t|est)\b", line):
        return None
    bracketed = " ".join(re.findall(r"[\[(]([^\[\]()]*)[\])]", line))
    stated = zone_stated(line)
    return stated if stated and (stated.exact or zone_stated(bracketed)) else None
