"""Text on its way in (decoding) and on its way out (to a spreadsheet or a terminal)."""

import codecs
import re
import unicodedata
from typing import NamedTuple

from jaxcp.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp932", "gb18030", "cp949", "mac_roman", "cp850"]
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")
_INVISIBLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


class Decoded(NamedTuple):
    text: str
    guess: str | None  # the encoding, if it had to be guessed


def decode(data: bytes, encoding: str | None = None) -> Decoded:
    """Decode a file's bytes, and end every line with a line feed.

    A byte-order mark decides, then `encoding`. Failing both, the text is UTF-16 or UTF-8 if it
    looks it, and otherwise in the likeliest legacy code page.
    """
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    guess = None
    try:
        # An incremental decoder forgives a file that is cut off in the middle of a character.
        text = codecs.getincrementaldecoder(known or "utf-8")().decode(data)
    except UnicodeError as error:
        if known:
            raise InputError(f"it is not valid {known} text") from error
        guess = "utf-8" if _is_mostly_utf8(data) else _likeliest_code_page(data)
        text = data.decode(guess, errors="replace")
    return Decoded(text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), guess)


def is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    head = data[:1024]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) <= len(head) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _is_mostly_utf8(data: bytes) -> bool:
    text = data[: 2**20].decode(errors="replace")
    accented = len(text) - len(text.encode("ascii", errors="ignore"))
    faults = text.count("\N{REPLACEMENT CHARACTER}")
    return faults < accented / 5 or faults == 1 < accented


def _likeliest_code_page(data: bytes) -> str:
    # Statistics say little about a few accents among Latin letters, and those are mostly Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return _WESTERN
    from charset_normalizer import from_bytes

    lines = [line for line in data[: 2**20].splitlines() if not line.isascii()]
    best = from_bytes(b"\n".join(dict.fromkeys(lines)), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else _WESTERN


def spreadsheet_safe(text: str) -> str:
    """Put an apostrophe before a CSV cell that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_spreadsheet_safe(text: str) -> str:
    """Undo `spreadsheet_safe`."""
    return text.removeprefix("'") if _FORMULA.match(text) else text


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer the terminal that shows it."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in _INVISIBLE else char for char in text
    )


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """`counted(2, "row")` is "2 rows"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
