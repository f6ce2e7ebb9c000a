"""The diameter test's size and power. With J0 = 1, the null holds from a slope of 2 upwards."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spectral.core.diameter import CRITICAL, Visibility, hats
from ivlab.methods.spectral.core.kernels import bin_of, smoother
from ivlab.methods.spectral.identification import decide
from ivlab.methods.spectral.kernel import spectral_iv
from ivlab.montecarlo.simulation import Cell, Simulation, levels, one_by_one
from ivlab.papers.babii import design

SIZE = 0.05


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, Any]]:
    shocks, visibility = design.Shocks.draw(generator, cells[0]["n"]), {}
    for terms in levels(cells, "J0"):
        _, x, z = shocks.sample(terms)
        visibility[terms] = Visibility(hats(x), bin_of(z), smoother(settings["bandwidth"]).features)
    for cell in cells:
        statistic, draws = visibility[cell["J0"]].test(cell["slope"], *CRITICAL)
        limits = [decide(statistic, each, SIZE).critical_value for each in draws]
        yield {"statistic": statistic, **dict(zip(CRITICAL, limits, strict=True))}


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, Any]:
    fit = spectral_iv(sample, penalty=1, **design.conventions(sample, settings))
    tests = {name: fit.diameter_test(2, cell["slope"] + 1, SIZE, name) for name in CRITICAL}
    limits = {name: test.critical_value for name, test in tests.items()}
    return {"statistic": tests["plug_in"].statistic, **limits}


SIMULATION = Simulation(design.stream, design.draw, estimate, one_by_one(_replication))
