"""Paths of penalised fits with warm starts, and one smooth fit, where the fixed costs decide."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks.harness import markdown_table, median_time
from scipy_dc import auto

SIZES = ((500, 2000), (200, 50))
SOLVES, LEAST_WEIGHT, GAMMA = 100, 0.02, 3.0
REPEATS = 3


def regression(rows: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix, the data, and the weights of a path from the least that gives zero."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, n))
    b = A[:, :10] @ (2 * rng.normal(size=10)) + rng.normal(size=rows)
    return A, b, abs(A.T @ b).max() / rows * np.geomspace(1, LEAST_WEIGHT, SOLVES)


def objective_of(A: np.ndarray, b: np.ndarray, penalty: str) -> Callable[[Any, float], Any]:
    def lasso(x: Any, weight: float) -> Any:
        return ((A @ x - b) ** 2).mean() / 2 + weight * np.abs(x).sum()

    def mcp(x: Any, weight: float) -> Any:
        t = np.minimum(np.abs(x), GAMMA * weight)
        return ((A @ x - b) ** 2).mean() / 2 + (weight * t - t**2 / (2 * GAMMA)).sum()

    return lasso if penalty == "lasso" else mcp


def our_path(fun: Callable, n: int, weights: np.ndarray) -> list[np.ndarray]:
    points = [np.zeros(n)]
    for weight in weights:
        result = minimize(fun, points[-1], args=(weight,), method=auto)
        assert result.success, result.message
        points.append(result.x)
    return points[1:]


def skglm_path(A: np.ndarray, b: np.ndarray, weights: np.ndarray, penalty: str) -> list[np.ndarray]:
    from skglm import Lasso, MCPRegression

    options = {"fit_intercept": False, "warm_start": True, "tol": 1e-8}
    fit = Lasso(**options) if penalty == "lasso" else MCPRegression(gamma=GAMMA, **options)
    return [fit.set_params(alpha=weight).fit(A, b).coef_.copy() for weight in weights]


def timed(solve: Callable[[], Any]) -> tuple[Any, float]:
    """After a run that may compile."""
    solve()
    return median_time(solve, REPEATS)[::-1]


def path_row(rows: int, n: int, penalty: str) -> list[object]:
    A, b, weights = regression(rows, n)
    fun = objective_of(A, b, penalty)
    ours, seconds = timed(lambda: our_path(fun, n, weights))
    with warnings.catch_warnings(action="ignore"):
        theirs, reference = timed(lambda: skglm_path(A, b, weights, penalty))
    excess = max(fun(x, w) / fun(y, w) - 1 for x, y, w in zip(ours, theirs, weights, strict=True))
    name = f"{SOLVES} solves, {penalty}, {rows} x {n}"
    return [name, "skglm", seconds, reference, seconds / reference, f"{excess:.0e}"]


def ridge_logistic(rows: int = 2000, n: int = 300) -> tuple[Callable, Callable, np.ndarray]:
    """The function; the same with its gradient; and the start."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, n))
    y = np.sign(A @ rng.normal(size=n) / n**0.5 + rng.logistic(size=rows) / 3)

    def fun(x: Any) -> Any:
        return np.logaddexp(0, -y * (A @ x)).sum() + x @ x / 2

    def with_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        z = -y * (A @ x)
        return np.logaddexp(0, z).sum() + x @ x / 2, x - (y * expit(z)) @ A

    return fun, with_gradient, np.zeros(n)


def logistic_row() -> list[object]:
    fun, with_gradient, x0 = ridge_logistic()
    ours, seconds = timed(lambda: minimize(fun, x0, method=auto))
    theirs, reference = timed(lambda: minimize(with_gradient, x0, jac=True, method="L-BFGS-B"))
    assert ours.success
    name, excess = "Ridge-logistic, 2000 x 300", ours.fun / theirs.fun - 1
    return [name, "L-BFGS-B", seconds, reference, seconds / reference, f"{excess:.0e}"]


def run(data: Path) -> str:
    rows = [path_row(*size, penalty) for size in SIZES for penalty in ("lasso", "MCP")]
    header = ["Problem", "Peer", "`auto` s", "Peer s", "Ratio", "Worst excess"]
    return f"""## Repeated solves

Each solve of a path has other `args`, and starts from the last result. `auto` traces the function
anew each time, and skglm keeps its estimator. L-BFGS-B gets the gradient. Times are medians of
{REPEATS}, and the excess is that of our value over the peer's, relatively.

{markdown_table(header, [*rows, logistic_row()])}
"""
