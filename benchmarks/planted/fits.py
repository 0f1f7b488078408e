"""Least-squares fits. The residual at the solution is orthogonal to the Jacobian, and small."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from benchmarks.planted.problem import Function, Planted, with_spectrum

KINDS = ("polynomial", "collinear", "collinear with bounds", "log-linear", "growth")
DECADES = 8  # of the condition of the Jacobian with columns of equal length


def generate(seed: int, route: str) -> Planted:
    rng = np.random.default_rng(seed)
    kind, m, decades = str(rng.choice(KINDS)), int(rng.integers(20, 50)), rng.uniform(1, DECADES)
    if kind == "growth":
        predict, solution, jacobian, x0 = _growth(rng, m)
    else:
        design = (_powers if kind == "polynomial" else _collinear)(rng, m, decades)
        predict, solution, jacobian = _linear(rng, design, kind == "log-linear")
        x0 = np.zeros(len(solution))
    exact, basis = predict(solution, np), np.linalg.qr(jacobian)[0]
    residual = rng.normal(size=m) * exact.std() * 10 ** rng.uniform(-3, -1)
    residual -= basis @ (residual @ basis)
    bounds = None
    if kind == "collinear with bounds":
        residual, bounds = _pressed(rng, jacobian, solution, residual)
    data, weight = exact - residual, float(rng.choice([1, 1 / m, 1e4]))
    best = weight * residual @ residual

    def objective(x: Any, library: Any) -> Any:
        return weight * ((predict(x, library) - data) ** 2).sum()

    kind = f"{kind}, n = {len(x0)}, condition {_condition(jacobian):.0e}"
    return Planted(kind, objective, x0, best, best, solution, bounds)


def _condition(matrix: np.ndarray) -> float:
    return float(np.linalg.cond(matrix / np.linalg.norm(matrix, axis=0)))


def _powers(rng: np.random.Generator, m: int, decades: float) -> np.ndarray:
    """Of abscissae that lie far from zero, as dates do."""
    degree = int(rng.integers(1, 5))
    centre, width = 10 ** (decades / degree), 10 ** rng.uniform(-2, 3)
    while True:
        powers = np.vander(width * (centre + np.linspace(-1, 1, m)), degree + 1)
        if centre < 1 or _condition(powers) <= 10**decades:
            return powers
        centre /= 2


def _collinear(rng: np.random.Generator, m: int, decades: float) -> np.ndarray:
    n = int(rng.choice([2, 3, 5, 8, 12]))
    while _condition(design := with_spectrum(rng, m, n, np.logspace(0, -decades, n))) > 10**DECADES:
        decades -= 0.1
    return design * 10 ** rng.uniform(-3, 3, n)


def _linear(
    rng: np.random.Generator, design: np.ndarray, has_link: bool
) -> tuple[Function, np.ndarray, np.ndarray]:
    """The weakest direction of the design explains as much as the strongest."""
    triangle = np.linalg.qr(design)[1]
    solution = np.linalg.solve(triangle, rng.normal(size=len(triangle)))

    def predict(x: Any, library: Any) -> Any:
        return library.exp(design @ x) if has_link else design @ x

    return predict, solution, design * predict(solution, np)[:, None] if has_link else design


def _growth(rng: np.random.Generator, m: int) -> tuple[Function, *tuple[np.ndarray, ...]]:
    """a exp(b t) for t far from zero, whose valley is curved."""
    t = rng.uniform(1, 30) + np.linspace(0, 1, m)
    rate = rng.uniform(0.2, 0.8) * rng.choice([-1, 1])
    solution = np.array([np.exp(-rate * t[0]), rate]) * [10 ** rng.uniform(-1, 3), 1]

    def predict(x: Any, library: Any) -> Any:
        return library.exp(t * x[1:]) * x[:1]

    exact = predict(solution, np)
    jacobian = np.column_stack([exact / solution[0], exact * t])
    return predict, solution, jacobian, np.array([exact.mean(), 0.0])


def _pressed(
    rng: np.random.Generator, jacobian: np.ndarray, solution: np.ndarray, residual: np.ndarray
) -> tuple[np.ndarray, Bounds]:
    """Each bound holds at the solution or leaves room, and the residual presses on the first."""
    is_active, signs = rng.random(len(solution)) < 0.3, np.sign(solution)
    is_active[0] = True
    others = np.linalg.qr(jacobian[:, 1:])[0]
    push = jacobian[:, 0] - others @ (jacobian[:, 0] @ others)
    push -= others @ (push @ others)
    residual = residual - signs[0] * push * np.linalg.norm(residual) / np.linalg.norm(push)
    limits = solution * np.where(is_active, 1, 3)
    return residual, Bounds(
        np.where(signs < 0, limits, -np.inf), np.where(signs > 0, limits, np.inf)
    )
