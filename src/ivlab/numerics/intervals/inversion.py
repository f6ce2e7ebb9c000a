"""The least and greatest values of the target that the test of `conditional` accepts.

The search starts from the target's value at the best fit, and goes outwards on each side. Write
T(d) for the statistic at a distance d, and c(df) for the critical value. Two limits bracket an end:

    inner:  T(0) + c(1).  Values below it always count as accepted. Otherwise a poor fit would make
            the interval empty, or spuriously short.
    outer:  c(all random rows).  No value above it is accepted on any degrees of freedom.

The "projection" interval (Stock and Wright 2000) ends where T last rises through the larger limit.
The "conditional" one ends between the two crossings, where T last exceeds c for its own df.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ivlab.errors import warn
from ivlab.numerics.intervals.conditional import (
    TARGET_FLOOR,
    MomentSystem,
    TestResult,
    conditional_test,
)

# The target's row is given length 1, so distances are in about the outcome's standard deviations.
FIRST_DISTANCE = 0.05
MAX_DISTANCE = 1e4  # an end beyond it is infinite
DISTANCE_RTOL = 1e-4  # the relative precision of an end
HOPELESS_STATISTIC = 1e6  # the widest search stops here
MAX_CROSSING_ERROR = 0.05  # a statistic further from the limit, as a share of it, has jumped
MAX_RETRIES = 10  # of such jumps
SCAN_STEPS = 10  # between the two crossings
BISECTIONS = 6  # of the step in which acceptance ends


def accepted_ends(
    system: MomentSystem, best: TestResult, level: float, kind: str, signs: Sequence[int] = (-1, 1)
) -> list[float]:
    """The ends of the confidence interval for the system's target. They may be infinite.

    Args:
        system: The moments and the target.
        best: The system's `best_fit`.
        level: The confidence level.
        kind: "conditional" or "projection".
        signs: Which ends to find: -1 for the lower, and 1 for the upper.
    """
    target_norm = float(np.linalg.norm(system.rows[-1, 1:]))
    if target_norm == 0:  # the target is a constant
        return [system.rows[-1, 0]] * len(signs)

    scaled = system.with_target_scaled(1 / target_norm)
    sides = [_Side(scaled, best, sign, level) for sign in signs]
    for side in sides:
        side.explore(2 * side.larger_limit)

    # A weak instrument's set wraps around infinity. So if one side is unbounded, the other may be
    # accepted again beyond a stretch that is rejected.
    if any(side.seems_unbounded for side in sides):
        for side in sides:
            side.explore(HOPELESS_STATISTIC)

    ends = []
    for side in sides:
        distance = side.end_distance(kind)
        ends.append(target_norm * (side.centre + side.sign * distance))
        if not side.is_settled(distance):
            warn(
                "The search for an end of the confidence interval stopped at its iteration limit, "
                "so the interval may be too short."
            )
    return ends


class _Side:
    """The search on one side of the best fit.

    It remembers its tests, and starts each new one from the nearest on the inside. So results
    depend a little on the order in which distances are tried.
    """

    def __init__(self, system: MomentSystem, best: TestResult, sign: int, level: float) -> None:
        self.system = system
        self.region = system.region()
        self.sign = sign
        self.level = level
        self.centre = system.rows[-1] @ np.append(1, best.point)
        self.tests = {0.0: best}  # by distance
        self.out_of_retries = False

        self.inner_limit = best.statistic + system.critical(level, 1)
        self.outer_limit = system.critical(level, system.random_rows)
        self.larger_limit = max(self.inner_limit, self.outer_limit)

    def test(self, distance: float) -> TestResult:
        """The test of the value that lies this far from the centre."""
        if distance not in self.tests:
            neighbour = max(tried for tried in self.tests if tried < distance)
            start = self.tests[neighbour].point
            target = self.centre + self.sign * distance
            self.tests[distance] = conditional_test(self.system, self.region, target, start)
        return self.tests[distance]

    def accepts(self, distance: float) -> bool:
        """Whether T is within the critical value for its own degrees of freedom."""
        test = self.test(distance)
        return test.statistic <= self.system.critical(self.level, test.df)

    def explore(self, ceiling: float) -> None:
        """Double the distance until T passes the ceiling. T may fall again on the way."""
        distance = FIRST_DISTANCE
        while self.test(distance).statistic < ceiling and distance < MAX_DISTANCE:
            distance *= 2

    @property
    def seems_unbounded(self) -> bool:
        """Whether T is still below the larger limit at the farthest distance tried."""
        return self.tests[max(self.tests)].statistic < self.larger_limit

    def end_distance(self, kind: str) -> float:
        """The distance from the centre to the end of this kind of interval."""
        inner = self._last_crossing(self.inner_limit)
        outer = self._last_crossing(self.outer_limit)
        if kind == "projection" or outer <= inner:
            return max(inner, outer)

        # Acceptance is not monotone, since the degrees of freedom change from face to face. So
        # scan inwards, and stop at the first distance that is accepted.
        if outer < np.inf:
            scan = list(np.linspace(outer, inner, SCAN_STEPS + 1))
        else:
            beyond_inner = [tried for tried in self.tests if tried > inner]
            scan = [*sorted(beyond_inner, reverse=True), inner]
            if self.accepts(scan[0]):
                return np.inf

        for rejected, distance in pairwise(scan):
            if distance == inner or self.accepts(distance):
                return self._edge_of_acceptance(distance, rejected)
        raise AssertionError("The scan ends at the inner crossing.")

    def is_settled(self, end: float) -> bool:
        """Whether the rejection that fixes this end rests on a search that converged.

        A search that stops early overstates T. That cannot overturn an acceptance, so only the
        first test beyond the end is looked at.
        """
        beyond = [tried for tried in self.tests if tried > end]
        if not beyond:
            return True
        return self.tests[min(beyond)].converged and not self.out_of_retries

    def _edge_of_acceptance(self, accepted: float, rejected: float) -> float:
        """Where acceptance ends, between a distance that counts as accepted and a larger one."""
        df = self.test(accepted).df
        if df == self.test(rejected).df and self.accepts(accepted):
            return self._crossing_between(accepted, rejected, self.system.critical(self.level, df))

        # The critical value jumps on the way. Bisect, and err on the wide side.
        for _ in range(BISECTIONS):
            middle = (accepted + rejected) / 2
            if self.accepts(middle):
                accepted = middle
            else:
                rejected = middle
        return rejected

    def _last_crossing(self, limit: float, retries: int = MAX_RETRIES) -> float:
        """Where T last rises through the limit: 0 if it is never below, or infinity if it stays."""
        below = [tried for tried, test in self.tests.items() if test.statistic < limit]
        if not below:
            return 0.0
        low = max(below)
        high = min((tried for tried in self.tests if tried > low), default=np.inf)
        if high == np.inf:
            return np.inf

        crossing = self._crossing_between(low, high, limit)
        has_jumped = abs(self.test(crossing).statistic - limit) > MAX_CROSSING_ERROR * limit
        if not has_jumped:
            return crossing

        # The test beyond the jump may have fallen into a local minimum, as it started far away.
        # Repeat it from the neighbour that it now has.
        beyond_jump = min(
            tried
            for tried, test in self.tests.items()
            if tried >= crossing and test.statistic >= limit
        )
        del self.tests[beyond_jump]
        if self.test(beyond_jump).statistic >= limit:
            return crossing
        if retries == 0:
            self.out_of_retries = True
            return crossing

        self.explore(2 * self.larger_limit)
        return self._last_crossing(limit, retries - 1)

    def _crossing_between(self, low: float, high: float, limit: float) -> float:
        """Solve T(d) = limit between two distances, by way of sqrt(T), which is nearly linear."""
        if self.test(high).statistic <= limit:
            return high
        if self.test(low).statistic >= limit:
            return low

        def excess(distance: float) -> float:
            return np.sqrt(self.test(distance).statistic) - np.sqrt(limit)

        return brentq(excess, low, high, xtol=TARGET_FLOOR / 2, rtol=DISTANCE_RTOL)
