"""What a laboratory writes in one cell: a number, a limit, a range, or a word for a non-detect.

docs/guide/detection.md has the table of these forms. The patterns are text, which `re` compiles on
first use, and so they stay out of the import time.
"""

import re
from typing import Literal, NamedTuple, TypeAlias

Side: TypeAlias = Literal["measured", "below", "above", "between", "missing"]

# Not Unicode's compatibility forms, which would make 103 of 10³, and 0.51 of 0.5 with a footnote.
_PLAIN: dict[int, str] = {
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # full width
    **dict.fromkeys(map(ord, "≤≦⩽﹤˂"), "<"),
    **dict.fromkeys(map(ord, "≥≧⩾﹥˃"), ">"),
    **dict.fromkeys(map(ord, "−–‐‑"), "-"),
    **dict.fromkeys(map(ord, "×·⋅"), "x"),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"), ""),
    ord("’"): "'",
}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "null")  # as in pandas.read_csv

_POWER = r" ?e(?=[+-]?\d)| ?[x*] ?10 ?\^"
_NUMERAL = rf"[+-]?(?:\d(?:[\d.,']| (?=\d))*|[.,]\d+)(?:(?:{_POWER})[+-]?\d+)?"
_UNIT = r"%|pp[mbt]|[^\W\d]+ ?/ ?\d* ?[^\W\d]+(?:\^?\d)?|[mμunp]m"
_NUMBERED = (
    rf"(?P<before>\D*?) ?(?P<first>{_NUMERAL})(?: ?(?:-|to) ?(?P<second>{_NUMERAL}))?"
    rf" ?(?P<unit>{_UNIT})?(?P<after>\D*)"
)

# These match text without its spaces and punctuation.
_LESS, _MORE = "<=?|=<|lt|lessthan|below|under", ">=?|=>|gt|(?:greater|more)than|above|over"
_DETECTION = "l?lod|[mi]?dl|ld|nwg|detection(?:limit)?|limitofdetection"
_QUANTIFICATION = (
    "l?lo?q|[mp]?ql|[ml]?rl|lor|bg|reportinglimit|quanti(?:fic|t)ation(?:limit)?"
    "|limitofquanti(?:fic|t)ation"
)
_NOT_DETECTED = (
    f"(?:{_LESS})(?:the)?(?:{_DETECTION})|l?lod|<?nd|nn|tnd|bm?dl?|blo?d"
    "|(?:(?:target)?not|none?|un)detect(?:ed|able)?"
)
_NOT_QUANTIFIED = f"(?:{_LESS})(?:the)?(?:{_QUANTIFICATION})|l?loq|nq|b[qr]l|bl?lo?q"
_BELOW = f"{_LESS}|{_NOT_DETECTED}|{_NOT_QUANTIFIED}|oor<"
_ABOVE = f"{_MORE}|(?:{_MORE})(?:the)?ul(?:o?q)?|ulo?q|alo?q|aql|tntc|oor>"
_UNDETECTED, _ESTIMATED = "uj?", "j"  # the qualifiers that may follow a number


class Entry(NamedTuple):
    """What a text says."""

    side: Side
    numbers: dict[str, tuple[float, ...]]  # under each decimal mark with which they can be read
    unit: str = ""
    limit: str = ""  # which limit a word without a number refers to, if it says


def parse(text: str) -> Entry | None:
    """The meaning of a result, or None if it has none that is sure."""
    if re.fullmatch(r"\d+\.(?!\d{3}$)\d+", text):  # most cells, which need no more than this
        return Entry("measured", {".": (float(text),)})
    text = _plain(text)
    if text in _MISSING:
        return Entry("missing", {})
    if not (match := re.fullmatch(_NUMBERED, text)):
        word = _squeezed(text)
        limits = {"detection": _NOT_DETECTED, "quantification": _NOT_QUANTIFIED}
        limit = next((name for name, words in limits.items() if re.fullmatch(words, word)), "")
        side = _side_of(word)
        return side and Entry(side, {}, limit=limit)
    numerals = [numeral for numeral in match.group("first", "second") if numeral]
    if len(numerals) == 2:
        side = None if match["before"] or match["after"] else "between"
    else:
        side = _qualified(match["before"], match["after"])
    read = {mark: tuple(_number(numeral, mark) for numeral in numerals) for mark in ".,"}
    numbers = {mark: values for mark, values in read.items() if all(x == x for x in values)}
    return Entry(side, numbers, match["unit"] or "") if side and numbers else None


def parse_flag(text: str) -> Side | bool | None:
    """The side that a qualifier names, or a yes or a no, or None if it is none of those."""
    word = _squeezed(text := _plain(text))
    if text in _MISSING:
        return "missing"
    if re.fullmatch(r"1(?:[.,]0+)?|t|true|y|yes", text):
        return True
    if re.fullmatch(r"0(?:[.,]0+)?|f|false|n|no", text):
        return False
    if re.fullmatch(rf"=|{_ESTIMATED}[+bd]?|[bde]|detect(?:ed)?", word):
        return "measured"
    return "below" if re.fullmatch(_UNDETECTED, word) else _side_of(word)


def is_censored(text: object) -> bool:
    """Whether this is text that puts a value below or above a limit."""
    if not isinstance(text, str) or re.fullmatch(f"{_LESS}|{_MORE}", _squeezed(_plain(text))):
        return False  # alone, "under" and ">" are as likely to be categories
    entry = parse(text)
    return entry is not None and entry.side in ("below", "above")


def _plain(text: str) -> str:
    if not text.isascii():
        text = re.sub("[⁰¹²³⁴-⁹⁻⁺]+", lambda raised: "^" + raised[0].translate(_RAISED), text)
        text = text.translate(_PLAIN)
    text = " ".join(text.casefold().split()).replace("&lt;", "<").replace("&gt;", ">")
    return text.removeprefix("'")  # with which a spreadsheet is told that a cell is text


def _squeezed(text: str) -> str:
    return re.sub(r"[ ./_()\[\]:-]", "", text)


def _side_of(word: str) -> Side | None:
    if re.fullmatch(_BELOW, word):
        return "below"
    return "above" if re.fullmatch(_ABOVE, word) else None


def _qualified(before: str, after: str) -> Side | None:
    """The side of its number on which the text around it puts a value."""
    if not before and not after:
        return "measured"
    if before.endswith("-"):  # as in "- 3" or "ND - 3", which may or may not be negative
        return None
    word, qualifier = _squeezed(before), _squeezed(after)
    if before in ("", "=", "e"):  # the US Geological Survey writes E before an estimate
        if re.fullmatch(_UNDETECTED, qualifier):
            return "below"
        return "measured" if after.strip() == "" or qualifier == _ESTIMATED else None
    if re.fullmatch(rf"(?:{_BELOW})(?:{_LESS}|=|@|at)?|u", word):
        allowed = f"|{_UNDETECTED}|{_DETECTION}|{_QUANTIFICATION}|{_NOT_DETECTED}"
        return "below" if re.fullmatch(allowed, qualifier) else None
    return "above" if re.fullmatch(rf"(?:{_ABOVE})(?:{_MORE})?", word) and not qualifier else None


def _number(numeral: str, mark: str) -> float:
    """The value of a numeral with this decimal mark, or NaN if it is not well formed with that."""
    digits, *power = re.split(_POWER, numeral)
    whole, _, fraction = digits.partition(mark)
    is_grouped = re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*", whole)
    if is_grouped and not power:
        whole = whole.replace(is_grouped[1], "")
    if not re.fullmatch(r"[+-]?\d*\|\d*", f"{whole}|{fraction}"):
        return float("nan")
    return float(f"{whole}.{fraction}e{power[0] if power else 0}")
