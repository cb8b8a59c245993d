"""Bytes to text, and names compared as people mean them."""

import codecs
import re
import unicodedata
from contextlib import suppress
from itertools import product

from charset_normalizer import from_bytes

from market.errors import InputError

# Given more to choose from, the library takes a table's few letters for some other code page.
_UNICODE = ("utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32")
_GUESSED = ("cp1252", "cp932", "latin_1")
# Its own ranking takes a lone ° or € for Japanese, and a short file for UTF-16.
_HANDICAPS = {"utf_8": -1, "cp932": 1e-9, "utf_16_le": 1.5, "utf_16_be": 1.5}
_CODE_PAGES = (
    *(f"cp{n}" for n in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 850, 932, 949, 950)),
    *("gbk", "euc-jp", "mac-roman", "iso8859-2", "iso8859-15", "utf-8"),
)


def to_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, str]:
    """The same text in UTF-8 with no byte-order mark, and the encoding that it was in."""
    data = data.removeprefix(codecs.BOM_UTF8)
    if encoding is None:
        found = from_bytes(
            data, cp_isolation=[*_UNICODE, *_GUESSED], threshold=100, preemptive_behaviour=False
        )
        best = min(found, key=lambda match: match.chaos + _HANDICAPS.get(match.encoding, 0))
        encoding = best.encoding.replace("_", "-")
    try:
        return data.decode(encoding).encode().removeprefix(codecs.BOM_UTF8), encoding
    except LookupError:
        raise InputError(f"'{encoding}' is no encoding. Try cp1250 or utf-16.") from None
    except UnicodeError as error:
        raise InputError(f"it is not {encoding} text, or it is cut off ({error}).") from None


def misreadings(name: str) -> set[str]:
    """`name`, and how it comes out of a file in another code page than we took it to be in.

    Bytes do not say which code page they are in. Numbers are the same in all of them, so it is
    enough to recognise the name that the user asks for.
    """
    found = {tidy(name)}
    for page, guess in product(_CODE_PAGES, _GUESSED) if not name.isascii() else ():
        with suppress(UnicodeError):
            found.add(tidy(unicodedata.normalize("NFC", name).encode(page).decode(guess)))
    return found - {""} or found


def tidy(cell: str) -> str:
    """One line of printable text, with full-width and no-break forms made plain."""
    if not (cell.isascii() and cell.isprintable()):
        cell = re.sub(r"\x1b\[[\d;]*m", "", unicodedata.normalize("NFKC", cell))
        cell = "".join(c for c in cell if c.isprintable() or c.isspace())
    return " ".join(cell.split())


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    parts = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return unicodedata.normalize("NFC", "".join(parts))


def words(name: str) -> list[str]:
    """The words of a name, in lower case and unaccented: `HourUTC` has two."""
    spaced = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z])|(?<=UTC|GMT)(?=[A-Z])|(?i:(?=utc\b))", " ", unaccented(name)
    )
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def name_key(name: str) -> str:
    """Equal for names that differ only in case, accents, spacing or brackets.

    A sign that stands alone is kept, since it tells `+ Imbalance` from `- Imbalance`.
    """
    text = unaccented(name).casefold().replace("−", "-")
    return "".join(re.findall(r"[^\W_]+|[+€$£%]|^-|(?<=[(\[])-", text))


def matches(pattern: str, text: str) -> bool:
    """Whether `text` fits `pattern`, in which `*` stands for anything. Case does not count."""
    first, *parts = tidy(pattern).casefold().split("*")
    text = tidy(text).casefold()
    if not parts:
        return text == first
    if not text.startswith(first):
        return False
    at = len(first)
    for part in parts[:-1]:
        at = text.find(part, at)
        if at < 0:
            return False
        at += len(part)
    return text[at:].endswith(parts[-1])


def quoted(text: str) -> str:
    """A cell or name from a file, short and safe to show in a message."""
    text = tidy(text[:400])
    return f"'{text}'" if len(text) <= 80 else f"'{text[:77]}...'"


def listed(names: list[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more
