"""The same data, in each container, dtype and formula engine, give every entry the same answer.

A public call joins by being listed in `entries`, and a new container by being listed here.
"""

import functools
import inspect
import io
import re
import sys
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tests.integration.entries import (
    BY_FORMULA,
    CLEAN,
    COV,
    ENTRIES,
    ON_ARRAYS,
    ON_PARAMETERS,
    ON_PARTITIONS,
    XZ,
    numbers,
)
from tests.test_public_api import public_calls

TABLES = {
    "complete": CLEAN,
    "holes": CLEAN.assign(
        x=CLEAN["x"].mask(CLEAN.index % 20 == 3), age=CLEAN["age"].mask(CLEAN.index == 9)
    ),
}


def through(kind, frame, **options):
    file = io.BytesIO()
    getattr(frame, f"to_{kind}")(file, **{"write_index" if kind == "stata" else "index": False})
    file.seek(0)
    return getattr(pd, f"read_{kind}")(file, **options)


def decimals(frame):
    return frame.map(lambda entry: None if pd.isna(entry) else Decimal(entry))


def compressed(frame):
    """As Stata's ``compress`` leaves it: bytes and floats."""
    whole = (frame.fillna(0) % 1 == 0).all()
    return frame.astype({name: "Int8" if whole[name] else "float32" for name in frame})


def sparse_integers(frame):
    def sparse(column):
        known = column.dropna().astype(int).astype(pd.SparseDtype(int, np.nan))
        return known.reindex(frame.index)

    return frame.assign(**{name: sparse(frame[name]) for name in ("w", "s", "age")})


def awkward(array):
    array = np.flip(np.flip(array).astype(array.dtype.newbyteorder(">"), order="C"))
    array.flags.writeable = False
    return array


FRAMES = {
    "nullable CSV": lambda d: through("csv", d, dtype_backend="numpy_nullable"),
    "Arrow CSV": lambda d: through("csv", d, dtype_backend="pyarrow"),
    "Excel objects": lambda d: through("excel", d, dtype=object),
    "Parquet decimals": lambda d: through("parquet", decimals(d)),
    "Arrow decimals": lambda d: through("parquet", decimals(d), dtype_backend="pyarrow"),
    "objects with NA": lambda d: d.astype(object).where(d.notna(), pd.NA),
    "float32": lambda d: d.astype("float32"),
    "float16": lambda d: d.astype(dict.fromkeys(["x", "z", "y", "low", "age"], "float16")),
    "Stata": lambda d: through("stata", compressed(d)),
    "small nullable": compressed,
    "small Arrow": lambda d: through("parquet", compressed(d), dtype_backend="pyarrow"),
    "unsigned and logical": lambda d: d.astype({"w": "uint8", "g": "uint64", "s": bool}),
    "sparse integers": sparse_integers,
    "sparse": lambda d: d.astype(pd.SparseDtype(float)),
    "repeated index": lambda d: d.set_axis(["é", "<b>"] * (len(d) // 2) + ["é"] * (len(d) % 2)),
}
ARRAYS = {
    "list with None": lambda a: np.where(np.isnan(a), None, a).tolist(),
    "big-endian, read-only and reversed": awkward,
    "masked": lambda a: np.ma.array(np.nan_to_num(a, nan=-999), mask=np.isnan(a)),
}
OTHER_FRAMES = {
    "Polars": pl.from_pandas,
    "Polars decimals": lambda d: pl.from_pandas(d).cast(pl.Decimal(12, 4)),
    "small Polars": lambda d: pl.from_pandas(compressed(d)),
    "Arrow": lambda d: ArrowTable(pa.table(compressed(d))),
}
PARAMETERS = {
    "list": lambda a: a.tolist(),
    "float32": lambda a: a.astype("float32"),
    "awkward": awkward,
    "nullable": lambda a: (pd.Series if a.ndim == 1 else pd.DataFrame)(a, dtype="Float32"),
    "Polars": lambda a: pl.Series(a) if a.ndim == 1 else pl.DataFrame(a, ["x", "z"]),
}
# The parameters through which numbers come in from a user's files.
DATA = """
    data table chunk x points starts t endog exog by vector weights lower upper mean cov loc shape
    scale matrices
"""


class Arrays:
    """Hands out the columns and the tables of a frame in another container."""

    def __init__(self, frame, convert=np.asarray):
        self.frame, self.convert = frame, convert

    def __getitem__(self, key):
        return self.convert(self.frame[key].to_numpy())


class ArrowTable:
    """Hands out the columns and the tables of an Arrow table."""

    def __init__(self, table):
        self.table = table

    def __getitem__(self, key):
        return self.table[key] if isinstance(key, str) else self.table.select(key)


def outcome(entry, data):
    """The numbers, or None if a missing value is refused in so many words."""
    try:
        return numbers(ENTRIES[entry](data))
    except Exception as error:
        if re.search("is nan|is missing|has a missing", str(error), re.IGNORECASE):
            return None
        raise


@functools.cache
def expected(entry, table, labelled):
    found = outcome(entry, TABLES[table] if labelled else Arrays(TABLES[table]))
    assert table != "complete" or np.isfinite(found).any()
    return found


def check_same(entries, table, data, labelled=True):
    for entry in entries:
        found, wanted = outcome(entry, data), expected(entry, table, labelled)
        assert (found is None) == (wanted is None), entry
        if wanted is not None:
            np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12, err_msg=entry)


def test_every_public_call_that_takes_data_is_listed():
    reached = set()
    sys.setprofile(lambda frame, event, argument: reached.add(frame.f_code))
    try:
        for call in ENTRIES.values():
            call(CLEAN)
        for call in ON_PARAMETERS.values():
            call([0.25, 0.75], COV)
        for call in ON_PARTITIONS.values():
            call(dd.from_pandas(CLEAN, 1))
    finally:
        sys.setprofile(None)
    wanted = {
        name: inspect.unwrap(call).__code__
        for name, call in public_calls()
        if re.match(r"(\w+Accessor|GroupBy|Window)\.", name)
        or inspect.signature(call).parameters.keys() & DATA.split()
    }
    assert len(wanted) > 150
    unlisted = {name for name, code in wanted.items() if code not in reached}
    # The scale of cov_params is a factor.
    assert unlisted == {"CumulantsResults.cov_params"}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", FRAMES)
def test_frames(form, table):
    frame = FRAMES[form](TABLES[table])
    before = frame.copy()
    check_same(ENTRIES, table, frame)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", ["list with None", "big-endian, read-only and reversed"])
def test_arrays(form, table):
    check_same(ON_ARRAYS, table, Arrays(TABLES[table], ARRAYS[form]), labelled=False)


def test_formulas_on_big_endian_columns():
    check_same(BY_FORMULA, "holes", {k: awkward(x.to_numpy()) for k, x in TABLES["holes"].items()})


@pytest.mark.parametrize("table", TABLES)
def test_masked_entries_are_missing_values(table):
    check_same(ON_ARRAYS, table, Arrays(TABLES[table], ARRAYS["masked"]))


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", OTHER_FRAMES)
def test_frames_of_other_libraries(form, table):
    check_same(ON_ARRAYS, table, OTHER_FRAMES[form](TABLES[table]))


@pytest.fixture(scope="module")
def by_patsy():
    """Fix the right answers before the engine changes."""
    return [expected(entry, table, True) for entry in BY_FORMULA for table in TABLES]


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", FRAMES | OTHER_FRAMES)
def test_formulas_under_each_engine(form, table, by_patsy, engine):
    frame = (FRAMES | OTHER_FRAMES)[form](TABLES[table])
    check_same(BY_FORMULA, table, getattr(frame, "table", frame))


@pytest.mark.parametrize("form", ["Stata", "small nullable", "small Arrow"])
def test_partitions(form):
    frame = dd.from_pandas(FRAMES[form](TABLES["holes"]), 3)
    for entry, call in ON_PARTITIONS.items():
        found = numbers(call(frame).compute(scheduler="sync"))
        np.testing.assert_allclose(found, expected(entry, "holes", True), 1e-9, err_msg=entry)


@pytest.mark.parametrize("form", PARAMETERS)
def test_parameters(form):
    given = np.array([0.25, 0.75]), np.array(COV)
    for entry, call in ON_PARAMETERS.items():
        found = call(*map(PARAMETERS[form], given))
        np.testing.assert_allclose(numbers(found), numbers(call(*given)), 1e-9, err_msg=entry)


def test_blank_rows_change_nothing():
    blank = through("csv", CLEAN.reindex([*range(48), -1, -2]))
    by_row = {entry for entry in ENTRIES if re.match("along rows|rolling|expanding|ewm", entry)}
    for entry in ENTRIES.keys() - by_row:
        found, wanted = outcome(entry, blank), expected(entry, "complete", True)
        if found is not None:
            np.testing.assert_allclose(found[found == found], wanted, rtol=1e-9, err_msg=entry)


@pytest.mark.parametrize(
    "convert", [ARRAYS["masked"], awkward, pl.Series, lambda a: pa.array(a, from_pandas=True)]
)
def test_group_keys_in_any_container(convert):
    keys = CLEAN["w"].where(CLEAN["w"] > 1).to_numpy()
    found = CLEAN[XZ].kstat.groupby(convert(keys)).kstat(2)
    np.testing.assert_allclose(found, CLEAN[XZ].groupby(keys).var())
