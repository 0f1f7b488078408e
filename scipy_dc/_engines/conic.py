"""The adapter to Clarabel, for convex QPs and second-order cones."""

from functools import partial

import numpy as np
from scipy import sparse

from scipy_dc._engines.contract import Answer, ConicProblem, Ending, Poll
from scipy_dc._engines.fill import require_factor
from scipy_dc._engines.guard import Guard
from scipy_dc._long_steps import factorisation_seconds, long_step
from scipy_dc._memory import require
from scipy_dc._typing import Indices, Matrix

_ENDINGS = {
    "Solved": Ending.FINISHED,
    "AlmostSolved": Ending.FINISHED,
    "PrimalInfeasible": Ending.INFEASIBLE,
    "DualInfeasible": Ending.UNBOUNDED,
}
# For each entry of the constraints, of which it keeps several copies, and of the factor.
_MATRIX_BYTES, _FACTOR_BYTES = 150, 16


def _kkt_pattern(curvature: Matrix, matrix: Matrix) -> tuple[Indices, Indices]:
    (rows, columns), (below, beside) = curvature.tocoo().coords, matrix.tocoo().coords
    return np.append(rows, below + matrix.shape[1]), np.append(columns, beside)


@long_step(lambda problem, *_: factorisation_seconds(sum(problem.A.shape)))
def solve_by_clarabel(problem: ConicProblem, tolerance: float, poll: Poll) -> Answer:
    import clarabel

    limits, n, count = problem.limits, len(problem.q), len(problem.limits.row_lower)
    A = sparse.csr_array(problem.A)
    rows = sparse.vstack([A[:count], sparse.eye_array(n)], "csr")
    low = np.concatenate([limits.row_lower, limits.lower])
    high = np.concatenate([limits.row_upper, limits.upper])
    equal = np.flatnonzero(low == high)
    above, below = (np.flatnonzero(np.isfinite(side) & (low != high)) for side in (high, low))
    matrix = sparse.vstack([rows[equal], rows[above], -rows[below], -A[count:]], "csc")
    right = np.concatenate([high[equal], high[above], -low[below], problem.cone_offset])
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))]
    cones += map(clarabel.SecondOrderConeT, problem.cones.tolist())
    # The tolerances are partly absolute, so the costs are brought near one.
    unit = np.abs(problem.q).max() or np.abs(problem.P.data).max(initial=0.0) or 1.0
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1  # its thread pool does not survive a fork
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    curvature = sparse.triu(problem.P / unit, format="csc")
    require(_MATRIX_BYTES * (matrix.nnz + curvature.nnz + sum(matrix.shape)), "Clarabel")
    require_factor(sum(matrix.shape), partial(_kkt_pattern, curvature, matrix), _FACTOR_BYTES)
    solver = clarabel.DefaultSolver(curvature, problem.q / unit, matrix, right, cones, settings)
    with Guard() as guard:
        solver.set_termination_callback(lambda _: guard.stops(poll))
        solution = solver.solve()
    duals = np.split(unit * np.array(solution.z), np.cumsum([len(equal), len(above), len(below)]))
    y = np.zeros(len(low))
    y[equal], y[above] = duals[0], duals[1]
    y[below] -= duals[2]
    ending = _ENDINGS.get(str(solution.status), Ending.FAILED)
    y = np.concatenate([y[:count], -duals[3]])
    return Answer(ending, np.array(solution.x), y, None, solver.get_info().linsolver.nnzL)
