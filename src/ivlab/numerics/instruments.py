"""A basis Q of functions of the instruments, whose size grows with their strength.

More functions identify more of a curve, but they also fit more of x's own error, which draws the
estimate towards OLS. Strength is measured by the concentration, about n R^2 in the first stage.
`instrument_basis` chooses the functions, and `Instruments` computes the moments Q'W v with them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ivlab.numerics import weighted
from ivlab.numerics.bases import IndicatorBasis, SplineBasis
from ivlab.numerics.design_matrices import Design, Rows, side_by_side
from ivlab.numerics.index import (
    INDEX_CHOICE,
    MAX_INTERACTED,
    RESIDUAL_CHOICE,
    first_stage_index,
    own_variation,
)
from ivlab.numerics.linalg import TINY, Array
from ivlab.numerics.moment_variance import why_too_few_clusters
from ivlab.numerics.partialled import Partialled
from ivlab.numerics.residualizer import Residualizer
from ivlab.numerics.weighted import effective_count

MIN_SPLINES = 4  # a single cubic
PILOT_SPLINES = 5  # for measuring the concentration, before the size is chosen
MAX_SPLINES = 30
CLUSTERS_PER_MOMENT = 5  # few clusters can estimate the variance of few moments
FEW_MOMENTS = 6  # so many are never too many, however weak the instruments
AMPLE_CONCENTRATION = 1000  # beyond this, no better first stage is sought
MIN_INDEX_GAIN = 2  # an index is preferred if it multiplies the concentration by more than this
MAX_CLUSTERS_AT_ONCE = 200_000  # with more, their scores are formed in blocks
LINE_PARAMETERS = 2  # a constant and a slope


@dataclass(frozen=True)
class Instruments:
    """Q, of shape (n, k): orthonormal, net of the controls, and never formed for all rows at once.

    Attributes:
        design: The net functions of the instruments. Q is this times its whitener.
        uses_index: Whether they are functions of one index, in place of each instrument.
        choices: A sentence for the summary on each thing that was decided in choosing them.
    """

    design: Partialled
    uses_index: bool
    choices: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """k, the number of moments."""
        return self.design.whitener.shape[1]

    def by_rows(self) -> Callable[[Rows], Array]:
        """The function that gives any rows of Q."""
        return self.design.times(self.design.whitener)

    def moments(self, net: Array) -> Array:
        """Q'W v, for columns v that are net already."""
        return self.design.whitener.T @ self.design.moments(net)

    def leverages(self) -> Array:
        """Shape (n,): the diagonal of the projection Q Q'W."""
        residualizer = self.design.residualizer
        basis_rows = self.by_rows()
        squared_lengths = [
            (basis_rows(rows) ** 2).sum(axis=1) for rows in residualizer.row_blocks()
        ]
        return residualizer.weights * np.concatenate(squared_lengths)

    def scores(self, factors: Array) -> Iterator[Array]:
        """The cluster sums of diag(factors) Q, in blocks of shape (clusters in the block, k)."""
        residualizer = self.design.residualizer
        if residualizer.clusters is None or residualizer.n_clusters > MAX_CLUSTERS_AT_ONCE:
            basis_rows = self.by_rows()
            yield from residualizer.blocks(lambda rows: basis_rows(rows) * factors[rows, None])
        else:
            positions = (residualizer.clusters, np.arange(len(factors)))
            summing_matrix = sparse.csr_array((factors, positions))
            yield self.design.combined(self.design.whitener)(summing_matrix)

    def covariance(self, net: Array) -> Array:
        """The robust covariance (k, k) of the moments Q'W u, given the residuals u as `net`."""
        residualizer = self.design.residualizer
        errors = residualizer.weigh(net)
        return np.sum([block.T @ block for block in self.scores(errors)], axis=0)

    def concentration(self, net: Array) -> float:
        """|Q'W v|^2 over the moments' mean variance: about n R^2, in independent observations."""
        mean_variance = np.trace(self.covariance(net)) / max(self.size, 1)
        return float(np.sum(self.moments(net) ** 2) / max(mean_variance, TINY))


def why_no_interval(residualizer: Residualizer, leverages: Array, dimension: float) -> str | None:
    """Why the residuals cannot show a fit's sampling error, as in `moment_variance`; or None.

    Args:
        residualizer: The weights and clusters.
        leverages: Shape (n,): each row's part in the instruments' weighted sum of squares.
        dimension: The fit's effective number of parameters, with the constant.
    """
    reason = why_too_few_clusters(residualizer, n_moments=1)
    if reason is not None:
        return reason

    units = residualizer.units_name
    if residualizer.n_clusters - dimension < 1:
        return (
            f"the fit's {dimension:.1f} effective parameters leave no degree of freedom among "
            f"{residualizer.n_clusters:,} {units}"
        )

    n_informative = effective_count(residualizer.cluster_sums(leverages))
    if n_informative - LINE_PARAMETERS < 1:
        return (
            f"the instruments' weighted variation lies in about {n_informative:.1f} {units}, "
            "whose errors even a straight line would absorb"
        )
    return None


def instrument_basis(residualizer: Residualizer, x: Array, z: Array) -> Instruments:
    """Cubic splines in each instrument's rank, or else in one leave-out index of them all.

    The index serves where the instruments are so many that they would fit x's own error, or where
    it finds a first stage that sums of functions of one instrument miss.

    Args:
        residualizer: The weights, clusters, controls and effects.
        x: Shape (n,). Concentrations are those of its rank, which outliers do not sway.
        z: Shape (n, instruments).
    """
    own_z = own_variation(residualizer, z)
    choices = [] if own_z is z else [RESIDUAL_CHOICE]

    if _max_moments(residualizer) >= MIN_SPLINES - 1:
        instruments = _spline_basis(residualizer, x, own_z)
    else:
        uses_index = z.shape[1] > 1
        column = first_stage_index(residualizer, x, own_z)[:, None] if uses_index else own_z
        instruments = Instruments(Partialled(column, residualizer), uses_index)
        choices.append("The rows are too few for splines in the instruments, so one line serves.")

    if instruments.uses_index:
        choices.append(INDEX_CHOICE)
    return replace(instruments, choices=(*choices, *instruments.choices))


def _max_moments(residualizer: Residualizer) -> float:
    """Half the degrees of freedom that the controls and effects leave.

    Functions of z that used them all would fit x exactly, and IV would be least squares.
    """
    n_partialled = residualizer.effects.n_levels + residualizer.control_whitener.shape[1]
    return (len(residualizer.weights) - n_partialled) / 2


def _spline_basis(residualizer: Residualizer, x: Array, z: Array) -> Instruments:
    """The additive basis or that of the index, with as many splines as the first stage supports."""
    weights = residualizer.weights
    net_x_rank = residualizer.residualize(weighted.midranks(x, weights)[0])
    n_values = np.array([np.count_nonzero(np.diff(np.sort(column))) + 1 for column in z.T])
    min_moments = int((np.minimum(n_values, MIN_SPLINES) - 1).sum())  # of any additive basis

    z_ranks = []
    additive_concentration = 0.0
    if min_moments <= MAX_SPLINES / 2:  # otherwise the index is used, whatever the concentration
        z_ranks = [weighted.midranks(column, weights) for column in z.T]
        pilot = _additive_basis(residualizer, z_ranks, n_values, PILOT_SPLINES)
        additive_concentration = pilot.concentration(net_x_rank)
        del pilot  # frees memory
    additive_size = _supported_size(residualizer, additive_concentration)

    allowed_moments = min(max(FEW_MOMENTS, additive_size / 2), _max_moments(residualizer))
    too_many_instruments = min_moments > allowed_moments
    may_interact = (
        1 < z.shape[1] <= MAX_INTERACTED
        and n_values.max() > MIN_SPLINES
        and additive_concentration < AMPLE_CONCENTRATION
    )
    if too_many_instruments or may_interact:
        index = _unit_index(residualizer, x, z)
        concentration = _index_basis(residualizer, index, PILOT_SPLINES).concentration(net_x_rank)
        if too_many_instruments or concentration > MIN_INDEX_GAIN * additive_concentration:
            # Splines finer than the index's own sampling error would fit x's error after all.
            resolution = max(MIN_SPLINES, 1 + int(np.sqrt(concentration / min_moments)))
            size = min(_supported_size(residualizer, concentration), resolution)
            return _index_basis(residualizer, index, size)

    n_continuous = max(int(np.count_nonzero(n_values > MIN_SPLINES)), 1)
    size = max(MIN_SPLINES, additive_size // n_continuous)
    return _additive_basis(residualizer, z_ranks, n_values, size)


def _supported_size(residualizer: Residualizer, concentration: float) -> int:
    """How many splines to use in all: 4 + 2 sqrt(concentration), within the limits."""
    limit = min(MAX_SPLINES, _max_moments(residualizer) + 1)  # one spline is the constant
    if residualizer.clusters is not None:
        limit = min(limit, residualizer.n_clusters / CLUSTERS_PER_MOMENT)
    return max(MIN_SPLINES, int(min(limit, MIN_SPLINES + 2 * np.sqrt(concentration))))


def _unit_splines(points: Array, size: int) -> Design:
    """The sparse design of `size` even cubic splines on [0, 1]."""
    return SplineBasis(np.linspace(0, 1, size - 2)).sparse(points)


def _additive_basis(
    residualizer: Residualizer, z_ranks: list[tuple[Array, Array]], n_values: Array, size: int
) -> Instruments:
    """`size` splines in each instrument's rank, or its dummies if it has no more values than that.

    `z_ranks` has the `weighted.midranks` of each instrument, and `n_values` counts its values.
    """
    blocks = []
    for (ranks, codes), n_distinct in zip(z_ranks, n_values, strict=True):
        if n_distinct > size:
            blocks.append(_unit_splines(ranks, size))
        else:
            blocks.append(IndicatorBasis(np.arange(n_distinct)).sparse(codes))

    choices = []
    if ((n_values > 2) & (n_values <= size)).any():
        choices.append(
            f"An instrument with at most {size} values was taken as discrete, with an indicator "
            "for each value in place of splines."
        )
    design = Partialled(side_by_side(blocks), residualizer)
    return Instruments(design, uses_index=False, choices=tuple(choices))


def _unit_index(residualizer: Residualizer, x: Array, z: Array) -> Array:
    """The leave-out index, standardised and then mapped to (0, 1) by the normal distribution.

    Ranks would not do: they magnify the part of a row that was left out of its group's index.
    """
    from scipy.special import ndtr

    index = first_stage_index(residualizer, x, z)
    return ndtr(weighted.standardized(index, residualizer.weights))


def _index_basis(residualizer: Residualizer, index: Array, size: int) -> Instruments:
    """`size` splines in an index that lies in (0, 1)."""
    return Instruments(Partialled(_unit_splines(index, size), residualizer), uses_index=True)
