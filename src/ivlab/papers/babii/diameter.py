"""The diameter test's size and power.

The null is that the instrument cannot see some function of height 1 with at most the cell's slope.
With J0 = 1 it sees only means, so the line 2 x - 1 makes the null true from a slope of 2 upwards.
A replication gives the statistic and each kind of critical value.
"""

from collections.abc import Iterator, Sequence

import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spectral.core.diameter import CRITICAL, DiameterProblem, hat_basis
from ivlab.methods.spectral.core.kernels import bin_of, kernel_basis
from ivlab.methods.spectral.fit import spectral_iv
from ivlab.methods.spectral.identification import decide
from ivlab.montecarlo.simulation import Cell, Simulation, levels, one_by_one
from ivlab.papers.babii import design

SIZE = 0.05


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, float]]:
    shocks = design.Shocks.draw(generator, cells[0]["n"])
    z_features = kernel_basis(settings["bandwidth"]).features
    problems = {}
    for terms in levels(cells, "J0"):
        _, x, z = shocks.sample(terms)
        problems[terms] = DiameterProblem(hat_basis(x), bin_of(z), z_features)

    for cell in cells:
        problem = problems[cell["J0"]]
        statistic, function = problem.statistic(cell["slope"])
        estimates = {"statistic": statistic}
        for critical in CRITICAL:
            test = decide(statistic, problem.null_draws(critical, function), SIZE)
            estimates[critical] = test.critical_value
        yield estimates


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, float]:
    # The test does not depend on the penalty.
    fit = spectral_iv(sample, penalty=1, **design.paper_options(sample, settings["bandwidth"]))

    estimates = {}
    for critical in CRITICAL:
        # The slope tested is 2 smoothness / diameter - 1.
        test = fit.diameter_test(2, smoothness=cell["slope"] + 1, size=SIZE, critical=critical)
        estimates["statistic"] = test.statistic
        estimates[critical] = test.critical_value
    return estimates


SIMULATION = Simulation(design.stream, design.draw, estimate, one_by_one(_replication))
