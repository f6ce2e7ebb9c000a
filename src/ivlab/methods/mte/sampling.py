"""The sampling error of a fit: its moments and target as a `System`, and Hansen's J."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ivlab.errors import InputError
from ivlab.methods.mte import targets
from ivlab.methods.mte.cells import Cells
from ivlab.methods.mte.core import moments
from ivlab.methods.mte.core.programs import vertex_finder
from ivlab.methods.mte.core.responses import Response
from ivlab.methods.mte.core.shapes import Shapes
from ivlab.methods.mte.estimands import Coefficients
from ivlab.methods.mte.model import POINT_METHODS, Fit, Model
from ivlab.methods.mte.propensity import FittedPropensity
from ivlab.methods.results import SpecificationTest, chi_squared_test
from ivlab.numerics.intervals.conditional import System, pieces_of
from ivlab.numerics.intervals.regions import Box, Inequalities, Limits, Region, Vertices
from ivlab.numerics.linalg import Array, least_squares, orthonormalizer, whitener

MAX_NOISE = 4 * 10**7  # entries
BLOCK = 4 * 10**6  # entries
RANDOM_GROUPS = 4000


class _Rows:
    """E[s (Y - what the responses imply)] for orthonormal weights s, and then the target.

    Columns are the constant and both arms' coordinates.
    """

    def __init__(self, model: Model, fit: Fit) -> None:
        self.model, self.fit, tally = model, fit, fit.tally
        self.direct, root = model.method.startswith("regression"), np.sqrt(tally.share)[:, None]
        if self.direct:
            design = fit.tied(moments.regression_design(tally, fit.arms, fit.propensity))
            left, singular, _ = np.linalg.svd(root * design, full_matrices=False)
            own = (tally.treated == np.arange(2)[:, None])[:, :, None]
            self.weights = own * left[:, singular > 1e-9 * singular[0]] / root
        else:
            self.rotation = orthonormalizer(root * tally.observed(fit.ivlike))
            self.weights = fit.ivlike @ self.rotation
        self.seen = tally.observed(self.weights)
        self.values = self._at(fit.arms, fit.propensity, fit.target)

    def _areas(self, arms: list[Response], p: Array) -> list[Array]:
        integrals = moments.selected_means if self.direct else moments.selected_integrals
        return integrals(arms, p)

    def _moments(self, weights: Array, arms: list[Response], p: Array) -> Array:
        tally = self.fit.tally
        parts = zip(arms, weights * tally.share[:, None], self._areas(arms, p), strict=True)
        implied = [-arm.functionals(s, area) for arm, s, area in parts]
        return np.column_stack([tally.share * tally.mean @ tally.observed(weights), *implied])

    def _at(self, arms: list[Response], p: Array, target: targets.Weights) -> Array:
        cost = targets.cost(target, arms, self.fit.tally.share)
        return np.vstack([self._moments(self.weights, arms, p), np.append(0, cost)])

    def _through_propensity(self) -> tuple[Array, Array]:
        """Each cell's effect on the propensity's coefficients, and theirs on the rows."""
        model, fit, propensity = self.model, self.fit, self.model.propensity
        if not isinstance(propensity, FittedPropensity):
            return np.empty((len(self.seen), 0)), np.empty((0, self.values.size))
        coefficients, effects = propensity.influence(fit.tally)
        jumps = np.append(fit.propensity, fit.target.jumps)

        def moved(change: Array) -> Array:
            scores = propensity.scores(coefficients + change)
            target = targets.weights(model.target, model.cells.frame, fit.tally, scores)
            p = scores({})
            new = np.append(p, target.jumps)
            arms = [each.moved(fit.arms[d], jumps, new) for d, each in enumerate(model.terms)]
            return self._at(arms, p, target).ravel()

        steps = np.diag(1e-6 / np.abs(propensity.design({})).max(axis=0))
        return effects, np.array([(moved(h) - moved(-h)) / (2 * h.sum()) for h in steps])

    def _through_weights(self) -> tuple[list[tuple[Array, Array, Array]], Array]:
        """Terms (a, b, c), for a cell's effect of outer(a, b @ c); and what centres the rest."""
        fit, terms, centre = self.fit, [], self.values[:-1].copy()
        if self.direct:
            return [], centre
        ends = np.cumsum([len(estimand.names) for estimand in self.model.estimands])
        for each, rotation in zip(
            self.model.estimands, np.split(self.rotation, ends), strict=False
        ):
            if isinstance(each, Coefficients):
                sums = self._moments(each.instruments, fit.arms, fit.propensity)
                found = moments.iv_influence(fit.tally, each.regressors, each.instruments, sums)
                chosen = each.to_chosen @ rotation
                terms += [(a @ chosen, b, c) for a, b, c in found]
                centre += chosen.T @ found[0][2]
        return terms, centre

    def influence(self) -> Callable[[Array], Array]:
        """The derivative of the rows in the mass of each of the cells asked for."""
        fit, (effects, slopes) = self.fit, self._through_propensity()
        terms, centre = self._through_weights()
        areas = self._areas(fit.arms, fit.propensity)
        aims = [fit.target.integrals(arm, d) for d, arm in enumerate(fit.arms)]
        columns = slice(1, 1 + fit.arms[0].size), slice(1 + fit.arms[0].size, None)

        def of(cells: Array) -> Array:
            found = (effects[cells] @ slopes).reshape(len(cells), *self.values.shape)
            found[:, :-1] -= centre
            found[:, :-1, 0] += self.seen[cells] * fit.tally.mean[cells, None]
            found[:, -1] -= fit.target.counts[cells, None] * self.values[-1]
            for d, (arm, own) in enumerate(zip(fit.arms, columns, strict=True)):
                implied = arm.rows(cells, areas[d][cells])
                found[:, :-1, own] -= self.weights[d, cells, :, None] * implied[:, None]
                found[:, -1, own] += arm.rows(cells, aims[d][cells])
            for a, b, c in terms:
                found[:, :-1] += a[cells, :, None] * (b[cells] @ c)[:, None]
            return found.reshape(len(cells), -1)

        return of


def _totals(cells: Cells, tally: moments.Tally, width: int) -> sparse.csr_array:
    """Independent pieces of the error in each cell's mass, and then in its sum of outcomes."""
    masses = cells.masses()
    totals = sparse.hstack([masses, cells.masses(cells.y - tally.mean[cells.cell])], format="csr")
    if cells.by_cluster is not None:  # sqrt(G / (G - 1)) if the clusters are alike
        totals = sparse.diags_array(np.maximum(1 - masses.sum(axis=1), 0.01) ** -0.5) @ totals
    count = totals.shape[0]
    if totals.shape[1] < min(count, 3000):
        return sparse.csr_array(pieces_of((totals.T @ totals).toarray()))
    if count > RANDOM_GROUPS and count * width**2 > 10**11:
        generator = np.random.default_rng(0)
        groups = generator.permutation(count) % RANDOM_GROUPS, np.arange(count)
        return sparse.csr_array((generator.choice([-1.0, 1.0], count), groups)) @ totals
    return totals


def _noise(rows: _Rows, cells: Cells) -> Array:
    tally, shape, width, count = rows.fit.tally, rows.values.shape, rows.values.size, len(rows.seen)
    totals = _totals(cells, tally, width)
    if min(totals.shape[0], width) * width > MAX_NOISE:
        raise InputError(
            f"{shape[0] - 1:,} moments and {shape[1] - 1:,} coefficients are too many for a test. "
            "Use fewer of either, or give bootstrap=200 for a rough interval."
        )
    influence, size = rows.influence(), BLOCK // width + 1

    def pieces(part: sparse.csr_array) -> Array:
        found, masses = np.zeros((part.shape[0], *shape)), part[:, :count].tocsc()
        found[:, :-1, 0] = part[:, count:] @ rows.seen
        found, touched = found.reshape(-1, width), np.flatnonzero(np.diff(masses.indptr))
        for start in range(0, len(touched), size):
            block = touched[start : start + size]
            found += masses[:, block] @ influence(block)
        return found

    if totals.shape[0] <= width:
        noise = pieces(totals)
    else:
        blocks = (pieces(totals[k : k + size]) for k in range(0, totals.shape[0], size))
        noise = pieces_of(np.asarray(sum(block.T @ block for block in blocks)))
    return np.concatenate([noise.reshape(-1, *shape), _unseen(rows, cells)])


def _unseen(rows: _Rows, cells: Cells) -> Array:
    """The variance that fitting the moments hides: each unit's leverage times that of its arm.

    Without it, a small cell whose outcomes happen to agree would pass for exact knowledge. What
    the covariates explain is no part of the arm's variance.
    """
    tally, seen = rows.fit.tally, rows.seen
    arm, explained = tally.treated, np.empty(len(seen))
    for d, response in enumerate(rows.fit.arms):
        own = arm == d
        design = np.column_stack([np.ones(own.sum()), response.covariates[own]])
        root = np.sqrt(tally.share[own])
        explained[own] = design @ least_squares(root[:, None] * design, root * tally.mean[own])
    squares, sizes = (
        np.bincount(arm, cells.masses(values).power(2).sum(axis=0))
        for values in (cells.y - explained[cells.cell], 1.0)
    )
    variance = (squares / sizes)[arm]
    cubes = cells.masses(power=3).power(3).sum(axis=0)
    found = pieces_of((seen.T * variance * (seen**2).sum(axis=1) * cubes) @ seen)
    noise = np.zeros((len(found), *rows.values.shape))
    noise[:, :-1, 0] = found
    return noise


def _limits(shapes: Shapes, unit: float, chosen: Array) -> Limits:
    rows, lower, upper = shapes.rows(chosen)
    return rows, lower / unit, upper / unit


def _violated(shapes: Shapes, unit: float, point: Array) -> Limits:
    return _limits(shapes, unit, shapes.violated(unit * point))


def _region(shapes: Shapes, unit: float, moments: int, member: Array | None) -> Region:
    """The quickest form for these sizes. Only a bounded region comes with a `member`."""
    if member is not None and len(member) >= 150:
        if shapes.count == len(member):
            limits = _limits(shapes, unit, np.arange(shapes.count))
            if np.linalg.cond(limits[0]) < 1e6:
                return Box(limits)
        if len(member) >= 8 * moments:
            argmin = vertex_finder(shapes, len(member), 1e3 * (1 + np.abs(member).max()))
            return Vertices(lambda cost: argmin(cost) / unit, member / unit)
    first = shapes.initial()
    more = None if len(first) == shapes.count else partial(_violated, shapes, unit)
    return Inequalities(_limits(shapes, unit, first), more)


class Sampling:
    """`unit` turns the system's point and target into multiples of `Cells.y_unit`."""

    def __init__(self, model: Model, fit: Fit) -> None:
        cells, tally = model.cells, fit.tally
        if cells.is_population:
            raise InputError(
                "The rows are a table of probabilities or counts, which has no sample size. For "
                "sampling error, give a row per person."
            )
        rows, mean = _Rows(model, fit), tally.share @ tally.mean
        self.unit = unit = 2 * np.sqrt(tally.share @ (tally.variance + (tally.mean - mean) ** 2))
        values, noise = (
            np.concatenate([each[..., :1] / unit, fit.tied(each[..., 1:])], axis=-1)
            for each in (rows.values, _noise(rows, cells))
        )
        shapes, member = replace(model.shapes(fit.arms), tie=fit.tie), None
        if model.method in POINT_METHODS:
            shapes = replace(shapes, cells=shapes.cells[:0])
        elif np.isfinite([each.limits for each in model.restrictions[:2]]).all():
            member = fit.tied(fit.solution.lowest)
        region = partial(_region, shapes, unit, len(values), member)
        start = fit.tied(np.concatenate([arm.constant for arm in fit.arms])) * mean / unit
        clusters = None if cells.by_cluster is None else cells.by_cluster.shape[0]
        self.system = System(values, noise, region, start, clusters)
        self.root = np.eye(len(values) - 1)
        if fit.first_step is not None:
            self.root = moments.gmm_root(
                tally, fit.arms, fit.propensity, rows.weights, fit.first_step
            )

    def std_errors(self, point: Array, functionals: Array) -> Array:
        """Of a point estimate's linear functions, by the delta method; NaN where not identified."""
        slope = self.root @ self.system.rows[:-1, 1:]
        inverse = np.linalg.pinv(slope, rtol=1e-9)
        effects = functionals @ inverse @ self.root
        errors = self.system.errors(point / self.unit)[:, :-1] @ effects.T
        missed = np.linalg.norm(functionals - functionals @ inverse @ slope, axis=1)
        known = missed <= 1e-6 * np.linalg.norm(functionals, axis=1)
        return np.where(known, self.unit * np.linalg.norm(errors, axis=0), np.nan)


def hansen_test(cells: Cells, fit: Fit) -> SpecificationTest:
    """As in ivmte: without redundant moments, uncentred, and with the propensity as if known."""
    kept = orthonormalizer(fit.tally.observed(fit.ivlike)).any(axis=1)
    weights = moments.normalised(fit.tally, fit.ivlike[:, :, kept])[0]
    found = moments.ivlike_moments(fit.tally, fit.arms, fit.propensity, fit.ivlike[:, :, kept])
    found = found.tied(fit.tie)
    first = moments.untied(moments.point_estimate(found, 0 * found.matrix[0]), fit.tie)
    implied = moments.implied_moments(fit.arms, fit.propensity, weights, first)
    errors = cells.masses(cells.y) @ fit.tally.observed(weights) - cells.masses() @ implied
    root = whitener(errors.T @ errors).T
    slope, values = root @ found.matrix, root @ found.values
    df = int(root.any(axis=1).sum() - np.linalg.matrix_rank(slope, rtol=1e-9))
    misfit = values - slope @ least_squares(slope, values)
    return chi_squared_test(float(misfit @ misfit) * (df > 0), df)
