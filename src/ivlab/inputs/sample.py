"""The one owner of the sample: columns checked, and weights, clusters and controls prepared."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.column_types import categories, group_codes, is_categorical, numbers
from ivlab.inputs.columns import Columns, complete_rows
from ivlab.inputs.duplicates import copy_labels
from ivlab.inputs.roles import check_not_outcome, check_roles, excluded, listed
from ivlab.numerics import weighted
from ivlab.numerics.effects import memberships
from ivlab.numerics.index import leave_out_means
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import Design, Residualizer, dense
from ivlab.numerics.strength import effective_f

MAX_DUMMIES = 500  # a control with more levels is absorbed, and an instrument is averaged over
HELD = ("zero", "mean")

Part: TypeAlias = tuple[list[str], Design]  # what a column becomes: names, and their values


@dataclass(frozen=True)
class Sample:
    """Checked data. `regressors`, `instruments` and `controls` have a column per name."""

    y: Array
    regressors: Array
    instruments: Array
    controls: Design
    residualizer: Residualizer
    y_name: str
    x_names: tuple[str, ...]
    z_names: tuple[str, ...]
    control_names: tuple[str, ...]
    roles: dict[str, tuple[str, ...]]  # the names under absorb, weights and clusters
    index: pd.Index
    rows_dropped: int

    @property
    def x(self) -> Array:
        return self.regressors[:, 0]

    @property
    def weights(self) -> Array:
        return self.residualizer.weights

    @property
    def rows(self) -> int:
        return len(self.y)

    def points(self, at: Any, extrapolate: bool = False) -> Array:
        return checks.evaluation_points(self.x, self.x_names[0], at, extrapolate)

    @cached_property
    def _copies(self) -> Array | None:
        return copy_labels(
            self.residualizer, self.controls, self.y, self.regressors, self.instruments
        )

    @cached_property
    def distinct(self) -> Array:
        """The positions of the rows, less those that are copies of earlier ones."""
        copies = self._copies
        return np.arange(self.rows) if copies is None else np.unique(copies, return_index=True)[1]

    @property
    def observations(self) -> float:
        """How many rows a rule for tuning may count on."""
        return self.residualizer.total_weight if self._copies is None else len(self.distinct)

    @cached_property
    def independent(self) -> Residualizer:
        """For tuning: the residualizer, with a row's copies as one cluster if it has no others."""
        as_it_is = self.residualizer.clusters is not None or self._copies is None
        return self.residualizer if as_it_is else replace(self.residualizer, clusters=self._copies)

    def first_stages(self) -> Iterator[Array]:
        """Orthonormal net instruments: as they are, and then as cubics."""
        yield self.residualizer.orthonormal(self.instruments)[0]
        squashed = np.tanh(weighted.standardized(self.instruments, self.weights) / 2)
        varied = squashed[:, ~_binary(self.instruments)]  # tanh keeps outliers from the powers
        yield self.residualizer.orthonormal(np.hstack([squashed, varied**2, varied**2 * varied]))[0]

    @cached_property
    def strength(self) -> Array:
        """Each regressor's effective F: of the linear first stage or, if that is weak, a cubic."""
        net, found = self.residualizer.residualize(self.regressors), np.zeros(len(self.x_names))
        for instruments in self.first_stages():
            found = np.maximum(found, effective_f(self.residualizer, instruments, net))
            if found.min() >= checks.WEAK_F:
                break
        return found


def _binary(columns: Array) -> Array:
    return ((columns == 0) | (columns == 1)).all(axis=0)


def _expanded(column: pd.Series, role: str, categorical: bool) -> Part:
    """A numeric column as it is; a categorical one as a dummy for each level but the first."""
    if not categorical:
        return [str(column.name)], numbers(column, role)[:, None]
    labels = categories(column)
    if len(labels.categories) == 1:  # as after a filter; it is then a redundant dummy
        return [str(column.name)], np.zeros((len(column), 1))
    names = [f"{column.name}[{level}]" for level in labels.categories[1:]]
    return names, memberships([labels.codes], len(column))[:, 1:]


def _split(columns: list[pd.Series], role: str) -> tuple[list[Part], list[pd.Series]]:
    """The columns expanded; and apart from them, those that would make too many dummies."""
    parts, crowded = [], []
    for column in columns:
        categorical = is_categorical(column, role)
        if categorical and column.nunique() > MAX_DUMMIES:
            crowded.append(column)
        else:
            parts.append(_expanded(column, role, categorical))
    return parts, crowded


def _leniency(column: pd.Series, sample: Sample, exogenous: tuple[str, ...]) -> Part:
    """In place of the dummies of very many judges, each one's mean of x in the other cases."""
    codes, residualizer = group_codes(column, "z"), sample.residualizer
    if (levels := codes.max() + 1) > len(codes) / 2:
        raise InputError(
            f"z: column {column.name!r} has {levels:,} categories, too many for {len(codes):,} "
            "rows. Group them, or make the column numeric."
        )
    names = [name for name in sample.x_names if name not in exogenous] or list(sample.x_names)
    warn(
        f"z: {column.name!r} has {levels:,} categories, so the instrument is the mean of "
        f"{listed(names)} over each one's other rows, net of any controls and effects. Errors are "
        f"clustered by {sample.roles['clusters'][0]!r}."
    )
    x = sample.regressors[:, np.isin(sample.x_names, names)]
    copies = copy_labels(residualizer, sample.controls, sample.y, x, codes)
    means = np.column_stack([leave_out_means(residualizer, each, codes, copies) for each in x.T])
    # Small courts' effects alone make a negative relation, which would pass for a first stage.
    if (residualizer.inner(means, residualizer.residualize(x)).diagonal() <= 0).any():
        raise InputError(f"z: the categories of {column.name!r} are unrelated to x in this sample.")
    return [f"{column.name}[mean {name}]" for name in names], means


def _factors(absorbed: list[pd.Series], clusters: Array | None) -> list[Array]:
    factors = [group_codes(column, "absorb") for column in absorbed]
    spent = 0
    for column, codes in zip(absorbed, factors, strict=True):
        sizes = np.bincount(codes)
        if (alone := int((sizes == 1).sum())) and alone < len(codes):
            warn(f"absorb: {alone:,} levels of {column.name!r} have one row, which tells nothing.")
        nested = clusters is not None and (clusters == _first(clusters, codes)[codes]).all()
        spent += 0 if nested else len(sizes) - alone
    if factors and 0.1 < (share := spent / len(factors[0])) < 1:
        warn(
            f"absorb: the effects use up {share:.0%} of the rows, so a standard error can be "
            f"{1 - np.sqrt(1 - share):.0%} too small. Cluster by the factor with the most levels."
        )
    return factors


def _first(values: Array, codes: Array) -> Array:
    """One of the values that each code has."""
    found = np.empty(codes.max() + 1, values.dtype)
    found[codes] = values
    return found


def _with_controls(
    residualizer: Residualizer, parts: list[Part], absorbed: bool, intercept: bool
) -> tuple[Residualizer, list[str], Design]:
    """Redundant dummies are dropped. So is any redundant control, if effects are absorbed."""
    rows, names = len(residualizer.weights), [name for group, _ in parts for name in group]
    if not names:
        return residualizer, [], np.empty((rows, 0))
    for group, block in parts:
        if intercept and not sparse.issparse(block) and not _binary(block)[0]:
            checks.require_variation(block, "controls", group[0])
    flags = [sparse.issparse(block) or bool(_binary(block)[0]) for _, block in parts]
    is_dummy = np.repeat(flags, [len(group) for group, _ in parts])
    numeric = np.hstack(
        [np.empty((rows, 0)), *(p[1] for p, f in zip(parts, flags, strict=True) if not f)]
    )
    blocks = [
        sparse.csr_array(block) for (_, block), flag in zip(parts, flags, strict=True) if flag
    ]
    dummies = sparse.hstack([sparse.csr_array((rows, 0)), *blocks], format="csr")
    residualizer = residualizer.with_controls(numeric, dummies)
    position = np.argsort(np.argsort(is_dummy, kind="stable"))
    kept = np.asarray(residualizer.to_slopes[position].any(axis=1))
    if not absorbed and (faulty := ~kept & ~is_dummy).any():
        first = int(faulty.argmax())
        raise InputError(
            f"controls: column {names[first]!r} is collinear with {listed(names[:first][-8:])}. "
            "Leave one out."
        )
    if dropped := [name for name, keep in zip(names, kept, strict=True) if not keep]:
        warn(f"controls: dropped {listed(dropped)}, as redundant given the rest of the model.")
    order = position[kept]
    residualizer = replace(
        residualizer, to_slopes=residualizer.to_slopes[order], means=residualizer.means[order]
    )
    controls = sparse.hstack([sparse.csr_array(numeric), dummies], format="csr")[:, order]
    return residualizer, [name for name in names if name not in dropped], controls


def _independent(sample: Sample, role: str, names: tuple[str, ...], columns: Array) -> Array:
    """Which columns to keep. Only a redundant dummy among the instruments is not an error."""
    residualizer, spare = sample.residualizer, _binary(columns) & (role == "z")
    for name, values, optional in zip(names, columns.T, spare, strict=True):
        if not (optional and len(names) > 1):
            checks.require_variation(values, role, name)
    order = np.argsort(spare, kind="stable")
    kept = np.asarray(residualizer.orthonormal(columns[:, order])[1][np.argsort(order)].any(axis=1))
    if (faulty := ~kept & (~spare | ~kept.any())).any():
        first = int(faulty.argmax())
        column, bare = columns[:, [first]], residualizer.without_controls()
        if sample.roles["absorb"] and bare.is_collinear(column, bare.residualize(column))[0]:
            raise InputError(
                f"{role}: the effects of {listed(list(sample.roles['absorb']))} swallow "
                f"{names[first]!r}, which does not vary within them. Absorb less."
            )
        earlier = [*sample.roles["absorb"], *sample.control_names, *names[:first]]
        raise InputError(
            f"{role}: column {names[first]!r} is collinear with {listed(earlier[-8:])}. "
            "Leave one out."
        )
    if dropped := [name for name, keep in zip(names, kept, strict=True) if not keep]:
        warn(f"{role}: dropped {listed(dropped)}, as redundant given the rest of the model.")
    return kept


def checked_sample(
    data: Any,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    controls: Columns = (),
    absorb: Columns = (),
    weights: Columns = None,
    clusters: Columns = None,
    several_x: bool = False,
    intercept: bool = True,
    functional: bool = False,
) -> Sample:
    """Select and check the columns. `functional` data may be collinear and wider than long."""
    roles = {"y": y, "x": x, "z": z, "controls": controls, "absorb": absorb}
    chosen, dropped = complete_rows(data, roles | {"weights": weights, "clusters": clusters})
    check_roles(chosen, several_x)
    chosen["z"] = excluded(chosen)
    outcome, (parts, crowded) = chosen["y"][0], _split(chosen["controls"], "controls")
    for column in crowded:
        warn(f"controls: {column.name!r} has {column.nunique():,} categories, so it was absorbed.")
        chosen["absorb"].append(column)
    expanded, judges = _split(chosen["z"], "z")
    # A judge's rows make each other's instruments, so they are not independent.
    chosen["clusters"] = chosen["clusters"] or judges[:1]
    regressors = np.column_stack([numbers(column, "x") for column in chosen["x"]])
    values, rows = numbers(outcome, "y"), len(outcome)
    widths = [sum(len(group) for group, _ in each) for each in (parts, expanded)]
    width = widths[0] + max(len(chosen["x"]), widths[1])
    checks.require_rows(
        rows, max(checks.MINIMUM_ROWS, 0 if functional else width + 3), "this model"
    )
    checks.require_variation(values, "y", str(outcome.name))

    codes = checks.cluster_codes(chosen["clusters"][0]) if chosen["clusters"] else None
    factors = _factors(chosen["absorb"], codes) or [np.zeros(rows, np.int8)] * bool(intercept)
    mass = checks.sampling_weights(chosen["weights"][0]) if chosen["weights"] else np.ones(rows)
    checks.warn_if_lopsided(mass, codes)
    residualizer = Residualizer.of(mass, codes, factors)
    residualizer, names, covariates = _with_controls(
        residualizer, parts, bool(chosen["absorb"]), intercept
    )
    named = {role: tuple(str(column.name) for column in chosen[role]) for role in chosen}
    sample = Sample(
        values,
        regressors,
        np.empty((rows, 0)),
        covariates,
        residualizer,
        str(outcome.name),
        named["x"],
        (),
        tuple(names),
        {role: named[role] for role in ("absorb", "weights", "clusters")},
        outcome.index,
        dropped,
    )
    expanded += [_leniency(column, sample, named["z"]) for column in judges]
    z_names = tuple(name for group, _ in expanded for name in group)
    instruments = np.hstack([dense(block) for _, block in expanded])
    sample = replace(sample, instruments=instruments, z_names=z_names)
    if functional:
        return sample
    _independent(sample, "x", sample.x_names, regressors)
    if not (kept := _independent(sample, "z", z_names, instruments)).all():
        sample = replace(
            sample,
            instruments=instruments[:, kept],
            z_names=tuple(np.array(z_names)[kept].tolist()),
        )
    if (
        residualizer.has_controls
        and residualizer.is_collinear(values[:, None], residualizer.residualize(values[:, None]))[0]
    ):
        raise InputError(f"y: the controls and effects explain all of {sample.y_name!r}.")
    numeric = {group[0]: block[:, 0] for group, block in parts if not sparse.issparse(block)}
    others = {"z": dict(zip(z_names, instruments.T, strict=True)), "controls": numeric}
    check_not_outcome(values, regressors, others)
    if set(sample.x_names) < set(sample.z_names):
        warn(f"z: {listed(list(sample.x_names))} is under x too, so the fit takes x for exogenous.")
    for name, strength in zip(sample.x_names, sample.strength, strict=True):
        checks.warn_if_weak(name, strength)
    return sample


def warn_if_counted(sample: Sample) -> None:
    """For a penalty chosen by likelihood, which is too light if weights overstate the rows."""
    if sample.independent.clusters is None and sample.residualizer.total_weight > 1.5 * sample.rows:
        warn(
            "weights: these whole numbers were taken as counts of independent rows. If they are "
            "sampling weights the curve is too wiggly: give clusters, if only a label per row."
        )


def held_at_zero(controls_at: Any) -> bool:
    checks.choice("controls_at", controls_at, HELD)
    return bool(controls_at == "zero")
