"""Loading, overriding and writing a config, with errors that name the key and the cure."""

import copy
import difflib
import typing
from collections.abc import Iterable, Mapping
from operator import eq
from os import PathLike
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from market.errors import InputError
from simulator.config.root import Config
from simulator.config.sources import anchored
from simulator.config.yaml_file import parse_yaml, read_yaml

ConfigLike = Config | Mapping[str, Any] | str | PathLike[str]
_MOST_ERRORS = 10


def load_config(source: ConfigLike, overrides: Mapping[str, Any] | None = None) -> Config:
    """A checked config from a YAML file, a mapping or another config.

    `overrides` maps dotted keys to values, as in `{"battery.energy_mwh": 5}`.
    """
    where, folder = "config", Path.cwd()
    if isinstance(source, Config):
        keys = source.model_dump(mode="json", exclude_unset=True)
    elif isinstance(source, Mapping):
        keys = copy.deepcopy(dict(source))
    else:
        where, folder = str(source), Path(source).resolve().parent
        keys = read_yaml(Path(source))
    # A section with every line commented out reads as null.
    keys = {key: value for key, value in keys.items() if value is not None}
    for dotted, value in (overrides or {}).items():
        _put(keys, dotted, value)
    try:
        config = Config.model_validate(keys, context={"folder": folder})
    except ValidationError as error:
        problems = dict.fromkeys(
            f"{where}{', as overridden' * _is_overridden(each, overrides or {})}: {_explain(each)}"
            for each in error.errors()[:_MOST_ERRORS]
        )
        raise InputError("\n".join(problems)) from None
    if config.data is None:
        return config
    return config.model_copy(update={"data": anchored(config.data, folder)})


def parse_overrides(settings: Iterable[str] | None) -> dict[str, Any]:
    """The overrides that `--set dotted.key=value` options stand for."""
    overrides = {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, as in --set battery.power_mw=5")
        overrides[key.strip()] = parse_yaml(text, f"--set {key}")
    return overrides


def config_text(keys: Mapping[str, Any]) -> str:
    return yaml.safe_dump(dict(keys), sort_keys=False, allow_unicode=True)


def _put(keys: dict[str, Any], dotted: str, value: Any) -> None:
    *sections, last = dotted.split(".")
    for section in sections:
        if keys.get(section) is None:
            keys[section] = {}
        if not isinstance(keys[section], dict):
            raise InputError(f"{dotted}: {section} is a single value with no keys. Set it whole.")
        # Copied, because a YAML alias may share this mapping with another key.
        keys[section] = dict(keys[section])
        keys = keys[section]
    keys[last] = value


def _is_overridden(error: ErrorDetails, dotted_keys: Iterable[str]) -> bool:
    """Whether the key at fault is one of these, lies within one, or holds one."""
    at = [*map(str, error["loc"])]
    return bool(at) and any(all(map(eq, at, key.split("."))) for key in dotted_keys)


def _explain(error: ErrorDetails) -> str:
    key = ".".join(map(str, error["loc"]))
    if error["type"] == "extra_forbidden":
        return f"unknown key {key}. {_suggestion(error['loc'])}"
    if error["type"] == "missing":
        return f"{key} is missing. Add it."
    if key == "format":
        return "its format is not 1, so a later pvbess wrote it. Upgrade pvbess."
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if error["type"] in ("model_type", "dict_type"):
        message = "should be a section of keys"
    if isinstance(error["input"], dict) and error["type"] == "value_error":
        return f"{key}: {message}." if key else f"{message}."
    return f"{key} = {error['input']!r:.60} {message}."


def _suggestion(location: tuple[int | str, ...]) -> str:
    *parents, name = (str(part) for part in location)
    paths = list(_key_paths(Config))
    siblings = [
        path[-1]
        for path in paths
        if len(path) == len(location)
        and all(part in ("*", parent) for part, parent in zip(path, parents, strict=False))
    ]
    elsewhere = [".".join(path) for path in paths if path[-1] == name]
    if near := difflib.get_close_matches(name, siblings, 1, 0.8 if elsewhere else 0.5):
        return f"Did you mean {'.'.join([*parents, near[0]])}?"
    if elsewhere:
        return f"Did you mean {elsewhere[0]}?"
    return f"The keys here are {', '.join(siblings)}." if siblings else "Remove it."


def _key_paths(annotation: Any, prefix: tuple[str, ...] = ()) -> Iterable[tuple[str, ...]]:
    """Every valid key under a type; `*` stands for a name or a position that the user chooses."""
    origin = typing.get_origin(annotation)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (*prefix, name)
            yield from _key_paths(field.annotation, (*prefix, name))
    for argument in typing.get_args(annotation):
        yield from _key_paths(argument, (*prefix, "*") if origin in (dict, list, tuple) else prefix)
