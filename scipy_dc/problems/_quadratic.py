"""Quadratics over a ball and over a union of balls.

Experiments 2 and 3 of F. J. Aragón-Artacho, B. S. Mordukhovich and P. Pérez-Aros,
"Coderivative-Based Semi-Newton Method in Nonsmooth Difference Programming", 2023.
"""

from typing import Any

import numpy as np

from scipy_dc import sets
from scipy_dc._core.function import DCFunction
from scipy_dc._typing import Array
from scipy_dc.problems._example import Example

__all__ = ["hard_case_trust_region", "union_of_balls_qp"]


def hard_case_trust_region(n: int = 100, *, rng: Any = 0) -> Example:
    """Minimise an indefinite quadratic over a ball, in the "hard case".

    The linear term is orthogonal to the lowest eigenvector and the ball is so large that the
    solution must use that eigenvector. The best value is exact: it comes from the eigenvalues.

    Parameters
    ----------
    n : int
        The number of variables, at least 2. The Hessian is dense.
    rng : int or Generator
        Seeds the instance and the start, a random point of the ball.

    Returns
    -------
    Example
        With ``h = 0`` and a `scipy_dc.sets.Ball` as its constraint.
    """
    rng = np.random.default_rng(rng)
    fun, eigenvalues, linear = _random_quadratic(n, rng, convex=False)
    lowest = eigenvalues[0]
    partial_step = linear[1:] / (eigenvalues[1:] - lowest)
    radius = rng.uniform(1, 2) * float(np.linalg.norm(partial_step))
    best = float(lowest * radius**2 - linear[1:] @ partial_step) / 2
    x0 = rng.standard_normal(n)
    x0 *= radius * rng.uniform() ** (1 / n) / np.linalg.norm(x0)
    ball = sets.Ball(radius)
    return Example(f"hard-case trust region, n={n}", fun, x0, best, constraints=ball)


def union_of_balls_qp(
    n: int = 10, coverage: float = 0.5, *, convex: bool = False, rng: Any = 0
) -> Example:
    """Minimise a quadratic over the balls centred at the points of ``{-4, ..., 4}^n``.

    Parameters
    ----------
    n : int
        The number of variables, at least 2.
    coverage : float
        The radius is ``coverage * sqrt(n) / 2``, so that at 1 the balls cover ``[-4, 4]^n``.
    convex : bool
        Whether the eigenvalues lie in (0, 5) rather than in (-5, 5).
    rng : int or Generator
        Seeds the instance and the start, which is uniform in (-5, 5).

    Returns
    -------
    Example
        With ``h = 0``, a `scipy_dc.sets.GridBalls` as its constraint and no known best value.
    """
    rng = np.random.default_rng(rng)
    fun, _, _ = _random_quadratic(n, rng, convex)
    balls = sets.GridBalls(coverage * np.sqrt(n) / 2, -4, 4)
    return Example(f"union of balls, n={n}", fun, rng.uniform(-5, 5, n), None, constraints=balls)


def _random_quadratic(
    n: int, rng: np.random.Generator, convex: bool
) -> tuple[DCFunction, Array, Array]:
    """Return the function, its sorted eigenvalues, and its linear term in the eigenbasis."""
    if n < 2:
        raise ValueError(f"n must be at least 2; got {n}.")
    eigenvalues = np.sort(rng.uniform(0 if convex else -5, 5, n))
    if not convex:
        eigenvalues[0] = -abs(eigenvalues[0])  # a few draws may all be positive
    linear = rng.uniform(-1, 1, n)
    linear[0] = 0.0
    hessian, b = np.diag(eigenvalues), linear
    for u in rng.uniform(-1, 1, (3, n)):  # Householder reflections, applied in O(n^2)
        u = u / np.linalg.norm(u)
        image = hessian @ u
        half = np.outer(2 * u, image - (u @ image) * u)
        hessian -= half + half.T
        b = b - 2 * (u @ b) * u
    hessian.flags.writeable = False
    fun = DCFunction(
        lambda x: float(x @ (hessian @ x / 2 + b)), lambda x: hessian @ x + b, lambda x: hessian
    )
    return fun, eigenvalues, linear
