"""Linear programs that are solved for many objectives, each from the previous optimal basis."""

from contextlib import suppress

import highspy
import numpy as np

from ivlab.errors import EmptySetError, SolverError, UnboundedError
from ivlab.numerics.linalg import Array

Status = highspy.HighsModelStatus

# HiGHS's codes for its strategies. A new objective leaves the last basis primal feasible, so the
# primal simplex can go on from it.
PRIMAL_SIMPLEX = 4
DUAL_SIMPLEX = 1

TIGHT_TOLERANCE = 1e-9  # of feasibility, at the first attempt
USUAL_TOLERANCE = 1e-7  # HiGHS's default
ZERO_ROW = 1e-13  # a row with no larger entry is rounding error, and is not scaled up
ZERO_ENTRY = 1e-12  # relative to the largest in its row
INFINITE_BOUND = 1e20  # HiGHS takes a bound of this size for an infinite one

OPTIONS: dict[str, float | str] = {
    "output_flag": False,
    "presolve": "off",
    "small_matrix_value": ZERO_ENTRY,
}


class LinearProgram:
    """The polyhedron lower <= matrix @ point <= upper, over which linear costs are minimised.

    Args:
        matrix: Shape (constraints, variables).
        lower: Shape (constraints,). Entries may be minus infinity.
        upper: Shape (constraints,). Entries may be infinity.
        floor: Shape (variables,): their lower bounds. With None they are free.
    """

    def __init__(
        self, matrix: Array, lower: Array, upper: Array, floor: Array | None = None
    ) -> None:
        self.solver = highspy.Highs()
        for option, value in OPTIONS.items():
            self._set_option(option, value)

        # The bounds of the scaled rows, of which HiGHS may hold only some.
        self.lower = np.empty(0)
        self.upper = np.empty(0)

        n_variables = matrix.shape[1]
        self.variables = np.arange(n_variables, dtype=np.int32)
        self.ceiling = np.full(n_variables, np.inf)
        self.floor = -self.ceiling if floor is None else floor
        _require(self.solver.addVars(n_variables, self.floor, self.ceiling), "the variables")
        self.add_rows(matrix, lower, upper)

    def add_rows(self, matrix: Array, lower: Array, upper: Array) -> None:
        """Impose lower <= matrix @ point <= upper as well."""
        if not np.isfinite(matrix).all() or np.isnan(lower).any() or np.isnan(upper).any():
            raise SolverError("A restriction is not a finite number. Rescale the data.")

        matrix, lower, upper = scaled_rows(matrix, lower, upper)

        rows, columns = np.nonzero(np.abs(matrix) > ZERO_ENTRY)
        row_starts = np.searchsorted(rows, np.arange(len(matrix)))
        status = self.solver.addRows(
            len(matrix),
            *_without_huge(lower, upper),
            len(rows),
            row_starts.astype(np.int32),
            columns.astype(np.int32),
            matrix[rows, columns],
        )
        _require(status, "the restrictions")

        self.lower = np.concatenate([self.lower, lower])
        self.upper = np.concatenate([self.upper, upper])

    def argmin(self, cost: Array) -> Array:
        """A point of the polyhedron that minimises cost @ point.

        Raises:
            EmptySetError: The polyhedron is empty.
            UnboundedError: The cost has no lower bound.
            SolverError: HiGHS stopped for another reason.
        """
        if not np.isfinite(cost).all():
            raise SolverError("The target is not a finite number. Rescale the data.")

        scale = np.abs(cost).max() or 1.0
        _require(self.solver.changeColsCost(len(cost), self.variables, cost / scale), "the target")
        return self._solve_in(unit=1.0)

    def _solve_in(self, unit: float) -> Array:
        """The minimiser, given that HiGHS holds the bounds as multiples of `unit`.

        Bounds that are too large for HiGHS are left out. If they turn out to matter, the program
        is solved again with the smallest of them as the unit.
        """
        lower = self.lower / unit
        upper = self.upper / unit
        huge_bounds = np.concatenate([lower[_is_huge(lower)], upper[_is_huge(upper)]])
        if huge_bounds.size == 0:
            return self._solve() * unit

        with suppress(UnboundedError):
            point = self._solve()
            values = np.array(self.solver.getSolution().row_value)
            is_too_low = _is_huge(lower) & (values < lower)
            is_too_high = _is_huge(upper) & (values > upper)
            if not (is_too_low | is_too_high).any():
                return point * unit

        larger_unit = unit * np.abs(huge_bounds).min()
        self._set_unit(larger_unit)
        try:
            return self._solve_in(larger_unit)
        finally:
            self._set_unit(unit)

    def _set_unit(self, unit: float) -> None:
        lower, upper = _without_huge(self.lower / unit, self.upper / unit)
        for row in range(len(lower)):
            _require(self.solver.changeRowBounds(row, lower[row], upper[row]), "a bound")

        status = self.solver.changeColsBounds(
            len(self.variables), self.variables, self.floor / unit, self.ceiling
        )
        _require(status, "a bound")

    def _solve(self) -> Array:
        """The minimiser of the program as HiGHS holds it."""
        status = self._run(PRIMAL_SIMPLEX, TIGHT_TOLERANCE)

        # Believe a failure only if cold starts at the usual tolerance repeat it.
        for strategy in (DUAL_SIMPLEX, PRIMAL_SIMPLEX):
            if status == Status.kOptimal:
                break
            _require(self.solver.clearSolver(), "a cold start")
            new_status = self._run(strategy, USUAL_TOLERANCE)
            if new_status not in (Status.kUnknown, Status.kSolveError):
                status = new_status

        if status == Status.kInfeasible:
            raise EmptySetError("Nothing satisfies all the restrictions.")
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
            raise UnboundedError("The restrictions do not bound the target.")
        if status != Status.kOptimal:
            raise SolverError(f"HiGHS stopped with: {self.solver.modelStatusToString(status)}.")
        return np.array(self.solver.getSolution().col_value)

    def minimum(self, cost: Array) -> float:
        """The least value of cost @ point. It raises the same errors as `argmin`."""
        return float(cost @ self.argmin(cost))

    def ranges(self, costs: Array) -> tuple[Array, Array]:
        """The minimum and the maximum for each row of `costs`, of shape (m, variables)."""
        # Go down the rows and then back up, since neighbouring rows differ by a few pivots.
        lower = np.array([self.minimum(cost) for cost in costs])
        upper = np.array([-self.minimum(-cost) for cost in costs[::-1]])[::-1]
        return lower, np.maximum(lower, upper)  # rounding may cross the ends of a single point

    def _run(self, strategy: int, tolerance: float) -> Status:
        self._set_option("simplex_strategy", strategy)
        self._set_option("primal_feasibility_tolerance", tolerance)
        self._set_option("dual_feasibility_tolerance", tolerance)
        if self.solver.run() == highspy.HighsStatus.kError:
            return Status.kSolveError  # the model's status may be that of an earlier run
        return self.solver.getModelStatus()

    def _set_option(self, option: str, value: float | str) -> None:
        _require(self.solver.setOptionValue(option, value), f"the option {option}")


def scaled_rows(matrix: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """The same constraints with each row's largest entry 1 in size, as tolerances are absolute."""
    scale = np.abs(matrix).max(axis=1, initial=0)
    scale[scale < ZERO_ROW] = 1
    return matrix / scale[:, None], lower / scale, upper / scale


def _require(status: highspy.HighsStatus, subject: str) -> None:
    """HiGHS raises nothing when it refuses a change, and would go on to solve another program."""
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {subject}.")


def _is_huge(bounds: Array) -> Array:
    return np.isfinite(bounds) & (np.abs(bounds) >= INFINITE_BOUND)


def _without_huge(lower: Array, upper: Array) -> tuple[Array, Array]:
    return np.where(_is_huge(lower), -np.inf, lower), np.where(_is_huge(upper), np.inf, upper)
