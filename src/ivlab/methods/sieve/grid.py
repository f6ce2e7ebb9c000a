"""The candidate bases in x and z. Candidate k has 2^k segments in x, and four times that in z."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivlab.inputs.sample import Sample
from ivlab.methods.sieve.core.distribution import is_too_large
from ivlab.numerics.bases import IndicatorBasis, JointBasis, SplineBasis
from ivlab.numerics.degrees_of_freedom import max_instruments
from ivlab.numerics.linalg import Array

MIN_CANDIDATES = 3
MAX_CANDIDATES = 8  # up to 128 segments
MAX_SEGMENTS = 1000  # that a user may ask for
Z_SEGMENTS_PER_X_SEGMENT = 4
PEEK_ROWS = 2000  # enough to see that a variable is continuous, without sorting all of it

# With many variables the instruments' splines grow quickly, and so does their cost. Besides
# `max_instruments`, they are then capped at a quarter of the rows, kept within these limits.
INSTRUMENT_CAP_LIMITS = (200, 700)
MAX_UNCAPPED_INSTRUMENTS = 3  # for one regressor and an additive basis; otherwise 1


class Bases(NamedTuple):
    """One candidate: the splines in the regressors, and those in the instruments.

    `z_segments` and `z_degree` are those of each instrument that is not saturated.
    """

    x: JointBasis
    z: JointBasis
    z_segments: int
    z_degree: int


@dataclass(frozen=True)
class Variable:
    """One regressor or instrument, with `knots` either "uniform" or at its "quantiles".

    The quantiles ignore sampling weights: knots should be where the observations are.
    """

    values: Array
    knots: str

    @cached_property
    def distinct_values(self) -> Array | None:
        """None if there are too many for a basis to have a function for each."""
        if len(np.unique(self.values[:PEEK_ROWS])) > MAX_SEGMENTS:
            return None
        return np.unique(self.values)

    def splines(self, segments: int, degree: int) -> SplineBasis:
        """segments + degree B-splines over the variable's range, or fewer if quantiles tie."""
        if self.knots == "uniform":
            return SplineBasis.even(self.values, segments + degree, degree)
        quantiles = np.quantile(self.values, np.linspace(0, 1, segments + 1))
        return SplineBasis(np.unique(quantiles), degree)

    def basis(
        self, segments: int, degree: int, interpolate: bool = False
    ) -> SplineBasis | IndicatorBasis:
        """The splines, or a saturated basis if the variable has no more values than there are.

        That has an indicator for each value or, to `interpolate`, lines that join the values.
        """
        values = self.distinct_values
        if values is None or len(values) > segments + degree:
            return self.splines(segments, degree)
        return SplineBasis(values, 1) if interpolate else IndicatorBasis(values)


@dataclass(frozen=True)
class SieveGrid:
    """The bases for a sample, under `sieve_iv`'s arguments. They are `tensor` or else additive."""

    sample: Sample
    x_degree: int
    z_degree: int
    knots: str
    tensor: bool

    @cached_property
    def _regressors(self) -> list[Variable]:
        return [Variable(column, self.knots) for column in self.sample.regressors.T]

    @cached_property
    def _instruments(self) -> list[Variable]:
        return [Variable(column, self.knots) for column in self.sample.instruments.T]

    def bases(
        self, x_segments: int, z_segments: int | None = None, z_degree: int | None = None
    ) -> Bases:
        """The bases with so many segments in each variable. If z is x, they are one basis."""
        x_parts: list[SplineBasis | IndicatorBasis]
        if len(self._regressors) == 1:
            x_parts = [self._regressors[0].splines(x_segments, self.x_degree)]
        else:
            x_parts = [
                regressor.basis(x_segments, self.x_degree, interpolate=True)
                for regressor in self._regressors
            ]
        x_basis = JointBasis(x_parts, self.tensor)
        if np.array_equal(self.sample.regressors, self.sample.instruments):
            return Bases(x_basis, x_basis, x_segments, self.x_degree)

        z_segments = z_segments or Z_SEGMENTS_PER_X_SEGMENT * x_segments
        z_degree = self.z_degree if z_degree is None else z_degree
        z_parts = [instrument.basis(z_segments, z_degree) for instrument in self._instruments]
        return Bases(x_basis, JointBasis(z_parts, self.tensor), z_segments, z_degree)

    def _overfits(self, bases: Bases) -> bool:
        """Whether the instruments are so many that the fit is nearer to least squares than IV."""
        if bases.z is bases.x:  # least squares was asked for
            return False
        limit = max_instruments(self.sample.residualizer, len(self.sample.distinct))
        return bases.z.dimension - 1 > limit

    def _coarsened(self, bases: Bases) -> Bases:
        """The smallest candidate, with fewer segments in z and then a lower degree.

        It stops once the instruments no longer overfit, or before they are too few to identify h.
        """
        sizes = [(2, self.z_degree)] + [(1, degree) for degree in range(self.z_degree, 0, -1)]
        for z_segments, z_degree in sizes:
            coarser = self.bases(1, z_segments, z_degree)
            if not self._overfits(bases) or coarser.z.dimension < coarser.x.dimension:
                break
            if coarser.z.dimension < bases.z.dimension:
                bases = coarser
        return bases

    def candidates(self) -> list[Bases]:
        """The smallest bases, and the larger ones that a perfect instrument could support."""
        smallest = self.bases(1)
        if self._overfits(smallest):
            return [self._coarsened(smallest)]

        n_rows = len(self.sample.distinct)
        n_candidates = min(max(MIN_CANDIDATES, int(np.log2(n_rows))), MAX_CANDIDATES)
        is_plain = len(self.sample.x_names) == 1 and not self.tensor
        max_uncapped = MAX_UNCAPPED_INSTRUMENTS if is_plain else 1
        is_capped = len(self.sample.z_names) > max_uncapped
        cap = np.clip(n_rows / 4, *INSTRUMENT_CAP_LIMITS)

        candidates = [smallest]
        for power in range(1, n_candidates):
            bases = self.bases(2**power)
            too_many_instruments = self._overfits(bases) or (is_capped and bases.z.size > cap)
            if too_many_instruments or is_too_large(bases.x.dimension, 1, n_rows):
                break
            candidates.append(bases)
        return candidates
