"""Linear programs that are solved for many objectives, each from the previous optimal basis."""

import highspy
import numpy as np

from ivlab.errors import EmptySetError, SolverError, UnboundedError
from ivlab.numerics.linalg import Array

Status = highspy.HighsModelStatus
PRIMAL_SIMPLEX = 4  # a new objective leaves the last basis primal feasible
DUAL_SIMPLEX = 1
OPTIONS: dict[str, float | str] = {
    "output_flag": False,
    "presolve": "off",
    "small_matrix_value": 1e-12,
}


class LinearProgram:
    """The polyhedron lower <= matrix @ point <= upper. Variables are free unless floored."""

    def __init__(
        self, matrix: Array, lower: Array, upper: Array, floor: Array | None = None
    ) -> None:
        count = matrix.shape[1]
        self.variables = np.arange(count, dtype=np.int32)
        self.solver = highspy.Highs()
        for option, value in OPTIONS.items():
            self.solver.setOptionValue(option, value)
        free = np.full(count, np.inf)
        self.solver.addVars(count, -free if floor is None else floor, free)
        self.add_rows(matrix, lower, upper)

    def add_rows(self, matrix: Array, lower: Array, upper: Array) -> None:
        # HiGHS's tolerances are absolute, so every row is put on the same scale.
        scale = np.abs(matrix).max(axis=1, initial=0)
        scale[scale < 1e-13] = 1
        matrix = matrix / scale[:, None]
        rows, columns = np.nonzero(np.abs(matrix) > 1e-12)
        starts = np.searchsorted(rows, np.arange(len(matrix)))
        self.solver.addRows(
            len(matrix),
            lower / scale,
            upper / scale,
            len(rows),
            starts.astype(np.int32),
            columns.astype(np.int32),
            matrix[rows, columns],
        )

    def argmin(self, cost: Array) -> Array:
        scale = np.abs(cost).max() or 1.0
        self.solver.changeColsCost(len(cost), self.variables, cost / scale)
        status = self._run(PRIMAL_SIMPLEX, 1e-9)
        for strategy in (DUAL_SIMPLEX, PRIMAL_SIMPLEX):
            # Believe bad news only if cold starts at HiGHS's usual tolerance repeat it.
            if status != Status.kOptimal:
                self.solver.clearSolver()
                retried = self._run(strategy, 1e-7)
                status = status if retried == Status.kUnknown else retried
        if status == Status.kInfeasible:
            raise EmptySetError("Nothing satisfies all the restrictions.")
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
            raise UnboundedError("The restrictions do not bound the target.")
        if status != Status.kOptimal:
            raise SolverError(f"HiGHS stopped with: {self.solver.modelStatusToString(status)}.")
        return np.array(self.solver.getSolution().col_value)

    def minimum(self, cost: Array) -> float:
        return float(cost @ self.argmin(cost))

    def ranges(self, costs: Array) -> tuple[Array, Array]:
        """The minimum and maximum for each row of `costs`.

        All minima come first: neighbouring rows then differ by a few pivots.
        """
        lower = np.array([self.minimum(cost) for cost in costs])
        upper = np.array([-self.minimum(-cost) for cost in costs[::-1]])[::-1]
        return lower, np.maximum(lower, upper)

    def _run(self, strategy: int, tolerance: float) -> Status:
        self.solver.setOptionValue("simplex_strategy", strategy)
        self.solver.setOptionValue("primal_feasibility_tolerance", tolerance)
        self.solver.setOptionValue("dual_feasibility_tolerance", tolerance)
        self.solver.run()
        return self.solver.getModelStatus()
