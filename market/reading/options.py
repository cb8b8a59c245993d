"""What a user can say about a file where the file itself does not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Label = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class Options:
    """Each field settles one ambiguity; docs/data.md describes them."""

    timezone: str | None = None
    label: Label | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    dates: DateOrder | None = None
    decimal: DecimalMark | None = None
    missing: tuple[str, ...] = ()
    time_column: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    sum: str | None = None
    issue_column: str | None = None
    # Its values are forecasts, which keep any times of issue.
    forecast: bool = False
    # Its clock has no summer time, and is the market's unless it names another.
    typical_year: bool = False
    # Taken only if the file's own clock changes bear it out.
    likely_timezone: str | None = None
    # Stamps are starts unless the header says otherwise, as in our own layout.
    expect_starts: bool = False
    # Where in a config the options are set; None for the command line.
    config_key: str | None = None

    def spell(self, option: str, value: str) -> str:
        """How the user would set `option`, for the cure in a message."""
        if self.config_key is None:
            plain = value.replace("/", "").replace("_", "").replace("=", "").isalnum()
            return f"--{option.replace('_', '-')} " + (value if plain else f"'{value}'")
        if option == "where":
            value = '{{"{}": "{}"}}'.format(*value.split("=", 1))
        elif not value[:1].isalpha():
            value = f'"{value}"'
        return f"`{option}: {value}` under {self.config_key}"
