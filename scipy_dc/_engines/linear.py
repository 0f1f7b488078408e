"""The adapter to HiGHS, for linear programs."""

from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._deadline import check_time, seconds_left
from scipy_dc._engines.contract import Answer, ConicProblem, Ending, Limits, Poll
from scipy_dc._engines.guard import Guard
from scipy_dc._long_steps import BRIEF
from scipy_dc._memory import require
from scipy_dc._typing import Array, Matrix

_ENDINGS = {
    "kOptimal": Ending.FINISHED,
    "kInfeasible": Ending.INFEASIBLE,
    "kUnbounded": Ending.UNBOUNDED,
}
_FEASIBILITY = 1e-9  # HiGHS's own 1e-7 is looser than the stationarity test
_SMALL = 1e-8  # an entry; HiGHS takes 1e-9 for zero
_SWEEPS = 3
_ENTRY_BYTES, _LINE_BYTES = 200, 600  # with its presolve's copies, and the factors of a basis
_PIVOTS = 5  # for each row and variable; a simplex method that needs more is stalling


def _geometric_scales(matrix: Matrix) -> tuple[Array, Array]:
    """Powers of two for rows and columns, which put each one's extreme entries around 1."""
    is_entry = matrix.data != 0
    places = matrix.row[is_entry], matrix.col[is_entry]
    entries, scales = np.log2(np.abs(matrix.data[is_entry])), list(map(np.zeros, matrix.shape))
    for axis in (1, 0) * _SWEEPS:
        least, most = (np.full(matrix.shape[axis], np.nan) for _ in range(2))
        np.fmin.at(least, places[axis], entries)
        np.fmax.at(most, places[axis], entries)
        shifts = np.nan_to_num(np.round((least + most) / 2))
        entries, scales[axis] = entries - shifts[places[axis]], scales[axis] - shifts
    return np.exp2(scales[0]), np.exp2(scales[1])


class Highs:
    """Solves a sequence of LPs. One of the same shape as the last starts from its basis."""

    def __init__(self) -> None:
        self._basis: tuple[tuple[int, int], Any] | None = None

    def solve(self, problem: ConicProblem, poll: Poll) -> Answer:
        """HiGHS drops small entries before it scales, so a matrix that has any is scaled first."""
        A, limits = sparse.coo_array(problem.A), problem.limits
        if not (np.abs(A.data[A.data != 0]) < _SMALL).any():
            return self._solve(problem, poll)
        rows, columns = _geometric_scales(A)
        A = sparse.diags_array(rows) @ A @ sparse.diags_array(columns)
        bounds, sides = np.divide(limits[:2], columns), np.multiply(limits[2:], rows)
        scaled = problem._replace(q=problem.q * columns, A=A, limits=Limits(*bounds, *sides))
        ending, x, y, ray, _ = self._solve(scaled, poll)
        return Answer(ending, x * columns, y * rows, None if ray is None else ray * columns)

    def _solve(self, problem: ConicProblem, poll: Poll) -> Answer:
        import highspy

        A, limits = sparse.csc_array(problem.A), problem.limits
        count, n = A.shape
        require(_ENTRY_BYTES * A.nnz + _LINE_BYTES * (count + n), "HiGHS")
        # The tolerances are absolute, so the costs are brought near one.
        unit = float(np.median(np.abs(problem.q[problem.q != 0]))) if problem.q.any() else 1.0
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("primal_feasibility_tolerance", _FEASIBILITY)
        highs.setOptionValue("dual_feasibility_tolerance", _FEASIBILITY)
        highs.setOptionValue("simplex_iteration_limit", _PIVOTS * (count + n))
        if limits.step_seconds > BRIEF:  # its presolve does not call back
            highs.setOptionValue("time_limit", max(seconds_left(), BRIEF))
        layout = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
        matrix = A.indptr.astype(np.int32), A.indices.astype(np.int32), A.data
        continuous = np.zeros(n, np.int32)
        highs.passModel(n, count, A.nnz, *layout, problem.q / unit, *limits, *matrix, continuous)
        if self._basis is not None and self._basis[0] == A.shape:
            highs.setBasis(self._basis[1])
        with Guard() as guard:
            for event in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
                event.subscribe(lambda call: call.interrupt(guard.stops(poll)))
            highs.run()
        if highs.getModelStatus().name == "kTimeLimit":
            check_time()
        ending = _ENDINGS.get(highs.getModelStatus().name, Ending.FAILED)
        if ending is Ending.UNBOUNDED and (found := highs.getPrimalRay())[1]:
            x = np.array(highs.getSolution().col_value)
            return Answer(ending, x, np.full(count, np.nan), np.array(found[2]))
        if ending is not Ending.FINISHED:
            return Answer(ending, np.full(n, np.nan), np.full(count, np.nan))
        self._basis, solution = (A.shape, highs.getBasis()), highs.getSolution()
        return Answer(ending, np.array(solution.col_value), -unit * np.array(solution.row_dual))
