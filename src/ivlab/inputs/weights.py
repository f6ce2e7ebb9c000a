"""What a column of weights means. The user says which, by `weights_type`; the values never do.

Sampling weights say how much of the population each row represents. They have no scale, so they are
made to average one, and each row remains one observation.

Frequency weights say how many identical observations each row stands for. The rows are repeated
that many times, so every result is that of the repeated rows by construction.
"""

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.inputs.column_types import numbers
from ivlab.inputs.columns import ColumnsByRole
from ivlab.numerics.linalg import Array

WEIGHTS_TYPES = ("sampling", "frequency")

# Repeated rows take memory: a few gigabytes at this many, in a model with a few columns.
MAX_REPEATED_ROWS = 20_000_000


def are_frequencies(weights_type: object) -> bool:
    """Check the argument `weights_type`, and say whether it asks for frequency weights."""
    checks.choice("weights_type", weights_type, WEIGHTS_TYPES)
    return weights_type == "frequency"


def sampling_weights(column: pd.Series) -> Array:
    """The n weights, scaled to average one. Equal weights become exactly one."""
    weights = _non_negative(column)
    if weights.min() == weights.max():
        return np.ones(len(weights))

    # Scaling down first keeps the sum finite. A power of two does so without rounding, and the last
    # digit matters: multinomial draws from these weights can depend on it.
    _, exponent = np.frexp(weights.max())
    relative = np.ldexp(weights, -exponent)
    return relative / relative.mean()


def frequencies(column: pd.Series) -> Array:
    """The n counts, as floats that are known to be whole."""
    counts = _non_negative(column)

    is_fractional = counts != counts.round()
    if is_fractional.any():
        position = np.argmax(is_fractional)
        raise InputError(
            f"weights: frequency weights count rows, but column {column.name!r}, row "
            f"{column.index[position]} is {counts[position]}. For weights that are not counts, "
            "use weights_type='sampling'."
        )

    return counts


def with_rows_repeated(by_role: ColumnsByRole) -> ColumnsByRole:
    """Every column with each row repeated as often as its frequency weight, and no weights."""
    column = by_role["weights"][0]
    counts = frequencies(column)
    if counts.sum() > MAX_REPEATED_ROWS:
        raise InputError(
            f"weights: the frequencies in {column.name!r} add up to {counts.sum():,.0f} rows, and "
            f"this method can repeat at most {MAX_REPEATED_ROWS:,}. If they are a survey's totals, "
            "use weights_type='sampling'."
        )

    positions = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
    repeated: ColumnsByRole = {}
    for role, columns in by_role.items():
        repeated[role] = [column.iloc[positions] for column in columns]

    repeated["weights"] = []
    return repeated


def _non_negative(column: pd.Series) -> Array:
    weights = numbers(column, "weights")
    if (weights < 0).any():
        row = column.index[np.argmax(weights < 0)]
        raise InputError(f"weights: column {column.name!r}, row {row} is negative. Drop it.")

    return weights
