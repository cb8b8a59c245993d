"""Bytes to text, and names compared as people mean them."""

import codecs
import re
import unicodedata
from contextlib import suppress

from market.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows-1252, with its five unassigned bytes kept, so that any file can be read.
_WESTERN = "".join(bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(256))
_STRAY_BYTES = {0xDC00 + n: _WESTERN[n] for n in range(128, 256)}
_CODE_PAGES = (
    *(f"cp{n}" for n in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 850, 932, 949, 950)),
    *("gbk", "euc-jp", "mac-roman", "iso8859-2", "iso8859-15", "utf-8"),
)


def to_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, str]:
    """The same text in UTF-8 with no byte-order mark, and the encoding that it was in."""
    encoding = encoding or _wide_encoding(data)
    if encoding is not None:
        try:
            return data.decode(encoding).encode().removeprefix(codecs.BOM_UTF8), encoding
        except LookupError:
            raise InputError(f"'{encoding}' is no encoding. Try cp1250 or utf-16.") from None
        except UnicodeError as error:
            raise InputError(f"it is not {encoding} text, or it is cut off ({error}).") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError:
        if (text := _japanese_text(data)) is not None:
            return text.encode(), "cp932"
        return _legacy_text(data).encode(), "windows-1252"
    return data, "utf-8"


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 4 and not head[others::2].count(0):
            return encoding
    return None


def _japanese_text(data: bytes) -> str | None:
    """Kana and the common kanji start with bytes that hold no letters in other code pages."""
    pairs = re.findall(rb"[\x80-\xff].", data[: 2**16], re.DOTALL)
    common = sum(0x81 <= pair[0] <= 0x98 for pair in pairs)
    if common > 0.8 * len(pairs) and re.search(rb"(?:[\x81-\x98][\x40-\xfc]){2}", data[: 2**16]):
        with suppress(UnicodeDecodeError):
            return data.decode("cp932")
    return None


def _legacy_text(data: bytes) -> str:
    """Text in an unnamed code page, or in UTF-8 with a few stray bytes from one."""
    head = data[: 2**16].decode(errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", head))
    if len(re.findall("[^\0-\x7f]", head)) >= 2 * strays:
        return data.decode(errors="surrogateescape").translate(_STRAY_BYTES)
    return codecs.charmap_decode(data, "strict", _WESTERN)[0]


def misreadings(name: str) -> set[str]:
    """`name`, and how it comes out of a file in another code page than we took it to be in.

    Bytes do not say which code page they are in. Numbers are the same in all of them, so it is
    enough to recognise the name that the user asks for.
    """
    found = {tidy(name)}
    for page in _CODE_PAGES if not name.isascii() else ():
        with suppress(UnicodeEncodeError):
            data = unicodedata.normalize("NFC", name).encode(page)
            found.add(tidy("".join(_WESTERN[byte] for byte in data)))
    return found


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
        r"(?<=[a-z]{2})(?=[A-Z])|(?<=UTC)(?=[A-Z][a-z])|(?i:(?=utc\b))", " ", unaccented(name)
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
