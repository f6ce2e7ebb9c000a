"""The bootstrap of R's ivmte. Its intervals have no guarantee of coverage."""

import numpy as np
from numpy.random import Generator

from ivlab.errors import InputError, IvlabError, warn
from ivlab.methods.mte.model import MteModel
from ivlab.numerics.linalg import Array

KINDS = ("backward", "forward")

# Rounding keeps a tail such as 0.025 of 40 draws from landing just beyond a whole rank.
TAIL_DECIMALS = 12


def resampled_bounds(model: MteModel, counts: Array, size: int, generator: Generator) -> Array:
    """The bounds from one resample of `size` rows, or two NaNs if they cannot be computed.

    Rows are drawn with replacement from the sample with these `counts`. If the model has clusters,
    its own are drawn instead: as many as have `size` rows on average.
    """
    by_cluster = model.cells.by_cluster
    if by_cluster is None:
        new_counts = _resampled_rows(model.cells.draw_group, counts, size, generator)
    else:
        n_clusters = by_cluster.shape[0]
        n_drawn = max(round(n_clusters * size / counts.sum()), 1)
        new_counts = generator.multinomial(n_drawn, [1 / n_clusters] * n_clusters) @ by_cluster

    try:
        return model.fit(new_counts).bounds
    except IvlabError:
        return np.full(2, np.nan)


def _resampled_rows(group: Array, counts: Array, size: int, generator: Generator) -> Array:
    """How often each distinct row occurs among `size` draws with replacement.

    Rows that differ only by a hair in their sampling weight form a `group`. The groups are drawn
    first, and then rows within them from a separate stream. So a seed gives nearly the same
    resample when a slight change of equal or whole weights splits a distinct row into several.
    """
    group_counts = np.bincount(group, counts)
    present = group_counts > 0
    drawn = np.zeros(len(group_counts), dtype=np.int64)
    drawn[present] = generator.multinomial(size, group_counts[present] / counts.sum())
    if len(drawn) == len(counts):  # each group is a single distinct row
        return drawn

    # Line the rows up by group and weight, and pick a position within the group of each draw.
    group_starts = np.cumsum(group_counts) - group_counts
    offsets = generator.spawn(1)[0].integers(np.repeat(group_counts, drawn))
    positions = np.repeat(group_starts, drawn) + offsets
    rows = np.searchsorted(np.cumsum(counts), positions, side="right")
    return np.bincount(rows, minlength=len(counts))


def count_failures(draws: Array) -> int:
    return int(np.isnan(draws).any(axis=1).sum())


def bootstrap_draws(model: MteModel, n_draws: int, size: int, seed: int) -> Array:
    """The bounds from each resample, with shape (n_draws, 2). A failed draw is not redrawn."""
    if not n_draws:
        return np.empty((0, 2))

    from tqdm import trange

    generator = np.random.default_rng(seed)
    progress = trange(n_draws, desc="Bootstrap", delay=1, mininterval=0.5, leave=False)
    counts = model.cells.counts
    draws = np.array([resampled_bounds(model, counts, size, generator) for _ in progress])

    n_failed = count_failures(draws)
    if n_failed:
        warn(f"{n_failed} of {n_draws} bootstrap draws failed. The interval rests on the others.")
    return draws


def bootstrap_interval(bounds: Array, draws: Array, rate: float, level: float, kind: str) -> Array:
    """An interval around the bounds [L, U], from the draws that did not fail.

    Let qL and qU be the quantile functions of rate (L* - L) and rate (U* - U), where `rate` is
    sqrt(m / n) for resamples of m rows out of n. With a = 1 - level, the two kinds are

        backward: [L + qL(a / 2), U + qU(1 - a / 2)],
        forward:  [L - qL(1 - a / 2), U - qU(a / 2)].
    """
    usable = draws[~np.isnan(draws).any(axis=1)]
    if not len(usable):
        raise InputError("Every bootstrap draw failed. Give the model fewer terms.")

    tails = np.round([(1 - level) / 2, (1 + level) / 2], TAIL_DECIMALS)
    low, high = np.quantile(rate * (usable - bounds), tails, axis=0, method="inverted_cdf")
    if kind == "backward":
        return bounds + np.array([low[0], high[1]])
    return bounds - np.array([high[0], low[1]])
