"""The adapter to HiGHS, for linear programs."""

from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._deadline import check_time, seconds_left
from scipy_dc._engines.contract import Answer, ConicProblem, Ending, Poll
from scipy_dc._engines.guard import Guard
from scipy_dc._long_steps import BRIEF

_ENDINGS = {
    "kOptimal": Ending.FINISHED,
    "kInfeasible": Ending.INFEASIBLE,
    "kUnbounded": Ending.UNBOUNDED,
}
_FEASIBILITY = 1e-9  # HiGHS's own 1e-7 is looser than the stationarity test
_PIVOTS = 5  # for each row and variable; a simplex method that needs more is stalling


class Highs:
    """Solves a sequence of LPs. One of the same shape as the last starts from its basis."""

    def __init__(self) -> None:
        self._basis: tuple[tuple[int, int], Any] | None = None

    def solve(self, problem: ConicProblem, poll: Poll) -> Answer:
        import highspy

        A, limits = sparse.csc_array(problem.A), problem.limits
        count, n = A.shape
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
