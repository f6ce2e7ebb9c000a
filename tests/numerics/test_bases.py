import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.interpolate import BSpline

from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.design_matrices import cross_product


@pytest.mark.parametrize("degree", range(6))
def test_splines_equal_scipys_and_nest_in_finer_ones(degree):
    generator = np.random.default_rng(degree)
    breakpoints = np.sort(generator.random(9))
    at = np.append(breakpoints, generator.uniform(-0.2, 1.2, 40))
    basis, coarse = SplineBasis(breakpoints, degree), SplineBasis(breakpoints[::4], degree)
    peer = BSpline(np.pad(breakpoints, degree, mode="edge"), np.eye(basis.size), degree)
    for derivative in range(degree + 2):
        assert_allclose(basis(at, derivative), peer(at, derivative), rtol=1e-9, atol=1e-9)
    assert_allclose(basis.sparse(at).toarray(), peer(at))
    assert_allclose(basis(breakpoints) @ coarse.within(basis), coarse(breakpoints), atol=1e-12)


def test_cross_products_equal_dense_ones(monkeypatch):
    monkeypatch.setattr("ivlab.numerics.design_matrices.BLOCK_ROWS", 30)
    x, z = np.random.default_rng(0).random((2, 100))
    left, right = SplineBasis.even(x, 7).sparse(x), SplineBasis.even(z, 9, 1).sparse(z)
    for other in (left, right, sparse.hstack([right, right], format="csr")):
        assert_allclose(cross_product(left, other), left.toarray().T @ other.toarray())


def test_many_points_find_their_even_segments():
    basis = SplineBasis(np.linspace(-0.3, 0.7, 14), 0)
    near = [np.nextafter(basis.breakpoints, side) for side in (-1, 1)]
    at = np.concatenate([basis.breakpoints, *near, np.linspace(-1, 1, 9000)])
    assert (basis.sparse(at).indices == np.digitize(at, basis.breakpoints[1:-1])).all()
