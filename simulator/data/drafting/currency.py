"""A market's currency: the one that its files name, or else that of its time zone."""

import re

from market.reading.units import SHARED_MARKS

# Across the continent, ENTSO-E and the exchanges give prices in euros.
_USUAL = {
    "Europe/London": "GBP", "Europe/Copenhagen": "EUR DKK", "Europe/Oslo": "EUR NOK",
    "Europe/Stockholm": "EUR SEK", "Australia/": "AUD", "Pacific/Auckland": "NZD",
    "Asia/Tokyo": "JPY", "Asia/Kolkata": "INR", "Asia/Seoul": "KRW", "Asia/Singapore": "SGD",
    "America/(Toronto|Edmonton|Vancouver)": "CAD", "America/Sao_Paulo": "BRL",
    "America/Mexico_City": "MXN", "Africa/Johannesburg": "ZAR", "America/|US/": "USD",
}  # fmt: skip


def likely_currency(stated: str | None, zone: str) -> tuple[str, str]:
    """The currency, and why it is only a guess, if it is one."""
    if stated and stated not in SHARED_MARKS:
        return stated, ""
    usual = next((codes for name, codes in _USUAL.items() if re.match(name, zone)), "EUR").split()
    if stated is None:
        return usual[0], "the files name no currency"
    fitting = [code for code in usual if code in SHARED_MARKS[stated]]
    return (fitting or SHARED_MARKS[stated])[0], f"the files say only {stated}"
