"""Text to numbers, in any country's spelling."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.arrays import Bools, Floats
from market.errors import InputError
from market.reading.grid import Text, text_array
from market.reading.options import DecimalMark, Options
from market.reading.text import quoted

_PLACEHOLDER_WORDS = """
    - -- --- ---- . .. ... ? * / \\n x na n/a n.a. n.a n/e n/d n.d. nd n.v. n/v k.a. nan -nan nat
    null none nil <na> (null) missing unknown unavailable undefined nodata #n/a #na #nv #n/d #n/b
    #value! #wert! #valeur! #div/0! #ref! #num! #name? #null!
"""
_PLACEHOLDERS = frozenset({"", "no data", "not available", *_PLACEHOLDER_WORDS.split()})

# Written for both `re` and Arrow's RE2.
_EXPONENT = r"(?:e[+-]?\d+)?$"
_POINT = r"^[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?|\.\d+)" + _EXPONENT
_COMMA = r"^[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?|,\d+)" + _EXPONENT
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_UNIT = r"(?:[kmg]?wh?|%|°c|w/m2|(?:[€$£]|eur|usd|gbp|chf|dkk|nok|sek|pln|czk|ct)(?:/[km]wh)?)"
_REWRITES = (
    (r"[−–—‐‑]", "-"),
    (r'^="(.*)"$|^\'', r"\1"),
    (rf"^(.*[\d)]) ?{_UNIT}$", r"\1"),
    (r"^(-?)[€$£] ?", r"\1"),
    (r"^\((\d.*)\)$", r"-\1"),
    (r"^(\d.*\d|\d)-$", r"-\1"),
    (r"^([+-]) (\d)", r"\1\2"),
    *[(r"(\d)[ '’](\d{3})\b", r"\1\2")] * 2,
)
_SENTINELS = (-999, -999.9, -9999, -9999.9, -99999, -32768, 65535, 2**31 - 1, -(2**31), 2**32 - 1)


def _bare(cell: str) -> str:
    cell = cell.lower()
    if not re.fullmatch(r"[+-]?[\d.,]+", cell):
        for pattern, replacement in _REWRITES:
            cell = re.sub(pattern, replacement, cell)
    return cell


def _marks(cell: str) -> tuple[bool, bool]:
    """Whether a cell is a number with a decimal point, and whether with a decimal comma."""
    cell = _bare(cell[:60])
    return bool(re.match(_POINT, cell)), bool(re.match(_COMMA, cell))


def is_number(cell: str) -> bool:
    return any(_marks(cell))


def is_placeholder(cell: str) -> bool:
    return cell.lower().replace("–", "-").replace("—", "-").replace("−", "-") in _PLACEHOLDERS


def decimal_shown(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark that these cells prove, if they agree."""
    seen = {marks for marks in map(_marks, set(cells)) if marks[0] != marks[1]}
    if len(seen) != 1:
        return None
    return "point" if seen.pop()[0] else "comma"


@dataclass(frozen=True)
class Numbers:
    values: Floats
    decimal: DecimalMark
    # A unit that is written in the cells themselves.
    unit: str = ""


def parse_numbers(
    cells: Text,
    options: Options,
    place: Callable[[int], str],
    file_decimal: Callable[[], DecimalMark | None],
) -> Numbers:
    """The cells as exact floats, NaN where missing. `place` names a row for a message.

    `file_decimal` is asked only if the column holds nothing but the likes of 1.234.
    """
    if (values := _plain_numbers(cells, options)) is not None:
        return Numbers(values, "point")
    encoded = cells.dictionary_encode()
    codes = encoded.indices.to_numpy()

    def first(flags: Bools) -> str:
        row = int(np.argmax(flags[codes]))
        return f"{place(row)} has {quoted(cells[row].as_py())}"

    texts, units = _bare_texts(encoded.dictionary, options.missing)
    if len(units) > 1:
        raise InputError(f"{place(0)} and the rows below mix units ({', '.join(units)}). Use one.")
    missing = texts.is_null().to_numpy(zero_copy_only=False)
    fits = {"point": _fits(texts, _POINT), "comma": _fits(texts, _COMMA)}
    if (bad := ~(missing | fits["point"] | fits["comma"])).any():
        cure = options.spell(
            "missing", quoted(encoded.dictionary[int(np.argmax(bad))].as_py())[1:-1]
        )
        raise InputError(
            f"{first(bad)}, which is not a number. Correct it or, if it means 'no value', "
            f"give {cure}."
        )
    only_point, only_comma = fits["point"] & ~fits["comma"], fits["comma"] & ~fits["point"]
    decimal = options.decimal
    if decimal is None and (only_point.any() or only_comma.any()):
        decimal = "point" if only_point[codes].sum() >= only_comma[codes].sum() else "comma"
    if decimal is None and (either := _fits(texts, _EITHER)).any():
        decimal = file_decimal()
        if decimal is None:
            raise InputError(
                f"{first(either)}, and nothing shows whether that mark is for decimals or "
                f"thousands. Give {options.spell('decimal', 'point')} or "
                f"{options.spell('decimal', 'comma')}."
            )
    decimal = decimal or "point"
    if (bad := ~(missing | fits[decimal])).any():
        raise InputError(f"{first(bad)}, but the column has a decimal {decimal}. Use one spelling.")
    texts = pc.replace_substring(texts, "," if decimal == "point" else ".", "")
    values = _floats(pc.replace_substring(texts, ",", "."))
    if np.isinf(values).any():
        raise InputError(f"{first(np.isinf(values))}, which is too large. Correct it.")
    markers = [
        float(m.replace(",", ".")) for m in options.missing if re.match(r"-?\d+[.,]?\d*$", m)
    ]
    values = np.where(np.isin(values, markers), np.nan, values)
    return Numbers(values[codes], decimal, "".join(units))


def _floats(texts: Text) -> Floats:
    return texts.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _fits(texts: Text, pattern: str) -> Bools:
    return pc.match_substring_regex(texts, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def _plain_numbers(cells: Text, options: Options) -> Floats | None:
    """The short way, for a column as programs write it; None if it needs a closer look."""
    if options.missing or options.decimal == "comma":
        return None
    try:
        values = _floats(pc.if_else(pc.equal(cells, ""), None, cells))
    except pa.ArrowInvalid:
        return None
    dotted = cells.filter(pc.match_substring(cells, "."))[:1000]
    if np.isinf(values).any() or (len(dotted) and _fits(dotted, _EITHER).all()):
        return None
    return values


def _bare_texts(texts: Text, missing: tuple[str, ...]) -> tuple[Text, list[str]]:
    """Digits, marks and signs alone, null where missing; and the units that stood beside them."""
    texts = pc.utf8_trim_whitespace(pc.utf8_normalize(texts, "NFKC"))
    beside = pc.extract_regex(texts, rf"(?i)[\d)] ?(?P<unit>{_UNIT})$").drop_null()
    units = sorted(beside.field("unit").unique().to_pylist())
    texts = pc.utf8_lower(texts)
    markers = text_array([*_PLACEHOLDERS, *(marker.strip().lower() for marker in missing)])
    texts = pc.if_else(pc.is_in(texts, markers), None, texts)
    if pc.any(pc.match_substring_regex(texts, r"[^\d.,-]|\d-")).as_py():
        for pattern, replacement in _REWRITES:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    return pc.if_else(pc.is_in(texts, markers), None, texts), units


def suspect_marker(values: Floats) -> float | None:
    """A value such as −9999 that loggers write for 'no value', if it is the column's extreme."""
    present = values[~np.isnan(values)]
    extremes = (present.min(), present.max()) if len(present) else ()
    return next((float(value) for value in extremes if value in _SENTINELS), None)
