"""Why some data is not numbers, and what to do about it."""

import itertools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kstats._validation.notation import is_censored

# As people and spreadsheets write numbers: 1.234,5  1 234  (12)  −3  $4  5 %  6e-3  <0.1
# `re` compiles these on first use, which keeps them out of the import time.
_NUMBER = r"[\s'(<>≤≥+\-−$€£¥]*(?:\d[\d\s.,'’]*|[.,]\d+)(?:[eE][+-]?\d+)?[\s)%\-$€£¥]*"
_THOUSANDS = r"[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"
_DECIMAL_COMMA = r"[\d.\s]*,\d+(?:[eE][+-]?\d+)?"
_LIMIT = r"(?i)\s*[<>≤≥]=?\s*(?:[+\-−]?[.,]?\d|[a-z]{2,4}\s*$).*"


def not_numbers(example: Any, name: str, way_out: str) -> TypeError:
    """The error for data that holds this value, or values of this type."""
    kind = example if isinstance(example, type) else type(example)
    such_as = "" if example is kind else f" such as {example}"
    if isinstance(example, (str, bytes)):
        fault = f"text such as {_text(example)!r}. {_how_to_read(_text(example))}"
    elif issubclass(kind, (str, bytes)):
        fault = "text. Read non-detects such as '<0.5' with df.mvn.censored(), and convert the rest"
    elif issubclass(kind, (complex, np.complexfloating)):
        fault = f"complex values{such_as}. Take the real part or the modulus first"
    elif any(word in kind.__name__.lower() for word in ("date", "time", "period", "nattype")):
        fault = f"dates or durations{such_as}. Convert it to a number of days or seconds first"
    elif hasattr(example, "toarray"):
        fault = "a sparse matrix. Convert it first with toarray()"
    elif issubclass(kind, np.void):
        fault = f"records{such_as}. Take one field, or convert it first with pandas.DataFrame"
    else:
        fault = f"{kind.__name__} values{such_as}. Convert it to numbers first"
    return TypeError(f"{name} holds {fault}{way_out}.")


def clearest_example(array: NDArray[Any], first: Any) -> Any:
    """One stray word makes text of a whole column in a file: find that word, not a number."""
    if not isinstance(first, (str, bytes)):
        return first
    words = []
    for entry in dict.fromkeys(x for x in array.flat if isinstance(x, (str, bytes))):
        try:
            float(entry)
        except ValueError:
            words.append(entry)
    # Whatever else is wrong, advice must not lead to dropping the censored values.
    return censored_example(words) or next(iter(words), first)


def censored_example(entries: Iterable[Any]) -> str | None:
    """The first text that puts a value beyond a limit, if one of the first few thousand does."""
    texts = (_text(entry) for entry in entries if isinstance(entry, (str, bytes)))
    return next(filter(_looks_censored, itertools.islice(texts, 5_000)), None)


def is_misread(column: pd.Series) -> bool:
    """Whether text, perhaps among numbers, is a column of quantities and not of categories.

    It is if most of its distinct entries spell numbers or non-detects, and some spell numbers.
    """
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind not in "OU":
        return False
    distinct = column.dropna().astype(object).unique()[:1000]
    if not any(isinstance(entry, str) for entry in distinct):
        return False
    others = [entry for entry in distinct if not re.fullmatch(_NUMBER, str(entry))]
    if len(others) == len(distinct):
        return False
    return sum(not is_censored(entry) for entry in others) < len(distinct) / 2


def _text(entry: Any) -> str:
    return entry.decode(errors="replace") if isinstance(entry, bytes) else str(entry)


def _looks_censored(text: str) -> bool:
    return bool(re.fullmatch(_LIMIT, text)) or is_censored(text)


def _how_to_read(text: str) -> str:
    if _looks_censored(text):
        return (
            "Such a value is censored, and to drop it or to guess it would bias the results. Read "
            "the column with df.mvn.censored(), or make it the outcome of "
            "IntervalRegression.from_formula"
        )
    digits = text.strip().lstrip("+-")
    if re.fullmatch(_THOUSANDS, digits):
        how = "read_csv(thousands=',')"
        # Either option would accept 1,234, and the wrong one is off by a factor of 1,000.
        if re.fullmatch(_DECIMAL_COMMA, digits):
            how += " or read_csv(decimal=','), whichever the comma means"
    elif re.fullmatch(_DECIMAL_COMMA, digits):
        how = "read_csv(decimal=',', thousands='.')" if "." in digits else "read_csv(decimal=',')"
    elif not any(map(str.isdigit, text)):
        how = f"pandas.to_numeric, or read_csv(na_values={[text]}) if that marks a missing value"
    else:
        how = "pandas.to_numeric"
    return f"Convert it first, for example with {how}"
