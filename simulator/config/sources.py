"""The `data` key: one table in our layout, or a source for each of its columns."""

import difflib
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    WrapValidator,
    model_validator,
)

from market.errors import InputError
from market.known import is_forecast
from market.reading.options import DateOrder, DecimalMark, Label
from market.reading.units import parse_unit
from market.reading.zones import zone_named
from simulator.config.section import ONE_OR_MANY, UNQUOTED, Number, Positive, Section


def _as_text(value: Any) -> Any:
    """YAML reads a column called 6, or the marker -999, as a number."""
    return str(value) if isinstance(value, int | float) else value


def _zone(name: str) -> str:
    try:
        zone_named(name)
    except InputError:
        raise ValueError("should be a zone such as Europe/Berlin, UTC or UTC+1") from None
    return name


def _unit(text: str) -> str:
    if parse_unit(text) is None:
        raise ValueError(
            "should be W, kW, MW or GW; Wh, kWh, MWh or GWh; or a price such as EUR/MWh or ct/kWh"
        )
    return text


Name = Annotated[str, BeforeValidator(_as_text)]
Names = Annotated[tuple[Name, ...], ONE_OR_MANY]
Files = Annotated[tuple[Path, ...], ONE_OR_MANY, Field(min_length=1)]


class FileKeys(Section):
    """A file, or several with the same columns, and what they leave unsaid."""

    file: Files | None = None
    """A path, a list of paths, or a pattern with `*`. Overlapping files must agree."""
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    """The zone of times that have no offset. Write `UTC+1` for a clock that ignores summer time."""
    label: Label | None = None
    """Which edge of its interval a timestamp marks."""
    where: dict[str, Name] = Field(default_factory=dict)
    """Selects rows where several share a time, as in `{MBA: SE3}`."""
    dates: DateOrder | None = None
    """The order of the parts of `01/02/24`."""
    decimal: DecimalMark | None = None
    """The decimal mark."""
    missing: Names = ()
    """Further markers for a missing value, such as `-999`."""
    time_column: Name | None = None
    """The column that holds the time."""
    sheet: Name | None = None
    """The sheet, archive member or table to read. `*` joins them all."""
    encoding: str | None = None
    """A code page, such as `cp1251`."""
    sum: Name | None = None
    """Adds up rows that differ in this column, such as an inverter's name. An absent row counts as
    0, but an empty cell leaves the sum unknown."""
    issue_column: Name | None = None
    """The column that says [when a forecast was issued](data.md#issue-times), or `none`."""


class Source(FileKeys):
    """Where one of our columns comes from. Several columns are added up."""

    column: Names = ()
    """A name or a position from 1. A list is added up. The default is the column of the same name,
    or the only numeric one."""
    unit: Annotated[str, AfterValidator(_unit)] | None = None
    """Such as `kW`, `kWh` (per interval), `EUR/MWh` or `ct/kWh`, if the file does not say. A price
    without a unit is per MWh."""
    counter: bool | None = None
    """Whether the column is a running total of energy."""
    scale: Number = 1.0
    """A factor, such as −1 for a meter that counts export as negative."""
    rate: Positive | None = None
    """Units of `market.currency` for one unit of the file's currency."""
    typical_year: bool = False
    """Lays [a simulated year](data.md#a-typical-year) on the dates of the prices."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, keys: Any) -> Any:
        for key in keys if isinstance(keys, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(_unknown(key, list(cls.model_fields)))
        return keys


class Sources(FileKeys):
    """Its own keys describe a table in our layout. Any other key names a column and its source."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Source] = Field(init=False)
    """The source of one column, such as `power_mw`. Without a `file` of its own, it uses
    `data.file`."""

    step_minutes: Annotated[Literal[5, 10, 15, 20, 30, 60], UNQUOTED] | None = None
    """Overrides [the table's time step](data.md#steps)."""

    @property
    def columns(self) -> dict[str, Source]:
        return self.__pydantic_extra__

    @property
    def typical_years(self) -> list[str]:
        return [name for name, source in self.columns.items() if source.typical_year]

    @model_validator(mode="before")
    @classmethod
    def _columns_are_sections(cls, keys: Any) -> Any:
        for key, value in keys.items() if isinstance(keys, dict) else ():
            if key in cls.model_fields:
                continue
            if not isinstance(value, dict | Source):
                if difflib.get_close_matches(key, list(cls.model_fields), 1, 0.7):
                    raise ValueError(_unknown(key, list(cls.model_fields)))
                raise ValueError(f"{key} should be a source, as in {{file: a.csv, column: NAME}}")
            if not re.fullmatch(r"[a-z][a-z0-9_]*", key) or key == "time":
                raise ValueError(f"{key!r} cannot name a column; use a name such as power_mw")
        return keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in self.typical_years:
            if name.startswith("price") or is_forecast(name):
                raise ValueError(f"{name} cannot be a typical year; prices and forecasts are dated")
        if self.file is not None:
            return self
        if not self.columns:
            raise ValueError("give `file`, or a source for each column")
        if loose := [key for key in FileKeys.model_fields if getattr(self, key)]:
            raise ValueError(f"with no `file` here, {', '.join(loose)} belongs under a column")
        if lacking := [name for name, source in self.columns.items() if source.file is None]:
            raise ValueError(f"{lacking[0]} has no `file`. Add it")
        return self


def _unknown(key: str, known: list[str]) -> str:
    near = difflib.get_close_matches(str(key), known, 1)
    hint = f"The nearest is {near[0]}" if near else f"The keys here are {', '.join(known)}"
    return f"unknown key {key}. {hint}"


def _path_or_sources(value: Any, _: object) -> Path | Sources:
    """Chosen here, so that a mistake is reported once and under its own key."""
    if isinstance(value, str | Path):
        return Path(value)
    if isinstance(value, list | tuple):
        value = {"file": value}
    if not isinstance(value, dict | Sources):
        raise ValueError("should be a file's path, or a source for each column")
    return Sources.model_validate(value)


Data = Annotated[Path | Sources, WrapValidator(_path_or_sources)]


def anchored(data: Data, folder: Path) -> Data:
    """With every path made absolute; relative ones start from `folder`."""
    if isinstance(data, Path):
        return _absolute(data, folder)

    def files(keys: FileKeys) -> dict[str, Any]:
        return {"file": tuple(_absolute(path, folder) for path in keys.file)} if keys.file else {}

    columns = {name: s.model_copy(update=files(s)) for name, s in data.columns.items()}
    return data.model_copy(update=files(data) | columns)


def _absolute(path: Path, folder: Path) -> Path:
    try:
        # A config written on Windows parts folders with backslashes.
        if "\\" in str(path) and not (folder / path).exists():
            path = Path(str(path).replace("\\", "/"))
        return (folder / path.expanduser()).resolve()
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"data: {str(path)!r:.80} is not a usable path ({error}).") from None
