"""The results of a solve whose time ran out while the model was being read."""

import math
from typing import Any

from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from scipy_dc._frontend.modelling import MESSAGES, Status

OUT_OF_TIME = (
    f"{MESSAGES[Status.TIME_LIMIT]} The model was still being read. Its values are unchanged."
)


def out_of_time(model: Any, wants_gap: bool) -> SolverResults:
    results = SolverResults()
    results.problem.name = model.name
    solver = results.solver
    solver.name, solver.status = "dcbundle", SolverStatus.warning
    solver.termination_condition = TerminationCondition.maxTimeLimit
    solver.message = solver.termination_message = OUT_OF_TIME
    solver.method, solver.stationarity, solver.iterations = "presolve", None, 0
    if wants_gap:
        solver.gap = math.inf
    return results
