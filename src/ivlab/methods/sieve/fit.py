"""`sieve_iv`: the ladder of bases, and the choice among them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ivlab.errors import ArgumentError, InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.sample import Sample, checked_sample, held_at_zero
from ivlab.methods.results import about
from ivlab.methods.sieve.core import Family, Finest, Level, is_too_large
from ivlab.methods.sieve.diagnostics import tested
from ivlab.methods.sieve.result import SieveFit, functionals
from ivlab.numerics import weighted
from ivlab.numerics.bases import IndicatorBasis, JointBasis, SplineBasis
from ivlab.numerics.linalg import Array

MAX_LEVELS = 8  # up to 128 segments
MAX_SEGMENTS = 1000
FEW_INSTRUMENTS = 3
JOINT_LIMITS = 200, 700  # on the functions of many variables, where the data choose
MAX_TENSOR, MAX_ENTRIES = 4000, 2 * 10**8
UNIDENTIFIED = 1e-7
COMPARISON_POINTS = 50


@dataclass(frozen=True)
class Variable:
    values: Array
    weights: Array
    knots: str

    @cached_property
    def levels(self) -> Array | None:
        """The distinct values, unless there are too many to saturate."""
        few = len(np.unique(self.values[:2000])) <= MAX_SEGMENTS
        return np.unique(self.values) if few else None

    def splines(self, segments: int, degree: int) -> SplineBasis:
        if self.knots == "uniform":
            return SplineBasis.even(self.values, segments + degree, degree)
        quantiles = weighted.quantile(self.values, self.weights, np.linspace(0, 1, segments + 1))
        return SplineBasis(np.unique(quantiles), degree)

    def basis(
        self, segments: int, degree: int, joined: bool = False
    ) -> SplineBasis | IndicatorBasis:
        """Saturated if there are few levels: by indicators, or by lines `joined` at them."""
        if self.levels is not None and len(self.levels) <= segments + degree:
            return SplineBasis(self.levels, 1) if joined else IndicatorBasis(self.levels)
        return self.splines(segments, degree)


@dataclass(frozen=True)
class Ladder:
    sample: Sample
    x_degree: int
    z_degree: int
    knots: str
    tensor: bool

    @cached_property
    def _variables(self) -> list[list[Variable]]:
        weights = self.sample.weights
        counts = weights if (weights % 1 == 0).all() else np.ones(len(weights))
        sides = self.sample.regressors, self.sample.instruments
        return [[Variable(column, counts, self.knots) for column in side.T] for side in sides]

    def bases(self, x_segments: int, z_segments: int | None) -> tuple[JointBasis, JointBasis]:
        (regressors, instruments), sample = self._variables, self.sample
        x_parts = [
            each.basis(x_segments, self.x_degree, joined=True)
            if len(regressors) > 1
            else each.splines(x_segments, self.x_degree)
            for each in regressors
        ]
        if np.array_equal(sample.regressors, sample.instruments):
            return (JointBasis(x_parts, self.tensor),) * 2
        z_parts = [each.basis(z_segments or 4 * x_segments, self.z_degree) for each in instruments]
        return JointBasis(x_parts, self.tensor), JointBasis(z_parts, self.tensor)

    def rungs(self) -> Iterator[tuple[JointBasis, JointBasis]]:
        """With many variables the instruments soon rival the rows, and the fit would be OLS."""
        sample, rows = self.sample, len(self.sample.distinct)
        plain = len(sample.x_names) == 1 and not self.tensor
        capped = len(sample.z_names) > (FEW_INSTRUMENTS if plain else 1)
        for level in range(min(max(3, int(np.log2(rows))), MAX_LEVELS)):
            bases = self.bases(2**level, None)
            crowded = capped and bases[1].size > np.clip(rows / 4, *JOINT_LIMITS)
            if level and (crowded or is_too_large(bases[0].dimension, 1, rows)):
                return
            yield bases


def _require_room(sample: Sample, bases: tuple[JointBasis, JointBasis]) -> None:
    for role, basis in zip("xz", bases, strict=True):
        entries = sample.rows * np.prod([getattr(p, "degree", 0) + 1.0 for p in basis.parts])
        if basis.tensor and (basis.size > min(MAX_TENSOR, sample.rows) or entries > MAX_ENTRIES):
            raise InputError(
                f"{role}: the tensor basis would have {basis.size:,} functions, too many for "
                f"{sample.rows:,} rows. Lower {role}_degree or {role}_segments, or use "
                "basis='additive'."
            )
    checks.require_rows(
        sample.rows, bases[0].dimension + len(sample.control_names) + 5, "this basis"
    )


def _comparison_points(sample: Sample) -> Array:
    """With several regressors, points where there are data: the corners may have none."""
    values = sample.regressors[sample.distinct]
    if values.shape[1] == 1:
        return np.linspace(values.min(), values.max(), COMPARISON_POINTS)[:, None]
    ranks = np.linspace(0, len(values) - 1, COMPARISON_POINTS * values.shape[1]).astype(int)
    return values[np.lexsort(values.T)[ranks]]


def _unidentified(sample: Sample, size: int) -> InputError:
    lower = "Lower x_degree or x_segments (1 and 1 give linear IV)"
    if len(sample.x_names) == 1:
        checks.require_levels(sample.x, size, "x", sample.x_names[0], f"{lower}.")
    if len(sample.z_names) == 1:
        remedy = f"{lower}, or use two_step_iv."
        checks.require_levels(sample.instruments[:, 0], size, "z", sample.z_names[0], remedy)
    return InputError(
        f"z: the instruments' basis is too coarse for {size} splines in x, or some of those have "
        f"no data. {lower}, raise z_segments, or try knots='quantiles'."
    )


def _segments(name: str, value: int | None) -> int | None:
    if value is not None and (value := checks.whole(name, value, 1)) > MAX_SEGMENTS:
        raise ArgumentError(f"{name} must be at most {MAX_SEGMENTS:,}.")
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
    absorb: Columns = (),
    controls_at: str = "zero",
    basis: str = "additive",
) -> SieveFit:
    """2SLS of y on B-splines in x, with B-splines in z as instruments, and a uniform band.

    Args:
        x: One regressor or several. An exogenous one is listed under z too.
        x_degree: The degree of the splines in x.
        x_segments: Their number of pieces. By default the data choose among 1, 2, 4 and so on.
            If you fix it, the band is valid only if it is large enough to leave no bias.
        z_degree: The degree of the splines in each instrument.
        z_segments: Their number of pieces: by default four times x_segments.
        knots: "uniform" over the range, or at "quantiles".
        seed: For the draws.
        draws: The number of multiplier draws behind the choice and the band.
        basis: For several columns of x or of z: "additive", or the "tensor" product.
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
    checks.choice("basis", basis, ("additive", "tensor"))
    at_zero = held_at_zero(controls_at)
    roles = {"controls": controls, "absorb": absorb, "weights": weights, "clusters": clusters}
    sample = checked_sample(data, y=y, x=x, z=z, **roles, several_x=True)
    if len(sample.z_names) < len(sample.x_names):
        raise InputError("z: give as many instruments as regressors. List exogenous ones in both.")
    ladder, residualizer = (
        Ladder(sample, x_degree, z_degree, knots, basis == "tensor"),
        sample.residualizer,
    )
    rungs = [ladder.bases(x_segments, z_segments)] if x_segments else list(ladder.rungs())
    _require_room(sample, rungs[0])
    finest = Finest(residualizer, sample.y, sample.regressors, sample.instruments, *rungs[-1])
    levels = _supported(sample, finest, rungs, bool(x_segments))

    unweighted = sample.controls[sample.distinct].mean(axis=0) - residualizer.means
    family = judge = Family.of(finest, levels, unweighted, draws, seed)
    if len(levels) > 1 and sample.independent.n_clusters < residualizer.n_clusters:
        once = replace(finest, residualizer=sample.independent)
        judge = Family.of(once, levels, unweighted, draws, seed)
    points = _comparison_points(sample)
    chosen, threshold = judge.lepski(lambda level: functionals(level, points, unweighted))
    if 0 < chosen == len(levels) - 1:  # the largest level has nothing to be checked against
        chosen -= 1
        warn("The curve needs more splines than the instrument supports. The band may miss it.")
    level, names = levels[chosen], sample.control_names
    test = tested(sample, finest, family, chosen, threshold)
    errors = np.linalg.norm(family.roots[chosen][level.basis.size :], axis=1)
    return SieveFit(
        params=pd.Series(level.coefficients[level.basis.size :], names, name="estimate"),
        std_errors=pd.Series(errors, names, name="std_error"),
        specification_test=test,
        _finest=replace(finest),  # without its designs, which are most of the memory
        _family=family,
        _chosen=chosen,
        _shift=-residualizer.means * at_zero,
        **about(
            sample,
            x_segments=x_segments or 2**chosen,
            z_segments=z_segments or 4 * (x_segments or 2**chosen),
            dimension=level.basis.dimension,
            largest_dimension=None if x_segments else levels[-1].basis.dimension,
            threshold=None if x_segments else threshold,
            knots=knots,
            draws=draws,
            basis=basis if len(sample.z_names) > 1 else None,
            controls_at=controls_at,
        ),
    )


def _supported(
    sample: Sample, finest: Finest, rungs: list[tuple[JointBasis, JointBasis]], fixed: bool
) -> list[Level]:
    """The fits up to the largest that this sample and instrument can support."""
    levels: list[Level] = []
    for x_basis, z_basis in rungs:
        needed = x_basis.size - 1 if len(sample.x_names) == 1 else None
        level = finest.level(x_basis, z_basis, needed)
        too_large = is_too_large(x_basis.dimension, level.strength, len(sample.distinct))
        if levels and too_large:
            break
        if level.strength < UNIDENTIFIED:
            raise _unidentified(sample, x_basis.dimension)
        levels.append(level)
        if not fixed and too_large:
            warn("The instrument is too weak for even the smallest sieve. Try a lower x_degree.")
            break
    return levels
