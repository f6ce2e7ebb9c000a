"""A basis of functions of the instruments, no larger than their strength can pay for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ivlab.numerics import weighted
from ivlab.numerics.bases import IndicatorBasis, SplineBasis
from ivlab.numerics.index import MAX_INTERACTED, copies, first_stage_index, own_variation
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import Design, Partialled, Residualizer, Rows

FEWEST, PILOT, MOST = 4, 5, 30  # splines
CLUSTERS_PER_MOMENT = 5
ALWAYS_ADDITIVE = 6  # moments
AMPLE = 1000  # a concentration at which no better first stage is sought
MAX_AT_ONCE = 200_000  # clusters


@dataclass(frozen=True)
class Instruments:
    """Q, which is orthonormal and net of the controls, and is never formed for all rows at once."""

    design: Partialled
    indexed: bool

    @classmethod
    def of(cls, residualizer: Residualizer, blocks: list[Design], indexed: bool) -> "Instruments":
        design = blocks[0] if len(blocks) == 1 else sparse.hstack(blocks, format="csr")
        return cls(Partialled(design, residualizer), indexed)

    @property
    def size(self) -> int:
        return self.design.whitener.shape[1]

    def by_rows(self) -> Callable[[Rows], Array]:
        return self.design.times(self.design.whitener)

    def moments(self, net: Array) -> Array:
        return self.design.whitener.T @ self.design.moments(net)

    def scores(self, factors: Array) -> Iterator[Array]:
        """Q's rows times `factors`, summed within any clusters, in blocks."""
        residualizer = self.design.residualizer
        if residualizer.clusters is None or residualizer.n_clusters > MAX_AT_ONCE:
            basis = self.by_rows()
            yield from residualizer.blocks(lambda rows: basis(rows) * factors[rows, None])
        else:
            sums = sparse.csr_array((factors, (residualizer.clusters, np.arange(len(factors)))))
            yield self.design.combined(self.design.whitener)(sums)

    def covariance(self, net: Array) -> Array:
        """Of the moments of an error like `net`, with whole weights as so many independent rows."""
        residualizer = self.design.residualizer
        weighed = residualizer.weigh(net) / np.sqrt(copies(residualizer))
        return np.sum([block.T @ block for block in self.scores(weighed)], axis=0)

    def concentration(self, net: Array) -> float:
        """n R^2, in independent observations."""
        noise = np.trace(self.covariance(net)) / max(self.size, 1)
        return float(np.sum(self.moments(net) ** 2) / max(noise, 1e-300))


def _splines(shares: Array, size: int) -> Design:
    return SplineBasis(np.linspace(0, 1, size - 2)).sparse(shares)


def instrument_basis(residualizer: Residualizer, x: Array, z: Array) -> Instruments:
    """Splines in each instrument's rank, or else in a leave-out index of them all.

    The index serves where the instruments are so many that they would fit x's own error, or where
    it finds a first stage that sums of functions of one instrument miss.
    """
    weights, count, z = residualizer.weights, z.shape[1], own_variation(residualizer, z)
    levels = np.array([np.count_nonzero(np.diff(np.sort(column))) + 1 for column in z.T])
    least = int((np.minimum(levels, FEWEST) - 1).sum())
    ranked = [weighted.midranks(column, weights) for column in z.T if least <= MOST / 2]
    target = residualizer.residualize(weighted.midranks(x, weights)[0])
    # Few clusters can estimate the variance of few moments.
    most = (
        MOST
        if residualizer.clusters is None
        else min(MOST, residualizer.n_clusters / CLUSTERS_PER_MOMENT)
    )

    def additive(size: int) -> Instruments:
        blocks = [
            _splines(rank, size) if top > size else IndicatorBasis(np.arange(top)).sparse(level)
            for (rank, level), top in zip(ranked, levels, strict=True)
        ]
        return Instruments.of(residualizer, blocks, False)

    def affordable(concentration: float) -> int:
        return max(FEWEST, int(min(most, 4 + 2 * np.sqrt(concentration))))

    explained = additive(PILOT).concentration(target) if ranked else 0.0
    crowded = least > max(ALWAYS_ADDITIVE, affordable(explained) / 2)
    if crowded or (1 < count <= MAX_INTERACTED and levels.max() > FEWEST and explained < AMPLE):
        from scipy.special import ndtr

        # Not ranks: they would magnify the part of a row that was left out of its group's index.
        shares = ndtr(weighted.standardized(first_stage_index(residualizer, x, z), weights))
        found = Instruments.of(residualizer, [_splines(shares, PILOT)], True).concentration(target)
        if crowded or found > 2 * explained:
            # Splines finer than the index's own sampling error would fit x's error after all.
            size = min(affordable(found), max(FEWEST, 1 + int(np.sqrt(found / least))))
            return Instruments.of(residualizer, [_splines(shares, size)], True)
    sharing = max(int((levels > FEWEST).sum()), 1)
    return additive(max(FEWEST, affordable(explained) // sharing))
