"""The compiled shortcuts against plain linear algebra, on input that the papers never draw."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from ivlab.methods.spectral.core.filters import Equation, Scheme
from ivlab.methods.spline.core import system, tilting
from ivlab.methods.spline.core.validation import Split
from ivlab.numerics.linalg import pseudo_inverse
from ivlab.papers.babii.shifted import tikhonov_path
from ivlab.papers.escanciano.whitening import whitened
from tests.literal import beyhum as literal


def spline_problem(rows, spread):
    z, shock, noise = np.random.default_rng(rows).standard_normal((3, rows))
    z = np.sort(z)
    x = spread * (z + shock)
    problem = system.SplineSystem(x, z[:, None], np.empty((rows, 0)), system.Kernel())
    return np.tanh(x) + noise, x, z, problem


@pytest.mark.parametrize(("rows", "spread"), [(101, 1), (300, 20), (1031, 5)])
def test_the_criterion_survives_a_tiny_penalty_on_a_wide_range(rows, spread):
    y, x, z, problem = spline_problem(rows, spread)
    folds, penalties = np.arange(rows) % 2, np.array([0.1, 1e-5, 10])
    expected = literal.criterion(y, x, z, folds, penalties)
    assert_allclose(Split(problem, folds).criterion(y, penalties), expected, rtol=1e-4)


def test_lanczos_starts_again_with_more_room(monkeypatch):
    y, x, z, problem = spline_problem(101, 1)
    monkeypatch.setattr(system, "LANCZOS_STEP_LIMITS", (3, 100))
    assert_allclose(problem.fit(y, 0.01).delta, literal.system(x, z)(0.01, y)[:-2], atol=1e-8)


@pytest.mark.parametrize("likeness", [0, 1, 30, 1e6])
def test_the_tilting_step_is_non_negative_least_squares(likeness):
    generator = np.random.default_rng(0)
    for count in range(1, 30):
        rows = generator.standard_normal((count + 1, 20))
        rows[:-1] += likeness * generator.standard_normal(20)
        found = tilting._non_negative(rows)
        assert found.min() >= 0
        assert_allclose(found @ rows[:-1], nnls(rows[:-1].T, rows[-1])[0] @ rows[:-1], atol=1e-7)


@pytest.mark.parametrize("size", [1, 25, 60])
def test_conjugate_gradients_give_tikhonovs_path(size):
    generator, penalties = np.random.default_rng(0), np.array([0.1, 1e-5, 3])
    operators = generator.standard_normal((2, 3, size, size)) * 0.7 ** np.arange(size)
    equation = Equation(operators, generator.standard_normal((2, 3, size)) * [[0], [1], [1]])
    expected = equation.path(Scheme(), penalties)
    assert_allclose(tikhonov_path(equation, penalties), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("rows", [8, 100])
def test_whitening_projects_as_the_pseudo_inverse_does(rows):
    basis, whiteners = whitened(np.random.default_rng(0).standard_normal((50, rows)) ** 3, 12)
    gram = basis.cross(basis)
    assert_allclose(gram @ whiteners @ whiteners.mT, gram @ pseudo_inverse(gram), atol=1e-4)
