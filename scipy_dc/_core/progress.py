"""The table that ``disp`` prints."""

from collections.abc import Callable

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.report import Report

Printer = Callable[[str], None]
HEADER = f"{'iter':>7} {'nfev':>8} {'objective':>17} {'optimality':>11} {'violation':>10}"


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
