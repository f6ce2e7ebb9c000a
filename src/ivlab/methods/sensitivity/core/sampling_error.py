"""The sampling error of a first stage's coefficients, corrected for leverage.

The instrument's basis is rotated to q(z), whose J functions are orthonormal in the sample: the sum
of w_i q_i q_i' is the identity, with weights w_i that sum to one. A regression on it then has the
coefficients sum_i w_i q_i v_i. There are C = 1 + K dependent variables v, which are y and the
sieve, so the coefficients form a (J, C) matrix. Observation i adds w_i q_i u_i' to its error, where
u_i holds the C residuals.

Residuals are too small where leverage is high, as it is in the tails of z. So each is replaced by
the residual from a fit without its own row (HC3), or without its own cluster (the jackknife).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ivlab.methods.sensitivity.core.first_stage import SeriesRegression
from ivlab.numerics.design_matrices import dense
from ivlab.numerics.linalg import Array, whitener
from ivlab.numerics.residualizer import Residualizer, Rows

# A unit that is fitted exactly has leverage 1, and its leave-out residual would be 0 / 0.
MAX_LEVERAGE = 0.99

# Each round of sign flips costs a regression. Many clusters need few rounds to average out.
SIGNS_WANTED = 1000
MAX_FLIP_ROUNDS = 16
NEARLY_ALL = 0.999  # if this share of the variance survives the first round, one round is enough
NEGLIGIBLE_VARIANCE = 1e-12  # the basis has a mean square of one


class _LeaveOut(NamedTuple):
    """Leave-out residuals, and two sums over the independent units: rows, or else clusters.

    Attributes:
        residuals: Shape (n, C).
        squared_leverage: The sum of H^2, where a unit's H sums w_i q_i q_i'. Shape (J, J).
        squared_scores: The sum of S'S, where a unit's S sums w_i q_i u_i'. Shape (C, C). Its
            u_i are the ordinary residuals, scaled up for the controls, and not the leave-out ones.
    """

    residuals: Array
    squared_leverage: Array
    squared_scores: Array


def _leave_out_rows(
    residualizer: Residualizer, basis: Array, weighted_basis: Array, residuals: Array
) -> _LeaveOut:
    """HC3's residuals, u_i / (sqrt(f) (1 - h_i)), with the leverage h_i = w_i q_i'q_i / f.

    Here f is the share of the degrees of freedom that the controls and fixed effects leave.
    `basis` holds q_i and `weighted_basis` holds w_i q_i; both have shape (n, J).
    """
    n_rows = len(basis)
    members = residualizer.effects.members
    n_factors = members.nnz // n_rows  # each row belongs to one level of each factor
    n_controls = residualizer.control_whitener.shape[1]
    n_parameters = members.shape[1] - n_factors + n_controls
    df_share = max(n_rows - n_parameters, 1) / n_rows

    leverage = np.minimum((weighted_basis * basis).sum(axis=1) / df_share, MAX_LEVERAGE)
    return _LeaveOut(
        residuals=residuals / (np.sqrt(df_share) * (1 - leverage))[:, None],
        squared_leverage=(weighted_basis.T * leverage) @ basis,
        squared_scores=(residuals.T * (weighted_basis**2).sum(axis=1)) @ residuals / df_share,
    )


def _surviving_variance(residualizer: Residualizer, basis: Array, y_residuals: Array) -> float:
    """The share of the cluster scores' variance that survives fitting the controls and effects.

    It is a trace, which random signs estimate: multiply each cluster's rows of the basis by +1 or
    -1, residualise, and see what share of the mean square is left. Effects that are nested within
    clusters take nothing away, which a count of parameters would get wrong.
    """
    if not residualizer.has_controls:
        return 1.0

    # Signs are dealt by a cluster's sum of squared residuals, so that its label does not matter.
    squared_residuals = residualizer.cluster_sums(residualizer.weigh(y_residuals**2))
    cluster_ranks = squared_residuals.argsort().argsort()
    row_ranks = cluster_ranks[residualizer.clusters]

    generator = np.random.default_rng(0)
    centred = basis - residualizer.mean(basis)
    n_rounds = min(SIGNS_WANTED // residualizer.n_clusters + 1, MAX_FLIP_ROUNDS)
    shares = []
    for _ in range(n_rounds):
        signs = generator.choice([-1.0, 1.0], residualizer.n_clusters)
        flipped = signs[row_ranks, None] * centred
        flipped -= residualizer.mean(flipped)

        before = residualizer.mean(flipped**2).sum()
        after = residualizer.mean(residualizer.residualize(flipped) ** 2).sum()
        shares.append(after / before if before > NEGLIGIBLE_VARIANCE else 1.0)
        if min(shares) > NEARLY_ALL:
            break

    return max(float(np.mean(shares)), 1 - MAX_LEVERAGE)


def _leave_out_clusters(
    residualizer: Residualizer, basis: Array, weighted_basis: Array, residuals: Array
) -> _LeaveOut:
    """The cluster jackknife's residuals, u_i' + q_i'(I - H)^-1 S.

    H and S are the leverage matrix and the scores of row i's cluster, as in `_LeaveOut`. Leaving
    that cluster out moves the coefficients by -(I - H)^-1 S. Beforehand, the residuals are scaled
    up for the variance that the controls and fixed effects took.
    """

    def cluster_products(columns: Array) -> Array:
        """Each cluster's sum of w_i q_i columns_i', with axes (cluster, J, column)."""
        sums = [residualizer.cluster_sums(wq[:, None] * columns) for wq in weighted_basis.T]
        return np.stack(sums, axis=1)

    residuals = residuals / np.sqrt(_surviving_variance(residualizer, basis, residuals[:, 0]))
    leverages = cluster_products(basis)
    scores = cluster_products(residuals)

    eigenvalues, eigenvectors = np.linalg.eigh(leverages)
    capped = np.minimum(eigenvalues, MAX_LEVERAGE)
    inverses = eigenvectors / (1 - capped)[:, None] @ eigenvectors.mT
    shifts = inverses @ scores

    # One basis function at a time, to avoid an array of shape (n, J, C).
    for j in range(basis.shape[1]):
        residuals = residuals + basis[:, j, None] * shifts[residualizer.clusters, j]

    stacked_scores = scores.reshape(-1, residuals.shape[1])
    return _LeaveOut(
        residuals=residuals,
        squared_leverage=(leverages @ leverages).sum(axis=0),
        squared_scores=stacked_scores.T @ stacked_scores,
    )


def _reference_scores(
    regression: SeriesRegression, transform: Array, residuals: Array
) -> Array | None:
    """Each row's effect on the intercepts through the mean of the controls and effects.

    A curve that is drawn at those sample means moves up and down with them.

    Returns:
        Shape (n, C), or None if the curve is drawn at no estimated mean.
    """
    residualizer = regression.residualizer
    has_effects = residualizer.effects.members.shape[1] > 1
    if not residualizer.has_controls or (regression.at_zero and not has_effects):
        return None

    unexplained_by_z = dense(regression.outcomes) - regression.z_basis @ regression.coefficients
    due_to_controls = unexplained_by_z @ transform - residuals
    centred = due_to_controls - residualizer.mean(due_to_controls)
    return residualizer.weigh(centred) / residualizer.total_weight


@dataclass(frozen=True)
class OrthonormalStage:
    """A first stage on the basis q(z), with what is needed for its coefficients' covariance.

    Attributes:
        coefficients: Shape (J, C).
        basis_on_grid: q(z) at the instrument's m grid points, shape (m, J).
        coefficient_weights: Each row's weight in the coefficients, shape (n, J).
        residuals: The leave-out residuals, shape (n, C).
        constant: The coefficients of the constant function 1, shape (J,).
        reference_scores: See `_reference_scores`.
        extra_covariance: To be added to the covariance of the scores, shape (JC, JC).
    """

    coefficients: Array
    basis_on_grid: Array
    coefficient_weights: Array
    residuals: Array
    constant: Array
    reference_scores: Array | None
    extra_covariance: Array

    @classmethod
    def of(cls, regression: SeriesRegression, transform: Array) -> "OrthonormalStage":
        """Restate a regression for the dependent variables `regression.outcomes @ transform`."""
        residualizer = regression.residualizer
        total_weight = residualizer.total_weight

        # q(z)' = Psi(z)' whitening. Coefficients on Psi become those on q through rotation'.
        gram = residualizer.inner(regression.design, regression.design)
        whitening = whitener(gram / total_weight)
        whitening = whitening[:, whitening.any(axis=0)]
        rotation = gram @ whitening / total_weight

        basis = regression.design @ whitening
        weighted_basis = residualizer.weigh(basis) / total_weight
        residuals = regression.residuals() @ transform
        if residualizer.clusters is None:
            leave_out = _leave_out_rows(residualizer, basis, weighted_basis, residuals)
        else:
            leave_out = _leave_out_clusters(residualizer, basis, weighted_basis, residuals)

        # A spline in a tail rests on a few units, which may happen to agree. So, in proportion to
        # their leverage, it also gets the average coefficient's variance.
        average_covariance = leave_out.squared_scores / basis.shape[1]
        extra_covariance = np.kron(leave_out.squared_leverage, average_covariance)

        return cls(
            coefficients=rotation.T @ regression.coefficients @ transform,
            basis_on_grid=regression.z_basis_on_grid @ whitening,
            coefficient_weights=regression.coefficient_weights @ rotation,
            residuals=leave_out.residuals,
            constant=rotation.sum(axis=0),  # the functions in Psi sum to one
            reference_scores=_reference_scores(regression, transform, residuals),
            extra_covariance=extra_covariance,
        )

    def scores(self, rows: Rows) -> Array:
        """What each of these rows adds to the error of the flattened coefficients: (rows, JC)."""
        scores = self.coefficient_weights[rows, :, None] * self.residuals[rows, None]
        if self.reference_scores is not None:
            scores += self.constant[:, None] * self.reference_scores[rows, None]
        return scores.reshape(len(scores), -1)
