"""Writes docs/config.md from the config's models: `python -m docs.generate_config`.

A key's meaning is the docstring under its field. It is read from the source here, because
pydantic's `use_attribute_docstrings` would parse that source again at every start of pvbess.
"""

import ast
import inspect
from collections.abc import Iterator
from datetime import time
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from simulator.config.root import Config

PAGE = Path(__file__).with_name("config.md")
INTRODUCTION = """\
# Config reference

<!-- Generated from simulator/config by `python -m docs.generate_config`. Do not edit. -->

One YAML file serves every command. `configs/plant.yaml` is an example, and
[`pvbess init`](tutorial.md) writes one for your data. Paths are relative to the file.
`--set battery.power_mw=5` overrides a key. Dates may be written as `2023-06-13`, `13.06.2023` or
`13 Jun 2023`. An unknown or repeated key is an error.

The brackets after a key hold its default, or its choices with the default in bold. A key is
optional unless it says otherwise. `NAME` stands for a name that you choose.
"""
_Model = type[BaseModel]
_Key = tuple[_Model, str]  # a field, by the class that declares it
_NAMED_KEYS = "__pydantic_extra__"


def page() -> str:
    """Raises `LookupError` if a key has no description."""
    return "\n".join([INTRODUCTION, *_section(Config, "", "", {})])


def _section(model: _Model, path: str, about: str, listed: dict[_Key, str]) -> Iterator[str]:
    """A section's keys, then its subsections. `listed` has where each key was first described."""
    own, shared, subsections = [], dict[str, list[str]](), []
    for name, field in model.model_fields.items():
        key = _declared(model, name)
        if inner := _inner(field.annotation):
            subsections.append((inner[0], name + inner[1], _description(key)))
        elif (first := listed.setdefault(key, path)) != path:
            shared.setdefault(first, []).append(f"`{name}`")
        else:
            own.append(f"- `{name}`{_values(field)}: {_description(key)}\n")
    if named := _inner(model.__annotations__.get(_NAMED_KEYS)):
        subsections.append((named[0], "NAME", _description((model, _NAMED_KEYS))))

    yield f"{'###' if '.' in path else '##'} {f'`{path}`' if path else 'Top level'}\n"
    borrowed = (f"It takes {', '.join(names)} as in `{at}`." for at, names in shared.items())
    if text := " ".join([about, *borrowed]):
        yield text + "\n"
    if own:
        yield "".join(own)
    for section, name, text in subsections:
        yield from _section(section, f"{path}.{name}".lstrip("."), text, listed)


def _inner(annotation: Any) -> tuple[_Model, str] | None:
    """The section that a type holds, with `.NAME` if it holds them by name."""
    origin = get_origin(annotation)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation, ""
    found = next(filter(None, map(_inner, get_args(annotation))), None)
    return (found[0], ".NAME") if found and origin is dict else found


def _declared(model: _Model, name: str) -> _Key:
    return next(base for base in model.__mro__ if name in inspect.get_annotations(base)), name


def _description(key: _Key) -> str:
    model, name = key
    field = model.model_fields.get(name)
    if text := (field and field.description) or _docstrings(model).get(name):
        return " ".join(text.split())
    raise LookupError(f"{model.__name__}.{name} has no description. Put a docstring under it.")


@cache
def _docstrings(model: _Model) -> dict[str, str]:
    found = {}
    for pair in pairwise(ast.parse(inspect.getsource(model)).body[0].body):  # type: ignore[attr-defined]
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                found[name] = text
    return found


def _values(field: FieldInfo) -> str:
    """The default, or the choices with the default in bold."""
    default = field.get_default(call_default_factory=True)
    words = [f"**{word}**" if word == default else word for word in _choices(field.annotation)]
    if field.is_required():
        return f" (required: {' or '.join(words)})" if words else " (required)"
    if not words and default not in (None, "", (), {}):
        words = [_written(default)]
    return f" ({', '.join(words)})" if words else ""


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    options = () if get_origin(annotation) is dict else get_args(annotation)
    return [word for option in options for word in _choices(option)]


def _written(value: Any) -> str:
    match value:
        case bool():
            return str(value).lower()
        case float():
            return f"{value:g}"
        case time():
            return f"{value:%H:%M}"
        case tuple():
            return f"[{', '.join(map(_written, value))}]"
    return str(value)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
