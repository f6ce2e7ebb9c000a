"""A population design as a table of probabilities, which `mte_bounds` takes like any data."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import leggauss

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.inputs.column_types import numbers
from ivlab.inputs.columns import as_frame, find_column
from ivlab.numerics.linalg import Array

TrueResponse = Callable[[Array, pd.DataFrame], Array]


def mte_population(
    design: pd.DataFrame,
    *,
    m0: TrueResponse,
    m1: TrueResponse,
    value_range: tuple[float, float] = (0, 1),
) -> pd.DataFrame:
    """The joint distribution of the instruments, `d`, and a `y` that is one end of `value_range`.

    Bounds depend on y only through its means, so two values lose nothing. Pass the result to
    `mte_bounds` with weights="probability".

    Args:
        design: A row per value of the instruments and covariates, with its `probability` and its
            `propensity`.
        m0: The true untreated response m0(u, design), given a u for each row. It is integrated
            exactly if it is a polynomial of degree below 64.
        m1: The true treated response.
        value_range: The lowest and highest possible outcome.
    """
    design = as_frame(design)
    mass, propensity = (
        checks.unit_points(name, numbers(find_column(design, name, "design"), "design"))
        for name in ("probability", "propensity")
    )
    low, high = checks.finite_vector("value_range", checks.interval("value_range", value_range))
    nodes, weights = leggauss(32)
    arms = [(m0, propensity, 1 - propensity), (m1, 0 * propensity, propensity)]
    parts = []
    for d, (response, start, width) in enumerate(arms):
        values = [response(start + width * (node + 1) / 2, design) for node in nodes]
        chance = (weights @ np.reshape(values, (len(nodes), -1)) / 2 - low) / (high - low)
        if not (np.abs(chance - 0.5) <= 0.5 + 1e-12).all():
            raise InputError(f"m{d} leaves value_range, {low:g} to {high:g}. Widen the range.")
        parts.append(design.assign(d=d, y=low, probability=mass * width * (1 - chance)))
        parts.append(design.assign(d=d, y=high, probability=mass * width * chance))
    table = pd.concat(parts)
    # Null rows stay, at a negligible weight, so that y always shows its whole range.
    return table.assign(probability=table.probability.clip(lower=1e-300)).reset_index(drop=True)
