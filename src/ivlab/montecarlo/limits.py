"""The largest simulation that is accepted, whether it is a paper's or a user's.

Each size is worked out by arithmetic, before any list of cells or of jobs is made.
"""

from math import prod
from typing import Any

from ivlab.errors import InputError

MAX_REPLICATIONS = 10**7
MAX_CELLS = 100_000
MAX_ROWS = 10**9  # of results: one for each cell, estimator and replication
MAX_JOBS = 100_000  # Snakemake holds them all in memory


def count_cells(grid: Any) -> int:
    """The number of combinations of a grid's values, summed over a list of grids."""
    if isinstance(grid, list):
        return sum(count_cells(part) for part in grid)
    return prod(len(values) for values in grid.values() if isinstance(values, list))


def require_feasible_size(name: str, grid: Any, replications: int, n_estimators: int = 1) -> None:
    """Refuse a simulation with too many replications, cells or rows. `name` begins the message."""
    n_cells = count_cells(grid)
    n_rows = n_cells * n_estimators * replications

    for size, limit, unit in [
        (replications, MAX_REPLICATIONS, "replications"),
        (n_cells, MAX_CELLS, "cells in its grid"),
        (n_rows, MAX_ROWS, "results (cells times estimators times replications)"),
    ]:
        if size > limit:
            raise InputError(f"{name} has {size:,} {unit}, and the limit is {limit:,}.")


def require_few_jobs(name: str, replications: int, chunk_size: int, n_series: int = 1) -> None:
    """Refuse too many jobs, where each of `n_series` runs of replications is cut into chunks."""
    n_jobs = n_series * len(range(0, replications, chunk_size))
    if n_jobs > MAX_JOBS:
        raise InputError(
            f"{name} needs {n_jobs:,} jobs, and the limit is {MAX_JOBS:,}. Raise its chunk_size."
        )
