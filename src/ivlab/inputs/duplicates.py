"""Telling duplicates of an observation from observations that agree by chance.

Only the rows' values are looked at, and never their weights.

If duplicates were taken as independent, a rule for tuning would read their shared noise as
signal: cross-validation, for one, would predict a row from its own copy.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import Design, Residualizer

MIN_DUPLICATION = 1.02  # rows per distinct row; less is too little to affect tuning
MAX_CHANCE_MATCHES = 0.1  # per row; with more, equal rows are no evidence of duplication


def duplicate_labels(
    residualizer: Residualizer, controls: Design, y: Array, x: Array, z: Design
) -> Array | None:
    """Label the duplicates of each observation, so that rules for tuning count it once.

    A duplicate is a row equal to another in y, x, z, the controls and the fixed effects.

    Args:
        residualizer: Supplies the fixed effects.
        controls: Shape (n, c).
        y: Shape (n,).
        x: Shape (n, p).
        z: Shape (n, k), dense or sparse.

    Returns:
        Integers from 0, of shape (n,), equal within each set of duplicates. None means "treat all
        observations as independent".
    """
    n_rows = len(y)
    n_values = max(_count_distinct(y), _count_distinct(x[:, 0]))  # at most the distinct rows
    if n_rows < MIN_DUPLICATION * n_values:
        return None

    if sparse.issparse(z):
        z = _row_hash(z)

    y_labels = _row_labels(y)
    rest_labels = _row_labels(x, z, _row_hash(controls), _row_hash(residualizer.effects.members))
    labels = _row_labels(y_labels, rest_labels)
    _, distinct = np.unique(labels, return_index=True)

    # How many equals a row would have by chance, if y were independent of the other columns.
    same_y = _mean_matches(y_labels[distinct])
    same_rest = _mean_matches(rest_labels[distinct])
    chance_matches = same_rest * same_y / len(distinct)
    if chance_matches >= MAX_CHANCE_MATCHES:
        return None  # in data this coarse, equal rows prove nothing

    return labels if n_rows >= MIN_DUPLICATION * len(distinct) else None


def duplicates_sentence(labels: Array) -> str:
    """Tell the reader of a summary what was done about duplicates."""
    n_copies = len(labels) - (labels.max() + 1)
    return (
        f"{n_copies:,} rows are exact copies of others. Any automatic tuning counts a row and its "
        "copies once, and a leniency instrument leaves them out together. If they are separate "
        "observations, set the tuning yourself; clusters with a label for each row also part them "
        "in folds and likelihoods."
    )


def _count_distinct(values: Array) -> int:
    return int(np.count_nonzero(np.diff(np.sort(values)))) + 1


def _row_hash(design: Design) -> Array:
    """One number per row, without making a wide design dense: a fixed, irregular projection."""
    return sparse.csr_array(design) @ np.cos(np.arange(design.shape[1]) ** 1.5)


def _row_labels(*columns: Array) -> Array:
    """An integer from 0 for each row, shared by the rows that are equal in all the columns."""
    rows = pd.DataFrame(np.column_stack(columns))
    labels, _ = pd.factorize(pd.util.hash_pandas_object(rows, index=False))
    return labels


def _mean_matches(labels: Array) -> float:
    """How many other rows have a row's label, on average: sum_g n_g (n_g - 1) / n."""
    group_sizes = np.bincount(labels)
    return float(group_sizes @ (group_sizes - 1) / len(labels))
