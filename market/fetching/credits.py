"""The page beside a fetched table: what each column is, and whom to credit."""

import re
from dataclasses import dataclass
from datetime import date

from market.fetching.areas import Download

_MARK = "`pvbess fetch`"


@dataclass(frozen=True)
class Credits:
    """What an earlier fetch's page says."""

    area: str
    origins: dict[str, str]
    credits: list[str]


def credits_text(fetched: Download, file_name: str, area: str, days: str) -> str:
    lines = [
        f"# Sources of {file_name}\n",
        f"Written by {_MARK} on {date.today()}, for {area} from {days}.",
        "Times are UTC interval starts, and the values are resampled to one step.\n",
        *(f"- `{column}`: {origin}" for column, origin in fetched.origins.items()),
        "\nWhen you pass on the data or results from it, credit:\n",
        *(f"- {credit}" for credit in fetched.credits),
    ]
    return "\n".join(lines) + "\n"


def read_credits(text: str) -> Credits | None:
    """None if no fetch wrote the text."""
    area = re.search(rf"{_MARK}.* for (\S+) from ", text)
    if area is None:
        return None
    origins = dict(re.findall(r"(?m)^- `(\w+)`: (.*)$", text))
    return Credits(area[1], origins, re.findall(r"(?m)^- ([^`].*)$", text))
