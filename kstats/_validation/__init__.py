"""The one input check. Public functions call it once; the layers below trust their arguments."""

# What this module imports, it exports.
# mypy: implicit-reexport
# ruff: noqa: F401

from kstats._validation.arguments import (
    as_choice,
    as_integer,
    as_multi_index,
    as_workers,
    check_size,
)
from kstats._validation.data import (
    Table,
    as_labels,
    check_finite,
    column_name,
    frame_columns,
    numeric_array,
    numeric_part,
    real_array,
    real_table,
)
from kstats._validation.labels import by_label, is_label, listed, named_column, position, split_off
from kstats._validation.matrices import as_covariance, as_square
from kstats._validation.weights import as_frequencies, as_row_weights, as_weight_type, as_weights
