"""A column of results or of flags as a laboratory reports it, in any dtype."""

import decimal
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kstats._typing import BoolArray, FloatArray
from kstats._validation.containers import as_categorical
from kstats._validation.data import numeric_array, real_array
from kstats._validation.labels import row_name
from kstats._validation.notation import Entry, Side, parse, parse_flag
from kstats._validation.refusals import not_numbers
from kstats._validation.rounding import as_typed, epsilon

SIDES: tuple[Side, ...] = get_args(Side)
MEASURED, BELOW, ABOVE, BETWEEN, MISSING = range(len(SIDES))
_READABLE = (str, bytes, numbers.Real, decimal.Decimal, np.bool_, type(None))


@dataclass(eq=False)
class ReportedColumn:
    """A column's numbers, and the side of each on which the value lies."""

    column: pd.Series
    name: str
    sides: NDArray[np.int8]  # positions in `SIDES`
    first: FloatArray  # the value, the limit, or the start of a range. A bare word has NaN
    second: FloatArray  # the end of a range
    eps: float
    unit: str = ""
    marks: dict[str, str] = field(default_factory=dict)  # a text that shows each decimal mark
    words: dict[str, str] = field(default_factory=dict)  # a bare word for each kind of limit
    thousands: BoolArray | bool = False  # where a point, as in 1.234, may not be a decimal mark

    def refuse(self, rows: BoolArray | bool, fault: str) -> None:
        """Raise an error about the first of these rows, if there are any."""
        _refuse(self.column, self.name, rows, fault)

    def check_points(self, others: list["ReportedColumn"]) -> None:
        """Refuse 1.234 among decimal commas: in this column, or elsewhere if it shows no mark."""
        witnesses = [self] if self.marks else others
        if comma := next((each.marks[","] for each in witnesses if "," in each.marks), None):
            self.refuse(self.thousands, f"is ambiguous beside {comma!r}: {_which_mark('point')}")


def read_results(column: pd.Series, name: str, mark: str | None) -> ReportedColumn:
    """Numbers and text as results. `mark` is the decimal mark, if the user has said which it is."""
    values, codes, texts = _split(column, name, logical=False)
    entries = list(map(parse, texts))

    def rows(test: Callable[[Any], object]) -> BoolArray:
        return np.asarray(np.array([*(bool(test(x)) for x in entries), False])[codes])

    _refuse(
        column,
        name,
        rows(lambda entry: entry is None),
        "is not a number, a limit such as '<0.5' or a word such as 'ND'. Correct it; or if it "
        "marks a missing value, name it in read_csv(na_values=). Leave out columns of labels and "
        "rows of units, and pass flags as below=",
    )
    known = [entry for entry in entries if entry is not None]
    readings = (x.numbers.get(mark or ".") or min(x.numbers.values(), default=()) for x in known)
    ends = [(*reading, np.nan, np.nan)[:2] for reading in readings]
    first, second = np.array([*ends, (np.nan, np.nan)]).T
    sides = np.array([*(SIDES.index(entry.side) for entry in known), MEASURED], np.int8)[codes]
    sides[(codes < 0) & np.isnan(values)] = MISSING
    first = np.where(codes < 0, values, first[codes])
    read = ReportedColumn(column, name, sides, first, second[codes], epsilon(column))
    for entry, text in zip(known, texts, strict=True):
        if len(entry.numbers) == 1:
            read.marks.setdefault(min(entry.numbers), text)
        if entry.limit:
            read.words.setdefault(entry.limit, text)

    if mark is None:
        read.thousands = rows(_is_ambiguous)
        commas = np.array([*("," in text for text in texts), False])[codes]
        read.refuse(read.thousands & commas, f"is ambiguous: {_which_mark('comma')}")
    elif read.marks and mark not in read.marks:
        [shown] = read.marks.values()
        fault = f"stands beside {shown!r}, which is not written with decimal={mark!r}"
        read.refuse(rows(_is_ambiguous), f"{fault}. Give all columns one decimal mark")
    read.refuse(np.isinf(first) | np.isinf(read.second), "is not finite. Write a limit as '>200'")
    read.refuse(first > read.second, "is a range that ends before it starts. Correct it")
    units = {entry.unit: text for entry, text in zip(known, texts, strict=True) if entry.numbers}
    read.unit = unit = next(filter(None, units), "")
    if unit:
        other = rows(lambda entry: entry.numbers and entry.unit != unit) | ~np.isnan(values)
        read.refuse(other, f"is not in the unit of {units[unit]!r}. Bring the column to one unit")
    return read


def read_flags(column: pd.Series, name: str, side: int, needed: BoolArray) -> NDArray[np.int8]:
    """Where flags put each value: a yes on this `side`, and a qualifier on the side that it names.

    `needed` marks the rows that have a number, and so cannot do without their flag.
    """
    values, codes, texts = _split(column, name, logical=True)
    flags = list(map(parse_flag, texts))
    as_number = {True: 1, False: 0, None: np.inf}
    answers = np.array([*(as_number.get(flag, np.nan) for flag in flags), np.nan])[codes]  # type: ignore[arg-type]
    values = np.where(codes < 0, values, answers)
    _refuse(
        column,
        name,
        ~(np.isnan(values) | (values == 0) | (values == 1)),
        "is not a Boolean, 0 or 1, or a qualifier such as '<', 'U' or 'J'. Pass Booleans, as from "
        "flags.isin([...])",
    )
    named = [SIDES.index(flag) if isinstance(flag, str) else MEASURED for flag in flags]
    sides = np.array([*named, MEASURED], np.int8)[codes]
    if (values == 0).any():  # where a no is spelt out, a blank is not one
        blank = (sides == MISSING) | ((codes < 0) & np.isnan(values))
        fault = "does not say whether the number is a value or a limit. Fill in the flag"
        _refuse(column, name, blank & needed, fault)
    sides[sides == MISSING] = MEASURED
    sides[values == 1] = side
    return sides


def _split(
    column: pd.Series, name: str, *, logical: bool
) -> tuple[FloatArray, NDArray[np.intp], list[str]]:
    """A column's numbers, with NaN for text; the codes of its text, or -1; and the distinct texts.

    Booleans are numbers only in a `logical` column.
    """
    column = as_categorical(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels, places = column.cat.categories.to_numpy(), column.cat.codes.to_numpy()
        column = pd.Series(pd.api.extensions.take(levels, places, allow_fill=True), column.index)
    is_flag = f"{name} holds Booleans. If they are flags, pass them as below= or above=."
    if column.dtype.kind in "biuf":
        if column.dtype.kind == "b" and not logical:
            raise TypeError(is_flag)
        values = numeric_array(column, name)
        values = as_typed(values) if values.dtype.kind == "f" else real_array(values, name)
        return values, np.full(len(values), -1), []
    objects = np.where(column.isna(), np.array(None), column.to_numpy(object))
    kinds = set(map(type, objects))
    if not logical and kinds & {bool, np.bool_}:
        raise TypeError(is_flag)
    if others := {kind for kind in kinds if not issubclass(kind, _READABLE)}:
        row = next(i for i, entry in enumerate(objects) if type(entry) in others)
        raise not_numbers(objects[row], f"{name}, in {row_name(column.index, row)},", "")
    distinct: dict[str | bytes, int] = {}  # pandas.factorize would end a text at a NUL
    found = (
        distinct.setdefault(x, len(distinct)) if isinstance(x, (str, bytes)) else -1
        for x in objects
    )
    codes = np.fromiter(found, np.intp, len(objects))
    texts = [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in distinct]
    values = np.full(len(objects), np.nan)
    values[codes < 0] = real_array(objects[codes < 0], name)
    return values, codes, texts


def _is_ambiguous(entry: Entry) -> bool:
    return len(set(entry.numbers.values())) > 1


def _which_mark(mark: str) -> str:
    return (
        f"its {mark} may be a decimal mark, or may set off thousands. Say which the decimal mark "
        "is, with decimal=',' or decimal='.'"
    )


def _refuse(column: pd.Series, name: str, rows: BoolArray | bool, fault: str) -> None:
    if count := np.count_nonzero(rows):
        row = int(np.argmax(rows))
        entry = column.iloc[row : row + 1].tolist()[0]
        shown = "the blank" if pd.isna(entry) else repr(entry)
        others = f" {count:,} rows have this fault." if count > 1 else ""
        where = row_name(column.index, row)
        raise ValueError(f"In {name}, {where}, {shown} {fault}.{others}")
