"""Reading YAML as people write it, and within limits.

Values follow YAML 1.2: `12:00` and `NO` are text, `1e3` is a number, and `010` is ten.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from market.errors import InputError
from market.reading.text import to_utf8

MAX_BYTES = 256 * 1024
MAX_DEPTH = 30
# With every alias written out.
MAX_VALUES = 100_000

_TAG = "tag:yaml.org,2002:"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_SCALARS = {
    "null": r"~|(?i:null)|",
    "bool": r"(?i:true|false)",
    "int": rf"[-+]?{_DIGITS}",
    "float": rf"[-+]?(?:(?:{_DIGITS}\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\.(?i:inf))|\.(?i:nan)",
    "merge": "<<",
}
_CURES = {
    r"'\\t'": "Indent with spaces, not tabs.",
    "escape": "Write a Windows path in single quotes, or with forward slashes.",
    "mapping values are not allowed": "Check the indentation, and quote any value with a colon.",
    "alias|alphabetic or numeric": "Put quotes around a value that starts with * or &.",
    "another document": "Remove the second `---`.",
    "constructor for the tag": "Remove the tag that starts with `!`.",
    "expected": "Check the indentation, brackets and quotes there and on the line before.",
}


class _Loader(yaml.SafeLoader):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._values = 0
        # For each finished node: how many values it holds, and how deep they lie.
        self._extents: dict[yaml.Node, tuple[int, int]] = {}

    def fetch_more_tokens(self) -> None:
        if self.flow_level > MAX_DEPTH:
            raise self._too_deep()
        super().fetch_more_tokens()

    def _too_deep(self) -> yaml.YAMLError:
        return _problem(f"it nests deeper than the limit of {MAX_DEPTH} levels", self.get_mark())

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        is_alias, before = self.check_event(yaml.AliasEvent), self._values
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._too_deep()
        node = super().compose_node(parent, index)
        assert node is not None
        if not is_alias:
            depth = max((self._extents[child][1] for child in _children(node)), default=0)
            self._extents[node] = (self._values - before + 1, depth + 1)
            _refuse_repeated_keys(node)
        elif node not in self._extents:
            raise _problem("an alias refers to the section that holds it", self.get_mark())
        self._depth -= 1
        values, depth = self._extents[node]
        self._values = before + values
        if self._depth + depth > MAX_DEPTH:
            raise self._too_deep()
        if self._values > MAX_VALUES:
            limit = f"with its aliases it holds more than the limit of {MAX_VALUES:,} values"
            raise _problem(limit, self.get_mark())
        return node


_Loader.yaml_implicit_resolvers = {}
for _kind, _pattern in _SCALARS.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(f"(?:{_pattern})$"), None)
_Loader.add_constructor(_TAG + "int", lambda loader, node: int(node.value))


def _problem(text: str, mark: Any) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=text, problem_mark=mark)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [child for pair in node.value for child in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def _refuse_repeated_keys(node: yaml.Node) -> None:
    """YAML lets the last one win, which would silently drop a section."""
    lines: dict[str, int] = {}
    for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
        if not isinstance(key, yaml.ScalarNode):
            raise _problem("a key must be a plain name", key.start_mark)
        if key.value in lines:
            repeat = f"{key.value!r:.60} is already set on line {lines[key.value]}. Keep one"
            raise _problem(repeat, key.start_mark)
        lines[key.value] = key.start_mark.line + 1
        if key.tag != _TAG + "merge":
            key.tag = _TAG + "str"


def parse_yaml(text: str, where: str) -> Any:
    """The value that `text` spells. `where` names its origin in messages."""
    if len(text) > MAX_BYTES:
        raise InputError(f"{where}: it is longer than the limit of {MAX_BYTES:,} bytes.")
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = f", line {mark.line + 1}" if mark and "\n" in text else ""
        cure = next((c for sign, c in _CURES.items() if re.search(sign, error.problem or "")), "")
        raise InputError(f"{where}{line}: {error.problem}. {cure}".strip()) from None
    except (yaml.YAMLError, ValueError, KeyError, AttributeError) as error:
        reason = str(error).split("\n")[0]
        raise InputError(f"{where}: it is not valid YAML ({reason:.120}).") from None


def read_yaml(path: Path) -> dict[str, Any]:
    """A file of keys, in any encoding that an editor saves."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes. Is it a config?")
    try:
        text = to_utf8(data)[0].decode()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    keys = parse_yaml(_as_typed(text), str(path))
    if not isinstance(keys, dict):
        found = "is empty" if keys is None else "is not a config"
        raise InputError(f"{path} {found}. It needs lines of `key: value`; see `pvbess init`.")
    return keys


def _as_typed(text: str) -> str:
    """Without what copying from a web page or a word processor adds."""
    text = re.sub(r"\r\n?", "\n", text)
    text = re.sub(r"(?m)^```\w* *$|(?<![ \t])[ \t]+$", "", text)
    text = re.sub(r"(?m)^[ \xa0]+|(?<=:)[\xa0\t]", lambda spaces: " " * len(spaces[0]), text)
    return re.sub(r"(?m)(?<=: )[“„]([^\"“”\n]*)[”“](?= *(?:[#,}]|$))", r'"\1"', text)
