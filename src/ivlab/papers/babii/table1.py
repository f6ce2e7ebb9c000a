"""The simulation behind Table 1 and Figure 1: Tikhonov's errors under four choices of penalty.

They are five-fold cross-validation ("cv5"), the minimiser of |K h - r|^2 / penalty ("residual"),
a given penalty ("fixed"), and cross-validation over fewer candidates ("raised").
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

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

RULES = ("cv5", "residual", "fixed")  # the rows of our Table 1
ALL_RULES = (*RULES, "raised")
DRAWN_RULES = ("cv5", "fixed")  # the curves of Figure 1
DRAWN_POINTS = slice(None, None, 3)
RAISED_FLOOR = 8  # the candidate 0.001: a higher floor for cross-validation, chosen after the fact


def _measures(curves: Array) -> dict[str, Array]:
    """The errors and the curves to store, from a row of values at `POINTS` for each of `ALL_RULES`.

    The table's "L2" is the squared norm: unsquared, it would be ten times the printed size.
    """
    errors = curves - TRUTH
    mean_squares = (errors**2).mean(axis=1)
    largest = np.abs(errors).max(axis=1)

    measures = {}
    for position, rule in enumerate(ALL_RULES):
        measures[f"{rule}_L2"] = mean_squares[position]
        measures[f"{rule}_Linf"] = largest[position]
    for rule in DRAWN_RULES:
        measures[f"{rule}_curve"] = curves[ALL_RULES.index(rule), DRAWN_POINTS]
    return measures


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, Array]]:
    designs = levels(cells, "J0")
    bandwidth = settings["bandwidth"]
    shocks = design.Shocks.draw(generator, cells[0]["n"])
    sums = folds(shocks, designs, bandwidth)

    # These have leading axes (design, penalty). In `paths`, the fixed penalty comes last.
    paths = tikhonov_path(sums.whole, np.append(CANDIDATES, settings["penalty"]))
    cv_criteria = sums.validation.misfit(tikhonov_path(sums.training, CANDIDATES)).mean(axis=0)
    residual_criteria = sums.whole.misfit(paths[:, :-1]) / CANDIDATES

    for cell in cells:
        position = designs.index(cell["J0"])
        chosen = {
            "cv5": cv_criteria[position].argmin(),
            "residual": residual_criteria[position].argmin(),
            "fixed": len(CANDIDATES),
            "raised": RAISED_FLOOR + cv_criteria[position, RAISED_FLOOR:].argmin(),
        }
        solutions = paths[position, [chosen[rule] for rule in ALL_RULES]]
        yield _measures(solutions @ design.basis_at_points(bandwidth).T)


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, Array]:
    from ivlab.methods.spectral.fit import spectral_iv

    options = design.paper_options(sample, settings["bandwidth"])
    raised = CANDIDATES[RAISED_FLOOR:]
    fits = {
        "cv5": spectral_iv(sample, penalty="cv5", candidates=CANDIDATES, **options),
        "residual": spectral_iv(sample, penalty="residual", candidates=CANDIDATES, **options),
        "fixed": spectral_iv(sample, penalty=settings["penalty"], **options),
        "raised": spectral_iv(sample, penalty="cv5", candidates=raised, **options),
    }
    return _measures(np.array([fits[rule].predict(POINTS, extrapolate=True) for rule in ALL_RULES]))


SIMULATION = Simulation(design.stream, design.draw, estimate, one_by_one(_replication), batch=20)
