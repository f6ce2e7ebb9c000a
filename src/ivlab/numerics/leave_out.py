"""Kolesár's (2013) UJIVE instrument: a first stage that does not use a row's own regressor.

Let H be the hat matrix of a weighted regression of x, e its residuals, and h_i = H[i, i] row i's
*leverage*. Refitted without row i, the regression predicts x_i - e_i / (1 - h_i). Refitted without
a cluster g, it predicts x_g - (I - H_gg)^-1 e_g. The instrument is that prediction in the *long*
regression, on the instruments, controls and effects, less that in the *short* one, on the controls
and effects alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivlab.numerics.design_matrices import Design, Rows
from ivlab.numerics.effects import Effects, is_nested
from ivlab.numerics.linalg import Array, covariance_sqrt
from ivlab.numerics.partialled import Partialled
from ivlab.numerics.residualizer import Residualizer

LEVERAGE_ROUNDING = 1e-7  # a leverage this near to one is one
RANDOM_PROJECTIONS = 200  # for leverages, where the effects are too many for exact ones
PROJECTIONS_AT_A_TIME = 10


@dataclass(frozen=True)
class LeaveOutInstruments:
    """An instrument for each of p regressors, and how it was made.

    Attributes:
        values: Shape (n, p).
        n_unpredictable: How many rows have leverage one. No other row says anything about their
            first stage, so their instrument is zero.
        is_exact: False if the leverages were estimated by random projections.
        n_without_cluster: How many rows were predicted without their whole cluster.
    """

    values: Array
    n_unpredictable: int
    is_exact: bool
    n_without_cluster: int = 0

    @property
    def choices(self) -> list[str]:
        """Sentences for a result's summary."""
        sentences = []
        if self.n_without_cluster:
            sentences.append(
                f"For {self.n_without_cluster:,} rows, the first stage leaves out the row's whole "
                "cluster."
            )
        if self.n_unpredictable:
            sentences.append(
                f"{self.n_unpredictable:,} rows have leverage one, as in a category with one row, "
                "so their leave-out instrument is zero."
            )
        if not self.is_exact:
            sentences.append(
                "The effects have too many levels for exact leverages, so these were estimated "
                f"from {RANDOM_PROJECTIONS} seeded random projections, and only the row itself "
                "is left out of its first stage."
            )
        return sentences


def leave_out_instruments(
    residualizer: Residualizer, instrument_design: Design, regressors: Array
) -> LeaveOutInstruments:
    """UJIVE's instrument for each regressor, leaving out one row at a time.

    Args:
        residualizer: The weights, controls and effects.
        instrument_design: The excluded instruments, dense or sparse, of shape (n, k).
        regressors: Shape (n, p).
    """
    short = _Regression(residualizer)
    long = _Regression(residualizer, residualizer.net_basis(instrument_design))
    return _without_rows(short, long, regressors, residualizer.weights)


def leniency_instruments(
    residualizer: Residualizer, judges: Array, regressors: Array, copies: Array | None
) -> LeaveOutInstruments:
    """UJIVE's instrument, where the instruments are the dummies of one factor, such as the judge.

    Rows whose errors are correlated must not enter each other's instruments. So a row's whole
    cluster is left out (Frandsen, Leslie and McIntyre 2023), unless that would leave nothing of its
    judge. Then only the row and its copies are.

    Args:
        residualizer: The weights, clusters, controls and effects.
        judges: Shape (n,): each row's level, from 0.
        regressors: Shape (n, p).
        copies: Shape (n,), equal among the copies of a row; or None if there are none.
    """
    weights = residualizer.weights
    short = _Regression(_with_finest_factors(residualizer, []))
    long = _Regression(_with_finest_factors(residualizer, [judges]))

    left_out_weights = weights if copies is None else np.bincount(copies, weights)[copies]
    by_row = _without_rows(short, long, regressors, left_out_weights)

    clusters = residualizer.clusters
    if clusters is None or not by_row.is_exact or residualizer.n_clusters == len(weights):
        return by_row

    # A judge spans clusters if any of its rows lies outside one of them, whichever that is.
    a_cluster_of_judge = np.empty(judges.max() + 1, clusters.dtype)
    a_cluster_of_judge[judges] = clusters
    n_rows_elsewhere = np.bincount(judges, clusters != a_cluster_of_judge[judges])
    spans_clusters = n_rows_elsewhere[judges] > 0
    if not spans_clusters.any():
        return by_row

    by_cluster = _without_clusters(short, long, regressors, clusters)
    values = np.where(spans_clusters[:, None], by_cluster, by_row.values)
    return LeaveOutInstruments(
        values, by_row.n_unpredictable, is_exact=True, n_without_cluster=int(spans_clusters.sum())
    )


def _with_finest_factors(residualizer: Residualizer, more_factors: list[Array]) -> Residualizer:
    """Absorb more factors, and omit any that another spans, as judges span their courts."""
    factors = [*more_factors, *residualizer.effects.factors]
    most_levels_first = sorted(factors, key=lambda codes: -codes.max())

    finest: list[Array] = []
    for codes in most_levels_first:
        if not any(is_nested(finer, codes) for finer in finest):
            finest.append(codes)

    return residualizer.with_effects(Effects.of(finest, residualizer.weights))


@dataclass(frozen=True)
class _Regression:
    """Weighted least squares on a residualizer's effects and controls, and on any instruments.

    Its hat matrix is that of the largest factor's dummies, plus Q Q'W. Here Q Q'W projects on
    everything else, net of that factor.

    Attributes:
        residualizer: The weights, effects and controls.
        instruments: The net instruments and their whitener, from `Residualizer.net_basis`.
    """

    residualizer: Residualizer
    instruments: tuple[Partialled, Array] | None = None

    @property
    def has_basis(self) -> bool:
        """Whether the other factors have few enough levels for Q to be computed."""
        return self.residualizer.effects.schur_inverse is not None

    def residuals(self, columns: Array) -> Array:
        """(I - H) @ columns, in the same shape."""
        net = self.residualizer.residualize(columns)
        if self.instruments is None:
            return net

        design, whitener = self.instruments
        return net - design.fitted_values(whitener @ (whitener.T @ design.moments(net)))

    def basis(self, rows: Rows) -> Array:
        """These rows of Q."""
        residualizer = self.residualizer
        other_factors = residualizer.effects.at(rows, self._other_factors_whitener)
        parts = [other_factors, residualizer.coordinates(rows)]
        if self.instruments is not None:
            parts.append(self._instrument_rows(rows))
        return np.hstack(parts)

    def leverages_per_weight(self) -> Array:
        """h_i / w_i, which is 1 / (the weight of row i's level) + |Q_i|^2. Shape (n,)."""
        residualizer = self.residualizer
        effects = residualizer.effects
        leverages = np.zeros(len(residualizer.weights))
        if effects.n_levels:
            leverages += 1 / effects.level_weights[effects.factors[0]]

        for rows in residualizer.row_blocks():
            basis = self.basis(rows)
            leverages[rows] += np.einsum("ij,ij->i", basis, basis)
        return leverages

    def estimated_leverages_per_weight(self) -> Array:
        """The same by random projections, as in Kline, Saggio and Sølvsten (2020).

        Let s hold random signs over sqrt(w). Its fitted value at row i has the mean square
        h_i / w_i, and its residual (1 - h_i) / w_i. The first one's share of their sum estimates
        h_i, and is exact at zero and at one.
        """
        weights = self.residualizer.weights
        generator = np.random.default_rng(0)
        fitted_squares = np.zeros(len(weights))
        residual_squares = np.zeros(len(weights))
        for _ in range(RANDOM_PROJECTIONS // PROJECTIONS_AT_A_TIME):
            signs = generator.choice([-1.0, 1.0], (len(weights), PROJECTIONS_AT_A_TIME))
            signs /= np.sqrt(weights)[:, None]
            residuals = self.residuals(signs)
            fitted_squares += np.sum((signs - residuals) ** 2, axis=1)
            residual_squares += np.sum(residuals**2, axis=1)

        return fitted_squares / (fitted_squares + residual_squares) / weights

    def hat_eigenvectors(self, rows: Array) -> tuple[Array, Array]:
        """Decompose the block of sqrt(W) H / sqrt(W) on m rows, which is F F' for a narrow F.

        Returns:
            Its r eigenvalues that need not be zero, and their vectors, of shape (m, r).
        """
        effects = self.residualizer.effects
        factor = self.basis(rows)
        if effects.n_levels:
            levels = effects.factors[0][rows]
            present = np.unique(levels)
            dummies = (levels[:, None] == present) / np.sqrt(effects.level_weights[present])
            factor = np.hstack([dummies, factor])

        factor *= np.sqrt(self.residualizer.weights[rows])[:, None]
        vectors, singular_values, _ = np.linalg.svd(factor, full_matrices=False)
        return singular_values**2, vectors

    @cached_property
    def _instrument_rows(self) -> Callable[[Rows], Array]:
        assert self.instruments is not None
        design, whitener = self.instruments
        return design.times(whitener)

    @cached_property
    def _other_factors_whitener(self) -> Array:
        """Effects with a row per level, whose fitted values are the other factors' part of Q."""
        effects = self.residualizer.effects
        assert effects.schur_inverse is not None

        others = covariance_sqrt(effects.schur_inverse)
        largest = -(effects.links @ others) / effects.level_weights[:, None]
        return np.vstack([largest, others])


def _without_rows(
    short: _Regression, long: _Regression, regressors: Array, left_out_weights: Array
) -> LeaveOutInstruments:
    """Leave out each row. Leaving out its copies too is as if it had their total weight."""
    is_exact = short.has_basis and long.has_basis

    def unexplained_shares(regression: _Regression) -> Array:
        """1 - h_i."""
        if is_exact:
            return 1 - left_out_weights * regression.leverages_per_weight()
        return 1 - left_out_weights * regression.estimated_leverages_per_weight()

    short_shares = unexplained_shares(short)
    long_shares = unexplained_shares(long)
    is_predictable = np.minimum(short_shares, long_shares) > LEVERAGE_ROUNDING

    def prediction_errors(regression: _Regression, shares: Array) -> Array:
        """e_i / (1 - h_i), or zero for a row that cannot be predicted."""
        divisors = np.where(is_predictable, shares, np.inf)
        return regression.residuals(regressors) / divisors[:, None]

    values = prediction_errors(short, short_shares) - prediction_errors(long, long_shares)
    return LeaveOutInstruments(values, int(np.sum(~is_predictable)), is_exact)


def _without_clusters(
    short: _Regression, long: _Regression, regressors: Array, clusters: Array
) -> Array:
    """Leave out each cluster, and return the instruments, of shape (n, p).

    Other clusters cannot predict an effect that only this one has. Such directions have the
    eigenvalue one in H_gg, and are projected out of the instrument.
    """
    root_weights = np.sqrt(short.residualizer.weights)[:, None]
    short_residuals = root_weights * short.residuals(regressors)
    long_residuals = root_weights * long.residuals(regressors)

    def prediction_errors(
        regression: _Regression, residuals: Array, rows: Array
    ) -> tuple[Array, Array]:
        """(I - H_gg)^+ e_g, and the directions that cannot be predicted."""
        values, vectors = regression.hat_eigenvectors(rows)
        is_one = values > 1 - LEVERAGE_ROUNDING

        # Along an eigenvector with the value v, the inverse is 1 / (1 - v) = 1 + v / (1 - v).
        inflation = values / np.where(is_one, np.inf, 1 - values)
        errors = residuals[rows] + (vectors * inflation) @ (vectors.T @ residuals[rows])
        return errors, vectors[:, is_one]

    instruments = np.empty(regressors.shape)
    cluster_ends = np.cumsum(np.bincount(clusters))
    for rows in np.split(np.argsort(clusters, kind="stable"), cluster_ends[:-1]):
        short_errors, _ = prediction_errors(short, short_residuals, rows)
        long_errors, unpredictable = prediction_errors(long, long_residuals, rows)
        difference = short_errors - long_errors
        instruments[rows] = difference - unpredictable @ (unpredictable.T @ difference)
    return instruments / root_weights
