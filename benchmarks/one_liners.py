"""The 53 instances of the double bundle paper, each as one NumPy expression with no split."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import hilbert
from scipy.optimize import minimize

import scipy_dc
from benchmarks.harness import median_time, print_rows
from scipy_dc.problems import academic_instances

TOLERANCE = 1e-6
POINTS = np.array([[2, 0], [2, 1], [3, 0], [0, 2], [1, 2]])
PAIRS = np.array([[0, 8], [0, 9], [1, 9], [0, 4], [3, 6]])
PAIRS = np.vstack([PAIRS, [[i, i + k] for k in (1, 2) for i in range(10 - k)]])


def spread(r):
    return len(r) * np.max(r) - np.sum(r)


def problem_1(x):
    a, b = x
    q1 = a**2 - 2 * a + b**2 - 4 * b + 4
    q2 = 2 * a**2 - 5 * a + b**2 - 2 * b + 4
    q3 = a**2 + 2 * b**2 - 4 * b + 1
    return cb3(a, b) + q1 + q2 + q3 - np.max([q1 + q2, q2 + q3, q1 + q3])


def cb3(a, b):
    return np.max([a**4 + b**2, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a)], axis=0)


def valley(a, b, weight):
    return abs(a - 1) + 2 * weight * np.maximum(abs(a) - b, 0) - weight * (abs(a) - b)


def problem_3(x):
    a, b, c, d = x
    coupling = 10.1 * (abs(b - 1) + abs(d - 1)) + 4.95 * (abs(b + d - 2) - abs(b - d))
    return valley(a, b, 100) + valley(c, d, 90) + coupling


def problem_7(x):
    a, b, s = *x, x @ x
    pieces = [s + abs(b), a + s + abs(b) - 0.5, abs(a - b) + abs(b) - 1, a + s]
    return valley(a, b, 100) + 10 * np.max(pieces) - 10 * (s + abs(b))


def problem_8(x):
    a, b, c = x
    smooth = 9 - 8 * a - 6 * b - 4 * c + 4 * a**2 + 2 * b**2 + 2 * c**2
    wall = 10 * np.max([0, a + b + 2 * c - 3, -a, -b, -c])
    return smooth + 2 * abs(x).sum() + wall - abs(a - b) - abs(a - c)


def problem_11(x):
    a, b, c = x
    walls = np.maximum(0, 2 * abs(b) - 3 * a - 7) + np.maximum(0, abs(c) - 4 * a - 11)
    first = abs(x) @ [4, 2, 22] + x @ [-33, 16, -24] + 100 * walls
    return first - 20 * (-7 * a + 2 * abs(b) - 18)


def problem_12(x):
    q = x**2 - x - 1
    others = abs(x).sum() - abs(x)
    return abs(x).sum() + 10 * np.maximum(2 * q, 0).sum() - 10 * q.sum() - others.max()


def problem_13(x):
    walls = np.maximum(x.sum() - 1, 0) + np.maximum(-x, 0).sum()
    return abs(x[PAIRS].sum(1)).sum() + 10 * walls - abs(x)[PAIRS].sum()


def problem_16(x):
    s = (x[:-1] ** 2 + (x[1:] - 1) ** 2 + x[1:] - 1).sum()
    return np.maximum(2 * s, 0) - s


OBJECTIVES: dict[int, Callable] = {
    1: problem_1,
    2: lambda x: valley(*x, 100),
    3: problem_3,
    4: lambda x: spread(abs(x)),
    5: lambda x: spread(abs(np.vander(np.arange(1, 21) / 20, len(x), True) @ (x - 1 / len(x)))),
    6: lambda x: x[1] + 0.1 * x @ x + 10 * np.maximum(-x[1], 0) - abs(x).sum(),
    7: problem_7,
    8: problem_8,
    9: lambda x: ((POINTS[:, None] - x.reshape(2, 2)) ** 2).sum(2).min(1).sum(),
    10: lambda x: x @ x - abs(np.diff(x)).sum(),
    11: problem_11,
    12: problem_12,
    13: problem_13,
    14: lambda x: spread(abs(hilbert(len(x)) @ x)),
    15: lambda x: spread(cb3(x[:-1], x[1:])),
    16: problem_16,
}


def number_of(example) -> int:
    return int("".join(filter(str.isdigit, example.name.split(",")[0].split("(")[0])))


def objective_of(example) -> Callable:
    return OBJECTIVES[number_of(example)]


def error_of(example, value: float) -> float:
    return (value - example.best_value) / max(1.0, abs(example.best_value))


def run(data: Path) -> str:
    examples = academic_instances()
    minimize(problem_7, [1.0, 1.0], method=scipy_dc.auto)  # compiles
    rows, solved, total = [], 0, 0.0
    for example in examples:
        solve = partial(minimize, objective_of(example), example.x0, method=scipy_dc.auto)
        seconds, result = median_time(solve, repeats=1)
        # The library's own oracles judge the point, so a slip in an expression cannot pass.
        error = error_of(example, example.fun(result.x))
        solved, total = solved + (error <= TOLERANCE), total + seconds
        outcome = result.stationarity or f"status {result.status}"
        rows.append([example.name, result.method, f"{error:.1e}", outcome, result.nit, seconds])
    print_rows(["Problem", "Method", "Error", "Outcome", "Steps", "Seconds"], rows)
    missed = "; ".join(row[0] for row in rows if float(row[2]) > TOLERANCE) or "none"
    return "\n\n".join(
        [
            "## The 53 academic instances as plain NumPy",
            "The 53 instances from their published starts, each written as one function with no "
            "split and no derivative, and solved once by `auto` with default options. The error is "
            "relative to max(1, |f*|), and the time includes tracing.",
            f"{solved} of {len(examples)} end within {TOLERANCE:g} of the optimum, in "
            f"{total:.1f} s together. Missed: {missed}.",
        ]
    )
