"""Restrictions on the range, slope and curvature of m0, m1 and the MTE, in every covariate cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivlab.methods.mte.core.moments import tied, untied
from ivlab.methods.mte.core.responses import Response, interpolant
from ivlab.numerics.linalg import Array

SHAPES = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
VIOLATION = 1e-8


@dataclass(frozen=True)
class Restriction:
    """On signs[0] m0 + signs[1] m1."""

    signs: tuple[int, int]
    limits: tuple[float, float]
    shapes: tuple[str, ...]


def _probes(arms: Sequence[Response], signs: tuple[int, int], grid: Array | None) -> list[Array]:
    """Abscissae, then each arm's curves as seen there: values, or Bernstein coefficients (S2)."""
    used = [arm for arm, sign in zip(arms, signs, strict=True) if sign]
    cuts = np.unique(np.concatenate([arm.curves.x for arm in used]))
    degree = max(arm.degree for arm in used)
    if grid is not None and degree > 0:
        return [grid, *(sign * arm.curves(grid) for arm, sign in zip(arms, signs, strict=True))]
    within = np.linspace(0, 1, degree + 1) if degree else np.array([0.5])
    probes = [(cuts[:-1, None] * (1 - within) + cuts[1:, None] * within).ravel()]
    for arm, sign in zip(arms, signs, strict=True):
        coefficients = interpolant(arm.curves, cuts, degree).c.swapaxes(0, 1)
        probes.append(sign * coefficients.reshape(len(probes[0]), -1))
    return probes


def _differences(abscissae: Array, order: int) -> Array:
    identity = np.eye(len(abscissae))
    if order == 1:
        return np.diff(identity, axis=0)
    points, first = np.unique(abscissae, return_index=True)
    slopes = np.diff(identity[first], axis=0) / np.diff(points)[:, None]
    return np.diff(slopes, axis=0) * np.diff(points).mean()


@dataclass(frozen=True)
class Shapes:
    """lower <= probes[0] m0 + probes[1] m1 <= upper in each of `cells`.

    Inequality k is probe k % len(lower) in cell k // len(lower). With continuous covariates there
    are millions, so a solver starts from a few and asks for those that its solution violates.
    """

    arms: Sequence[Response]
    cells: Array
    probes: Sequence[Array]
    lower: Array
    upper: Array
    tie: Array | None = None

    @classmethod
    def build(
        cls,
        arms: Sequence[Response],
        cells: Array,
        restrictions: Sequence[Restriction],
        grid: Array | None,
    ) -> "Shapes":
        """Without a `grid`, restrict Bernstein coefficients. Steps are restricted exactly."""
        blocks = [(*(np.empty((0, arm.span.shape[1])) for arm in arms), np.empty((0, 2)))]
        for restriction in restrictions:
            ranged = np.isfinite(restriction.limits).any()
            if not (ranged or restriction.shapes):
                continue
            abscissae, *probes = _probes(arms, restriction.signs, grid)
            maps = [(np.eye(len(abscissae)), restriction.limits)] * int(ranged)
            for order, sign in map(SHAPES.__getitem__, restriction.shapes):
                maps.append((sign * _differences(abscissae, order), (0, np.inf)))
            for matrix, limits in maps:
                rows = [matrix @ probe for probe in probes]
                # A jump at a knot, or the curvature of a line, is zero but for rounding.
                real = np.abs(np.hstack(rows)).max(axis=1) > 1e-10
                real |= not limits[0] <= 0 <= limits[1]
                blocks.append((*(row[real] for row in rows), np.tile(limits, (real.sum(), 1))))
        *stacked, ends = map(np.vstack, zip(*blocks, strict=True))
        return cls(arms, cells, stacked, *ends.T)

    @property
    def count(self) -> int:
        return len(self.cells) * len(self.lower)

    def initial(self) -> Array:
        """All inequalities if they are few, else those of some cells that span the covariates."""
        if self.count <= 2000:
            return np.arange(self.count)
        remainder = np.hstack([arm.covariates[self.cells] for arm in self.arms])
        chosen = []
        while (norms := (remainder**2).sum(axis=1)).max() > 1e-12:
            chosen.append(norms.argmax())
            pivot = remainder[chosen[-1]]
            remainder = remainder - np.outer(remainder @ pivot / norms.max(), pivot)
        return (np.array(chosen)[:, None] * len(self.lower) + np.arange(len(self.lower))).ravel()

    def rows(self, chosen: Array) -> tuple[Array, Array, Array]:
        cell, probe = np.divmod(chosen, max(len(self.lower), 1))
        parts = zip(self.arms, self.probes, strict=True)
        matrix = np.hstack([arm.rows(self.cells[cell], probes[probe]) for arm, probes in parts])
        matrix = tied(matrix, self.tie)
        matrix[np.abs(matrix).max(axis=1) < 1e-10] = 0
        return matrix, self.lower[probe], self.upper[probe]

    def violated(self, coefficients: Array) -> Array:
        """For each probe, the inequality of the cell that breaks it most, if any does."""
        if not self.count:
            return np.empty(0, dtype=int)
        parts = np.split(untied(coefficients, self.tie), [self.arms[0].size])
        each = zip(self.arms, parts, self.probes, strict=True)
        slopes = np.vstack([arm.span @ part @ probes.T for arm, part, probes in each])
        order, covariates, distances, centre, root = self._outermost_first
        room = np.minimum(self.upper - centre @ slopes, centre @ slopes - self.lower) + VIOLATION
        # By Cauchy-Schwarz, no cell nearer to the centre than this can break the probe's limits.
        safe = room / np.maximum(np.linalg.norm(root @ slopes, axis=0), 1e-100)
        found = []
        for k, count in enumerate(np.searchsorted(-distances, -safe, side="right")):
            values = covariates[:count] @ slopes[:, k]
            excess = np.maximum(self.lower[k] - values, values - self.upper[k])
            if excess.max(initial=0) > VIOLATION:
                found.append(order[excess.argmax()] * len(self.lower) + k)
        return np.array(found, dtype=int)

    @cached_property
    def _outermost_first(self) -> tuple[Array, Array, Array, Array, Array]:
        """The cells' order, covariates and Mahalanobis distances; the mean and scatter's root."""
        covariates = np.hstack([arm.covariates[self.cells] for arm in self.arms])
        centred = covariates - (centre := covariates.mean(axis=0))
        scatter = centred.T @ centred + 1e-9 * len(centred) * np.eye(len(centre))
        root = np.linalg.cholesky(scatter).T
        distances = np.linalg.norm(centred @ np.linalg.inv(root), axis=1)
        order = np.argsort(-distances, kind="stable")
        return order, covariates[order], distances[order], centre, root
