"""From columns to the matrices of a model: dummies, fixed effects, controls and instruments.

Each column becomes a `Block` of one or more named columns. A categorical column with too many
levels for dummies has *high cardinality*: as a control it is absorbed, and as an instrument it is
replaced by a leave-out mean. A redundant dummy is dropped with a warning, since the user did not
choose it. Other collinearity is, as a rule, an error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.column_types import categories, group_codes, is_categorical, numbers
from ivlab.inputs.duplicates import duplicate_labels
from ivlab.inputs.roles import MAX_NAMES_SHOWN, quoted_names
from ivlab.numerics.effects import memberships
from ivlab.numerics.index import leave_out_means
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import Design, Residualizer

MAX_DUMMIES = 500  # the levels of one column, beyond which it has high cardinality
MAX_EFFECTS_PER_ROW = 0.1  # with more, standard errors can be over 5% too small


@dataclass(frozen=True)
class Block:
    """Named columns, of shape (n, len(names)). A categorical column's dummies are sparse."""

    names: list[str]
    values: Design


def names_in(blocks: list[Block]) -> list[str]:
    return [name for block in blocks for name in block.names]


def is_binary(columns: Array) -> Array:
    """Which of the k columns of an (n, k) array hold only zeros and ones."""
    return ((columns == 0) | (columns == 1)).all(axis=0)


def encode(columns: list[pd.Series], role: str) -> tuple[list[Block], list[pd.Series]]:
    """Make a block of each column, and set aside the columns of high cardinality."""
    blocks = []
    high_cardinality = []
    for column in columns:
        if not is_categorical(column, role):
            blocks.append(Block([str(column.name)], numbers(column, role)[:, None]))
        elif column.nunique() > MAX_DUMMIES:
            high_cardinality.append(column)
        else:
            blocks.append(_dummies(column))
    return blocks, high_cardinality


def _dummies(column: pd.Series) -> Block:
    """A dummy for each level but the first."""
    labels = categories(column)
    if len(labels.categories) == 1:  # as after a filter; it is then dropped as a redundant dummy
        return Block([str(column.name)], np.zeros((len(column), 1)))

    names = [f"{column.name}[{level}]" for level in labels.categories[1:]]
    return Block(names, memberships([labels.codes], len(column))[:, 1:])


def absorbed_factors(absorbed: list[pd.Series], clusters: Array | None) -> list[Array]:
    """Each absorbed column's codes, of shape (n,), with a warning if the effects are too many.

    Effects that use up a share s of the rows shrink the residuals by about sqrt(1 - s), and the
    standard errors with them. A factor that is nested in the clusters does not count towards s,
    and nor do levels with one row.
    """
    if not absorbed:
        return []

    factors = [group_codes(column, "absorb") for column in absorbed]
    n_rows = len(factors[0])
    n_effects = 0
    for column, codes in zip(absorbed, factors, strict=True):
        level_sizes = np.bincount(codes)
        n_singletons = int((level_sizes == 1).sum())
        if 0 < n_singletons < n_rows:
            warn(
                f"absorb: {n_singletons:,} levels of {column.name!r} have one row, which tells "
                "nothing."
            )
        if clusters is None or not _is_nested(codes, clusters):
            n_effects += len(level_sizes) - n_singletons

    share = n_effects / n_rows
    if MAX_EFFECTS_PER_ROW < share < 1:
        warn(
            f"absorb: the effects use up {share:.0%} of the rows, so a standard error can be "
            f"{1 - np.sqrt(1 - share):.0%} too small. Cluster by the factor with the most levels."
        )
    return factors


def _is_nested(codes: Array, clusters: Array) -> bool:
    """Whether each level of a factor lies within one cluster."""
    cluster_of_level = np.empty(codes.max() + 1, clusters.dtype)
    cluster_of_level[codes] = clusters  # any one of the level's clusters
    return bool((clusters == cluster_of_level[codes]).all())


def add_controls(
    residualizer: Residualizer, blocks: list[Block], has_effects: bool, intercept: bool
) -> tuple[Residualizer, Block]:
    """Extend a residualizer to partial out the controls.

    Args:
        residualizer: With the weights and fixed effects, but no controls yet.
        blocks: The controls, in the user's order.
        has_effects: Whether effects are absorbed. If so, a redundant numeric control is dropped
            as a dummy is. If not, it is an error.
        intercept: Whether the model has a constant, so that a constant control is an error.

    Returns:
        The new residualizer, and the controls that were kept. Both keep the user's order.
    """
    n_rows = len(residualizer.weights)
    names = names_in(blocks)
    if not names:
        return residualizer, Block([], np.empty((n_rows, 0)))

    numeric, dummies, is_dummy = _numeric_and_dummies(blocks, n_rows, intercept)
    residualizer = residualizer.with_controls(numeric, dummies)

    # The residualizer puts numeric controls first. The user's j-th control is at positions[j].
    positions = np.argsort(np.argsort(is_dummy, kind="stable"))
    is_kept = np.asarray(residualizer.to_control_coef[positions].any(axis=1))
    is_refused = ~is_kept & ~is_dummy
    if is_refused.any() and not has_effects:
        first = int(is_refused.argmax())
        raise _collinearity_error("controls", names[first], names[:first])
    dropped = _warn_of_dropped("controls", names, is_kept)

    kept = positions[is_kept]
    residualizer = replace(
        residualizer,
        to_control_coef=residualizer.to_control_coef[kept],
        means=residualizer.means[kept],
    )
    controls = sparse.hstack([sparse.csr_array(numeric), dummies], format="csr")[:, kept]
    return residualizer, Block([name for name in names if name not in dropped], controls)


def _numeric_and_dummies(
    blocks: list[Block], n_rows: int, intercept: bool
) -> tuple[Array, sparse.csr_array, Array]:
    """Stack the numeric controls and the dummies apart, and mark which columns were dummies."""
    numeric = [np.empty((n_rows, 0))]
    dummies = [sparse.csr_array((n_rows, 0))]
    is_dummy = []
    for block in blocks:
        has_dummies = sparse.issparse(block.values) or bool(is_binary(block.values)[0])
        is_dummy += [has_dummies for _ in block.names]
        if has_dummies:
            dummies.append(sparse.csr_array(block.values))
            continue
        if intercept:
            checks.require_variation(block.values, "controls", block.names[0])
        numeric.append(block.values)

    return np.hstack(numeric), sparse.hstack(dummies, format="csr"), np.array(is_dummy)


def leave_out_instrument(
    column: pd.Series,
    endogenous: Block,
    y: Array,
    controls: Design,
    residualizer: Residualizer,
    cluster_name: str,
) -> Block:
    """Replace an instrument of high cardinality, such as a case's judge, by leave-out means.

    Row i's instrument is the weighted mean of residualised x over the other rows of its category.
    2SLS on so many dummies would be biased towards OLS, since x_i would enter its own instrument.
    `leave_out_means` says which rows are left out together with row i.

    Args:
        column: The n categories.
        endogenous: The p regressors that need an instrument.
        y: Shape (n,). With the controls, it serves only to recognise duplicates.
        controls: Shape (n, c).
        residualizer: With the controls and effects.
        cluster_name: The column that errors are clustered by, for the warning.

    Returns:
        An instrument for each regressor, of shape (n, p).
    """
    codes = group_codes(column, "z")
    n_categories = codes.max() + 1
    if n_categories > len(codes) / 2:
        raise InputError(
            f"z: column {column.name!r} has {n_categories:,} categories, too many for "
            f"{len(codes):,} rows. Group them, or make the column numeric."
        )
    warn(
        f"z: {column.name!r} has {n_categories:,} categories, so the instrument is the mean of "
        f"{quoted_names(endogenous.names)} over each one's other rows, net of any controls and "
        f"effects. Errors are clustered by {cluster_name!r}."
    )

    x = endogenous.values
    duplicates = duplicate_labels(residualizer, controls, y, x, codes)
    means = np.column_stack(
        [leave_out_means(residualizer, regressor, codes, duplicates) for regressor in x.T]
    )

    # Residuals sum to zero within an absorbed group, such as a small court. That alone relates a
    # row negatively to the others there, which would pass for a first stage.
    covariances = residualizer.inner(means, residualizer.residualize(x)).diagonal()
    if (covariances <= 0).any():
        raise InputError(f"z: the categories of {column.name!r} are unrelated to x in this sample.")
    return Block([f"{column.name}[mean {name}]" for name in endogenous.names], means)


def without_redundant(
    block: Block,
    role: str,
    residualizer: Residualizer,
    absorbed_names: Sequence[str],
    control_names: Sequence[str],
) -> Block:
    """Require the regressors or instruments to have full rank, given the controls and effects.

    A redundant dummy among the instruments is dropped, provided that some instrument remains. Any
    other redundant column is an error, so the regressors come back whole or not at all.
    """
    names = block.names
    columns = block.values
    may_drop = is_binary(columns) & (role == "z")
    for name, values, is_optional in zip(names, columns.T, may_drop, strict=True):
        if not is_optional or len(names) == 1:
            checks.require_variation(values, role, name)

    # Of collinear columns the last is the redundant one, so those that may be dropped go last.
    order = np.argsort(may_drop, kind="stable")
    _, transform = residualizer.orthonormal(columns[:, order])
    is_kept = np.asarray(transform[np.argsort(order)].any(axis=1))
    if is_kept.all():
        return block

    is_refused = ~is_kept & ~may_drop if is_kept.any() else ~is_kept
    if is_refused.any():
        first = int(is_refused.argmax())
        if absorbed_names and is_explained(columns[:, [first]], residualizer.without_controls()):
            raise InputError(
                f"{role}: the effects of {quoted_names(absorbed_names)} swallow "
                f"{names[first]!r}, which does not vary within them. Absorb less."
            )
        earlier = [*absorbed_names, *control_names, *names[:first]]
        raise _collinearity_error(role, names[first], earlier)

    _warn_of_dropped(role, names, is_kept)
    return Block(np.array(names)[is_kept].tolist(), columns[:, is_kept])


def is_explained(column: Array, residualizer: Residualizer) -> bool:
    """Whether residualising leaves no variation in a column of shape (n, 1)."""
    return bool(residualizer.is_collinear(column, residualizer.residualize(column))[0])


def _collinearity_error(role: str, name: str, earlier: list[str]) -> InputError:
    suspects = quoted_names(earlier[-MAX_NAMES_SHOWN:])
    return InputError(f"{role}: column {name!r} is collinear with {suspects}. Leave one out.")


def _warn_of_dropped(role: str, names: list[str], is_kept: Array) -> list[str]:
    """Tell the user which columns were dropped, and return their names."""
    dropped = [name for name, keep in zip(names, is_kept, strict=True) if not keep]
    if dropped:
        warn(f"{role}: dropped {quoted_names(dropped)}, as redundant given the rest of the model.")
    return dropped
