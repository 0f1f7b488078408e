"""One call of Uno or POUNCE, on plain data. As a script it serves them over its standard streams.

It imports nothing of this package, so that the script starts quickly.
"""

import ctypes
import faulthandler
import os
import pickle
import signal
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, BinaryIO

import numpy as np

# Gets the name of a callback and its inputs. An evaluation returns its numbers, or None outside
# the domain. "watch" returns whether to stop. The Lagrangian is Uno's: ``weight * f - y.c``.
Answer = Callable[..., Any]
# The point, the constraints' multipliers, and whether Uno's own handler took a Ctrl-C.
Ending = tuple[Any, Any, bool]
# The script's first output. Python may have printed other text as it started.
READY = b"\0the engine is ready\0"
_PR_SET_PDEATHSIG = 1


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


def send(stream: BinaryIO, message: Any) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


def _serve() -> None:
    """Uno holds the GIL while it factorises, so no thread of Python could end an orphan."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    requests, replies = os.fdopen(os.dup(1), "wb"), sys.stdin.buffer
    os.dup2(2, 1)  # what a library prints must not get among the messages
    requests.write(READY)
    requests.flush()

    def exchange(*request: Any) -> Any:
        try:
            if request:
                send(requests, request)
            return pickle.load(replies)
        except (EOFError, OSError):
            os._exit(0)  # The parent has gone, and Uno would swallow an exception.

    job = exchange()
    while True:
        faulthandler.dump_traceback_later(job["lifetime"], exit=True)
        ending = call_engine(job, exchange)
        faulthandler.cancel_dump_traceback_later()
        job = exchange("end", *ending)


if __name__ == "__main__":
    _serve()
