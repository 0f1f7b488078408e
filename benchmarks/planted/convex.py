"""Convex problems: a loss of ``M @ (x - solution)``, and a slope that the constraints balance."""

from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint

from benchmarks.planted.problem import INFEASIBLE, UNBOUNDED, Function, Planted, with_spectrum

KINDS = ("degenerate", "rank-deficient", "ill-conditioned", "scaled", "infeasible", "unbounded")
LOSSES = ("squares", "form", "smooth absolute", "absolute", "none")
DECADES = 6  # of the condition of M, so 12 of the Hessian's


def generate(seed: int, route: str) -> Planted:
    rng = np.random.default_rng(seed)
    kind, loss = str(rng.choice(KINDS)), str(rng.choice(LOSSES))
    n = int(rng.choice([2, 3, 4, 6, 8, 12] + [40] * (route != "values")))
    is_singular = kind in ("rank-deficient", "unbounded") or rng.random() < 0.2
    rank = int(rng.integers(1, n)) if is_singular else n
    decades = rng.uniform(2, DECADES) if kind == "ill-conditioned" else 1
    matrix = with_spectrum(rng, rank + 2, n, np.logspace(0, -decades, rank))
    # Each direction adds about 1 to the loss at the start, however weak it is.
    x0 = rng.normal(size=n) * rng.integers(2)
    solution = x0 + np.linalg.pinv(matrix, 1e-10) @ rng.normal(size=rank + 2)
    needs_limits = loss == "none" or kind in ("degenerate", "scaled", "infeasible")
    count = int(rng.integers(1, n + 3)) if needs_limits or rng.random() < 0.4 else 0
    ray = null_space(matrix, 1e-10) @ rng.normal(size=n - rank) if kind == "unbounded" else None
    normals, low, high, tilt = _limits(rng, n, count, kind == "degenerate", ray)
    if ray is not None:
        tilt = tilt - ray / np.linalg.norm(ray) * 10 ** rng.uniform(-2, 0)
    best = level = float(rng.choice([0, 1, -10]))
    if kind == "infeasible":
        normals, low, high = _contradicted(rng, normals, low, high)
    units, factors = np.ones(n), np.ones(len(normals))
    if kind == "scaled" or (kind == "infeasible" and rng.random() < 0.3):
        units, factors = 10.0 ** rng.choice([0, 0, 4, 9], n), 10.0 ** rng.choice([0, 4], len(low))
    is_bound = np.count_nonzero(normals, axis=1) == 1
    shift, bounds = normals @ solution, Bounds(np.full(n, -np.inf), np.full(n, np.inf))
    columns = np.abs(normals[is_bound]).argmax(axis=1)
    np.maximum.at(bounds.lb, columns, (low + shift)[is_bound] * units[columns])
    np.minimum.at(bounds.ub, columns, (high + shift)[is_bound] * units[columns])
    rows = normals * factors[:, None] / units, (low + shift) * factors, (high + shift) * factors
    return Planted(
        f"{kind}, {loss}, n = {n}",
        _objective(loss, matrix / units, solution * units, tilt / units, level),
        x0 * units,
        {"infeasible": INFEASIBLE, "unbounded": UNBOUNDED}.get(kind, best),
        max(1.0, abs(level)),
        solution * units,
        bounds if is_bound.any() else None,
        None if is_bound.all() else LinearConstraint(*(part[~is_bound] for part in rows)),
    )


def _objective(
    loss: str, matrix: np.ndarray, solution: np.ndarray, tilt: np.ndarray, level: float
) -> Function:
    target, form, offset = matrix @ solution, matrix.T @ matrix, level - tilt @ solution

    def objective(x: Any, library: Any) -> Any:
        if loss == "form":
            return (x - solution) @ (form @ (x - solution)) + tilt @ x + offset
        r = matrix @ x - target
        if loss == "smooth absolute":
            return (library.sqrt(1 + r**2) - 1).sum() + tilt @ x + offset
        if loss == "none":
            return tilt @ x + offset
        return (r**2 if loss == "squares" else abs(r)).sum() + tilt @ x + offset

    return objective


def _limits(
    rng: np.random.Generator, n: int, count: int, is_degenerate: bool, ray: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Normals, limits on their products with ``x - solution``, and the slope that presses on them.

    A normal with one entry is a bound. None stops the `ray`.
    """
    normals, low, high, tilt = np.zeros((count, n)), np.zeros(count), np.zeros(count), np.zeros(n)
    axes = list(rng.permutation(n))
    for k in range(count):
        role = rng.choice(["equality", "active", "active", "idle"])
        if axes and rng.random() < 0.4:
            normals[k, axes.pop()], role = 1.0, "active" if role == "equality" else role
            is_upper = ray is not None and normals[k] @ ray < 0
        else:
            normals[k], is_upper = rng.normal(size=n), False
            if is_degenerate and k > 1 and rng.random() < 0.3:
                normals[k] = normals[k - 1] + 2 * normals[k - 2]
            if ray is not None:  # it runs along the row, or away from it
                along = normals[k] @ ray * ray / (ray @ ray)
                normals[k] += (role == "idle") * np.sign(along @ ray) * along - along
        room = rng.uniform(0.5, 2) * (role == "idle")
        low[k], high[k] = (-np.inf, room) if is_upper else (-room, np.inf)
        high[k] = 0.0 if role == "equality" else high[k]
        has_force = role != "idle" and not (is_degenerate and rng.random() < 0.4)
        if has_force and (ray is None or np.count_nonzero(normals[k]) > 1):
            tilt += rng.uniform(0.2, 1) * normals[k]
    return normals, low, high, tilt


def _contradicted(
    rng: np.random.Generator, normals: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With one more row, which a positive sum of the others excludes, as in Farkas' lemma."""
    normals = np.vstack([normals, rng.normal(size=normals.shape[1])])
    low, weights = np.append(low, -1.0), rng.uniform(0.5, 2, len(low) + 1)
    ceiling = weights @ low - 10 ** rng.uniform(-2, 1)
    high = np.append(high, [np.inf, ceiling])
    return np.vstack([normals, weights @ normals]), np.append(low, -np.inf), high
