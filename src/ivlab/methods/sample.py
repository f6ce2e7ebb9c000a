"""The one owner of the sample: columns checked, and weights, clusters and controls prepared."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ivlab.errors import InputError, warn
from ivlab.methods import checks
from ivlab.methods.columns import Columns, complete_rows
from ivlab.methods.roles import check_not_outcome, check_roles, excluded, listed
from ivlab.methods.values import categories, group_codes, is_categorical, numbers
from ivlab.numerics import weighted
from ivlab.numerics.effects import memberships
from ivlab.numerics.linalg import Array
from ivlab.numerics.nuisance import Design, Nuisance, dense
from ivlab.numerics.strength import effective_f

MOST_DUMMIES = 500  # a control with more levels is absorbed
HELD = ("zero", "mean")


@dataclass(frozen=True)
class Sample:
    """Checked data. `regressors`, `instruments` and `controls` have a column per name."""

    y: Array
    regressors: Array
    instruments: Array
    controls: Design
    nuisance: Nuisance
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
        return self.nuisance.weights

    @property
    def rows(self) -> int:
        return len(self.y)

    def points(self, at: Any, extrapolate: bool = False) -> Array:
        return checks.evaluation_points(self.x, self.x_names[0], at, extrapolate)

    def folds(self, generator: np.random.Generator, count: int, order: Array) -> Array:
        """With fewer clusters than folds, each cluster is a fold."""
        return self.nuisance.folds(generator, count, order)

    def first_stages(self) -> Iterator[Array]:
        """Orthonormal net instruments: as they are, and then as cubics."""
        yield self.nuisance.orthonormal(self.instruments)[0]
        squashed = np.tanh(weighted.standardized(self.instruments, self.weights) / 2)
        varied = squashed[:, ~_binary(self.instruments)]  # tanh keeps outliers from the powers
        yield self.nuisance.orthonormal(np.hstack([squashed, varied**2, varied**2 * varied]))[0]

    @cached_property
    def strength(self) -> Array:
        """Each regressor's effective F: of the linear first stage or, if that is weak, a cubic."""
        net, found = self.nuisance.net(self.regressors), np.zeros(len(self.x_names))
        for instruments in self.first_stages():
            found = np.maximum(found, effective_f(self.nuisance, instruments, net))
            if found.min() >= checks.WEAK_F:
                break
        return found


def _binary(columns: Array) -> Array:
    return ((columns == 0) | (columns == 1)).all(axis=0)


def _expanded(column: pd.Series, role: str, categorical: bool) -> tuple[list[str], Design]:
    """A numeric column as it is; a categorical one as a dummy for each level but the first."""
    if not categorical:
        return [str(column.name)], numbers(column, role)[:, None]
    labels = categories(column)
    if len(labels.categories) == 1:  # as after a filter; it is then a redundant dummy
        return [str(column.name)], np.zeros((len(column), 1))
    if len(labels.categories) > MOST_DUMMIES:
        raise InputError(
            f"{role}: column {column.name!r} has {len(labels.categories)} categories and the limit "
            f"is {MOST_DUMMIES}. Group them, or make the column numeric."
        )
    names = [f"{column.name}[{level}]" for level in labels.categories[1:]]
    return names, memberships([labels.codes], len(column))[:, 1:]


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
            f"absorb: the effects use up {share:.0%} of the rows, so standard errors are about "
            f"{1 - np.sqrt(1 - share):.0%} too small. Cluster by the factor with the most levels."
        )
    return factors


def _first(values: Array, codes: Array) -> Array:
    """One of the values that each code has."""
    found = np.empty(codes.max() + 1, values.dtype)
    found[codes] = values
    return found


def _with_controls(
    nuisance: Nuisance, parts: list[tuple[list[str], Design]], absorbed: bool, intercept: bool
) -> tuple[Nuisance, list[str], Design]:
    """Redundant dummies are dropped. So is any redundant control, if effects are absorbed."""
    rows, names = len(nuisance.weights), [name for group, _ in parts for name in group]
    if not names:
        return nuisance, [], np.empty((rows, 0))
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
    nuisance = nuisance.with_controls(numeric, dummies)
    position = np.argsort(np.argsort(is_dummy, kind="stable"))
    kept = np.asarray(nuisance.to_slopes[position].any(axis=1))
    if not absorbed and (faulty := ~kept & ~is_dummy).any():
        first = int(faulty.argmax())
        raise InputError(
            f"controls: column {names[first]!r} is collinear with {listed(names[:first][-8:])}. "
            "Leave one out."
        )
    if dropped := [name for name, keep in zip(names, kept, strict=True) if not keep]:
        warn(f"controls: dropped {listed(dropped)}, as redundant given the rest of the model.")
    order = position[kept]
    nuisance = replace(nuisance, to_slopes=nuisance.to_slopes[order], means=nuisance.means[order])
    controls = sparse.hstack([sparse.csr_array(numeric), dummies], format="csr")[:, order]
    return nuisance, [name for name in names if name not in dropped], controls


def _independent(sample: Sample, role: str, names: tuple[str, ...], columns: Array) -> Array:
    """Which columns to keep. Only a redundant dummy among the instruments is not an error."""
    nuisance, spare = sample.nuisance, _binary(columns) & (role == "z")
    for name, values, optional in zip(names, columns.T, spare, strict=True):
        if not (optional and len(names) > 1):
            checks.require_variation(values, role, name)
    order = np.argsort(spare, kind="stable")
    kept = np.asarray(nuisance.orthonormal(columns[:, order])[1][np.argsort(order)].any(axis=1))
    if (faulty := ~kept & (~spare | ~kept.any())).any():
        first = int(faulty.argmax())
        column, bare = columns[:, [first]], nuisance.without_controls()
        if sample.roles["absorb"] and bare.swallows(column, bare.net(column))[0]:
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
    outcome, parts = chosen["y"][0], []
    for column in chosen["controls"]:
        categorical = is_categorical(column, "controls")
        if categorical and (levels := column.nunique()) > MOST_DUMMIES:
            warn(f"controls: {column.name!r} has {levels:,} categories, so it was absorbed.")
            chosen["absorb"].append(column)
        else:
            parts.append(_expanded(column, "controls", categorical))
    expanded = [_expanded(column, "z", is_categorical(column, "z")) for column in chosen["z"]]
    z_names = tuple(name for group, _ in expanded for name in group)
    instruments = np.hstack([dense(block) for _, block in expanded])
    regressors = np.column_stack([numbers(column, "x") for column in chosen["x"]])
    values, rows = numbers(outcome, "y"), len(outcome)
    width = sum(len(group) for group, _ in parts) + max(len(chosen["x"]), len(z_names))
    checks.require_rows(
        rows, max(checks.MINIMUM_ROWS, 0 if functional else width + 3), "this model"
    )
    checks.require_variation(values, "y", str(outcome.name))

    codes = checks.cluster_codes(chosen["clusters"][0]) if chosen["clusters"] else None
    factors = _factors(chosen["absorb"], codes) or [np.zeros(rows, np.int8)] * bool(intercept)
    mass = checks.sampling_weights(chosen["weights"][0]) if chosen["weights"] else np.ones(rows)
    checks.warn_if_lopsided(mass, codes)
    nuisance = Nuisance.of(mass, codes, factors)
    nuisance, names, covariates = _with_controls(nuisance, parts, bool(chosen["absorb"]), intercept)
    named = {role: tuple(str(column.name) for column in chosen[role]) for role in chosen}
    sample = Sample(
        values,
        regressors,
        instruments,
        covariates,
        nuisance,
        str(outcome.name),
        named["x"],
        z_names,
        tuple(names),
        {role: named[role] for role in ("absorb", "weights", "clusters")},
        outcome.index,
        dropped,
    )
    if functional:
        return sample
    _independent(sample, "x", sample.x_names, regressors)
    if not (kept := _independent(sample, "z", z_names, instruments)).all():
        sample = replace(
            sample,
            instruments=instruments[:, kept],
            z_names=tuple(np.array(z_names)[kept].tolist()),
        )
    if nuisance.partials and nuisance.swallows(values[:, None], nuisance.net(values[:, None]))[0]:
        raise InputError(f"y: the controls and effects explain all of {sample.y_name!r}.")
    numeric = {group[0]: block[:, 0] for group, block in parts if not sparse.issparse(block)}
    others = {"z": dict(zip(z_names, instruments.T, strict=True)), "controls": numeric}
    check_not_outcome(values, regressors, others)
    if set(sample.x_names) < set(sample.z_names):
        warn(f"z: {listed(list(sample.x_names))} is under x too, so the fit takes x for exogenous.")
    for name, strength in zip(sample.x_names, sample.strength, strict=True):
        checks.warn_if_weak(name, strength)
    return sample


def held_at_zero(controls_at: Any) -> bool:
    checks.choice("controls_at", controls_at, HELD)
    return bool(controls_at == "zero")
