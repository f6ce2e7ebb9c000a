"""Weights, clusters, controls and fixed effects, as operations that any method applies to a basis.

The notation is:

    W    the diagonal matrix of weights. The inner product of two columns is a'W b.
    D    the dummies of the fixed effects. An intercept is a factor with one level.
    U    an orthonormal basis (U'W U = I) of the controls' residuals on D. A variable's coefficients
         on U are its *coordinates*.
    M    the projection off D and the controls. M v is the Frisch-Waugh-Lovell residual, or *net* v.

Columns go in and come out unweighted: only inner products carry W. For a sparse design whose
residuals would be too large to form, use `Partialled`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ivlab.numerics import weighted
from ivlab.numerics.design_matrices import Design, Rows, cross_product, dense, is_binary, scale_rows
from ivlab.numerics.effects import Effects, memberships
from ivlab.numerics.linalg import Array, orthonormalizer
from ivlab.numerics.partialled import Partialled

BLOCK_ROWS = 20_000  # rows of a dense intermediate array that are formed at a time
MAX_DENSE_DUMMIES = 32  # with more dummies, the controls are stored as a sparse matrix
# A column is collinear if partialling out leaves no more than this share of its standard deviation.
COLLINEARITY_TOLERANCE = 1e-7
# The same for a share of its sum of squares, where only a Gram matrix is at hand.
GRAM_COLLINEARITY_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Residualizer:
    """The weights W, the clusters and the projection M of one sample.

    Build one with `of`, and add any controls with `with_controls`. Below, c controls have rank r.

    Attributes:
        weights: Shape (n,). They add up to the number of rows that the sample stands for.
        clusters: Shape (n,): each row's cluster, numbered from 0. None if rows are independent.
        effects: The normal equations of D.
        controls: Dense or sparse columns that, with D, span the controls.
        control_whitener: It has r columns: U = controls @ control_whitener - D @ control_effects.
        control_effects: Shape (levels, r). The whitened controls' coefficients on D.
        to_control_coef: Shape (c, r). It maps coordinates to the coefficients of the
            controls as given.
        means: Shape (c,): the weighted means of the controls as given.
        control_rounding: Shape (c,): the rounding error of the controls as given, which is zero
            unless they were stored in less than double precision.
        block_rows: The rows in a block, if not `BLOCK_ROWS`. Wide arrays are faster with fewer.
    """

    weights: Array
    clusters: Array | None
    effects: Effects
    controls: Design
    control_whitener: Array
    control_effects: Array
    to_control_coef: Array
    means: Array
    control_rounding: Array
    block_rows: int | None = None

    # Construction

    @classmethod
    def of(cls, weights: Array, clusters: Array | None, factors: Sequence[Array]) -> "Residualizer":
        """With fixed effects for `factors`, and no controls. With no factor, M is the identity."""
        return cls._of_effects(weights, clusters, Effects.of(factors, weights))

    @classmethod
    def _of_effects(
        cls, weights: Array, clusters: Array | None, effects: Effects
    ) -> "Residualizer":
        return cls(
            weights=weights,
            clusters=clusters,
            effects=effects,
            controls=np.empty((len(weights), 0)),
            control_whitener=np.empty((0, 0)),
            control_effects=np.empty((effects.n_levels, 0)),
            to_control_coef=np.empty((0, 0)),
            means=np.empty(0),
            control_rounding=np.empty(0),
        )

    def without_controls(self) -> "Residualizer":
        """The same weights, clusters and fixed effects."""
        return self._of_effects(self.weights, self.clusters, self.effects)

    def with_controls(
        self, numeric: Array, dummies: sparse.csr_array, rounding: Array | None = None
    ) -> "Residualizer":
        """Add controls to a residualizer that has none yet.

        They are numbered with the `numeric` columns first and the `dummies` after them. One that
        the effects and the earlier controls span gets a row of zeros in `to_control_coef`.
        `rounding` has the rounding error of each numeric column.
        """
        if rounding is None:
            rounding = np.zeros(numeric.shape[1])

        net_controls, whitener, transform = self._joint_basis(numeric, dummies, rounding)
        controls = net_controls.design
        return replace(
            self,
            controls=controls if dummies.shape[1] > MAX_DENSE_DUMMIES else dense(controls),
            control_whitener=whitener,
            control_effects=net_controls.effects_fit.times(whitener),
            to_control_coef=transform,
            means=np.append(self.mean(numeric), self.mean(dummies)),
            control_rounding=np.append(rounding, np.zeros(dummies.shape[1])),
        )

    def with_effects(self, effects: Effects) -> "Residualizer":
        """The same controls, beside other effects that span the present ones."""
        bare = self._of_effects(self.weights, self.clusters, effects)
        if not self.control_whitener.size:
            return bare

        net_controls = Partialled(self.controls, bare)
        whitener = _triangular_whitener(net_controls.cross(net_controls), net_controls.sizes)
        return replace(
            bare,
            controls=self.controls,
            control_whitener=whitener,
            control_effects=net_controls.effects_fit.times(whitener),
        )

    # Weights

    @cached_property
    def total_weight(self) -> float:
        """The number of rows that the sample stands for."""
        return float(self.weights.sum())

    @cached_property
    def is_weighted(self) -> bool:
        """Whether any weight differs from 1."""
        return bool((self.weights != 1).any())

    def mean(self, columns: Design) -> Array:
        """The weighted mean of each column."""
        return weighted.mean(columns, self.weights)

    def weigh(self, columns: Design) -> Design:
        """W @ columns, for shape (n,) or (n, k). Without weights, the columns are not copied."""
        if not self.is_weighted:
            return columns
        if columns.ndim == 1:
            return columns * self.weights
        return scale_rows(columns, self.weights)

    def inner(self, left: Design, right: Design) -> Array:
        """left'W right, as a dense array. Nothing is partialled out."""
        return cross_product(left, self.weigh(right))

    # Partialling out

    @property
    def has_controls(self) -> bool:
        """Whether M takes out more than a constant: controls, fixed effects or both."""
        return self.effects.n_levels > 1 or bool(self.control_whitener.size)

    def residualize(self, columns: Array) -> Array:
        """M @ columns: their residuals on the effects and the controls, in the same shape."""
        matrix = columns.reshape(len(columns), -1)
        if self.effects.n_levels:
            matrix = matrix - self.mean(matrix)  # centring first spares digits
            if not self.has_controls:
                return matrix.reshape(columns.shape)

        net_rows = Partialled(matrix, self).times(None)
        net = np.empty(matrix.shape)
        for rows in self.row_blocks():
            net[rows] = net_rows(rows)
        return net.reshape(columns.shape)

    def orthonormal(self, columns: Array, rounding: Array | None = None) -> tuple[Array, Array]:
        """An orthonormal basis Q for the residuals of `columns`, which have shape (n, k).

        A column is redundant if the effects, the controls and the earlier columns leave no more of
        it than rounding errors could. `rounding`, of shape (k,), has those of the columns.

        Returns:
            Q, of shape (n, rank), with Q'W Q = I; and T, of shape (k, rank), with
            Q = M @ columns @ T. A redundant column has a row of zeros in T.
        """
        if not columns.shape[1]:
            return columns, np.empty((0, 0))

        net = self.residualize(columns)
        collinear = self.is_collinear(columns, net)
        scaled = np.sqrt(self.weights)[:, None] * net
        scaled[:, collinear] = 0
        transform = orthonormalizer(scaled)

        if rounding is not None:
            noise = self._rounding_noise(columns, rounding)
            # Each column of Q has length one. Later ones depend on earlier ones, so go in order.
            while True:
                is_noise = np.linalg.norm(noise @ transform, axis=0) >= 1
                if not is_noise.any():
                    break

                kept = np.flatnonzero(transform.any(axis=1))
                scaled[:, kept[is_noise.argmax()]] = 0
                transform = orthonormalizer(scaled)

        return net @ transform, transform

    def net_basis(self, design: Design) -> tuple[Partialled, Array]:
        """An orthonormal basis M X T for the residuals of a design, as M X and T.

        X has the design's span. Many sparse dummies stay sparse, and the basis is not formed.
        """
        if not sparse.issparse(design):
            basis, _ = self.orthonormal(design)
            return Partialled(basis, self), np.eye(basis.shape[1])

        is_dummy = is_binary(design)
        numeric = dense(design[:, ~is_dummy])
        net_design, whitener, _ = self._joint_basis(
            numeric, design[:, is_dummy], np.zeros(numeric.shape[1])
        )
        return net_design, whitener

    def are_independent(self, design: Design, rounding: Array) -> Array:
        """For each of k columns, whether it adds to the effects, the controls and the others.

        Of collinear columns, a dummy counts as redundant before a numeric column does, and a later
        one before an earlier one. `rounding`, of shape (k,), has each column's rounding error.
        """
        is_dummy = is_binary(design)
        order = np.argsort(is_dummy, kind="stable")
        if sparse.issparse(design):
            numeric = dense(design[:, ~is_dummy])
            _, _, transform = self._joint_basis(numeric, design[:, is_dummy], rounding[~is_dummy])
        else:
            _, transform = self.orthonormal(design[:, order], rounding[order])
        return np.asarray(transform.any(axis=1))[np.argsort(order)]

    def _joint_basis(
        self, numeric: Array, dummies: sparse.csr_array, rounding: Array
    ) -> tuple[Partialled, Array, Array]:
        """An orthonormal basis for the residuals of numeric columns and then dummies.

        Returns:
            M X, T and S, such that the basis is M X T = M [numeric, dummies] S. A redundant column
            has a row of zeros in S.
        """
        # Numeric columns may be badly scaled, so they are made orthonormal before any squaring.
        numeric_basis, numeric_transform = self.orthonormal(numeric, rounding)
        n_numeric = numeric_basis.shape[1]
        if not dummies.shape[1]:
            design = numeric_basis
        elif not n_numeric:
            design = dummies
        elif dummies.shape[1] <= MAX_DENSE_DUMMIES:
            design = np.hstack([numeric_basis, dummies.toarray()])
        else:
            design = sparse.hstack([sparse.csr_array(numeric_basis), dummies], format="csr")

        noise = np.zeros((len(rounding), design.shape[1]))
        noise[:, :n_numeric] = np.sqrt(self.total_weight) * rounding[:, None] * numeric_transform

        net = Partialled(design, self)
        whitener = _triangular_whitener(net.cross(net), net.sizes, noise)
        transform = np.vstack([numeric_transform @ whitener[:n_numeric], whitener[n_numeric:]])
        return net, whitener, transform

    def _rounding_noise(self, columns: Array, rounding: Array) -> Array:
        """N, such that rounding errors can give M @ columns @ b a length of about |N b|.

        The errors are those of the columns, and those of the controls that explain them.
        """
        noise = np.diag(rounding)
        if self.control_rounding.any():
            from_controls = self.control_rounding[:, None] * self.control_coef(columns)
            noise = np.vstack([noise, from_controls])
        return np.sqrt(self.total_weight) * noise

    def is_collinear(self, columns: Array, net: Array) -> Array:
        """For each column, whether its residuals `net` are no more than rounding error."""
        std = weighted.standard_deviation(columns, self.weights)
        # A constant has no standard deviation, so its rounding error is judged by its mean.
        scale = std + COLLINEARITY_TOLERANCE * np.abs(self.mean(columns))
        return np.sqrt(self.mean(net**2)) <= COLLINEARITY_TOLERANCE * scale

    def coordinates(self, rows: Rows) -> Array:
        """These rows of U, the orthonormal basis of the controls net of the effects."""
        whitened = self.controls[rows] @ self.control_whitener
        return whitened - self.effects.at(rows, self.control_effects)

    def control_coef(self, columns: Design) -> Array:
        """The controls' coefficients (c, k), when k columns are regressed on them and on D."""
        return self.to_control_coef @ Partialled(columns, self).coordinates

    # The reference point, at which a curve is drawn

    def intercept_weights(self, at_zero: bool) -> Array:
        """The vector a, of shape (n,), such that a'v is the mean of v at the reference point.

        The effects are at their mean there. If the controls are too, a'v = mean(v). If they are
        `at_zero`, a'v = mean(v) - means'b, where b is the controls' coefficients for v.
        """
        if not at_zero or not self.means.size:
            return self.weights / self.total_weight

        shift = self.means @ self.to_control_coef  # means'b = shift'U'W v
        on_controls = self.controls @ (self.control_whitener @ shift)
        on_effects = self.effects.members @ (self.control_effects @ shift)
        return self.weights * (1 / self.total_weight - (on_controls - on_effects))

    def at_reference(self, columns: Array, at_zero: bool = False) -> Array:
        """Each column v as if all rows were at the reference point: M v + a'v.

        See `intercept_weights` for a. With no controls or effects, v is returned as it is.
        """
        if not self.has_controls:
            return columns
        return self.residualize(columns) + self.intercept_weights(at_zero) @ columns

    def at_reference_adjoint(self, columns: Array, at_zero: bool = False) -> Array:
        """A, shaped like `columns`, such that A'v = inner(columns, at_reference(v)) for any v."""
        if not self.has_controls:
            return self.weigh(columns)
        totals = self.weights @ columns
        weighted_net = self.weigh(self.residualize(columns))
        return weighted_net + np.multiply.outer(self.intercept_weights(at_zero), totals)

    # Clusters

    @cached_property
    def n_clusters(self) -> int:
        """The number of independent observations. Without clusters, each row is one."""
        return len(self.weights) if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def units_name(self) -> str:
        """What a message calls the independent observations."""
        return "rows" if self.clusters is None else "clusters"

    def cluster_sums(self, scores: Design) -> Design:
        """The rows of `scores` added up within each cluster. No weights are applied."""
        return scores if self.clusters is None else self._cluster_members @ scores

    @cached_property
    def _cluster_members(self) -> sparse.csr_array:
        """Shape (clusters, n), with a 1 where a cluster has a row."""
        assert self.clusters is not None
        return sparse.csr_array(memberships([self.clusters], len(self.clusters)).T)

    def row_blocks(self) -> Iterator[slice]:
        """Slices that cover the rows, a block at a time."""
        size = self.block_rows or BLOCK_ROWS
        for start in range(0, len(self.weights), size):
            yield slice(start, start + size)

    def blocks(self, scores: Callable[[Rows], Array]) -> Iterator[Array]:
        """`cluster_sums` in consecutive blocks, so that scores are never formed for all rows.

        Args:
            scores: Gives the scores of any m rows, with shape (m, k).
        """
        if self.clusters is None:
            for block in self.row_blocks():
                yield scores(block)
            return

        # A block's last cluster may go on in the next block, so its sum is carried over.
        rows_by_cluster = self._cluster_members.indices
        carried_cluster = -1
        carried_sum = None
        for block in self.row_blocks():
            rows = rows_by_cluster[block]
            clusters = self.clusters[rows]
            cluster_starts = np.flatnonzero(np.diff(clusters, prepend=-1))
            sums = np.add.reduceat(scores(rows), cluster_starts)

            if clusters[0] == carried_cluster:
                sums[:1] += carried_sum
            elif carried_sum is not None:
                yield carried_sum
            yield sums[:-1]
            carried_cluster = clusters[-1]
            carried_sum = sums[-1:]

        assert carried_sum is not None
        yield carried_sum

    def covariance(self, scores: Callable[[Rows], Array]) -> Array:
        """The robust covariance of the scores' total: the sum of s s' over the cluster sums s.

        The scores are given as for `blocks`. They must carry any weights themselves. They are not
        centred, and there is no small-sample factor.
        """
        return np.asarray(sum(block.T @ block for block in self.blocks(scores)))

    def folds(self, generator: np.random.Generator, count: int, order: Array) -> Array:
        """Deal whole clusters at random into `count` folds, as evenly as possible.

        Args:
            generator: Draws one permutation.
            count: The number of folds. With fewer clusters than that, each is a fold.
            order: The rows' positions, sorted by their values. Dealing in this order makes the
                folds independent of the order of the data.

        Returns:
            Shape (n,): each row's fold, from 0.
        """
        n_rows = len(order)
        if self.clusters is None:
            folds = np.empty(n_rows, dtype=np.intp)
            folds[order] = generator.permutation(n_rows) % count
            return folds

        first_appearance = np.full(self.n_clusters, n_rows)
        np.minimum.at(first_appearance, self.clusters[order], np.arange(n_rows))
        cluster_ranks = first_appearance.argsort().argsort()
        fold_by_rank = generator.permutation(self.n_clusters) % count
        return fold_by_rank[cluster_ranks[self.clusters]]


def _triangular_whitener(gram: Array, sums_of_squares: Array, noise: Array | None = None) -> Array:
    """T with T'GT = I, by Gram-Schmidt, so that it is the later of two equal columns that goes.

    Args:
        gram: G, of shape (k, k).
        sums_of_squares: Shape (k,). What is left of each column is judged beside this.
        noise: N, with k columns. A combination b of the columns is rounding error if it is no
            longer than N b.

    Returns:
        Shape (k, rank), with a row of zeros for a column that the earlier ones span.
    """
    whitener = np.zeros(gram.shape)
    rank = 0
    for position, unit_vector in enumerate(np.eye(len(gram))):
        earlier = whitener[:, :rank]
        residual = unit_vector - earlier @ (gram[position] @ earlier)
        squared_norm = residual @ gram @ residual
        floor = GRAM_COLLINEARITY_TOLERANCE * sums_of_squares[position]
        if noise is not None:
            floor = max(floor, np.sum((noise @ residual) ** 2))
        if squared_norm > floor:
            whitener[:, rank] = residual / np.sqrt(squared_norm)
            rank += 1
    return whitener[:, :rank]
