"""The simulation behind Table 1 and Figure 1."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.montecarlo.simulation import Cell, Simulation, levels, one_by_one
from ivlab.numerics.linalg import Array
from ivlab.papers.babii import design
from ivlab.papers.babii.design import CANDIDATES, POINTS, TRUTH
from ivlab.papers.babii.folds import folds
from ivlab.papers.babii.shifted import tikhonov_path

if TYPE_CHECKING:
    import pandas as pd

RULES = ("cv5", "residual", "fixed")
RAISED = 8  # the candidate 0.001: a higher floor for cross-validation, chosen after the fact
DRAWN = slice(None, None, 3)  # the points that Figure 1 keeps


def _measures(curves: Array) -> dict[str, Any]:
    """The table's "L2" is the squared norm: unsquared, it would be ten times the printed size."""
    errors, measures = curves - TRUTH, dict[str, Any]()
    for rule, squared, largest in zip(
        (*RULES, "raised"), (errors**2).mean(1), abs(errors).max(1), strict=True
    ):
        measures |= {f"{rule}_L2": squared, f"{rule}_Linf": largest}
    return {**measures, "cv5_curve": curves[0, DRAWN], "fixed_curve": curves[2, DRAWN]}


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, Any]]:
    designs, bandwidth = levels(cells, "J0"), settings["bandwidth"]
    sums = folds(design.Shocks.draw(generator, cells[0]["n"]), designs, bandwidth)
    paths = tikhonov_path(sums.whole, np.append(CANDIDATES, settings["penalty"]))
    cv5 = sums.held_out.misfit(tikhonov_path(sums.training, CANDIDATES)).mean(axis=0)
    residual = sums.whole.misfit(paths[:, :-1]) / CANDIDATES
    for cell in cells:
        k = designs.index(cell["J0"])
        chosen = [cv5[k].argmin(), residual[k].argmin(), -1, RAISED + cv5[k, RAISED:].argmin()]
        yield _measures(paths[k, chosen] @ design.functions(bandwidth).T)


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, Any]:
    from ivlab.methods.spectral.kernel import spectral_iv

    options: dict = design.conventions(sample, settings) | {"candidates": CANDIDATES}
    fits = [spectral_iv(sample, penalty=p, **options) for p in (*RULES[:2], settings["penalty"])]
    options["candidates"] = CANDIDATES[RAISED:]
    fits.append(spectral_iv(sample, penalty="cv5", **options))
    return _measures(np.array([fit.predict(POINTS, extrapolate=True) for fit in fits]))


SIMULATION = Simulation(design.stream, design.draw, estimate, one_by_one(_replication), batch=20)
