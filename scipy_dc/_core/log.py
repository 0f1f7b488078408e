"""The log of which methods ran and why, and the table that ``disp`` prints."""

from collections import Counter
from collections.abc import Callable

from scipy_dc._core.algorithm import Algorithm, Iterate, Route
from scipy_dc._core.ledger import Ledger
from scipy_dc._core.report import Report

Printer = Callable[[str], None]
HEADER = f"{'iter':>7} {'nfev':>8} {'objective':>17} {'optimality':>11} {'violation':>10}"


class Log:
    """`method` is the latest. While there is an `origin`, descents belong to that proposal."""

    def __init__(self, algorithm: Algorithm, ledger: Ledger, printer: Printer | None) -> None:
        self._ledger, self._printer, self._chooses = ledger, printer, bool(algorithm.routes)
        self.method = algorithm.name
        self._lead = self._chose = f"`{algorithm.name}` chose"
        self.origin: str | None = None
        self._route: Route | None = None
        self._unprinted: list[str] = []  # the table shows them where another route takes over
        self._trials: Counter[str] = Counter()

    def begin(self, route: Route) -> None:
        if self._printer is not None and self._unprinted and self.origin is None:
            self._printer(" ".join(self._unprinted))
        self._first, self._unprinted = len(self._ledger.methods), []
        self._ledger.methods.append(route.algorithm.name)

    def end(self, route: Route, is_slow: bool) -> None:
        """Only now are a route's engines known by name."""
        ran = self._ledger.methods[self._first :]
        names = [f"`{name}`" for name in dict.fromkeys(ran[1:] or ran)]
        self.method = ran[-1]
        if self.origin is not None:
            self._trials.update(names)
        elif self._chooses and route is not self._route:
            self._write(f"{self._lead} {', then '.join(names)}, since {route.condition}.")
        trouble = "was slow" if is_slow else "could not go on"
        self._route, self._lead = route, f"`{self.method}` {trouble}, so {self._chose}"

    def found(self, origin: str) -> None:
        self._write(f"A lower minimum was found from {origin}.")

    def close(self) -> None:
        if self._trials:
            counts = (f"{count} by {name}" for name, count in self._trials.items())
            self._write(f"Further descents: {', '.join(counts)}.")

    def _write(self, sentence: str) -> None:
        self._unprinted.append(sentence)
        self._ledger.note(sentence)


def print_now(line: str) -> None:
    print(line, flush=True)


def is_shown(nit: int) -> bool:
    """Every iteration up to 100, then every tenth up to 1000, and so on."""
    return nit % 10 ** max(0, len(str(nit)) - 2) == 0


def row(nit: int, nfev: int, point: Iterate, sign: float) -> str:
    optimality = f"{point.optimality:.2e}".replace("nan", "-")
    return f"{nit:7d} {nfev:8d} {sign * point.fun:17.9e} {optimality:>11} {point.violation:10.2e}"


def summary(report: Report, sign: float) -> str:
    return (
        f"{report.method}: {report.message}\n"
        f"objective {sign * report.fun:.12g}, violation {report.maxcv:.2e}, "
        f"{report.nit} iterations, {report.nfev} evaluations"
    )
