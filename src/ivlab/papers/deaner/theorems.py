"""An illustration of Theorems 1.1 to 1.4, in a population of our own. Nothing is sampled.

The regressor x and the instrument z are uniform on [0, 1], with the joint density

    f(x, z) = 1 + 2 sum_k (0.3 / k^2) cos(k pi x) cos(k pi z),    k = 1, 2, ...

The operator A h = E[h(x) | z] shrinks the k-th cosine by 0.3 / k^2. It is therefore compact and
one-to-one, as the theorems assume. The true curve is h0(x) = 0.5 + 0.1 cos(pi x). The theorems are
about spaces of infinite dimension, so each quantity is followed as a sieve of K splines grows.
"""

from itertools import product

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.methods.sensitivity.core.first_stage import FirstStage
from ivlab.methods.sensitivity.core.identified_set import IdentifiedSet, shape_restrictions
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array

SIEVE_SIZES = (5, 10, 20, 40)
VIOLATIONS = (0.01, 0.003, 0.001, 0.0003)
CURVATURES = (2.0, np.inf)  # that of h0 is at most 0.99
VALUE_RANGE = (0, 1)
POINTS = np.array([0, 0.25, 0.5])  # where the set is measured; the design is symmetric about 0.5

FIRST_SINGULAR_VALUE = 0.3  # f is positive up to 3 / pi^2
N_NODES = 600  # of the midpoint rule, in x and in z
NODES = (np.arange(N_NODES) + 0.5) / N_NODES
GRID_STEP = 5  # the violation is limited at every fifth node
GRID_SIZE = 149  # for the restrictions on h; it includes the POINTS and the largest sieve's knots


def _true_curve(x: Array) -> Array:
    return 0.5 + 0.1 * np.cos(np.pi * x)


def conditional_mean_operator() -> Array:
    """The symmetric matrix that maps h at the nodes to E[h(x) | z] at the nodes.

    The density's series has the sum 1 + 0.6 pi^2 (1/6 - max(x, z) / 2 + (x^2 + z^2) / 4).
    """
    x, z = np.meshgrid(NODES, NODES)
    series = np.pi**2 * (1 / 6 - np.maximum(x, z) / 2 + (x**2 + z**2) / 4)
    density = 1 + 2 * FIRST_SINGULAR_VALUE * series
    return density / density.sum(axis=1, keepdims=True)


def worst_case_biases() -> pd.DataFrame:
    """By K, the series estimator's largest asymptotic bias per unit of violation.

    With the same K splines Phi in x and z, a violation u(z) moves the limit of the estimate of a
    functional c'beta by E[q(z) u(z)], where q(z) = c' E[Phi(z) Phi(x)']^-1 Phi(z). The columns are:

        curve        the largest E|q(z)| over the values h(x), for |u| <= 1 (Theorem 1.2)
        smooth_mean  sqrt(E[q(z)^2]) for E[w(x) h(x)], for E[u^2] <= 1, with w(x) = E[alpha(z) | x]
                     and alpha(z) = sqrt(2) cos(pi z), whose norm is 1 (Theorem 1.4a)
        step_mean    the same for w(x) = 1 if x < 1/2 and 0 otherwise. It has no alpha, since every
                     conditional mean is continuous here (Theorem 1.4b)
    """
    operator = conditional_mean_operator()
    smooth_weight = operator @ (np.sqrt(2) * np.cos(np.pi * NODES))
    step_weight = (NODES < 0.5).astype(float)

    rows = []
    for size in SIEVE_SIZES:
        basis = SplineBasis.even(np.array([0.0, 1.0]), size)(NODES)
        cross_moment = basis.T @ operator @ basis / N_NODES
        influence = basis @ np.linalg.solve(cross_moment, basis.T)  # q, with a row per x
        rows.append(
            {
                "K": size,
                "curve": np.abs(influence).mean(axis=1).max(),
                "smooth_mean": np.sqrt(np.mean((smooth_weight @ influence / N_NODES) ** 2)),
                "step_mean": np.sqrt(np.mean((step_weight @ influence / N_NODES) ** 2)),
            }
        )
    return pd.DataFrame(rows)


def set_sizes() -> pd.DataFrame:
    """By c and b, the size of the identified set at the `POINTS`, in the largest sieve.

    `width` is the greatest distance between its envelopes (Theorem 1.1). The other columns bracket
    the worst-case bias of the estimator that minimises max |E[y - h(x) | z]| under the limit c
    (Theorem 1.3). A violation of b can make any curve of the set fit exactly, so `least_bias` is
    the set's greatest distance from h0. The minimiser fits no worse than h0, so it lies in the set
    for 2 b, which gives `greatest_bias`.
    """
    sieve = SplineBasis.even(np.array([0.0, 1.0]), SIEVE_SIZES[-1])
    operator = conditional_mean_operator()[::GRID_STEP]
    stage = FirstStage(NODES[::GRID_STEP], operator @ _true_curve(NODES), operator @ sieve(NODES))
    truth = _true_curve(POINTS)

    rows = []
    for c, b in product(CURVATURES, VIOLATIONS):
        restrictions = shape_restrictions(sieve, GRID_SIZE, c, "raw", VALUE_RANGE)
        identified_set = IdentifiedSet([stage], restrictions)
        envelopes = np.array(identified_set.bounds_at(sieve(POINTS), b))
        envelopes_at_twice_b = np.array(identified_set.bounds_at(sieve(POINTS), 2 * b))
        rows.append(
            {
                "limited": bool(np.isfinite(c)),
                "b": b,
                "width": np.ptp(envelopes, axis=0).max(),
                "least_bias": np.abs(envelopes - truth).max(),
                "greatest_bias": np.abs(envelopes_at_twice_b - truth).max(),
            }
        )
    return pd.DataFrame(rows)


def run(job: Job) -> None:
    """Write both tables."""
    job.write_table("worst_case_biases", worst_case_biases())
    job.write_table("set_sizes", set_sizes())
