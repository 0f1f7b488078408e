"""The 16 academic problems as Pyomo models, each with f as one expression and no split."""

from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from pyomo_dc import maximum, minimum


def _cb3(u: Any, v: Any) -> Any:
    return maximum(u**4 + v**2, (2 - u) ** 2 + (2 - v) ** 2, 2 * pyo.exp(v - u))


def _valley(u: Any, v: Any, weight: float) -> Any:
    return abs(u - 1) + 2 * weight * maximum(abs(u) - v, 0) - weight * (abs(u) - v)


def _spread(terms: list[Any]) -> Any:
    return len(terms) * maximum(terms) - sum(terms)


def _problem_1(u: Any, v: Any) -> Any:
    q1 = u**2 - 2 * u + v**2 - 4 * v + 4
    q2 = 2 * u**2 - 5 * u + v**2 - 2 * v + 4
    q3 = u**2 + 2 * v**2 - 4 * v + 1
    return _cb3(u, v) + q1 + q2 + q3 - maximum(q1 + q2, q2 + q3, q1 + q3)


def _problem_3(a: Any, b: Any, c: Any, d: Any) -> Any:
    coupling = 10.1 * (abs(b - 1) + abs(d - 1)) + 4.95 * (abs(b + d - 2) - abs(b - d))
    return _valley(a, b, 100) + _valley(c, d, 90) + coupling


def _problem_5(*x: Any) -> Any:
    residuals = [
        sum((entry - 1 / len(x)) * (j / 20) ** i for i, entry in enumerate(x)) for j in range(1, 21)
    ]
    return _spread([abs(residual) for residual in residuals])


def _problem_7(u: Any, v: Any) -> Any:
    s = u**2 + v**2
    pieces = maximum(s + abs(v), u + s + abs(v) - 0.5, abs(u - v) + abs(v) - 1, u + s)
    return _valley(u, v, 100) + 10 * pieces - 10 * (s + abs(v))


def _problem_8(a: Any, b: Any, c: Any) -> Any:
    smooth = 9 - 8 * a - 6 * b - 4 * c + 4 * a**2 + 2 * b**2 + 2 * c**2
    penalty = 10 * maximum(0, a + b + 2 * c - 3, -a, -b, -c)
    return smooth + 2 * (abs(a) + abs(b) + abs(c)) + penalty - abs(a - b) - abs(a - c)


def _problem_9(*x: Any) -> Any:
    return sum(
        minimum((u - p) ** 2 + (v - q) ** 2 for u, v in (x[:2], x[2:]))
        for p, q in [(2, 0), (2, 1), (3, 0), (0, 2), (1, 2)]
    )


def _problem_11(a: Any, b: Any, c: Any) -> Any:
    penalty = maximum(0, 2 * abs(b) - 3 * a - 7) + maximum(0, abs(c) - 4 * a - 11)
    return 4 * abs(a) - 38 * abs(b) + 22 * abs(c) + 107 * a + 16 * b - 24 * c + 360 + 100 * penalty


def _problem_12(*x: Any) -> Any:
    excesses = [entry**2 - entry - 1 for entry in x]
    return sum(20 * maximum(e, 0) - 10 * e for e in excesses) + minimum(map(abs, x))


def _problem_13(*x: Any) -> Any:
    edges = [(i, i + gap) for gap in (1, 2) for i in range(10 - gap)]
    edges += [(0, 8), (0, 9), (1, 9), (0, 4), (3, 6)]
    penalty = maximum(sum(x) - 1, 0) + sum(maximum(-entry, 0) for entry in x)
    return sum(abs(x[i] + x[j]) - abs(x[i]) - abs(x[j]) for i, j in edges) + 10 * penalty


def _problem_14(*x: Any) -> Any:
    rows = range(1, len(x) + 1)
    return _spread([abs(sum(entry / (i + j) for j, entry in enumerate(x))) for i in rows])


def _problem_16(*x: Any) -> Any:
    crescent = sum(u**2 + (v - 1) ** 2 + v - 1 for u, v in pairwise(x))
    return maximum(2 * crescent, 0) - crescent


OBJECTIVES = {
    1: _problem_1,
    2: lambda u, v: _valley(u, v, 100),
    3: _problem_3,
    4: lambda *x: _spread([abs(entry) for entry in x]),
    5: _problem_5,
    6: lambda u, v: v + 0.1 * (u**2 + v**2) + 10 * maximum(-v, 0) - abs(u) - abs(v),
    7: _problem_7,
    8: _problem_8,
    9: _problem_9,
    10: lambda *x: sum(entry**2 for entry in x) - sum(abs(v - u) for u, v in pairwise(x)),
    11: _problem_11,
    12: _problem_12,
    13: _problem_13,
    14: _problem_14,
    15: lambda *x: _spread([_cb3(u, v) for u, v in pairwise(x)]),
    16: _problem_16,
}


def academic_model(number: int, x0: Any) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name=f"Problem {number}")
    model.x = pyo.Var(range(len(x0)), initialize=dict(enumerate(map(float, x0))))
    model.objective = pyo.Objective(expr=OBJECTIVES[number](*model.x.values()))
    return model
