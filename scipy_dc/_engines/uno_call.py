"""One call of Uno, on plain data. As a script it serves such calls over its standard streams.

It imports nothing of this package, so that the script starts quickly.
"""

import ctypes
import faulthandler
import os
import pickle
import signal
import sys
from collections.abc import Callable
from typing import Any, BinaryIO

# Gets the name of one of Uno's callbacks and its inputs. An evaluation returns its numbers, or
# None outside the domain. "watch" returns whether to stop.
Answer = Callable[..., Any]
# The point, the constraints' multipliers, and whether Uno's own handler took a Ctrl-C.
Ending = tuple[Any, Any, bool]
# The script's first output. Python may have printed other text as it started.
READY = b"\0uno is ready\0"
_PR_SET_PDEATHSIG = 1


def call_uno(job: dict[str, Any], answer: Answer) -> Ending:
    import unopy

    solver = unopy.UnoSolver()
    solver.set_preset("ipopt")
    for name, value in job["options"].items():
        solver.set_option(name, value)
    solver.set_termination_callback(
        lambda x, _lower, _upper, y, *measures: answer("watch", x, y, *measures)
    )
    result = solver.optimize(_model(job, answer))
    is_interrupted = result.optimization_status == unopy.USER_INTERRUPTION
    return result.primal_solution.copy(), list(result.constraint_dual_solution), is_interrupted


def _model(job: dict[str, Any], answer: Answer) -> Any:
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
        ending = call_uno(job, exchange)
        faulthandler.cancel_dump_traceback_later()
        job = exchange("end", *ending)


if __name__ == "__main__":
    _serve()
