"""Linear programs that are solved for many objectives, each from the previous optimal basis."""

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
            self.solver.setOptionValue(option, value)

        n_variables = matrix.shape[1]
        self.variables = np.arange(n_variables, dtype=np.int32)
        infinity = np.full(n_variables, np.inf)
        self.solver.addVars(n_variables, -infinity if floor is None else floor, infinity)
        self.add_rows(matrix, lower, upper)

    def add_rows(self, matrix: Array, lower: Array, upper: Array) -> None:
        """Impose lower <= matrix @ point <= upper as well."""
        # HiGHS's tolerances are absolute, so every row is put on the same scale.
        scale = np.abs(matrix).max(axis=1, initial=0)
        scale[scale < ZERO_ROW] = 1
        matrix = matrix / scale[:, None]

        rows, columns = np.nonzero(np.abs(matrix) > ZERO_ENTRY)
        row_starts = np.searchsorted(rows, np.arange(len(matrix)))
        self.solver.addRows(
            len(matrix),
            lower / scale,
            upper / scale,
            len(rows),
            row_starts.astype(np.int32),
            columns.astype(np.int32),
            matrix[rows, columns],
        )

    def argmin(self, cost: Array) -> Array:
        """A point of the polyhedron that minimises cost @ point.

        Raises:
            EmptySetError: The polyhedron is empty.
            UnboundedError: The cost has no lower bound.
            SolverError: HiGHS stopped for another reason.
        """
        scale = np.abs(cost).max() or 1.0
        self.solver.changeColsCost(len(cost), self.variables, cost / scale)
        status = self._run(PRIMAL_SIMPLEX, TIGHT_TOLERANCE)

        # Believe a failure only if cold starts at the usual tolerance repeat it.
        for strategy in (DUAL_SIMPLEX, PRIMAL_SIMPLEX):
            if status == Status.kOptimal:
                break
            self.solver.clearSolver()
            new_status = self._run(strategy, USUAL_TOLERANCE)
            if new_status != Status.kUnknown:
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
        self.solver.setOptionValue("simplex_strategy", strategy)
        self.solver.setOptionValue("primal_feasibility_tolerance", tolerance)
        self.solver.setOptionValue("dual_feasibility_tolerance", tolerance)
        self.solver.run()
        return self.solver.getModelStatus()
