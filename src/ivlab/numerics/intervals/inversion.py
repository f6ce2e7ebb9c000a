"""The values of the target that a test accepts."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ivlab.numerics.intervals.conditional import TARGET_FLOOR, System, Test, conditional_test

FIRST_DISTANCE, FARTHEST = 0.05, 1e4
SCAN, HALVINGS = 10, 6


class _Side:
    """Tests at distances from the best fit's target, each started from its inner neighbour."""

    def __init__(self, system: System, best: Test, sign: int, level: float) -> None:
        self.system, self.region, self.sign, self.level = system, system.region(), sign, level
        self.centre = system.rows[-1] @ np.append(1, best.point)
        self.done = {0.0: best}
        self.least = best.statistic + system.critical(level, 1)
        self.most = system.critical(level, system.random_rows)

    def __call__(self, distance: float) -> Test:
        if distance not in self.done:
            start = self.done[max(each for each in self.done if each < distance)].point
            target = self.centre + self.sign * distance
            self.done[distance] = conditional_test(self.system, self.region, target, start)
        return self.done[distance]

    def explore(self, ceiling: float) -> None:
        """Go outwards until the statistic passes the ceiling. It may fall again on the way."""
        distance = FIRST_DISTANCE
        while self(distance).statistic < ceiling and distance < FARTHEST:
            distance *= 2

    @property
    def endless(self) -> bool:
        return self.done[max(self.done)].statistic < max(self.least, self.most)

    def crossing(self, limit: float, retries: int = 10) -> float:
        """Where the statistic last rises through the limit."""
        low = max((each for each, test in self.done.items() if test.statistic < limit), default=-1)
        high = min((each for each in self.done if each > low), default=np.inf)
        if high in (0, np.inf):
            return high
        root = self._between(low, high, limit)
        if abs(self(root).statistic - limit) > 0.05 * limit:
            # A jump may be a local minimum that a long stride fell into. Try it from nearby.
            high = min(each for each in self.done if each >= root and self(each).statistic >= limit)
            del self.done[high]
            if self(high).statistic < limit and retries:
                self.explore(2 * max(self.least, self.most))
                return self.crossing(limit, retries - 1)
        return root

    def _between(self, low: float, high: float, limit: float) -> float:
        if self(high).statistic <= limit:
            return high
        if self(low).statistic >= limit:
            return low
        return brentq(
            lambda distance: np.sqrt(self(distance).statistic) - np.sqrt(limit),
            low,
            high,
            xtol=TARGET_FLOOR / 2,
            rtol=1e-4,
        )

    def accepts(self, distance: float) -> bool:
        test = self(distance)
        return test.statistic <= self.system.critical(self.level, test.df)

    def reach(self, kind: str) -> float:
        """Values that fit nearly as well as the best count as accepted.

        Otherwise a poor fit would make the interval empty, or spuriously short.
        """
        inner, outer = self.crossing(self.least), self.crossing(self.most)
        if kind == "projection" or outer <= inner:
            return max(inner, outer)
        if outer < np.inf:
            scan = list(np.linspace(outer, inner, SCAN + 1))
        else:
            scan = [*sorted((each for each in self.done if each > inner), reverse=True), inner]
            if self.accepts(scan[0]):
                return np.inf
        # Acceptance is not monotone, since the degrees of freedom change from face to face.
        bad, good = next(
            pair for pair in pairwise(scan) if pair[1] == inner or self.accepts(pair[1])
        )
        if self(good).df == self(bad).df and self.accepts(good):
            return self._between(good, bad, self.system.critical(self.level, self(good).df))
        for _ in range(HALVINGS):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if self.accepts(middle) else (good, middle)
        return bad


def accepted_ends(
    system: System, best: Test, level: float, kind: str, signs: Sequence[int] = (-1, 1)
) -> list[float]:
    """The least (sign -1) and greatest accepted value of the target. They may be infinite.

    The "projection" compares the statistic with the quantile for all the random rows (Stock and
    Wright 2000), and the "conditional" test with that for its own degrees of freedom.
    """
    if (size := float(np.linalg.norm(system.rows[-1, 1:]))) == 0:
        return [system.rows[-1, 0]] * len(signs)
    scaled = system.with_target_scaled(1 / size)
    sides = [_Side(scaled, best, sign, level) for sign in signs]
    for side in sides:
        side.explore(2 * max(side.least, side.most))
    if any(side.endless for side in sides):  # a weak instrument's set wraps around infinity
        for side in sides:
            side.explore(1e6)
    return [size * (side.centre + side.sign * side.reach(kind)) for side in sides]
