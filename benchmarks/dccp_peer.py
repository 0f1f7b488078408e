"""`auto` beside DCCP, the convex-concave extension of CVXPY."""

import logging
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

import scipy_dc
from benchmarks.harness import geometric_mean, median_time, print_rows

# DCCP's first penalty: its default, and one that suits objectives written with a slack variable.
PENALTIES = (0.005, 2.0)
FEASIBLE = 1e-5
EQUAL = 1e-6


class Case(NamedTuple):
    """`model(cp, x)` gives CVXPY's objective and constraints; `constraint` is to be >= 0."""

    name: str
    fun: Callable
    x0: np.ndarray
    model: Callable
    constraint: Callable | None = None


def _difference(cp: Any, g: Any, h: Any) -> tuple[Any, list]:
    """g - h in the form that DCCP accepts."""
    t = cp.Variable()
    t.value = h.value
    return g - t, [t <= h]


def sparse_recovery(rng: np.random.Generator) -> Case:
    A = rng.normal(size=(200, 1000)) / np.sqrt(200)
    b = A[:, :20] @ rng.choice([-2.0, -1.0, 1.0, 2.0], 20) + 0.01 * rng.normal(size=200)
    return Case(
        "l1 - l2 recovery, 200 x 1000",
        lambda x: ((A @ x - b) ** 2).sum() + 0.05 * (abs(x).sum() - np.linalg.norm(x)),
        A.T @ b,
        lambda cp, x: _difference(
            cp, cp.sum_squares(A @ x - b) + 0.05 * cp.norm1(x), 0.05 * cp.norm2(x)
        ),
    )


def best_subset(rng: np.random.Generator) -> Case:
    A = rng.normal(size=(150, 300)) / np.sqrt(150)
    b = A[:, :10] @ rng.choice([-2.0, -1.0, 1.0, 2.0], 10) + 0.05 * rng.normal(size=150)
    return Case(
        "Trimmed lasso, 150 x 300",
        lambda x: ((A @ x - b) ** 2).sum() + 0.3 * np.sort(abs(x))[:-10].sum(),
        A.T @ b,
        lambda cp, x: _difference(
            cp, cp.sum_squares(A @ x - b) + 0.3 * cp.norm1(x), 0.3 * cp.sum_largest(cp.abs(x), 10)
        ),
    )


def clustering(rng: np.random.Generator) -> Case:
    points = rng.normal(size=(300, 2)) + 5 * rng.normal(size=(4, 2))[rng.integers(4, size=300)]

    def model(cp: Any, x: Any) -> tuple[Any, list]:
        squares = [sum(cp.square(points[:, d] - x[2 * k + d]) for d in (0, 1)) for k in range(4)]
        others = [sum(squares[:k] + squares[k + 1 :]) for k in range(4)]
        return _difference(cp, cp.sum(sum(squares)) / 300, cp.sum(cp.maximum(*others)) / 300)

    return Case(
        "Clustering, 300 points, k = 4",
        lambda x: ((points[:, None] - x.reshape(4, 2)) ** 2).sum(2).min(1).mean(),
        points[:4].ravel(),
        model,
    )


def capped_logistic(rng: np.random.Generator) -> Case:
    A = rng.normal(size=(500, 200))
    A *= np.sign(A[:, :10].sum(1) + rng.normal(size=500))[:, None]
    return Case(
        "Capped-l1 logistic regression, 500 x 200",
        lambda x: np.logaddexp(0, -A @ x).sum() + 0.1 * x @ x + 15 * np.minimum(abs(x), 0.3).sum(),
        np.full(200, 0.5),
        lambda cp, x: _difference(
            cp,
            cp.sum(cp.logistic(-A @ x)) + 0.1 * cp.sum_squares(x) + 15 * cp.norm1(x),
            15 * cp.sum(cp.pos(cp.abs(x) - 0.3)),
        ),
    )


def phase_retrieval(rng: np.random.Generator) -> Case:
    A = rng.normal(size=(600, 100))
    b = abs(A @ rng.normal(size=100)) + 0.1 * rng.random(600)
    return Case(
        "Phase retrieval, 600 x 100",
        lambda x: ((A @ x) ** 2).mean() - 2 * (b * abs(A @ x)).mean() + (b**2).mean(),
        np.linalg.eigh(A.T @ (b[:, None] * A))[1][:, -1],
        lambda cp, x: _difference(
            cp, cp.sum_squares(A @ x) / 600 + (b**2).mean(), 2 * b @ cp.abs(A @ x) / 600
        ),
    )


def double_well(rng: np.random.Generator) -> Case:
    field = 0.3 * rng.normal(size=2000)
    return Case(
        "A chain of 2000 double wells",
        lambda x: (x**4 - 2 * x**2 - field * x).sum() + (np.diff(x) ** 2).sum(),
        np.ones(2000),
        lambda cp, x: _difference(
            cp, cp.sum(x**4) - field @ x + cp.sum_squares(cp.diff(x)), 2 * cp.sum_squares(x)
        ),
    )


def circle_packing(rng: np.random.Generator) -> Case:
    radii = np.linspace(1, 5, 14)
    i, j = np.triu_indices(14, 1)

    def gaps(x: Any) -> Any:
        return np.hypot(x[i] - x[j], x[14 + i] - x[14 + j]) - radii[i] - radii[j]

    def model(cp: Any, x: Any) -> tuple[Any, list]:
        steps = cp.vstack([x[i] - x[j], x[14 + i] - x[14 + j]])
        apart = cp.norm(steps, 2, axis=0) >= radii[i] + radii[j]
        return cp.max(cp.abs(x) + np.tile(radii, 2)), [apart]

    start = 10 * rng.normal(size=28)
    return Case(
        "Packing 14 circles", lambda x: (abs(x) + np.tile(radii, 2)).max(), start, model, gaps
    )


def path_planning(rng: np.random.Generator) -> Case:
    m = 50
    centres = np.array([[2, 2.5], [4, 3.5], [6, 6.5], [8, 7.5], [7, 3]])
    first, last = np.zeros(1), np.full(1, 10.0)

    def energy(x: Any) -> Any:
        return m * (np.diff(x.reshape(2, m), prepend=0, append=10) ** 2).sum()

    def model(cp: Any, x: Any) -> tuple[Any, list]:
        steps = [cp.diff(cp.hstack([first, part, last])) for part in (x[:m], x[m:])]
        clear = [cp.norm(cp.vstack([x[:m] - a, x[m:] - b]), 2, axis=0) >= 1 for a, b in centres]
        return m * sum(map(cp.sum_squares, steps)), clear

    return Case(
        "A path of 50 points around 5 discs",
        energy,
        np.tile(np.linspace(0, 10, m + 2)[1:-1], 2),
        model,
        lambda x: np.hypot(x[:m] - centres[:, :1], x[m:] - centres[:, 1:]).ravel() - 1,
    )


CASES = (
    sparse_recovery,
    best_subset,
    capped_logistic,
    phase_retrieval,
    clustering,
    double_well,
    circle_packing,
    path_planning,
)


def solve_ours(case: Case) -> np.ndarray:
    constraints = [NonlinearConstraint(case.constraint, 0, np.inf)] if case.constraint else []
    return minimize(case.fun, case.x0, method=scipy_dc.auto, constraints=constraints).x


def solve_dccp(case: Case, penalty: float) -> np.ndarray:
    import cvxpy as cp
    import dccp

    logging.getLogger("dccp").setLevel(logging.ERROR)
    x = cp.Variable(len(case.x0), value=case.x0)
    objective, constraints = case.model(cp, x)
    with warnings.catch_warnings(action="ignore"):
        try:
            problem = cp.Problem(cp.Minimize(objective), constraints)
            problem.solve(method="dccp", solver="CLARABEL", tau_ini=penalty, max_iter=500)
        except (cp.SolverError, dccp.utils.NonDCCPError):
            return np.full(len(case.x0), np.nan)
    return np.full(len(case.x0), np.nan) if x.value is None else x.value


def value_at(case: Case, x: np.ndarray) -> float:
    is_feasible = case.constraint is None or case.constraint(x).min() >= -FEASIBLE
    return float(case.fun(x)) if is_feasible and np.isfinite(x).all() else np.inf


def best_of_dccp(case: Case) -> tuple[float, float]:
    """Seconds and value: the fastest of the settings that reach DCCP's best value."""
    runs = [median_time(partial(solve_dccp, case, penalty), 1) for penalty in PENALTIES]
    values = [value_at(case, x) for _, x in runs]
    ceiling = min(values) + 1e-4 * abs(min(values))
    _, best = min((run[0], k) for k, run in enumerate(runs) if values[k] <= ceiling)
    return median_time(partial(solve_dccp, case, PENALTIES[best]), 3)[0], values[best]


def run(data: Path) -> str:
    rows, ratios, as_good = [], [], []
    solve_dccp(circle_packing(np.random.default_rng(1)), PENALTIES[-1])  # imports
    for make in CASES:
        case = make(np.random.default_rng(0))
        solve_ours(case)  # compiles
        seconds, x = median_time(partial(solve_ours, case), 5)
        value, (their_seconds, theirs) = value_at(case, x), best_of_dccp(case)
        ratios.append(their_seconds / seconds)
        as_good.append(value <= theirs + EQUAL * abs(theirs))
        rows.append(
            [case.name, f"{value:.7g}", f"{theirs:.7g}", seconds, their_seconds, ratios[-1]]
        )
    wins = sum(good and ratio >= 50 for good, ratio in zip(as_good, ratios, strict=True))
    header = ["Problem", "Our value", "DCCP's value", "Our seconds", "DCCP's seconds", "Ratio"]
    print_rows(header, rows)
    least, most = rows[np.argmin(ratios)], rows[np.argmax(ratios)]
    return "\n\n".join(
        [
            "## Beside DCCP",
            "Both start from the same point, and both times include building the model: ours is "
            "the median of 5 runs, DCCP's of 3. `auto` gets plain NumPy; DCCP gets the "
            f"split, Clarabel, and the better of the first penalties {PENALTIES}.",
            f"`auto` is {geometric_mean(ratios):.0f} times faster in geometric mean. Its value is "
            f"equal or better on {sum(as_good)} of {len(rows)}, and on {wins} it is also at least "
            f"50 times faster. The ratio runs from {least[-1]:.0f} ({least[0]}) to "
            f"{most[-1]:.0f} ({most[0]}).",
        ]
    )
