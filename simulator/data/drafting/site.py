"""A site's load in a meter's export, and the config's lines for its tariff."""

from collections.abc import Collection, Sequence

from market.table import IMBALANCE_PRICES, LOAD, METERED
from simulator.data.drafting.proposal import LOGGERS, OUR_NAME, FoundColumn, ranked
from simulator.data.meanings import layout_name

_CONSUMED = r"\bload\b|\blast\b|lastgang|consum|consomm|verbrauch|verbruik|forbruk|usage|demand"
# The numbers are OBIS codes, and E1 and B1 the channels of NEM12.
_IMPORTED = (
    r"import|bezug|afname|soutir|from grid|purchased|courbe de charge|\b1 (8|29|5) 0\b|^e 1$"
)
_EXPORTED = r"export|einspeis|feed|inject|terug|to grid|\b2 (8|29|6) 0\b|^b 1$"
_OTHER = (
    r"forecast|prognos|reactive|blind|apparent|batter|phase|\bl [123]\b|self|eigen|direct|direkt"
)
_OF_A_PLANT = r"produ[ck]t|erzeug|einspeis|inject|\bpv\b|sola"
Ranked = dict[str, list[tuple[int, FoundColumn]]]


def load_columns(found: Sequence[FoundColumn], zone: str, given: Collection[str]) -> Ranked:
    """The candidates for the load, or for the meter's two ways where the output is there too."""
    for names in ((LOAD,), METERED):
        own = {n: [(OUR_NAME, c) for c in found if layout_name(c.column.name) == n] for n in names}
        if any(own.values()) or {*names} & {*given}:
            return {name: pairs for name, pairs in own.items() if pairs}
    if any(ranked(role, found, zone) for role in IMBALANCE_PRICES):
        return {}  # It is a plant that trades, and what it draws is its own use.

    def saying(pattern: str) -> list[FoundColumn]:
        alone = (c for c in meters if len(c.sheet.value_columns) == 1 and c.file_says(pattern))
        unnamed = [c for c in alone if not c.says(f"{_EXPORTED}|{_IMPORTED}|pv|sola")]
        unnamed = [c for c in unnamed if pattern == _EXPORTED or not c.file_says(_OF_A_PLANT)]
        return [c for c in meters if c.says(pattern)] or unnamed

    meters = [c for c in found if _may_be_a_meter(c)]
    taken, fed = saying(_IMPORTED), saying(_EXPORTED)
    if consumed := [c for c in saying(_CONSUMED) if c not in (*taken, *fed)]:
        return {LOAD: [(1, c) for c in consumed]}
    outputs = ranked("power_mw", [c for c in found if c not in (*taken, *fed)], zone)
    # With no output of its own in the files, the exports stand for it: the balance is the same.
    roles = dict(zip(METERED, (taken, fed), strict=True)) if fed and outputs else {LOAD: taken}
    return {name: [(1, c) for c in own] for name, own in roles.items()} if taken else {}


def _may_be_a_meter(candidate: FoundColumn) -> bool:
    """A column in MW, or one from a market's publisher, is a whole zone's."""
    unit, own = candidate.unit, candidate.sheet.table.publisher.name in LOGGERS
    small = unit.kind != "price" and unit.text[0] not in "MG" if unit else not candidate.says("mw")
    return own and small and not candidate.says(f"{_OTHER}|price|preis")
