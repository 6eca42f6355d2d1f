"""Numbers as people write them, with the digits that they show."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from repro.errors import InputError

_BLANKS = {"", "-", "--", "---", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "none", "null"}
_BLANKS |= {"none seen", "no estimate"}  # as our own tables have it
_VERDICT = r"\s[=EHFU~X]$"  # its mark in our own tables
_CLEAN = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?%?|\d{1,15}/[1-9]\d{0,15}|inf")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})+")
_ONE_GROUP = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_LONGEST = 100


class Printed(NamedTuple):
    value: float
    unit: float
    """Of the last digit."""

    @classmethod
    def read(cls, text: str) -> "Printed":
        """As in "1.30e-15", "0.11%" or "1/2"."""
        if "/" in text or text == "inf":
            return cls(math.inf if text == "inf" else float(Fraction(text)), 0.0)
        number = Decimal(text.removesuffix("%")).scaleb(-2 * text.endswith("%"))
        return cls(float(number), float(Decimal(1).scaleb(int(number.as_tuple().exponent))))


def is_blank(text: str) -> bool:
    return re.sub(_VERDICT, "", text).lower() in _BLANKS


def is_number(text: str) -> bool:
    try:
        return bool(tidied(split_error(text)[0], lambda: True))
    except InputError:
        return False


def tidied(text: str, decimal_comma: Callable[[], bool | None], *, whole: bool = False) -> str:
    """In a form that `Printed` reads. `decimal_comma` is asked only if the text leaves it open."""
    plain = _with_exponent(text)
    if _GROUPED.fullmatch(plain) or (whole and _ONE_GROUP.fullmatch(plain)):
        plain = re.sub("[.,]", "", plain)
    elif "," in plain and "." in plain:
        grouping = min(",.", key=plain.rindex)
        plain = re.sub(rf"\{grouping}(?=\d{{3}}[.,])", "", plain)
    elif "," in plain and _ONE_GROUP.fullmatch(plain):
        if (decimal := decimal_comma()) is None:
            raise InputError("is ambiguous: its comma may mark decimals or thousands")
        plain = plain if decimal else plain.replace(",", "")
    plain = plain.replace(",", ".")
    if not _CLEAN.fullmatch(plain):
        raise InputError("is not a number")
    return plain


def has_decimal_commas(numbers: Sequence[str]) -> bool | None:
    """None if these do not tell."""
    commas = any(re.search(r"\b0,\d|,\d+[eE%]|,(\d\d?|\d{4,})$", each) for each in numbers)
    return None if commas == any("." in each for each in numbers) else commas


def split_error(text: str) -> tuple[str, str]:
    """The two numbers of "a ± b" or "(a ± b)e-9". The second is empty if there is no ±."""
    first, *rest = re.split(r"±|\+/?-(?=\s*[\d.])", text)
    if not rest:
        return text, ""
    if len(rest) > 1 or len(text) > _LONGEST:
        raise InputError("is not a number")
    if first.lstrip().startswith("(") and ")" in rest[0]:
        second, _, exponent = rest[0].partition(")")
        return first.lstrip()[1:] + exponent, second + exponent
    first, second = _with_exponent(first), _with_exponent(rest[0])
    marked = ["e" in each.lower() for each in (first, second)]
    if marked[0] != marked[1] and not second.endswith("%") and all(map(is_number, (first, second))):
        value, error = (Printed.read(tidied(each, lambda: True)).value for each in (first, second))
        if not 1e-5 * value < error < 3 * value:
            raise InputError("is ambiguous: its exponent may be meant for both; add brackets")
    return first, second


def _with_exponent(text: str) -> str:
    """Without spaces and footnote marks, and with a power of ten as an e."""
    if len(text) > _LONGEST:
        raise InputError("is not a number")
    if _CLEAN.fullmatch(text):
        return text
    text = re.sub("[\u207a\u207b]?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+", r"^\g<0>", text)
    text = re.sub("[\u2212\u2013]", "-", unicodedata.normalize("NFKC", text))
    text = re.sub(rf"{_VERDICT}|\^?[*†‡]+$", "", text.strip())
    text = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))|(?<!\d)\s|\s(?!\d)", "", text)
    text = re.sub(r"^10\^", "1e", re.sub(r"\^\(([-+]?\d+)\)", r"^\1", text)).removeprefix("+")
    text = re.sub(r"[xX\u00d7*\u00b7\u22c5]10(\^|\*\*|(?=-))|(?<=\d)[dD](?=[-+\d])", "e", text)
    return "inf" if text.lower() in ("inf", "infinity", "infinite", "∞") else text
