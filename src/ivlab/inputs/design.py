"""From columns to the matrices of a model: dummies, fixed effects, controls and instruments.

Each column becomes a `Block` of one or more named columns. A categorical column with too many
levels for dummies has *high cardinality*: as a control it is absorbed, and as an instrument it is
replaced by a leave-out fit. A redundant dummy is dropped with a warning, since the user did not
choose it. Other collinearity is, as a rule, an error.

A function that takes `choices` appends a sentence to it for each thing that it decides.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.column_types import (
    categories,
    group_codes,
    is_categorical,
    numbers,
    rounding_error,
)
from ivlab.inputs.roles import MAX_NAMES_SHOWN, quoted_names
from ivlab.numerics.design_matrices import dense, is_binary
from ivlab.numerics.effects import is_nested
from ivlab.numerics.leave_out import leniency_instruments
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import Design, Residualizer

MAX_DUMMIES = 500  # the levels of one column, beyond which it has high cardinality
MAX_KEPT_DUMMIES = 2000  # the same on request; their Gram matrix is dense, and is factorised
MAX_EFFECTS_PER_ROW = 0.1  # with more, standard errors can be over 5% too small


@dataclass(frozen=True)
class Block:
    """Named columns.

    Attributes:
        names: One for each of the k columns.
        values: Shape (n, k). Dummies are sparse, whether the user made them or `encode` did.
        rounding: Shape (k,): each column's `rounding_error`.
    """

    names: list[str]
    values: Design
    rounding: Array

    @classmethod
    def exact(cls, names: list[str], values: Design) -> "Block":
        """Columns that storage has not rounded."""
        return cls(names, values, np.zeros(len(names)))

    def select(self, is_kept: Array) -> "Block":
        names = [name for name, keep in zip(self.names, is_kept, strict=True) if keep]
        return Block(names, self.values[:, is_kept], self.rounding[is_kept])


def names_in(blocks: list[Block]) -> list[str]:
    return [name for block in blocks for name in block.names]


def joined(blocks: list[Block]) -> Block:
    """The blocks side by side: a CSR matrix if they have several dummies, and otherwise dense."""
    n_dummies = sum(len(block.names) for block in blocks if sparse.issparse(block.values))
    if n_dummies > 1:
        values = _sparse_stack([block.values for block in blocks])
    else:
        values = np.hstack([dense(block.values) for block in blocks])
    return Block(names_in(blocks), values, np.concatenate([block.rounding for block in blocks]))


def _sparse_stack(designs: list[Design]) -> sparse.csr_array:
    return sparse.hstack([sparse.csc_array(design) for design in designs], format="csc").tocsr()


def announce(sentence: str, choices: list[str]) -> None:
    """Warn of a decision now, and keep it for the summary."""
    warn(sentence)
    choices.append(sentence)


def encode(
    columns: list[pd.Series], role: str, choices: list[str], max_dummies: int = MAX_DUMMIES
) -> tuple[list[Block], list[pd.Series]]:
    """Make a block of each column, and set aside the columns of high cardinality."""
    blocks = []
    high_cardinality = []
    for column in columns:
        is_untyped = column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype)
        if not is_categorical(column, role):
            blocks.append(_numeric_or_dummy(column, role))
            if is_untyped:
                choices.append(f"{role}: {column.name!r} was read as numbers, not as categories.")
            continue

        n_levels = column.nunique()
        if is_untyped:
            choices.append(
                f"{role}: {column.name!r} was read as {n_levels:,} categories. Convert it if "
                "numbers are meant."
            )
        if n_levels > max_dummies:
            high_cardinality.append(column)
        else:
            blocks.append(dummies_of(column))
    return blocks, high_cardinality


def numeric_block(column: pd.Series, role: str) -> Block:
    """One dense column of numbers."""
    values = numbers(column, role)
    return Block([str(column.name)], values[:, None], np.array([rounding_error(column, values)]))


def _numeric_or_dummy(column: pd.Series, role: str) -> Block:
    """One column: sparse if it holds only zeros and ones, and otherwise dense."""
    # Testing the column in its own type spares converting hundreds of dummies to floats.
    values = column.to_numpy() if column.dtype.kind in "biuf" else numbers(column, role)
    rows = np.flatnonzero(values != 0)
    if (values[rows] != 1).any():
        return numeric_block(column, role)

    column_starts = [0, len(rows)]
    dummy = sparse.csc_array((np.ones(len(rows)), rows, column_starts), shape=(len(values), 1))
    return Block.exact([str(column.name)], dummy)


def dummies_of(column: pd.Series) -> Block:
    """A dummy for each level but the first."""
    labels = categories(column)
    if len(labels.categories) == 1:  # as after a filter; it is then dropped as a redundant dummy
        return Block.exact([str(column.name)], sparse.csc_array((len(column), 1)))

    names = [f"{column.name}[{level}]" for level in labels.categories[1:]]
    rows = np.flatnonzero(labels.codes)
    positions = (rows, labels.codes[rows] - 1)
    dummies = sparse.csc_array((np.ones(len(rows)), positions), (len(column), len(names)))
    return Block.exact(names, dummies)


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
        if clusters is None or not is_nested(codes, clusters):
            n_effects += len(level_sizes) - n_singletons

    share = n_effects / n_rows
    if MAX_EFFECTS_PER_ROW < share < 1:
        warn(
            f"absorb: the effects use up {share:.0%} of the rows, so a standard error can be "
            f"{1 - np.sqrt(1 - share):.0%} too small. Cluster by the factor with the most levels."
        )
    return factors


def add_controls(
    residualizer: Residualizer,
    blocks: list[Block],
    has_effects: bool,
    intercept: bool,
    choices: list[str],
) -> tuple[Residualizer, Block]:
    """Extend a residualizer to partial out the controls.

    Args:
        residualizer: With the weights and fixed effects, but no controls yet.
        blocks: The controls, in the user's order.
        has_effects: Whether effects are absorbed. If so, a redundant numeric control is dropped
            as a dummy is. If not, it is an error.
        intercept: Whether the model has a constant, so that a constant control is an error.
        choices: The decisions so far.

    Returns:
        The new residualizer, and the controls that were kept. Both keep the user's order.
    """
    n_rows = len(residualizer.weights)
    names = names_in(blocks)
    if not names:
        return residualizer, Block.exact([], np.empty((n_rows, 0)))

    numeric, dummies, is_dummy = _numeric_and_dummies(blocks, n_rows, intercept)
    rounding = np.concatenate([block.rounding for block in blocks])
    residualizer = residualizer.with_controls(numeric, dummies, rounding[~is_dummy])

    # The residualizer puts numeric controls first. The user's j-th control is at positions[j].
    positions = np.argsort(np.argsort(is_dummy, kind="stable"))

    # A redundant control gets no coefficient, so its row of `to_control_coef` is zero.
    is_kept = np.asarray(residualizer.to_control_coef[positions].any(axis=1))
    is_refused = ~is_kept & ~is_dummy
    if is_refused.any() and not has_effects:
        first = int(is_refused.argmax())
        raise _collinearity_error("controls", names[first], names[:first])
    _announce_dropped("controls", names, is_kept, choices)

    kept = positions[is_kept]
    residualizer = replace(
        residualizer,
        to_control_coef=residualizer.to_control_coef[kept],
        means=residualizer.means[kept],
        control_rounding=residualizer.control_rounding[kept],
    )
    controls = Block(names, _sparse_stack([block.values for block in blocks]), rounding)
    return residualizer, controls if is_kept.all() else controls.select(is_kept)


def _numeric_and_dummies(
    blocks: list[Block], n_rows: int, intercept: bool
) -> tuple[Array, sparse.csr_array, Array]:
    """Stack the numeric controls and the dummies apart, and mark which columns were dummies."""
    numeric = [np.empty((n_rows, 0))]
    dummies = [sparse.csc_array((n_rows, 0))]
    is_dummy = []
    for block in blocks:
        has_dummies = sparse.issparse(block.values)
        is_dummy += [has_dummies for _ in block.names]
        if has_dummies:
            dummies.append(block.values)
            continue
        if intercept:
            checks.require_variation(block.values, "controls", block.names[0])
        numeric.append(block.values)

    return np.hstack(numeric), _sparse_stack(dummies), np.array(is_dummy)


def leniency_block(
    column: pd.Series,
    judges: Array,
    endogenous: Block,
    residualizer: Residualizer,
    copies: Array | None,
    choices: list[str],
) -> Block:
    """Replace an instrument of high cardinality, such as a case's judge, by UJIVE's instrument.

    2SLS on so many dummies would be biased towards OLS, since x_i would enter its own instrument.
    `leniency_instruments` says which rows are left out together with row i.

    Args:
        column: The n categories.
        judges: Their codes, from 0.
        endogenous: The p regressors that need an instrument.
        residualizer: With the controls and effects.
        copies: The rows' `duplicate_labels`.
        choices: The decisions so far.

    Returns:
        An instrument for each regressor, of shape (n, p).
    """
    n_categories = judges.max() + 1
    if n_categories > len(judges) / 2:
        raise InputError(
            f"z: column {column.name!r} has {n_categories:,} categories, too many for "
            f"{len(judges):,} rows. Group them, or make the column numeric."
        )
    announce(
        f"z: {column.name!r} has {n_categories:,} categories, so the instrument is the mean of "
        f"{quoted_names(endogenous.names)} over each one's other rows, less the same leave-out fit "
        "on any controls and effects alone (UJIVE). For another, pass it as a numeric column.",
        choices,
    )

    x = endogenous.values
    instruments = leniency_instruments(residualizer, judges, x, copies)
    choices.extend(instruments.choices)

    # The true first stage has a positive covariance with x, so any other is noise or rounding.
    net_x = residualizer.residualize(x)
    covariances = residualizer.inner(instruments.values, net_x).diagonal()
    variances = residualizer.inner(net_x, net_x).diagonal()
    if (covariances <= checks.RELATIVE_ROUNDING * variances).any():
        raise InputError(f"z: the categories of {column.name!r} are unrelated to x in this sample.")

    names = [f"{column.name}[mean {name}]" for name in endogenous.names]
    return Block.exact(names, instruments.values)


def without_redundant(
    block: Block,
    role: str,
    residualizer: Residualizer,
    absorbed_names: Sequence[str],
    control_names: Sequence[str],
    choices: list[str],
) -> Block:
    """Require the regressors or instruments to have full rank, given the controls and effects.

    A redundant dummy among the instruments is dropped, provided that some instrument remains. Any
    other redundant column is an error, so the regressors come back whole or not at all.
    """
    names = block.names
    columns = block.values
    may_drop = is_binary(columns) & (role == "z")
    for position, name in enumerate(names):
        if not may_drop[position] or len(names) == 1:
            checks.require_variation(dense(columns[:, position : position + 1]), role, name)

    is_kept = residualizer.are_independent(columns, block.rounding)
    if is_kept.all():
        return block

    is_refused = ~is_kept
    if is_kept.any():
        is_refused &= ~may_drop

    if is_refused.any():
        first = int(is_refused.argmax())
        refused = block.select(np.arange(len(names)) == first)
        if absorbed_names and is_explained(refused, residualizer.without_controls()):
            beyond_rounding = " by more than its rounding" if refused.rounding.any() else ""
            raise InputError(
                f"{role}: the effects of {quoted_names(absorbed_names)} swallow "
                f"{names[first]!r}, which does not vary within them{beyond_rounding}. Absorb less."
            )
        earlier = [*absorbed_names, *control_names, *names[:first]]
        raise _collinearity_error(role, names[first], earlier)

    _announce_dropped(role, names, is_kept, choices)
    return block.select(is_kept)


def is_explained(column: Block, residualizer: Residualizer) -> bool:
    """Whether residualising leaves nothing but rounding error of a block with one column."""
    return not residualizer.are_independent(dense(column.values), column.rounding)[0]


def _collinearity_error(role: str, name: str, earlier: list[str]) -> InputError:
    suspects = quoted_names(earlier[-MAX_NAMES_SHOWN:])
    return InputError(f"{role}: column {name!r} is collinear with {suspects}. Leave one out.")


def _announce_dropped(role: str, names: list[str], is_kept: Array, choices: list[str]) -> None:
    dropped = [name for name, keep in zip(names, is_kept, strict=True) if not keep]
    if dropped:
        sentence = (
            f"{role}: dropped {quoted_names(dropped)}, as redundant given the rest of the model."
        )
        announce(sentence, choices)
