"""The sample that a method estimates from, and `checked_sample`, which builds it.

The model is y = h(x) + controls'beta + fixed effects + error, with excluded instruments z. A sample
has n rows, p regressors, k instruments and c controls, where k and c count each dummy.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ivlab.errors import InputError, warn
from ivlab.inputs import checks, design
from ivlab.inputs.column_types import categories, group_codes
from ivlab.inputs.columns import Columns, ColumnsByRole, complete_rows
from ivlab.inputs.design import Block
from ivlab.inputs.duplicates import duplicate_labels, duplicates_sentence
from ivlab.inputs.identifiers import warn_if_identifier
from ivlab.inputs.roles import (
    check_not_outcome,
    check_roles,
    dummies_that_split,
    excluded_instruments,
    quoted_names,
)
from ivlab.inputs.weights import are_frequencies, sampling_weights, with_rows_repeated
from ivlab.numerics import weighted
from ivlab.numerics.design_matrices import dense, is_binary
from ivlab.numerics.linalg import Array
from ivlab.numerics.linear_instruments import InstrumentBasis
from ivlab.numerics.residualizer import Design, Residualizer
from ivlab.numerics.strength import effective_f

CONTROLS_AT = ("zero", "mean")  # where the controls can be fixed when a curve is drawn
SPARE_ROWS = 3  # beyond a model's columns: for the constant, and to estimate a variance


@dataclass(frozen=True)
class Sample:
    """Checked data, in the user's units. Nothing has been partialled out of them yet.

    Attributes:
        y: The outcome, of shape (n,).
        regressors: Shape (n, p).
        instrument_design: The excluded instruments, of shape (n, k). It is a sparse CSR matrix if
            several of them are dummies.
        controls: Shape (n, c), and sparse if there are any. The constant is not among them.
        residualizer: The weights, the clusters, and the projection off the constant, the controls
            and the fixed effects.
        y_name: The outcome's name.
        x_names: A name for each column of `regressors`.
        z_names: A name for each column of `instruments`.
        control_names: A name for each column of `controls`.
        roles: The names of the columns under "absorb", "weights" and "clusters".
        index: The labels that the n rows have in the user's data.
        rows_dropped: How many other rows had a missing value or zero weight.
        choices: A sentence on each thing that was decided in preparing the data, for the summary.
        copies: Shape (n,), equal among the exact copies of a row; or None if there are none.
        leniency_names: Those of `z_names` that are leave-out fits of x, made from a category.
        exogenous_names: Those of `x_names` that were given under z too.
        categories: Under `categorical_x`, each categorical column of x or z, by name. Its column
            of `regressors` holds its codes, and `instruments` has its dummies.
    """

    y: Array
    regressors: Array
    instrument_design: Design
    controls: Design
    residualizer: Residualizer
    y_name: str
    x_names: tuple[str, ...]
    z_names: tuple[str, ...]
    control_names: tuple[str, ...]
    roles: dict[str, tuple[str, ...]]
    index: pd.Index
    rows_dropped: int
    choices: tuple[str, ...] = ()
    copies: Array | None = None
    leniency_names: tuple[str, ...] = ()
    exogenous_names: tuple[str, ...] = ()
    categories: dict[str, pd.Categorical] = field(default_factory=dict)

    @cached_property
    def instruments(self) -> Array:
        """The excluded instruments as a dense array, of shape (n, k). It is made on first use."""
        return dense(self.instrument_design)

    @cached_property
    def instrument_basis(self) -> InstrumentBasis:
        """An orthonormal basis of the instruments, net of the controls and effects."""
        return InstrumentBasis.of(self.residualizer, self.instrument_design)

    @property
    def x(self) -> Array:
        """The first regressor, which in most methods is the only one. Shape (n,)."""
        return self.regressors[:, 0]

    @property
    def weights(self) -> Array:
        """Shape (n,), averaging one. They are all one unless sampling weights were given."""
        return self.residualizer.weights

    @property
    def rows(self) -> int:
        return len(self.y)

    def points(self, at: Any, extrapolate: bool = False) -> Array:
        """The user's values of x, checked against its range, or a grid over that for None."""
        return checks.evaluation_points(self.x, self.x_names[0], at, extrapolate)

    @cached_property
    def distinct(self) -> Array:
        """The positions of the rows, less those that duplicate earlier ones."""
        if self.copies is None:
            return np.arange(self.rows)
        _, first_positions = np.unique(self.copies, return_index=True)
        return first_positions

    @property
    def observations(self) -> int:
        """The sample size for rules of tuning: the rows, counting duplicates once."""
        return len(self.distinct)

    @cached_property
    def independent(self) -> Residualizer:
        """The residualizer for tuning. If the user gave no clusters, duplicates form clusters."""
        if self.residualizer.clusters is not None or self.copies is None:
            return self.residualizer
        return replace(self.residualizer, clusters=self.copies)

    def first_stages(self) -> Iterator[Array]:
        """Yield the instruments of a linear first stage, and then those of a cubic one.

        The cubic has t, t^2 and t^3 for t = tanh(standardised z / 2), which keeps outliers from
        dominating the powers. Dummies get no powers. Each array has n rows, and is residualised
        and orthonormal. The second is computed only if it is asked for.
        """
        linear, _ = self.residualizer.orthonormal(self.instruments)
        yield linear

        bounded = self._bounded(self.instruments)
        non_binary = bounded[:, ~is_binary(self.instruments)]
        squares = non_binary**2
        powers = np.hstack([bounded, squares, squares * non_binary])
        cubic, _ = self.residualizer.orthonormal(powers)
        yield cubic

    @cached_property
    def first_stage_f(self) -> Array:
        """Each regressor's effective F (Montiel Olea and Pflueger 2013), of shape (p,).

        It is that of the linear first stage. If any regressor's is weak, each gets the larger of
        that and the cubic first stage's, since a nonlinear relation identifies a curve too.
        """
        return self.best_first_stage_f(enough=checks.WEAK_F)

    def best_first_stage_f(self, enough: float) -> Array:
        """`first_stage_f`, with the cubic first stage tried if any linear F is below `enough`."""
        regressors = self.residualizer.residualize(self.regressors)
        statistics = np.zeros(len(self.x_names))
        for candidates in self._effective_fs(regressors):
            statistics = np.maximum(statistics, candidates)
            if statistics.min() >= enough:
                break
        return statistics

    def _effective_fs(self, net_regressors: Array) -> Iterator[Array]:
        """The effective F in each of `first_stages`, without making dummies dense."""
        residualizer = self.residualizer
        z = self.instrument_design
        if not sparse.issparse(z):
            for instruments in self.first_stages():
                yield effective_f(residualizer, instruments, net_regressors)
            return

        yield effective_f(residualizer, self.instrument_basis, net_regressors)

        is_dummy = is_binary(z)
        if not is_dummy.all():
            bounded = self._bounded(dense(z[:, ~is_dummy]))
            powers = sparse.csr_array(np.hstack([bounded, bounded**2, bounded**3]))
            cubic = sparse.hstack([powers, z[:, is_dummy]], format="csr")
            yield effective_f(residualizer, InstrumentBasis.of(residualizer, cubic), net_regressors)

    def _bounded(self, columns: Array) -> Array:
        """The t of `first_stages`: tanh(standardised column / 2), which lies in (-1, 1)."""
        return np.tanh(weighted.standardized(columns, self.weights) / 2)


def checked_sample(
    data: Any,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    controls: Columns = (),
    absorb: Columns = (),
    weights: Columns = None,
    weights_type: str = "sampling",
    clusters: Columns = None,
    several_x: bool = False,
    categorical_x: bool = False,
    intercept: bool = True,
    functional: bool = False,
    keep_dummies: bool = False,
) -> Sample:
    """Select the user's columns, turn them into arrays, and check that a model can be fitted.

    Args:
        data: A data frame in which to look up names, or None if the roles hold arrays.
        y: The outcome.
        x: The regressors.
        z: The instruments. Categorical ones become dummies, or a leniency instrument.
        controls: Exogenous columns that enter linearly. Categorical ones become dummies, or are
            absorbed.
        absorb: Factors whose fixed effects are partialled out.
        weights: A weight for each row.
        weights_type: "sampling", or "frequency" for counts of repeated rows.
        clusters: Identifiers of the groups within which errors may be correlated.
        several_x: Whether the method takes more than one regressor.
        categorical_x: Whether one of several regressors may be categorical, if it is under z too.
        intercept: Whether to partial out a constant. Absorbed effects include one regardless.
        functional: Whether x and z are curves sampled on a grid. Their columns may then be
            collinear and outnumber the rows, and the first stage is not checked.
        keep_dummies: Whether the method can use `instrument_design` while it is sparse. An
            instrument then stays dummies up to `design.MAX_KEPT_DUMMIES` categories.

    Returns:
        The sample, on the rows that are complete and have positive weight.
    """
    roles = {
        "y": y,
        "x": x,
        "z": z,
        "controls": controls,
        "absorb": absorb,
        "weights": weights,
        "clusters": clusters,
    }
    by_role, rows_dropped = complete_rows(data, roles, categorical_x)
    check_roles(by_role, several_x)

    choices: list[str] = []
    weight_names = _names_of(by_role["weights"])
    if are_frequencies(weights_type) and weight_names:
        by_role = with_rows_repeated(by_role)
        choices.append(f"Each row counts as often as its frequency weight in {weight_names[0]}.")

    by_role["z"] = excluded_instruments(by_role, choices)

    control_blocks, high_cardinality = design.encode(by_role["controls"], "controls", choices)
    for column in high_cardinality:
        design.announce(
            f"controls: {column.name!r} has {column.nunique():,} categories, so it was absorbed.",
            choices,
        )
        by_role["absorb"].append(column)

    max_dummies = design.MAX_KEPT_DUMMIES if keep_dummies else design.MAX_DUMMIES
    z_blocks, judge_columns = design.encode(by_role["z"], "z", choices, max_dummies)
    if judge_columns and not by_role["clusters"]:
        by_role["clusters"] = judge_columns[:1]
        design.announce(
            f"Errors are clustered by {judge_columns[0].name!r}, since the rows of a category make "
            "each other's instruments. Give clusters to choose others.",
            choices,
        )

    names = {role: _names_of(columns) for role, columns in by_role.items()}
    names["weights"] = weight_names
    categorical = {}
    if categorical_x and len(by_role["x"]) > 1:
        categorical = _categorical_columns(by_role["z"], z_blocks, judge_columns, names["x"])
    regressors = design.joined([_regressor(column, categorical) for column in by_role["x"]])
    outcome = design.numeric_block(by_role["y"][0], "y")
    y_values = outcome.values[:, 0]

    rows_needed = checks.MIN_ROWS
    if not functional:
        n_controls = len(design.names_in(control_blocks))
        n_instruments = len(design.names_in(z_blocks))
        n_columns = n_controls + max(len(names["x"]), n_instruments)
        rows_needed = max(rows_needed, n_columns + SPARE_ROWS)
    checks.require_rows(len(y_values), rows_needed, "this model")
    checks.require_variation(y_values, "y", names["y"][0])

    residualizer, kept_controls = design.add_controls(
        _residualizer_without_controls(by_role, intercept),
        control_blocks,
        has_effects=bool(by_role["absorb"]),
        intercept=intercept,
        choices=choices,
    )

    # Copies are found in the columns as given, since a leniency instrument depends on the weights.
    judges = [group_codes(column, "z") for column in judge_columns]
    judge_blocks = [Block.exact(["judge"], codes[:, None]) for codes in judges]
    given_z = design.joined(z_blocks + judge_blocks)
    copies = duplicate_labels(
        residualizer, kept_controls.values, y_values, regressors.values, given_z.values
    )
    if copies is not None:
        choices.append(duplicates_sentence(copies))

    endogenous = _endogenous(regressors, names["z"])
    leniencies = [
        design.leniency_block(column, codes, endogenous, residualizer, copies, choices)
        for column, codes in zip(judge_columns, judges, strict=True)
    ]
    instruments = design.joined(z_blocks + leniencies) if leniencies else given_z

    if not functional:
        without_redundant = partial(
            design.without_redundant,
            residualizer=residualizer,
            absorbed_names=names["absorb"],
            control_names=kept_controls.names,
            choices=choices,
        )
        without_redundant(_with_dummies(regressors, categorical), "x")  # raises, or drops nothing
        instruments = without_redundant(instruments, "z")

    sample = Sample(
        y=y_values,
        regressors=regressors.values,
        instrument_design=instruments.values,
        controls=kept_controls.values,
        residualizer=residualizer,
        y_name=names["y"][0],
        x_names=names["x"],
        z_names=tuple(instruments.names),
        control_names=tuple(kept_controls.names),
        roles={role: names[role] for role in ("absorb", "weights", "clusters")},
        index=by_role["y"][0].index,
        rows_dropped=rows_dropped,
        choices=tuple(choices),
        copies=copies,
        leniency_names=tuple(design.names_in(leniencies)),
        exogenous_names=tuple(name for name in names["x"] if name in names["z"]),
        categories=categorical,
    )
    if functional:
        return sample

    _check_outcome(sample, outcome, {"z": z_blocks, "controls": control_blocks})
    _check_identifiers(sample, z_blocks)
    _check_first_stage(sample)
    return sample


def _names_of(columns: list[pd.Series]) -> tuple[str, ...]:
    return tuple(str(column.name) for column in columns)


def _categorical_columns(
    z_columns: list[pd.Series],
    z_blocks: list[Block],
    judge_columns: list[pd.Series],
    x_names: tuple[str, ...],
) -> dict[str, pd.Categorical]:
    """The columns of z that `design.encode` made into dummies, which have names of their own."""
    judge_names = _names_of(judge_columns)
    for column in judge_columns:
        if str(column.name) in x_names:
            raise InputError(
                f"x: {column.name!r} has {column.nunique():,} categories, too many for a curve in "
                "each. Group them, or absorb the column."
            )

    encoded = [column for column in z_columns if str(column.name) not in judge_names]
    return {
        str(column.name): categories(column)
        for column, block in zip(encoded, z_blocks, strict=True)
        if block.names != [str(column.name)]
    }


def _regressor(column: pd.Series, categorical: dict[str, pd.Categorical]) -> Block:
    """A regressor's numbers, or the codes of its categories."""
    name = str(column.name)
    if name in categorical:
        return Block.exact([name], categorical[name].codes[:, None].astype(float))
    return design.numeric_block(column, "x")


def _with_dummies(regressors: Block, categorical: dict[str, pd.Categorical]) -> Block:
    """The regressors with dummies in place of codes, whose order means nothing."""
    if not categorical:
        return regressors

    blocks = []
    for position, name in enumerate(regressors.names):
        if name in categorical:
            blocks.append(design.dummies_of(pd.Series(categorical[name], name=name)))
        else:
            blocks.append(regressors.select(np.arange(len(regressors.names)) == position))
    return design.joined(blocks)


def _residualizer_without_controls(by_role: ColumnsByRole, intercept: bool) -> Residualizer:
    """Gather the clusters, the fixed effects and the weights."""
    n_rows = len(by_role["y"][0])

    clusters = None
    if by_role["clusters"]:
        clusters = checks.cluster_codes(by_role["clusters"][0])

    factors = design.absorbed_factors(by_role["absorb"], clusters)
    if intercept and not factors:
        factors = [np.zeros(n_rows, np.int8)]  # the constant is a factor with one level

    weights = sampling_weights(by_role["weights"][0]) if by_role["weights"] else np.ones(n_rows)
    checks.warn_if_lopsided(weights, clusters)

    return Residualizer.of(weights, clusters, factors)


def _endogenous(regressors: Block, z_names: tuple[str, ...]) -> Block:
    """The regressors that are not their own instruments, or all of them if every one is."""
    is_endogenous = ~np.isin(regressors.names, z_names)
    return regressors.select(is_endogenous) if is_endogenous.any() else regressors


def _check_outcome(sample: Sample, outcome: Block, blocks: dict[str, list[Block]]) -> None:
    """Refuse an outcome that the controls explain, or that comes back in another role."""
    residualizer = sample.residualizer
    if residualizer.has_controls and design.is_explained(outcome, residualizer):
        raise InputError(f"y: the controls and effects explain all of {sample.y_name!r}.")

    extreme_rows = [int(sample.y.argmin()), int(sample.y.argmax())]
    suspects: dict[str, dict[str, Array]] = {role: {} for role in blocks}
    for role, role_blocks in blocks.items():
        for block in role_blocks:
            if not sparse.issparse(block.values):
                suspects[role][block.names[0]] = block.values[:, 0]
            elif role == "z" or len(block.names) == 1:
                suspects[role] |= dummies_that_split(extreme_rows, block.names, block.values)
    check_not_outcome(sample.y, sample.regressors, suspects)


def _check_identifiers(sample: Sample, z_blocks: list[Block]) -> None:
    """Warn of each numeric instrument that looks like an identifier."""
    for block in z_blocks:
        if sparse.issparse(block.values) or block.names[0] in sample.x_names:
            continue

        values = block.values[:, 0]
        if np.array_equal(values, values.round()):
            net_regressors = sample.residualizer.residualize(sample.regressors)
            warn_if_identifier(block.names[0], values, net_regressors)


def _check_first_stage(sample: Sample) -> None:
    """Warn if x is among its own instruments, or if they are weak."""
    # A strict subset: to give z = x and nothing else is to ask for least squares on purpose.
    if set(sample.x_names) < set(sample.z_names):
        warn(f"z: {quoted_names(sample.x_names)} is under x too, so the fit takes x for exogenous.")

    for name, statistic in zip(sample.x_names, sample.first_stage_f, strict=True):
        checks.warn_if_weak(name, statistic)


def controls_are_at_zero(controls_at: Any) -> bool:
    """Check the argument `controls_at`, and say whether it asks for zero rather than the means."""
    checks.choice("controls_at", controls_at, CONTROLS_AT)
    return bool(controls_at == "zero")
