"""What all sections of the config have in common."""

from datetime import date, time
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    field_validator,
)

from market.reading.dates import typed_day


class Section(BaseModel):
    """Unknown keys, infinities and NaN are errors, and nothing changes after loading."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _choices_in_any_case(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str) or info.field_name not in cls.model_fields:
            return value
        kind = cls.model_fields[info.field_name].annotation
        choices = (choice for each in (kind, *get_args(kind)) for choice in get_args(each))
        return value.lower() if value.lower() in choices else value


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _clock(value: Any) -> time:
    if isinstance(value, time):
        return value
    try:
        hour, minute, *seconds = map(int, value.split(":"))
        if not any(seconds):
            return time(hour, minute)
    except (AttributeError, ValueError):
        pass
    raise ValueError('should be a local clock time such as "12:00"')


def _day(value: Any) -> Any:
    """YAML reads 20230613 as a number."""
    return typed_day(str(value)) if isinstance(value, str | int) else value


def _unquoted(value: Any) -> Any:
    """Pydantic takes "15" for a number, but not for one of a choice of numbers."""
    return int(value) if isinstance(value, str) and value.isdecimal() else _not_a_flag(value)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


UNQUOTED, ONE_OR_MANY = BeforeValidator(_unquoted), BeforeValidator(_as_list)
Number = Annotated[float, BeforeValidator(_not_a_flag), Field(ge=-1e12, le=1e12)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=1)]
Clock = Annotated[time, BeforeValidator(_clock), PlainSerializer(lambda t: f"{t:%H:%M}")]
Day = Annotated[date, Field(ge=date(1971, 1, 1), le=date(2200, 1, 1)), BeforeValidator(_day)]
BlockHours = Annotated[Literal[1, 2, 3, 4, 6, 8, 12, 24], UNQUOTED]
