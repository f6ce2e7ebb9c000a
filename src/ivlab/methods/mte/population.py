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

QUADRATURE_NODES = 32  # exact for polynomials of degree below 64
PROBABILITY_ROUNDING = 1e-12  # how far quadrature may take a probability outside [0, 1]

# Impossible rows stay, at this weight, so that y always shows its whole range.
NEGLIGIBLE_PROBABILITY = 1e-300

# The key in a table's `attrs` under which `mte_population` names its column of probabilities.
POPULATION = "ivlab_population"


def mte_population(
    design: pd.DataFrame,
    *,
    m0: TrueResponse,
    m1: TrueResponse,
    value_range: tuple[float, float] = (0, 1),
) -> pd.DataFrame:
    """The joint distribution of the instruments, `d`, and a `y` that is one end of `value_range`.

    Bounds depend on y only through its means, so two values lose nothing. The mean of y among the
    treated is that of m1 over u up to the propensity, and among the untreated that of m0 over the
    rest. Pass the result to `mte_bounds` with weights="probability". The table is marked as a
    population in its `attrs`, so its bounds come without sampling error.

    Args:
        design: A row per value of the instruments and covariates, with its `probability` and its
            `propensity`.
        m0: The true untreated response m0(u, design), given a u for each row. It is integrated
            exactly if it is a polynomial of degree below 64.
        m1: The true treated response.
        value_range: The lowest and highest possible outcome.

    Returns:
        Four rows for each of the design's, one for each `d` and `y`, with their `probability`.

    Examples:
        >>> import ivlab
        >>> import pandas as pd
        >>> design = pd.DataFrame({"z": [0, 1], "probability": 0.5, "propensity": [0.2, 0.6]})
        >>> table = ivlab.mte_population(design, m0=lambda u, rows: u, m1=lambda u, rows: 1 - u)
        >>> table.query("z == 1").round(2)
           z  probability  propensity  d    y
        1  1         0.04         0.6  0  0.0
        3  1         0.16         0.6  0  1.0
        5  1         0.09         0.6  1  0.0
        7  1         0.21         0.6  1  1.0
    """
    design = as_frame(design)
    probability = _probability_column(design, "probability")
    propensity = _probability_column(design, "propensity")
    low, high = checks.finite_vector("value_range", checks.interval("value_range", value_range))

    # Those with treatment d have u from `start` to `start + width`.
    arms = [(m0, propensity, 1 - propensity), (m1, np.zeros_like(propensity), propensity)]
    nodes, node_weights = leggauss(QUADRATURE_NODES)
    parts = []
    for d, (response, start, width) in enumerate(arms):
        values = [response(start + width * (node + 1) / 2, design) for node in nodes]
        mean = node_weights @ np.reshape(values, (len(nodes), -1)) / 2
        chance_of_high = (mean - low) / (high - low)
        if not (np.abs(chance_of_high - 0.5) <= 0.5 + PROBABILITY_ROUNDING).all():
            raise InputError(f"m{d} leaves value_range, {low:g} to {high:g}. Widen the range.")

        mass = probability * width
        parts.append(design.assign(d=d, y=low, probability=mass * (1 - chance_of_high)))
        parts.append(design.assign(d=d, y=high, probability=mass * chance_of_high))

    table = pd.concat(parts, ignore_index=True)
    table["probability"] = table.probability.clip(lower=NEGLIGIBLE_PROBABILITY)
    table.attrs[POPULATION] = "probability"
    return table


def is_population_table(data: pd.DataFrame, weights: str | None) -> bool:
    """Whether these data come from `mte_population`, and are weighted by its probabilities.

    Rows drawn from the table inherit its mark, but they are a sample and are not weighted so.
    """
    return isinstance(weights, str) and data.attrs.get(POPULATION) == weights


def _probability_column(design: pd.DataFrame, name: str) -> Array:
    column = find_column(design, name, "design")
    return checks.unit_points(name, numbers(column, "design"))
