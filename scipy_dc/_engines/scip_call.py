"""One call of SCIP on a `MixedProblem`, as plain data.

It imports nothing of this package, so that `child_server` loads it quickly.
"""

import math
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

_ENDINGS = dict.fromkeys(("optimal", "gaplimit", "infeasible", "userinterrupt"), "finished")
_ENDINGS |= {"timelimit": "time", "memlimit": "it ran out of memory"}
_BETWEEN_REPORTS = 0.1  # seconds
# PySCIPOpt copies a shared expression at each use, and walks it by recursion. So an argument
# that nests more functions than this becomes a variable.
_MOST_NESTED = 50
_MEGABYTE = 2**20


def call_engine(job: dict[str, Any], answer: Callable[..., bool]) -> dict[str, Any]:
    """`answer` gets fields of a `Progress` and returns whether to stop. So does the caller."""
    import pyscipopt

    answer("watch", {})
    model = pyscipopt.Model()
    model.hideOutput()
    writer = _Writer(model, job)
    writer.write()
    model.setParams(
        {
            "limits/gap": job["gaps"][0],
            "limits/absgap": job["gaps"][1],
            "limits/time": min(max(job["deadline"] - time.time(), 0.0), model.infinity()),
            "limits/memory": min(job["bytes"] / _MEGABYTE, model.getParam("limits/memory")),
            "timing/clocktype": 2,  # the wall clock; the CPU clock leaves out system time
            "misc/catchctrlc": False,
            "numerics/feastol": job["tolerance"],
            "numerics/dualfeastol": job["tolerance"],
            # Multiplied out, a square is no longer seen to be at least zero.
            "expr/pow/expandmaxexponent": 1,
            # By default it leaves out the points within 1e-9 of a pole, however low they are.
            "expr/pow/minzerodistance": 0.0,
            "expr/log/minzerodistance": 0.0,
        }
    )
    model.includeEventhdlr(_reporter(writer.variables, answer), "progress", "Reports progress.")
    try:
        model.optimize()
    except Exception as error:  # PySCIPOpt raises no class of its own
        return {"ending": f"it failed with '{error}'"}
    status = model.getStatus()
    ending = _ENDINGS.get(status, f"it ended with '{status}'")
    return {"ending": ending, **_bound(model), **_point(model, writer.variables)}


def _bound(model: Any) -> dict[str, Any]:
    bound = model.getDualbound()
    is_infinite = model.isInfinity(abs(bound))
    return {"bound": bound * math.inf if is_infinite else bound, "nodes": model.getNTotalNodes()}


def _point(model: Any, variables: list[Any]) -> dict[str, Any]:
    if not model.getNSols():
        return {}
    best = model.getBestSol()
    x = np.array([model.getSolVal(best, variable) for variable in variables])
    return {"x": x, "value": model.getSolObjVal(best)}


def _reporter(variables: list[Any], answer: Callable[..., bool]) -> Any:
    from pyscipopt import SCIP_EVENTTYPE as EVENTS
    from pyscipopt import Eventhdlr

    class Reporter(Eventhdlr):
        latest = 0.0

        def eventinitsol(self) -> None:
            for kind in (EVENTS.BESTSOLFOUND, EVENTS.NODESOLVED, EVENTS.LPEVENT):
                self.model.catchEvent(kind, self)

        def eventexec(self, event: Any) -> None:
            has_point = event.getType() == EVENTS.BESTSOLFOUND
            if has_point or time.monotonic() > self.latest + _BETWEEN_REPORTS:
                self.latest = time.monotonic()
                news = _point(self.model, variables) if has_point else _bound(self.model)
                if answer("watch", news):
                    self.model.interruptSolve()

    return Reporter()


class _Writer:
    """Keeps expressions whole where it can, since SCIP finds convexity and forms in them."""

    def __init__(self, model: Any, job: dict[str, Any]) -> None:
        self._model, self._job = model, job
        self._start: list[tuple[Any, float]] = []
        lower, upper = job["limits"][:2]
        self._n = len(lower)
        self.variables = [
            self._variable(*data)
            for data in zip(job["start"], lower, upper, job["is_binary"], strict=False)
        ]
        self._columns, self._nested = list(self.variables), [0] * self._n

    def write(self) -> None:
        from pyscipopt import ExprCons

        job, model = self._job, self._model
        for j, (first, last) in enumerate(pairwise(job["first_row"].tolist())):
            self._add_function(job["functions"][j], job["exponents"][j], range(first, last))
        top = job["first_row"][-1]
        for row, (low, high) in enumerate(zip(*job["limits"][2:], strict=True), top + 1):
            if math.isfinite(low) or math.isfinite(high):
                model.addCons(ExprCons(self._sum(*self._row(row)), _side(low), _side(high)))
        columns, weights, offset = self._row(top)
        is_linear = columns < self._n
        objective = self._sum(columns[is_linear], weights[is_linear], offset)
        if not is_linear.all():
            rest = columns[~is_linear], weights[~is_linear], 0.0
            objective += (level := self._variable(self._value(*rest)))
            model.addCons(self._sum(*rest) - level <= 0)
        model.setObjective(objective)
        if all(math.isfinite(value) for _, value in self._start):
            solution = model.createSol()
            for variable, value in self._start:
                model.setSolVal(solution, variable, value)
            model.addSol(solution)

    def _add_function(self, name: str, exponent: float, rows: range) -> None:
        import pyscipopt

        arguments, nested = [], 1
        for row in map(self._row, rows):
            argument, own = self._sum(*row), sum(self._nested[column] for column in row[0])
            # SCIP knows u * log(u) to be convex only if both factors are the same expression.
            if own > _MOST_NESTED or name == "xlogx":
                variable = self._variable(self._value(*row))
                self._model.addCons(argument - variable == 0)
                argument, own = variable, 0
            arguments.append(pyscipopt.scip.buildGenExprObj(argument))
            nested += own
        u = arguments[0]
        if name == "product":
            result = u * arguments[1]
        elif name == "power":
            result = u ** float(exponent)
        else:
            result = u * pyscipopt.log(u) if name == "xlogx" else getattr(pyscipopt, name)(u)
        self._columns.append(result)
        self._nested.append(nested)

    def _variable(
        self, start: float, low: float = -math.inf, high: float = math.inf, is_binary: bool = False
    ) -> Any:
        variable = self._model.addVar(
            vtype="B" if is_binary else "C", lb=_side(low), ub=_side(high)
        )
        self._start.append((variable, float(start)))
        return variable

    def _row(self, row: int) -> tuple[Any, Any, float]:
        job = self._job
        span = slice(job["indptr"][row], job["indptr"][row + 1])
        return job["indices"][span], job["data"][span], float(job["offset"][row])

    def _value(self, columns: Any, weights: Any, offset: float) -> float:
        with np.errstate(all="ignore"):
            return offset + weights @ self._job["start"][columns]

    def _sum(self, columns: Any, weights: Any, offset: float) -> Any:
        from pyscipopt import quicksum

        pairs = list(zip(columns.tolist(), weights.tolist(), strict=True))
        total = quicksum(weight * self._columns[c] for c, weight in pairs if c < self._n) + offset
        terms = [total, *(weight * self._columns[c] for c, weight in pairs if c >= self._n)]
        while len(terms) > 1:  # in pairs, since each addition copies the terms so far
            terms = [sum(terms[i + 1 : i + 2], terms[i]) for i in range(0, len(terms), 2)]
        return terms[0]


def _side(limit: float) -> float | None:
    return float(limit) if math.isfinite(limit) else None
