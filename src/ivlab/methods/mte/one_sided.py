"""The average effects that are identified where take-up is one-sided.

If nobody is treated at some value of the instrument, those rows show the untreated outcome Y0 of
people like everybody else. Then (Bloom 1984; with covariates, Froelich and Melly 2013)

    ATT = E[Y - m0(X)] / E[D],         where m0(X) = E[Y0 | X] is their regression of Y on X.

Likewise, a value at which everybody is treated gives m1(X), and ATU = E[m1(X) - Y] / E[1 - D]. With
both, ATE = E[m1(X) - m0(X)]. None of these needs a propensity, a range, or a form for the responses
in u. The regressions are linear in the covariates X.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ivlab.inputs.sample import Sample
from ivlab.methods.mte.cells import distinct
from ivlab.methods.results import withheld_sentence
from ivlab.numerics.design_matrices import is_binary
from ivlab.numerics.linalg import Array, orthonormalizer

# The level at which chance must be rejected as the reason why some rows all have one treatment.
CHANCE_LEVEL = 0.001
ROUNDING = 1e-7  # relative to a covariate's largest value, or to a leverage of one

# The treatments whose outcomes each target must impute.
IMPUTED_TREATMENTS = {"att": (0,), "atu": (1,), "ate": (0, 1)}


@dataclass(frozen=True)
class IdentifiedEffect:
    """A point estimate, its interval (NaN if withheld), and sentences on how they came about."""

    estimate: float
    interval: tuple[float, float]
    notes: list[str]


def identified_effects(
    sample: Sample, covariates: Array, level: float
) -> dict[str, IdentifiedEffect]:
    """Those of "att", "atu" and "ate" that one-sided take-up identifies.

    Args:
        sample: Its regressor has two values, of which the higher is the treatment.
        covariates: X, with shape (n, k). It includes a constant, and may have redundant columns.
        level: The confidence level.
    """
    treated = (sample.x == sample.x.max()).astype(int)

    regressions = {}
    for d in (0, 1):
        in_reference = _reference_rows(
            sample.instruments, treated == d, sample.residualizer.clusters
        )
        if in_reference.any():
            regressions[d] = _ReferenceRegression(sample, covariates, in_reference)

    effects = {}
    for target, needed in IMPUTED_TREATMENTS.items():
        if set(needed) <= set(regressions):
            effect = _effect(target, sample, treated, {d: regressions[d] for d in needed}, level)
            if effect is not None:
                effects[target] = effect
    return effects


def _groupings(instruments: Array) -> Iterator[Array]:
    """Number the rows by their value of each instrument, of all the dummies, and of everything."""
    n_rows = len(instruments)
    for column in instruments.T:
        yield distinct([column], n_rows)[1]
    if instruments.shape[1] > 1:
        yield distinct(instruments.T[is_binary(instruments)], n_rows)[1]
        yield distinct(instruments.T, n_rows)[1]


def _reference_rows(instruments: Array, has_treatment: Array, clusters: Array | None) -> Array:
    """Mark the rows at the commonest value of an instrument at which all have this treatment.

    A rare value can be unanimous by chance. So none is marked unless Bonferroni's bound on that
    chance, (number of values) (overall share with the treatment)^rows, is below `CHANCE_LEVEL`.
    Rows of a cluster may share their treatment, so the same must hold when clusters are counted.

    Values are not pooled, as that would select rows by their treatment. With a single one, a
    propensity that m rows cannot tell from 0 or 1 biases the estimate by an order of 1 / m, which
    is less than its sampling error.
    """
    best = np.zeros(len(instruments), dtype=bool)
    for group in _groupings(instruments):
        sizes = np.bincount(group)
        unanimous_sizes = np.where(np.bincount(group, has_treatment) == sizes, sizes, 0)
        size = unanimous_sizes.max()
        if size <= best.sum():
            continue

        at_value = group == unanimous_sizes.argmax()
        chance = has_treatment.mean() ** size
        if clusters is not None:
            chance = max(chance, _chance_among_clusters(at_value, group, clusters, has_treatment))
        if len(sizes) * chance < CHANCE_LEVEL:
            best = at_value
    return best


def _chance_among_clusters(
    at_value: Array, group: Array, clusters: Array, has_treatment: Array
) -> float:
    """The chance that all the clusters at one value are unanimous, at the rate seen elsewhere.

    A *part* is a cluster's rows at one value. If k of the n parts at other values are unanimous,
    that rate is (k + 1) / (n + 2), by Laplace's rule.
    """
    a_row_of_part, part = distinct([group, clusters], len(group))
    is_unanimous = np.bincount(part, has_treatment) == np.bincount(part)
    is_elsewhere = ~at_value[a_row_of_part]

    rate = (is_unanimous[is_elsewhere].sum() + 1) / (is_elsewhere.sum() + 2)
    return float(rate ** np.sum(~is_elsewhere))


class _ReferenceRegression:
    """The weighted regression of y on the covariates among the reference rows.

    Attributes:
        in_reference: Shape (n,). Marks those rows.
        fitted: Shape (n,). The prediction for every row.
        is_predictable: Shape (n,). False where the reference rows do not determine it, as in a
            category that has none of them.
    """

    def __init__(self, sample: Sample, covariates: Array, in_reference: Array) -> None:
        self.sample = sample
        self.in_reference = in_reference
        self.weights = sample.weights * in_reference

        # Over the reference rows, the basis is orthonormal under the weights.
        self.basis = covariates @ orthonormalizer(np.sqrt(self.weights)[:, None] * covariates)
        self.fitted = self.basis @ (self.weights * sample.y @ self.basis)

        reproduced = self.basis @ ((self.basis.T * self.weights) @ covariates)
        tolerance = ROUNDING * np.abs(covariates).max(axis=0)
        self.is_predictable = (np.abs(reproduced - covariates) <= tolerance).all(axis=1)

    @property
    def residual_df(self) -> int:
        return int(self.in_reference.sum()) - self.basis.shape[1]

    def errors_of_total(self, row_weights: Array) -> tuple[Array, float]:
        """Each row's part in the error of row_weights @ fitted, and a variance that they hide.

        That total is linear in y. Residuals are divided by sqrt(1 - leverage), as in HC2. A row
        with a leverage of one has no residual, and is given the mean variance of the others.
        """
        on_y = self.weights * (self.basis @ (row_weights @ self.basis))  # the total is on_y @ y
        leverages = self.weights * (self.basis**2).sum(axis=1)
        remainder = 1 - leverages
        has_residual = self.in_reference & (remainder > ROUNDING)

        residuals = np.zeros(len(on_y))
        raw_residuals = (self.sample.y - self.fitted)[has_residual]
        residuals[has_residual] = raw_residuals / np.sqrt(remainder[has_residual])

        mean_variance = np.mean(residuals[has_residual] ** 2)
        return on_y * residuals, float(mean_variance * np.sum(on_y[~has_residual] ** 2))


def _effect(
    target: str,
    sample: Sample,
    treated: Array,
    regressions: dict[int, _ReferenceRegression],
    level: float,
) -> IdentifiedEffect | None:
    """One target, among the rows whose outcomes can be imputed. None if it concerns none of them.

    The interval is by the delta method, with Student's t on one less than the number of clusters.
    """
    concerned = {"att": treated, "atu": 1 - treated, "ate": np.ones(sample.rows)}[target]
    is_included = np.all([fit.is_predictable for fit in regressions.values()], axis=0)
    weights = sample.weights * is_included
    total_concerned = weights @ concerned
    if total_concerned == 0:
        return None

    y0 = regressions[0].fitted if 0 in regressions else sample.y
    y1 = regressions[1].fitted if 1 in regressions else sample.y
    estimate = float(weights @ (y1 - y0) / total_concerned)

    name = target.upper()
    notes = [_why_identified(name, regressions)]
    if concerned[~is_included].any():
        share = 1 - total_concerned / (sample.weights @ concerned)
        notes.append(
            f"The {name} leaves out {100 * share:.3g}% of those whom it concerns, because no row "
            "at that value of the instrument has controls and effects like theirs."
        )

    clusters = sample.residualizer.clusters
    unit = np.arange(sample.rows) if clusters is None else clusters
    groups = [fit.in_reference for fit in regressions.values()] + [weights * concerned > 0]
    reason = None
    if min(len(np.unique(unit[group])) for group in groups) < 2:
        reason = "one side of its comparison is a single row or cluster"
    elif min(fit.residual_df for fit in regressions.values()) < 1:
        reason = "its regression has as many coefficients as rows"
    if reason:
        notes.append(withheld_sentence(f"The interval for the {name}", reason))
        return IdentifiedEffect(estimate, (np.nan, np.nan), notes)

    # A reference row's own outcome is in the total, and also moves everybody's prediction.
    errors = weights * (y1 - y0 - estimate * concerned)
    hidden_variance = 0.0
    for d, regression in regressions.items():
        through_fit, hidden = regression.errors_of_total(weights)
        errors += through_fit if d == 1 else -through_fit
        hidden_variance += hidden

    n_units = len(np.unique(unit[is_included]))
    variance = np.sum(np.bincount(unit, errors) ** 2) * n_units / (n_units - 1) + hidden_variance
    critical_value = special.stdtrit(n_units - 1, (1 + level) / 2)
    half_width = critical_value * np.sqrt(variance) / total_concerned
    return IdentifiedEffect(estimate, (estimate - half_width, estimate + half_width), notes)


def _why_identified(name: str, regressions: dict[int, _ReferenceRegression]) -> str:
    facts = []
    for d, regression in regressions.items():
        who = "all" if d == 1 else "none"
        n_rows = regression.in_reference.sum()
        facts.append(f"{who} of the {n_rows:,} rows at one value of the instrument are treated")

    return (
        f"The {name} is a point, because {' and '.join(facts)}. Those rows give everybody's "
        "missing outcome, by a linear regression on any controls and effects."
    )
