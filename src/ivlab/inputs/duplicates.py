"""Telling copies of an observation from observations that agree by chance."""

import numpy as np
import pandas as pd
from scipy import sparse

from ivlab.inputs.checks import MAX_PLAIN_REPEATS
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import Design, Residualizer

NEGLIGIBLE = 1.02  # rows per distinct row
MAX_TWINS = 0.1  # that a row may have by chance


def _labels(*columns: Array) -> Array:
    rows = pd.DataFrame(np.column_stack(columns))
    return pd.factorize(pd.util.hash_pandas_object(rows, index=False))[0]


def _others_alike(labels: Array) -> float:
    """How many other rows have a row's label, on average."""
    sizes = np.bincount(labels)
    return float(sizes @ (sizes - 1) / len(labels))


def copy_labels(
    residualizer: Residualizer, controls: Design, y: Array, x: Array, z: Array
) -> Array | None:
    """A number from 0 that a row shares with its copies; None if it has none, or they hide.

    A whole weight stands for so many copies, and must give the estimate from repeated rows. Were
    those taken as independent, any rule for tuning would read their shared noise as signal.
    """
    values = max(np.count_nonzero(np.diff(np.sort(each))) + 1 for each in (y, x[:, 0]))
    if (residualizer.weights % 1).any() or residualizer.total_weight < NEGLIGIBLE * values:
        return None
    designs = controls, residualizer.effects.members
    mixes = [sparse.csr_array(each) @ np.cos(np.arange(each.shape[1]) ** 1.5) for each in designs]
    outcomes, others = _labels(y), _labels(x, z, *mixes)
    labels = _labels(outcomes, others)
    first = np.unique(labels, return_index=True)[1]
    twins = _others_alike(others[first]) * _others_alike(outcomes[first]) / len(first)
    if twins < MAX_TWINS:
        return labels if residualizer.total_weight >= NEGLIGIBLE * len(first) else None
    # Repeated rows of such coarse data look like a larger sample. Large weights must not.
    return np.arange(len(y)) if residualizer.total_weight > MAX_PLAIN_REPEATS * len(y) else None
