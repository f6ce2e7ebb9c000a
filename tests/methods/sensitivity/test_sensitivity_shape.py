import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ivlab
from ivlab.cli.main import main
from tests.literal import deaner as literal
from tests.literal.splines import splines
from tests.support import ENGEL

AT = np.array([4.8, 5.4, 6.0])
SHAPES = {"concave": -1, "convex": 1}


def bounds(data, **options):
    return ivlab.sensitivity_bounds(data, **{"curvature": 0.3, "at": AT, **ENGEL} | options)


def ends(fit):
    return fit.to_frame()[["lower", "upper"]].to_numpy().T


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_matches_the_literal_programs(simulated, shape):
    y, x, z = (simulated[name].to_numpy() for name in ENGEL.values())
    rows = splines(x, 10, AT)
    expected = literal.bounds(y, x, [z], literal.sup_norm(0.03), 0.3, rows, bend_sign=SHAPES[shape])
    fit = bounds(simulated, b=0.03, value_range=(0, 1), shape=shape)
    assert_allclose(ends(fit), expected, atol=1e-6)


@given(b=st.floats(0.03, 0.1), curvature=st.floats(0.1, 5), shape=st.sampled_from(list(SHAPES)))
def test_a_shape_narrows_the_bounds(simulated, b, curvature, shape):
    lower, upper = ends(bounds(simulated, b=b, curvature=curvature))
    low, high = ends(bounds(simulated, b=b, curvature=curvature, shape=shape))
    assert (lower <= low + 1e-8).all()
    assert (high <= upper + 1e-8).all()


def test_intervals_and_breakdown_values_obey_the_shape(simulated):
    bend = [1, -2, 1]
    free = bounds(simulated, b=0.03)
    concave = bounds(simulated, b=0.03, shape="concave", grid_size=5)

    assert free.conf_int(AT, bend)[1] > 0.01
    assert concave.conf_int(AT, bend)[1] == pytest.approx(0, abs=1e-7)
    assert free.breakdown(AT, [-1, 2, -1], threshold=-0.001) < np.inf
    assert concave.breakdown(AT, [-1, 2, -1], threshold=-0.001) == np.inf


def test_the_command_takes_a_shape(simulated, tmp_path, capsys):
    simulated.to_csv(tmp_path / "engel.csv")
    flags = "--y food --x logexp --z logwages --b 0.03 --curvature 0.3 --at 5 --shape convex"
    assert main(["sensitivity", str(tmp_path / "engel.csv"), *flags.split()]) == 0
    assert "convex" in capsys.readouterr().out


def test_an_unknown_shape_is_named(simulated):
    with pytest.raises(ivlab.IvlabError, match=r"shape.*concave"):
        bounds(simulated, b=0.03, shape="decreasing")


@pytest.mark.parametrize("value_range", [(1e25, 1e26), (1e15, None), (None, -1e8)])
def test_a_range_beyond_the_reach_of_rounding_is_named(simulated, value_range):
    with pytest.raises(ivlab.IvlabError, match="value_range in the units of y"):
        bounds(simulated, b=0.03, value_range=value_range, allow_empty=True)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("low", [10, 1e4])
def test_a_distant_range_is_rejected_by_the_test(simulated, low):
    fit = bounds(simulated, b=0.03, value_range=(low, 10 * low), allow_empty=True)
    assert fit.specification_test.p_value < 1e-6
