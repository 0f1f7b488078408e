"""One call of HiGHS on a `MixedProblem` without functions, as plain data.

It imports nothing of this package, so that `child_server` loads it quickly.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

_ENDINGS = {"kOptimal": "finished", "kInfeasible": "finished", "kInterrupt": "finished"}
_ENDINGS |= {"kTimeLimit": "time"}
_BETWEEN_REPORTS = 0.1  # seconds


def call_engine(job: dict[str, Any], answer: Callable[..., bool]) -> dict[str, Any]:
    """`answer` gets fields of a `Progress` and returns whether to stop. So does the caller."""
    import highspy

    answer("watch", {})
    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "mip_rel_gap": job["gaps"][0],
        "mip_abs_gap": job["gaps"][1],
        "mip_feasibility_tolerance": job["tolerance"],
        "primal_feasibility_tolerance": job["tolerance"],
        "dual_feasibility_tolerance": job["tolerance"],
        "time_limit": max(job["deadline"] - time.time(), 0.0),
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    _pass_model(highs, job)
    if is_mixed := job["is_binary"].any():
        _subscribe(highs, answer)
        if np.isfinite(job["start"]).all():
            solution = highspy.HighsSolution()
            solution.col_value = job["start"]
            highs.setSolution(solution)
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    ending = _ENDINGS.get(status.name) or f"it ended with '{highs.modelStatusToString(status)}'"
    news: dict[str, Any] = {"ending": ending, "bound": -math.inf}
    if status.name == "kInfeasible":
        news["bound"] = math.inf
    elif is_mixed and status.name in _ENDINGS:
        news |= {"bound": info.mip_dual_bound, "nodes": info.mip_node_count}
    elif status.name == "kOptimal":
        news["bound"] = info.objective_function_value
    if info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible):
        x = np.array(highs.getSolution().col_value)
        news |= {"x": x, "value": info.objective_function_value}
    return news


def _pass_model(highs: Any, job: dict[str, Any]) -> None:
    import highspy

    lower, upper, row_lower, row_upper = job["limits"]
    indptr, indices, data, offset = (job[name] for name in ("indptr", "indices", "data", "offset"))
    top = indptr[1]
    costs = np.bincount(indices[:top], data[:top], len(lower)).astype(float)
    highs.passModel(
        *(len(lower), len(row_lower), len(data) - top),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), offset[0]),
        *(costs, lower, upper, row_lower - offset[1:], row_upper - offset[1:]),
        *((indptr[1:] - top).astype(np.int32), indices[top:].astype(np.int32), data[top:]),
        job["is_binary"].astype(np.int32),
    )


def _subscribe(highs: Any, answer: Callable[..., bool]) -> None:
    latest = 0.0

    def on_poll(call: Any) -> None:
        nonlocal latest
        if time.monotonic() > latest + _BETWEEN_REPORTS:
            latest, out = time.monotonic(), call.data_out
            if answer("watch", {"bound": out.mip_dual_bound, "nodes": out.mip_node_count}):
                call.interrupt()

    def on_point(call: Any) -> None:
        out = call.data_out
        answer("watch", {"x": np.array(out.mip_solution), "value": out.objective_function_value})

    highs.cbMipInterrupt.subscribe(on_poll)
    highs.cbMipImprovingSolution.subscribe(on_point)
