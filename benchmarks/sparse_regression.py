"""Least squares with a sparse penalty, written in plain NumPy, beside skglm."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from skglm import GeneralizedLinearEstimator, GroupLasso, MCPRegression
from skglm.datafits import Quadratic
from skglm.penalties import SCAD
from skglm.solvers import AndersonCD

from benchmarks.harness import markdown_table, median_time, print_rows
from scipy_dc import auto

ROWS, COLUMNS, NONZEROS, GROUP = 1000, 5000, 50, 10
SHARES = (0.1, 0.03, 0.01)
MCP_SHAPE, SCAD_SHAPE = 3.0, 3.7
PEER = {"fit_intercept": False, "tol": 1e-6}


def mcp(x, weight):
    t = np.minimum(np.abs(x), MCP_SHAPE * weight)
    return (weight * t - t**2 / (2 * MCP_SHAPE)).sum()


def scad_by_where(x, weight, a=SCAD_SHAPE):
    t = np.abs(x)
    middle = (2 * a * weight * t - t**2 - weight**2) / (2 * (a - 1))
    tail = np.where(t <= a * weight, middle, weight**2 * (a + 1) / 2)
    return np.where(t <= weight, weight * t, tail).sum()


def scad_by_clip(x, weight, a=SCAD_SHAPE):
    t = np.abs(x)
    s = np.clip(t, weight, a * weight) - weight
    return (weight * np.minimum(t, weight) + weight * s - s**2 / (2 * (a - 1))).sum()


def group_lasso(x, weight):
    return weight * np.linalg.norm(x.reshape(-1, GROUP), axis=1).sum()


def scad_peer(weight):
    return GeneralizedLinearEstimator(Quadratic(), SCAD(weight, SCAD_SHAPE), AndersonCD(**PEER))


# The penalty, the size of its groups, and skglm's estimator for a weight.
CASES = {
    "MCP": (mcp, 1, partial(MCPRegression, gamma=MCP_SHAPE, **PEER)),
    "SCAD by `where`": (scad_by_where, 1, scad_peer),
    "SCAD by `clip`": (scad_by_clip, 1, scad_peer),
    "Group lasso": (group_lasso, GROUP, partial(GroupLasso, GROUP, **PEER)),
}


def regression(group: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((ROWS, COLUMNS))
    X *= ROWS**0.5 / np.linalg.norm(X, axis=0)
    truth = np.zeros((COLUMNS // group, group))
    chosen = rng.choice(len(truth), NONZEROS // group, replace=False)
    truth[chosen] = rng.standard_normal((len(chosen), group))
    return X, X @ truth.ravel() + 0.5 * rng.standard_normal(ROWS)


def measure(penalty, group, estimator, share, order) -> tuple[float, float, float]:
    """Our seconds, the peer's, and the excess of our value."""
    X, y = regression(group)
    X = np.asarray(X, order=order)
    weight = share * np.linalg.norm((X.T @ y).reshape(-1, group), axis=1).max() / ROWS

    def objective(x):
        return ((X @ x - y) ** 2).sum() / (2 * ROWS) + penalty(x, weight)

    solve = partial(minimize, objective, np.zeros(COLUMNS), method=auto)
    solve(), estimator(weight).fit(X, y)  # both compile
    ours, result = median_time(solve, 5)
    theirs, peer = median_time(lambda: estimator(weight).fit(X, y), 5)
    excess = objective(result.x) / objective(peer.coef_) - 1 if result.success else np.inf
    return ours, theirs, excess


def run(data: Path) -> str:
    rows = []
    for name, case in CASES.items():
        found = np.array([[measure(*case, share, order) for share in SHARES] for order in "CF"])
        print_rows([name, "skglm", "Excess"], found.reshape(-1, 3).tolist())
        ratios = [", ".join(f"{a / b:.1f}" for a, b, _ in layout) for layout in found]
        rows.append([name, float(found[..., 0].max()), *ratios, f"{found[..., 2].max():.0e}"])
    header = ["Penalty", "Longest s", "Time over skglm's, C order", "Fortran order", "Worst excess"]
    return f"""## Sparse regression

Least squares, {ROWS} x {COLUMNS} with {NONZEROS} true nonzeros, as one NumPy function through
`auto`, tracing included; medians of five. The weights are {SHARES} of the least one that
gives zero. Both solvers get the same matrix, in NumPy's default order and in the one that skglm
prefers. The excess is that of our value over skglm's, relatively.

{markdown_table(header, rows)}
"""
