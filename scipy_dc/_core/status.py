"""How a run can end."""

from scipy_dc._enums import IntEnum


class Status(IntEnum):
    """The result's ``status``."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    EVALUATION_LIMIT = 2
    TIME_LIMIT = 3
    STALLED = 4
    INFEASIBLE = 5
    UNBOUNDED = 6
    NOT_FINITE = 7
    SUBPROBLEM_FAILED = 8
    INTERRUPTED = 9
    CALLBACK = 99  # SciPy's own code


LIMITS = (Status.ITERATION_LIMIT, Status.EVALUATION_LIMIT, Status.TIME_LIMIT)
# These endings say nothing about the point, which may be a solution all the same.
INCONCLUSIVE = (Status.STALLED, Status.SUBPROBLEM_FAILED, Status.NOT_FINITE)

MESSAGES = {
    Status.CONVERGED: "A stationarity test passed.",
    Status.ITERATION_LIMIT: "The iteration limit was reached; raise `maxiter` to go on.",
    Status.EVALUATION_LIMIT: "The evaluation limit was reached; raise `maxfev` to go on.",
    Status.TIME_LIMIT: "The time limit was reached; raise `time_limit` to go on.",
    Status.STALLED: (
        "No step lowers the objective, yet the stationarity test has not passed. "
        "Try `check_oracles`, or a larger `tol`."
    ),
    Status.INFEASIBLE: "No feasible point was found.",
    Status.UNBOUNDED: "The objective seems unbounded below.",
    Status.NOT_FINITE: "A value or derivative is not finite.",
    Status.SUBPROBLEM_FAILED: "A subproblem could not be solved accurately.",
    Status.INTERRUPTED: "Interrupted.",
    Status.CALLBACK: "`callback` raised `StopIteration`.",
}


class Halt(Exception):
    """Ends a run from any depth. The supervisor catches it and keeps the best point."""

    def __init__(self, status: Status, detail: str = "") -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    def __str__(self) -> str:
        return f"{MESSAGES[self.status]} {self.detail}".strip()


class NotFinite(Halt):
    """A derivative holds NaN or infinity. A method catches it to shorten its step."""


def undefined_start(was_projected: bool) -> Halt:
    place = "the feasible point nearest to the start" if was_projected else "the start"
    return Halt(Status.NOT_FINITE, f"It is the objective at {place}; choose another start.")
