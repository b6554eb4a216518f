"""Columns that a formula would misread.

Both engines make a dummy of each distinct text or date. Numbers that a file left as text would
become hundreds of regressors without a word.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from kstats._validation import check_size, column_name, numeric_array, position
from kstats._validation.refusals import is_misread

MAX_COLUMNS = 2_000

QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`""")
_CALLEE = re.compile(r"[\w.]*(?=\s*$)")
_INSPECTED = re.compile(r"\s*[.\[<>=!]")  # what follows a column that is not used as a quantity


def mention(label: Any) -> str:
    """A pattern for the ways in which a formula names a column."""
    if not isinstance(label, str):
        return re.escape(f"Q({label})")
    word = re.escape(label)
    return rf"""Q\(\s*["']{word}["']\s*\)|`{word}`|(?<!\w){word}(?!\w)"""


def check_columns(frame: pd.DataFrame, text: str) -> None:
    """Refuse columns that are empty, or that would make dummies by accident or too many."""
    for label, column in frame.items():
        calls = _enclosing_calls(label, text)
        if calls & {"", "I", "C"} and column.isna().all():
            cause = (
                f"Every value of {column_name(label)} is missing" if len(column) else "It is empty"
            )
            raise ValueError(f"No row is left to fit in the data. {cause}.")
        is_time = pd.api.types.infer_dtype(column).startswith(("date", "time", "period"))
        if ("" in calls and is_time) or (calls & {"", "I"} and is_misread(column)):
            _refuse(label, column)
        if "C" in calls or ("" in calls and column.dtype.kind not in "biuf"):
            what = f"The number of categories in {column_name(label)}"
            check_size(column.nunique(), MAX_COLUMNS, what, "Merge some, or leave it out.")


@contextmanager
def explained(frame: pd.DataFrame, text: str, names: Collection[str]) -> Iterator[None]:
    """Replace an engine's failure by its cause, if that is a misread or an absent column.

    `names` are the caller's variables that the formula uses.
    """
    try:
        yield
    except Exception:
        for label, column in frame.items():
            if _enclosing_calls(label, text) - {"C"} and is_misread(column):
                _refuse(label, column)
        for term in map(str.strip, re.split("[+*:]", re.sub(r"\(.*\)", "()", text))):
            if term.isidentifier() and term not in names:
                position(frame.columns, term, "formula")
        raise


def _refuse(label: Any, column: pd.Series) -> None:
    term = label if isinstance(label, str) and label.isidentifier() else f"Q({label!r})"
    numeric_array(column, column_name(label), way_out=f". For categories, write C({term})")


def _enclosing_calls(label: Any, text: str) -> set[str]:
    """The innermost function around each use of a column, and "" for a use outside any."""
    found, quotes = set(), [quote.span() for quote in QUOTED.finditer(text)]
    for use in re.finditer(mention(label), text):
        before, calls = text[: use.start()], []
        quoted = any(start < use.start() < end for start, end in quotes)
        if quoted or before.rstrip().endswith(("=", ".")) or _INSPECTED.match(text, use.end()):
            continue
        for bracket in re.finditer("[()]", before):
            if bracket[0] == "(":
                calls += _CALLEE.findall(before[: bracket.start()])[:1]
            else:
                calls = calls[:-1]
        found.add(next(filter(None, reversed(calls)), ""))
    return found
