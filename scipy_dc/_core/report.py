"""The full record of a run, from which each front end builds its own result."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_dc._core.algorithm import Multipliers, Stationarity
from scipy_dc._core.kkt import FEASIBLE
from scipy_dc._core.problem import Units
from scipy_dc._core.status import MESSAGES, Status
from scipy_dc._typing import Array

_NAMED = 3  # violated constraints, or variables, in a message
_TESTED = {
    "critical": "The point is critical.",
    "clarke": "The point is Clarke stationary.",
    "directional": "The point is directionally stationary.",
}


def rank_of(fun: float, violation: float) -> tuple[float, float]:
    """Feasible points by value, ahead of the others by violation."""
    if not fun < math.inf:
        return math.inf, math.inf
    return (0.0 if violation <= FEASIBLE else violation), fun


@dataclass
class Report:
    x: Array
    fun: float
    jac: Array | None
    status: Status
    stationarity: Stationarity | None
    optimality: float
    maxcv: float
    feasible: bool
    method: str
    notes: list[str]
    nit: int
    nfev: int
    njev: int
    nhev: int
    f0: float  # the value at the start
    multipliers: Multipliers | None = None
    history: list[tuple[Array, float]] | None = None  # under `return_all`
    units: Array | float = 1.0  # of the variables, in the last run
    measured_units: Units | None = None  # at the start
    minima: "list[Report] | None" = None  # with several starts: the distinct ones, best first
    excess: Array | None = None  # of the nonlinear rows, then the linear, at an infeasible point
    lower_bound: float | None = None  # under `certify`: no feasible point has a lower value
    gap: float | None = None  # from that bound to `fun`, relative
    proof: str = ""  # the two in words
    lacking_bounds: Sequence[int] = ()  # the variables whose infinite range kept that gap open
    names: Sequence[str] | None = None  # of the variables, if they are not x[0], x[1]...

    @property
    def success(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def rank(self) -> tuple[float, float]:
        return rank_of(self.fun, 0.0 if self.feasible else max(self.maxcv, 2 * FEASIBLE))

    @property
    def message(self) -> str:
        headline = _TESTED[self.stationarity] if self.stationarity else MESSAGES[self.status]
        return " ".join(filter(None, [headline, *self.notes, self.proof, self._advice_on_bounds()]))

    def _advice_on_bounds(self) -> str:
        names = (
            f"x[{i}]" if self.names is None else f"'{self.names[i]}'" for i in self.lacking_bounds
        )
        distinct = list(dict.fromkeys(names))
        others = len(distinct) - _NAMED
        named = ", ".join(distinct[:_NAMED]) + f" and {others} more" * (others > 0)
        return f"Finite bounds on {named} may allow a proof." if distinct else ""

    def without_bound(self) -> "Report":
        """For a solve under `certify` whose graph has proved not to be the user's function."""
        proof = "The point is not proved global: a bound needs a faithful trace."
        return replace(self, lower_bound=-math.inf, gap=math.inf, proof=proof, lacking_bounds=())

    def naming_violations(self, name_of: Callable[[int], str]) -> "Report":
        """With a note on the rows that are most violated."""
        excess = np.empty(0) if self.excess is None else self.excess
        rows = np.argsort(-excess, kind="stable")[:_NAMED]
        named = [f"{name_of(row)} by {excess[row]:.2g}" for row in rows if excess[row] > FEASIBLE]
        if not named:
            return self
        return replace(self, notes=[*self.notes, f"Most violated: {', '.join(named)}."])

    def to_result(self, more: "Callable[[Report], Mapping[str, Any]]") -> OptimizeResult:
        """`more` gives the fields that depend on how the constraints were stated."""
        result = OptimizeResult(
            x=self.x,
            fun=self.fun,
            jac=np.full(len(self.x), np.nan) if self.jac is None else self.jac,
            success=self.success,
            status=int(self.status),
            message=self.message,
            nit=self.nit,
            nfev=self.nfev,
            njev=self.njev,
            nhev=self.nhev,
            maxcv=self.maxcv,
            method=self.method,
            optimality=self.optimality,
            stationarity=self.stationarity,
            **more(self),
        )
        if self.lower_bound is not None:
            result.lower_bound, result.gap = self.lower_bound, self.gap
        if self.history is not None:
            result.allvecs = [x for x, _ in self.history]
            result.allfuns = [fun for _, fun in self.history]
        if self.minima is not None:
            result.minima = [minimum.to_result(more) for minimum in self.minima]
        return result
