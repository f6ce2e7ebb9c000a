"""The functions b(z) of `spectral_iv`: indicators of discrete cells, times kernels in the rest.

An indicator is divided by the square root of its cell's share of the weight. With d continuous
instruments the default bandwidth is sd / n^(1 / (4 + d)), and at least a bin.
"""

from typing import NamedTuple

import numpy as np

from ivlab.errors import InputError, warn
from ivlab.inputs.sample import Sample
from ivlab.methods.spectral.core.kernels import (
    BINS,
    MIN_BANDWIDTH,
    bin_of,
    kernel_basis,
    require_unit_interval,
)
from ivlab.numerics import weighted
from ivlab.numerics.index import INDEX_CHOICE, first_stage_index, keeping_ties
from ivlab.numerics.linalg import Array

MAX_DISCRETE_VALUES = 20  # an instrument with no more is discrete
MIN_DISCRETE_CELLS = 4  # with fewer, and nothing continuous, the user is warned
MAX_CELLS_FOR_FINE_BINS = 4  # of the discrete instruments, beside one continuous instrument
COARSE_BINS = 32  # per continuous instrument, where `BINS` would make the product too large
MAX_Z_BINS = 2500  # in the product of all instruments
FUNCTIONS_PER_KERNEL = 4  # about as many as the default bandwidth resolves in a small sample


class BinnedInstruments(NamedTuple):
    """b(z), which for row i is `features[bins[i]]`.

    Attributes:
        bins: Shape (n,). Each row's bin in the product of all instruments.
        features: Shape (n_bins, q).
        choices: Sentences for the summary.
    """

    bins: Array
    features: Array
    choices: list[str]


def bin_instruments(sample: Sample, bandwidth: float | None, use_ranks: bool) -> BinnedInstruments:
    """The product over the instruments, or the functions of one index if that is too large.

    It is too large if it has too many bins, or more functions than half the rows. With a function
    for each row, the fit would be least squares.
    """
    z = sample.instruments
    cells, continuous, is_discrete = _split_instruments(z, use_ranks)
    n_cells = cells.max() + 1
    has_too_many_bins = n_cells * _n_bins(n_cells, len(continuous)) ** len(continuous) > MAX_Z_BINS
    has_too_many_functions = n_cells * FUNCTIONS_PER_KERNEL ** len(continuous) > sample.rows / 2

    if has_too_many_bins and not use_ranks:
        raise InputError("z: too many instruments for a product of kernels. Leave standardize on.")

    choices = []
    if z.shape[1] > 1 and use_ranks and (has_too_many_bins or has_too_many_functions):
        index = keeping_ties(
            lambda residualizer: first_stage_index(residualizer, sample.x, z)[:, None],
            sample.residualizer,
        )
        cells, continuous, _ = _split_instruments(index, use_ranks)
        choices.append(INDEX_CHOICE)
    elif is_discrete.any():
        names = ", ".join(np.array(sample.z_names)[is_discrete])
        choices.append(
            f"An instrument with at most {MAX_DISCRETE_VALUES} values is taken as discrete, and is "
            f"not smoothed: {names}."
        )

    n_cells = cells.max() + 1
    if not continuous and n_cells < MIN_DISCRETE_CELLS:
        warn(f"z takes {n_cells} values, so it identifies only as many features of the curve.")

    bins, features = _product(sample, cells, continuous, bandwidth, use_ranks)
    return BinnedInstruments(bins, features, choices)


def _split_instruments(z: Array, use_ranks: bool) -> tuple[Array, list[Array], Array]:
    """Tell the discrete instruments from the continuous ones.

    Returns:
        Each row's cell of the discrete instruments, from 0; the columns of the continuous ones;
        and for each instrument, whether it is discrete.
    """
    # In a tiny sample even a continuous instrument has few values: one for each row.
    max_values = min(MAX_DISCRETE_VALUES, len(z) / 2) if use_ranks else MAX_DISCRETE_VALUES

    cells = np.zeros(len(z), dtype=np.intp)
    continuous = []
    is_discrete = np.zeros(z.shape[1], dtype=bool)
    for position, column in enumerate(z.T):
        values, codes = np.unique(column, return_inverse=True)
        if len(values) <= max_values:
            _, cells = np.unique(cells * MAX_DISCRETE_VALUES + codes, return_inverse=True)
            is_discrete[position] = True
        else:
            continuous.append(column)
    return cells, continuous, is_discrete


def _n_bins(n_cells: int, n_continuous: int) -> int:
    """The number of bins for each continuous instrument."""
    return BINS if n_continuous == 1 and n_cells <= MAX_CELLS_FOR_FINE_BINS else COARSE_BINS


def _product(
    sample: Sample, cells: Array, continuous: list[Array], bandwidth: float | None, use_ranks: bool
) -> tuple[Array, Array]:
    """Each row's bin and each bin's features, in the product of the cells and the kernels."""
    cell_shares = np.bincount(cells, sample.weights) / sample.residualizer.total_weight
    n_bins = _n_bins(len(cell_shares), len(continuous))

    bins = cells
    features: Array = np.diag(cell_shares**-0.5)
    for column in continuous:
        values = _ranks(column, sample.weights) if use_ranks else require_unit_interval(column, "z")

        z_bandwidth = bandwidth
        if z_bandwidth is None:
            std = weighted.standard_deviation(values, sample.weights)
            z_bandwidth = max(std * sample.observations ** (-1 / (4 + len(continuous))), 1 / n_bins)
        kernels = kernel_basis(max(z_bandwidth, MIN_BANDWIDTH), n_bins).features

        features = np.kron(features, kernels)
        bins = bins * n_bins + bin_of(values, n_bins)
    return bins, features


def _ranks(column: Array, weights: Array) -> Array:
    """The weighted midranks, which give way to the unweighted ones as the weights become equal.

    Equal weights can put many ranks exactly on the edges of bins, and nearly equal weights must
    not tip them all over at once.
    """
    ranks, _ = weighted.midranks(column, weights)
    unevenness = weighted.unevenness(weights)
    if unevenness in (0, 1):
        return ranks

    unweighted, _ = weighted.midranks(column, np.ones(len(column)))
    return unweighted + unevenness * (ranks - unweighted)
