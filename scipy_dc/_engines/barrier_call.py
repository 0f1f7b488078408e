"""One call of Uno or POUNCE, on plain data.

It imports nothing of this package, so that `child_server` loads it quickly.
"""

import os
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

# Gets the name of a callback and its inputs. An evaluation returns its numbers, or None outside
# the domain. "watch" returns whether to stop. The Lagrangian is Uno's: ``weight * f - y.c``.
Answer = Callable[..., Any]
# The point, the constraints' multipliers, and whether Uno's own handler took a Ctrl-C.
Ending = tuple[Any, Any, bool]


def call_engine(job: dict[str, Any], answer: Answer) -> Ending:
    return (_call_uno if job["engine"] == "uno" else _call_pounce)(job, answer)


def _call_uno(job: dict[str, Any], answer: Answer) -> Ending:
    import unopy

    solver = unopy.UnoSolver()
    solver.set_preset("ipopt")
    for name, value in job["options"].items():
        solver.set_option(name, value)
    solver.set_termination_callback(
        lambda x, _lower, _upper, y, *measures: answer("watch", x, y, *measures)
    )
    result = solver.optimize(_uno_model(job, answer))
    is_interrupted = result.optimization_status == unopy.USER_INTERRUPTION
    return result.primal_solution.copy(), list(result.constraint_dual_solution), is_interrupted


def _uno_model(job: dict[str, Any], answer: Answer) -> Any:
    import unopy

    def evaluate(name: str, *inputs: Any) -> Any:
        """To Uno an exception means a point outside the domain, from which it steps back."""
        if (numbers := answer(name, *inputs)) is None:
            raise ArithmeticError
        return numbers

    def filling(name: str) -> Callable[..., None]:
        def fill(*arguments: Any) -> None:
            numbers = evaluate(name, *arguments[:-1])
            arguments[-1][: len(numbers)] = numbers

        return fill

    bounds, sides, pattern, cells = (
        [part.tolist() for part in job[name]] for name in ("bounds", "sides", "jacobian", "hessian")
    )
    start = job["start"].tolist()
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, len(start), *bounds, unopy.ZERO_BASED_INDEXING)
    model.set_objective(unopy.MINIMIZE, lambda x: evaluate("objective", x), filling("gradient"))
    if count := len(sides[0]):
        entries = len(pattern[0]), *pattern, filling("jacobian")
        model.set_constraints(count, filling("constraints"), *sides, *entries)
    model.set_lagrangian_hessian(len(cells[0]), unopy.LOWER_TRIANGLE, *cells, filling("hessian"))
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_NEGATIVE)
    model.set_initial_primal_iterate(start)
    return model


@cache
def _quiet_pounce() -> Any:
    """It logs to the standard error, at a level that it reads as it is imported."""
    is_set = "RUST_LOG" in os.environ
    os.environ.setdefault("RUST_LOG", "off")
    try:
        return import_module("pounce")
    finally:
        if not is_set:
            os.environ.pop("RUST_LOG", None)


def _call_pounce(job: dict[str, Any], answer: Answer) -> Ending:
    callbacks = _PounceCallbacks(job, answer)
    sizes = len(job["start"]), len(job["sides"][0])
    problem = _quiet_pounce().Problem(*sizes, callbacks, *job["bounds"], *job["sides"])
    for name, value in job["options"].items():
        problem.add_option(name, value)
    x, info = problem.solve(job["start"])
    return *(callbacks.stopped_at or (x, -info["mult_g"])), False


class _PounceCallbacks:
    """`intermediate` has the residuals, and the `hessian` that follows has the point."""

    def __init__(self, job: dict[str, Any], answer: Answer) -> None:
        self._job, self._answer = job, answer
        self._measures: tuple[float, ...] = ()
        self.stopped_at: tuple[Any, Any] | None = None

    def _numbers(self, name: str, size: int, *inputs: Any) -> Any:
        numbers = None if self.stopped_at else self._answer(name, *inputs)
        return np.full(size, np.nan) if numbers is None else numbers

    def objective(self, x: Any) -> float:
        return float(np.ravel(self._numbers("objective", 1, x))[0])

    def gradient(self, x: Any) -> Any:
        return self._numbers("gradient", len(x), x)

    def constraints(self, x: Any) -> Any:
        return self._numbers("constraints", len(self._job["sides"][0]), x)

    def jacobian(self, x: Any) -> Any:
        return self._numbers("jacobian", len(self._job["jacobian"][0]), x)

    def jacobianstructure(self) -> Any:
        return self._job["jacobian"]

    def hessianstructure(self) -> Any:
        return self._job["hessian"]

    def hessian(self, x: Any, y: Any, weight: float) -> Any:
        measures, self._measures = self._measures, ()
        if measures and self._answer("watch", x, -y, weight, *measures):
            self.stopped_at = x.copy(), -y
        return self._numbers("hessian", len(self._job["hessian"][0]), x, weight, -y)

    def intermediate(self, *, inf_pr: float, inf_du: float, mu: float, **_: Any) -> bool:
        self._measures = inf_pr, inf_du, mu
        return not self.stopped_at
