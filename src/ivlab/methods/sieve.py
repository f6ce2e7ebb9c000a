"""Sieve IV with a data-driven dimension and uniform bands (Chen, Christensen and Kankanala)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ivlab.errors import ArgumentError, InputError, warn
from ivlab.methods import checks
from ivlab.methods.checks import Sample
from ivlab.methods.columns import Columns
from ivlab.methods.results import Curve, about, text_table
from ivlab.numerics.bases import IndicatorBasis, SplineBasis
from ivlab.numerics.linalg import Array
from ivlab.numerics.sieve import Design, Family, Level, Rows, is_too_large

MOST_LEVELS = 8  # up to 128 segments
MOST_SEGMENTS = 1000
UNIDENTIFIED = 1e-7
FEW_CLUSTERS = 30


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SieveFit(Curve):
    """A spline, drawn with any controls at zero. `params` and `std_errors` are the controls'."""

    title = "Sieve IV"
    params: pd.Series
    std_errors: pd.Series
    _rows: Rows
    _family: Family
    _chosen: int
    _zero: Array

    def _evaluate(self, at: Array, derivative: int) -> Array:
        level = self._family.levels[self._chosen]
        centred = level.functionals(at, derivative, self._zero) @ level.coefficients
        return centred + self._sample.y.mean() * (derivative == 0)

    def _weights(self, at: Array, derivative: int) -> Array:
        level = self._family.levels[self._chosen]
        functionals = level.functionals(at, derivative, self._zero)
        blocks = replace(self._rows, clusters=None).blocks()
        return np.hstack([functionals @ level.contributions(b, b.weights).T for b in blocks])

    def critical_value(
        self, at: ArrayLike | None = None, derivative: int = 0, level: float = 0.95
    ) -> float:
        """The band's half-width, in standard errors."""
        points = checks.evaluation_points(self._sample, at)
        derivative, family = checks.whole("derivative", derivative, 0), self._family
        count = len(family.levels)
        last = count - 1 if count <= 2 else max(self._chosen, count - 3)
        errors = [family.errors(k, points, derivative, self._zero) for k in range(last + 1)]
        for_noise = family.critical_value(errors, checks.positive("level", level, below=1))
        for_bias = np.log(max(np.log(self.tuning["dimension"]), 1)) * (
            self.tuning["threshold"] or 0
        )
        return for_noise + float(for_bias)

    def to_frame(
        self, at: ArrayLike | None = None, derivative: int = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """`lower` and `upper` hold at all the points of `at` together."""
        frame = super().to_frame(at, derivative)
        errors = self._family.errors(self._chosen, frame.x.to_numpy(), derivative, self._zero)
        frame["std_error"] = np.linalg.norm(errors, axis=1)
        reach = self.critical_value(at, derivative, level) * frame.std_error
        return frame.assign(lower=frame.estimate - reach, upper=frame.estimate + reach)

    def _sections(self) -> list[str]:
        sections = [*super()._sections(), "The 95% band holds at all these points together."]
        if not self.params.empty:
            table = text_table(pd.concat([self.params, self.std_errors], axis=1), index=True)
            sections.append(f"Controls (the curve is drawn with them at zero)\n{table}")
        return sections


@dataclass(frozen=True)
class Variable:
    """A column's distinct values, or None if there are too many to saturate."""

    values: Array
    levels: Array | None
    knots: str

    @classmethod
    def of(cls, values: Array, knots: str) -> "Variable":
        few = len(np.unique(values[:2000])) <= MOST_SEGMENTS
        return cls(values, np.unique(values) if few else None, knots)

    def splines(self, segments: int, degree: int) -> SplineBasis:
        if self.knots == "uniform":
            return SplineBasis.even(self.values, segments + degree, degree)
        quantiles = np.quantile(self.values, np.linspace(0, 1, segments + 1))
        return SplineBasis(np.unique(quantiles), degree)

    def basis(self, segments: int, degree: int) -> SplineBasis | IndicatorBasis:
        if self.levels is not None and len(self.levels) <= segments + degree:
            return IndicatorBasis(self.levels)
        return self.splines(segments, degree)


def _additive(bases: list[SplineBasis | IndicatorBasis]) -> Design:
    def design(columns: Array) -> sparse.csr_array:
        blocks = [basis.sparse(column) for basis, column in zip(bases, columns.T, strict=True)]
        return blocks[0] if len(blocks) == 1 else sparse.hstack(blocks, format="csr")

    return design


def _unidentified(sample: Sample, size: int) -> InputError:
    lower = "Lower x_degree or x_segments (1 and 1 give linear IV)"
    checks.require_levels(sample.x, size, "x", sample.x_names[0], f"{lower}.")
    if len(sample.z_names) == 1:
        remedy = f"{lower}, or use two_step_iv."
        checks.require_levels(sample.instruments[:, 0], size, "z", sample.z_names[0], remedy)
    return InputError(
        f"z: the instruments' basis is too coarse for {size} splines in x, or some of those have "
        f"no data. {lower}, raise z_segments, or try knots='quantiles'."
    )


def _segments(name: str, value: int | None) -> int | None:
    if value is not None and (value := checks.whole(name, value, 1)) > MOST_SEGMENTS:
        raise ArgumentError(f"{name} must be at most {MOST_SEGMENTS:,}.")
    return value


def sieve_iv(
    data: pd.DataFrame | None = None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    controls: Columns = (),
    x_degree: int = 3,
    x_segments: int | None = None,
    z_degree: int = 4,
    z_segments: int | None = None,
    knots: str = "uniform",
    seed: int = 0,
    weights: Columns = None,
    clusters: Columns = None,
    draws: int = 2000,
) -> SieveFit:
    """2SLS of y on B-splines in x, with B-splines in z as instruments, and a uniform band.

    Args:
        x_degree: The degree of the splines in x.
        x_segments: Their number of pieces. By default the data choose among 1, 2, 4 and so on.
            If you fix it, the band is valid only if it is large enough to leave no bias.
        z_degree: The degree of the splines in each instrument.
        z_segments: Their number of pieces: by default four times x_segments.
        knots: "uniform" over the range, or at "quantiles".
        seed: For the draws.
        weights: A column of sampling weights.
        clusters: A column of labels. Errors may be correlated within a label.
        draws: The number of multiplier draws behind the choice and the band.
    """
    checks.choice("knots", knots, ("uniform", "quantiles"))
    x_degree, z_degree = (
        checks.whole("x_degree", x_degree, 0),
        checks.whole("z_degree", z_degree, 0),
    )
    draws, seed = checks.whole("draws", draws, 20), checks.whole("seed", seed, 0)
    if x_segments is None and z_segments is not None:
        raise InputError("z_segments follows the chosen x_segments. Give both, or neither.")
    x_segments, z_segments = (
        _segments("x_segments", x_segments),
        _segments("z_segments", z_segments),
    )
    sample = checks.checked_sample(
        data, y=y, x=x, z=z, controls=controls, weights=weights, clusters=clusters
    )
    rows = Rows(
        sample.y - sample.y.mean(),
        sample.x,
        sample.instruments,
        checks.standardized(sample.controls),
        np.ones(sample.rows) if sample.weights is None else sample.weights,
        sample.clusters,
    )
    ordered = rows if rows.clusters is None else _by_cluster(rows, rows.clusters)
    regressor = Variable.of(sample.x, knots)
    instruments = [Variable.of(column, knots) for column in sample.instruments.T]
    exogenous = np.array_equal(sample.regressors, sample.instruments)

    levels: list[Level] = []
    most = min(max(3, int(np.log2(sample.rows))), MOST_LEVELS)
    for segments in [x_segments] if x_segments else [2**level for level in range(most)]:
        basis = regressor.splines(segments, x_degree)
        bases = [each.basis(z_segments or 4 * segments, z_degree) for each in instruments]
        if not levels:
            checks.require_rows(
                sample.rows, basis.size + len(sample.control_names) + 5, "this basis"
            )
        level = Level.fit(ordered, basis, _additive([basis] if exogenous else bases))
        if levels and is_too_large(level, sample.rows):
            break
        if level.strength < UNIDENTIFIED:
            raise _unidentified(sample, basis.size)
        levels.append(level)
        if not x_segments and is_too_large(level, sample.rows):
            warn("The instrument is too weak for even the smallest sieve. Try a lower x_degree.")
            break

    family = Family.of(ordered, levels, draws, seed)
    chosen, threshold = family.lepski()
    if 0 < chosen == len(levels) - 1:  # the largest level has nothing to be checked against
        chosen -= 1
        warn("The curve needs more splines than the instrument supports. The band may miss it.")
    basis, spread = levels[chosen].basis, sample.controls.std(axis=0)
    errors = np.linalg.norm(family.roots[chosen][basis.size :], axis=1)
    names, slopes = sample.control_names, levels[chosen].coefficients[basis.size :]
    return SieveFit(
        params=pd.Series(slopes / spread, names, name="estimate"),
        std_errors=pd.Series(errors / spread, names, name="std_error"),
        _rows=rows,
        _family=family,
        _chosen=chosen,
        _zero=-sample.controls.mean(axis=0) / spread,
        **about(
            sample,
            x_segments=x_segments or 2**chosen,
            z_segments=z_segments or 4 * (x_segments or 2**chosen),
            dimension=basis.size,
            largest_dimension=None if x_segments else levels[-1].basis.size,
            threshold=None if x_segments else threshold,
            knots=knots,
            draws=draws,
        ),
    )


def _by_cluster(rows: Rows, clusters: Array) -> Rows:
    count = clusters.max() + 1
    if count < 2:
        raise InputError("clusters: every row has the same label. Leave it out.")
    if count < FEW_CLUSTERS:
        warn(f"There are only {count} clusters, so the standard errors are probably too small.")
    return rows.take(np.argsort(clusters, kind="stable"))
