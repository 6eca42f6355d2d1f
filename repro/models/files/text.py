"""Text files as people save them."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from repro.errors import InputError

_LARGEST = 50_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Latin-1 stays for the five bytes that Windows-1252 leaves out, so that names stay distinct.
_WINDOWS_1252 = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]
# Signs that no Western name has, and the backslashes within characters of Shift-JIS and Big5
_NOT_WESTERN = re.compile(r"[\x80-\x9f\u0192\u02c6\u02dc†‡¤¦¨¬¯\xb8]|[^\0-\x7fß-ÿ]\\")


class Text(NamedTuple):
    content: str
    is_unicode: bool

    def garbles(self, part: str) -> bool:
        """Whether this part looks like another script, read as Windows-1252.

        A few names are too little to tell which code page it is.
        """
        return not self.is_unicode and any(map(_is_foreign, re.findall(r"[^\s\"=,]+", part)))


def _is_foreign(word: str) -> bool:
    accented = re.findall(r"[^\0-\x7f\u2018-\u201d]", word)
    return (
        bool(_NOT_WESTERN.search(word)) or len(accented) > 2 * len(re.findall("[A-Za-z]", word)) + 1
    )


def read_text(path: Path, largest: int = _LARGEST) -> Text:
    """UTF-8, 16 or 32 with or without a byte-order mark, else Windows-1252; any line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(largest + 1)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    if len(data) > largest:
        raise InputError(f"it is larger than {largest // 10**6} MB")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"{\\rtf")):
        raise InputError("it is a document, a workbook or an archive; save it as plain text")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 8:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text, is_unicode = data.decode(encoding), True
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"it starts as {encoding}, but is cut off or damaged") from None
        text, is_unicode = data.decode("latin-1").translate(_WINDOWS_1252), False
    text = text.rstrip("\x1a\0").replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("it is not a text file")
    return Text(unicodedata.normalize("NFC", text), is_unicode)
