"""Linear programs with bounds that HiGHS would take for infinite, against closed forms."""

import numpy as np
import pytest

from ivlab.errors import SolverError, UnboundedError
from ivlab.numerics.lp import LinearProgram


def box(lower, upper):
    return LinearProgram(np.eye(len(lower)), np.array(lower, float), np.array(upper, float))


def test_a_huge_bound_binds_and_leaves_the_others_exact():
    program = box([-1e25, 0.25, -1e90], [3e25, 0.5, 1e90])
    lower, upper = program.ranges(np.eye(3))
    np.testing.assert_allclose(lower, [-1e25, 0.25, -1e90])
    np.testing.assert_allclose(upper, [3e25, 0.5, 1e90])


def test_a_huge_lower_bound_is_not_dropped():
    assert box([1e25], [np.inf]).minimum(np.ones(1)) == pytest.approx(1e25)


def test_only_an_infinite_bound_is_unbounded():
    with pytest.raises(UnboundedError):
        box([-1e25, -np.inf], [1e25, 0]).minimum(np.ones(2))


@pytest.mark.parametrize("lower", [np.nan, np.inf])
def test_a_restriction_that_highs_cannot_take_is_an_error(lower):
    with pytest.raises(SolverError):
        box([lower], [np.inf])
