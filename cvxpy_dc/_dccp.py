"""What a script that was written for DCCP expects to find."""

import cvxpy as cp

# DCCP's options that mean the same as one of ours.
RENAMED = {"k_ccp": "starts", "ccp_times": "starts", "seed": "rng", "max_workers": "workers"}
# Those that tune its own iteration. `max_iter` counts convex solves, so it is not our `maxiter`.
UNUSED = {"max_iter", "tau", "tau_ini", "mu", "tau_max", "max_slack", "ep", "verify_dccp"}
UNUSED |= {"parallel", "mp_context"}


def is_dccp(problem: cp.Problem) -> bool:
    """Tell whether the objective, and each side of each constraint, is convex or concave.

    It is here for scripts that were written for DCCP. ``dcbundle`` does not need it to hold.

    Examples
    --------
    >>> x = cvxpy.Variable(2)
    >>> is_dccp(cvxpy.Problem(cvxpy.Maximize(cvxpy.norm(x)), [cvxpy.abs(x) <= 1]))
    True
    >>> is_dccp(cvxpy.Problem(cvxpy.Minimize(cvxpy.norm1(x) - cvxpy.norm(x))))
    False
    """
    sides = [side for part in (problem.objective, *problem.constraints) for side in part.args]
    return all(side.is_convex() or side.is_concave() for side in sides)
