"""Problems whose constraints have kinks, to be passed as black boxes.

The three smooth programs whose constraints are folded into one maximum are numbers 43, 100 and 113
of Hock and Schittkowski, "Test examples for nonlinear programming codes".
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from scipy_dc._graph import trace


@dataclass
class Case:
    """Minimise `fun` with each of `limits` at most zero, and each of `equalities` zero.

    `convex(cvxpy, x)` gives the same for CVXPY, and `best` the optimum where that cannot.
    `slopes` has the subgradients of the functions that cannot be traced for them.
    """

    fun: Callable
    limits: list[Callable]
    x0: np.ndarray
    convex: Callable[[Any, Any], tuple[Any, list]] | None = None
    best: float | None = None
    equalities: list[Callable] = field(default_factory=list)
    box: tuple[float, float] = (-np.inf, np.inf)
    has_budget: bool = False  # the variables sum to one
    slopes: dict[Callable, Callable] = field(default_factory=dict)

    def slope_of(self, function: Callable) -> Callable:
        return self.slopes.get(function) or trace([function], self.x0).gradient

    def violation(self, x: np.ndarray) -> float:
        excesses = [
            self.box[0] - x.min(),
            x.max() - self.box[1],
            self.has_budget * abs(x.sum() - 1),
        ]
        excesses += [limit(x) for limit in self.limits] + [abs(e(x)) for e in self.equalities]
        return float(np.max(excesses))

    def arguments(self, with_slopes: bool, watch: Callable = lambda f, is_slope: f) -> dict:
        """For `minimize`. `watch` wraps each function."""

        def pair(function: Callable) -> dict:
            slope = {"jac": watch(self.slope_of(function), True)} if with_slopes else {}
            return {"fun": watch(function, False), **slope}

        constraints = [NonlinearConstraint(lb=-np.inf, ub=0, **pair(c)) for c in self.limits]
        constraints += [NonlinearConstraint(lb=0, ub=0, **pair(c)) for c in self.equalities]
        if self.has_budget:
            constraints.append(LinearConstraint(np.ones((1, len(self.x0))), 1, 1))
        bounds = Bounds(*self.box) if np.isfinite(self.box).any() else None
        return {**pair(self.fun), "x0": self.x0, "constraints": constraints, "bounds": bounds}


def _regression(rng: np.random.Generator, m: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    A = rng.normal(size=(m, n))
    return A / m**0.5, (A[:, :5] @ rng.uniform(0.5, 2, 5) + 0.5 * rng.normal(size=m)) / m**0.5


def _returns(rng: np.random.Generator, m: int, n: int) -> np.ndarray:
    market = 0.01 * rng.normal(size=(m, 1)) * rng.uniform(0.3, 1.4, n)
    return rng.uniform(0, 2e-3, n) + market + rng.uniform(0.005, 0.02, n) * rng.normal(size=(m, n))


def largest_entry(rng: np.random.Generator) -> Case:
    c = np.arange(1.0, 6)
    return Case(lambda x: -c @ x, [lambda x: x.max() - 1], np.zeros(5), best=-15.0)


def l1_ball(rng: np.random.Generator) -> Case:
    A, y = _regression(rng, 100, 50)
    return Case(
        lambda x: ((A @ x - y) ** 2).sum(),
        [lambda x: abs(x).sum() - 4],
        np.zeros(50),
        lambda cp, x: (cp.sum_squares(A @ x - y), [cp.norm1(x) <= 4]),
    )


def _polytope(rng: np.random.Generator, n: int) -> Case:
    A, c = rng.normal(size=(4 * n, n)), rng.normal(size=n)
    return Case(
        lambda x: c @ x,
        [lambda x: (A @ x).max() - 1],
        np.zeros(n),
        lambda cp, x: (c @ x, [A @ x <= 1]),
    )


def polytope(rng: np.random.Generator) -> Case:
    return _polytope(rng, 25)


def large_polytope(rng: np.random.Generator) -> Case:
    return _polytope(rng, 100)


def largest_eigenvalue(rng: np.random.Generator) -> Case:
    B, c = rng.normal(size=(20, 15, 15)), rng.normal(size=20)
    B += B.transpose(0, 2, 1)

    def limit(x):
        return np.linalg.eigvalsh(np.tensordot(x, B, 1))[-1] - 1

    def slope(x):
        vector = np.linalg.eigh(np.tensordot(x, B, 1))[1][:, -1]
        return B @ vector @ vector

    def convex(cp, x):
        return c @ x, [cp.lambda_max(sum(x[i] * B[i] for i in range(20))) <= 1]

    return Case(lambda x: c @ x, [limit], np.zeros(20), convex, slopes={limit: slope})


def _nearest_matrix(rng: np.random.Generator, order: Any, radius: float) -> Case:
    target, weights = rng.normal(size=25), rng.uniform(0.3, 3, 25)

    def limit(x):
        return np.linalg.norm(x.reshape(5, 5), order) - radius

    def slope(x):
        U, _, Vt = np.linalg.svd(x.reshape(5, 5))
        return (U @ Vt if order == "nuc" else np.outer(U[:, 0], Vt[0])).ravel()

    def convex(cp, x):
        size = cp.norm(cp.reshape(x, (5, 5), order="C"), order)
        return weights @ cp.square(x - target), [size <= radius]

    return Case(
        lambda x: weights @ (x - target) ** 2, [limit], target, convex, slopes={limit: slope}
    )


def nuclear_ball(rng: np.random.Generator) -> Case:
    return _nearest_matrix(rng, "nuc", 3.0)


def spectral_ball(rng: np.random.Generator) -> Case:
    return _nearest_matrix(rng, 2, 1.0)


def cvar_limit(rng: np.random.Generator) -> Case:
    R, even = _returns(rng, 200, 30), np.full(30, 1 / 30)
    mean, cap = R.mean(axis=0), np.sort(-R @ even)[-10:].mean()
    return Case(
        lambda x: -mean @ x,
        [lambda x: np.sort(-R @ x)[-10:].mean() - cap],
        even,
        lambda cp, x: (-mean @ x, [cp.sum_largest(-R @ x, 10) / 10 <= cap]),
        box=(0, 1),
        has_budget=True,
    )


def turnover(rng: np.random.Generator) -> Case:
    R, held = _returns(rng, 120, 40), rng.dirichlet(np.ones(40))
    return Case(
        lambda x: ((R @ x) ** 2).sum(),
        [lambda x: abs(x - held).sum() - 0.5],
        held,
        lambda cp, x: (cp.sum_squares(R @ x), [cp.norm1(x - held) <= 0.5]),
        box=(0, 1),
        has_budget=True,
    )


def drawdown(rng: np.random.Generator) -> Case:
    paths, even = _returns(rng, 60, 12).cumsum(axis=0), np.full(12, 1 / 12)
    earlier, later = np.triu_indices(60, 1)
    falls = paths[earlier] - paths[later]
    cap = (falls @ even).max()
    return Case(
        lambda x: -paths[-1] @ x,
        [lambda x: (falls @ x).max() - cap],
        even,
        lambda cp, x: (-paths[-1] @ x, [falls @ x <= cap]),
        box=(0, 1),
        has_budget=True,
    )


def total_variation(rng: np.random.Generator) -> Case:
    y = np.repeat(rng.normal(size=4), 15) + 0.3 * rng.normal(size=60)
    return Case(
        lambda x: ((x - y) ** 2).sum(),
        [lambda x: abs(np.diff(x)).sum() - 3],
        np.zeros(60),
        lambda cp, x: (cp.sum_squares(x - y), [cp.norm1(cp.diff(x)) <= 3]),
    )


def dantzig_selector(rng: np.random.Generator) -> Case:
    A, y = _regression(rng, 30, 40)
    gram, image = A.T @ A, A.T @ y
    return Case(
        lambda x: abs(x).sum(),
        [lambda x: abs(gram @ x - image).max() - 0.2],
        np.zeros(40),
        lambda cp, x: (cp.norm1(x), [cp.norm_inf(gram @ x - image) <= 0.2]),
    )


def group_ball(rng: np.random.Generator) -> Case:
    A, y = _regression(rng, 80, 60)

    def convex(cp, x):
        norms = cp.norm(cp.reshape(x, (20, 3), order="C"), 2, axis=1)
        return cp.sum_squares(A @ x - y), [cp.sum(norms) <= 3]

    return Case(
        lambda x: ((A @ x - y) ** 2).sum(),
        [lambda x: np.linalg.norm(x.reshape(20, 3), axis=1).sum() - 3],
        np.full(60, 0.1),
        convex,
    )


def concentration(rng: np.random.Generator) -> Case:
    gains = rng.uniform(0.2, 3, 30) ** 2
    return Case(
        lambda x: -gains @ np.log(x),
        [lambda x: np.sort(x)[-5:].sum() - 0.25],
        rng.dirichlet(np.full(30, 5.0)),
        lambda cp, x: (-gains @ cp.log(x), [cp.sum_largest(x, 5) <= 0.25]),
        box=(1e-4, 1),
        has_budget=True,
    )


def hinge_budget(rng: np.random.Generator) -> Case:
    A = rng.normal(size=(100, 20))
    A *= np.sign(A[:, :5].sum(axis=1))[:, None]
    return Case(
        lambda x: x @ x,
        [lambda x: np.maximum(1 - A @ x, 0).mean() - 0.1],
        np.zeros(20),
        lambda cp, x: (cp.sum_squares(x), [cp.sum(cp.pos(1 - A @ x)) <= 10]),
    )


def ellipsoids(rng: np.random.Generator) -> Case:
    A, centres = rng.normal(size=(8, 10, 10)) * np.geomspace(0.1, 3, 10), rng.normal(size=(8, 10))
    c, stacked = rng.normal(size=10), A.reshape(80, 10)
    return Case(
        lambda x: c @ x,
        [lambda x: (((stacked @ x).reshape(8, 10) - centres) ** 2).sum(axis=1).max() - 30],
        np.full(10, 3.0),
        lambda cp, x: (c @ x, [cp.sum_squares(A[k] @ x - centres[k]) <= 30 for k in range(8)]),
    )


def robust_recovery(rng: np.random.Generator) -> Case:
    A, y = _regression(rng, 40, 30)
    cap = 0.3 * abs(y).sum()
    return Case(
        lambda x: abs(x).sum(),
        [lambda x: abs(A @ x - y).sum() - cap],
        np.zeros(30),
        lambda cp, x: (cp.norm1(x), [cp.norm1(A @ x - y) <= cap]),
    )


def monotone_ramp(rng: np.random.Generator) -> Case:
    y = np.tanh(np.linspace(-6, 6, 100)) + 0.2 * rng.normal(size=100)
    return Case(
        lambda x: ((x - y) ** 2).sum(),
        [lambda x: -np.diff(x).min(), lambda x: np.diff(x).max() - 0.05],
        np.zeros(100),
        lambda cp, x: (cp.sum_squares(x - y), [cp.diff(x) >= 0, cp.diff(x) <= 0.05]),
    )


def battery(rng: np.random.Generator) -> Case:
    """Charging and discharging both lose energy, so the stored energy has a kink in each hour."""
    prices = 90 + 45 * np.sin(np.arange(24) * np.pi / 6) + rng.normal(0, 8, 24)

    def stored(x):
        return 5 + np.cumsum(np.minimum(0.9 * x, x / 0.9))

    def convex(cp, x):
        charge, drain = cp.Variable(24, nonneg=True), cp.Variable(24, nonneg=True)
        levels = 5 + cp.cumsum(0.9 * charge - drain / 0.9)
        return prices @ x, [x == charge - drain, levels >= 0, levels <= 10, levels[-1] == 5]

    limits = [lambda x: -stored(x).min(), lambda x: stored(x).max() - 10]
    closing = [lambda x: stored(x)[-1] - 5]
    return Case(lambda x: prices @ x, limits, np.zeros(24), convex, None, closing, (-3, 3))


def kinked_rosenbrock(rng: np.random.Generator) -> Case:
    return Case(
        lambda x: 8 * abs(x[0] ** 2 - x[1]) + (1 - x[0]) ** 2,
        [lambda x: np.maximum(2**0.5 * x[0], 2 * x[1]) - 1],
        np.array([-1.2, 1.0]),
        best=(1 - 0.5**0.5) ** 2,
    )


def outside_l1_ball(rng: np.random.Generator) -> Case:
    """The nearest point moves every entry outward by a half. No other orthant has a minimum."""
    target = rng.choice([-1, 1], 20) * rng.uniform(0.6, 2, 20)
    limits = [lambda x: abs(target).sum() + 10 - abs(x).sum()]
    return Case(lambda x: ((x - target) ** 2).sum(), limits, target, best=5.0)


def on_l1_sphere(rng: np.random.Generator) -> Case:
    """The target lies outside, so the nearest point is that of the ball."""
    target = rng.normal(size=15)
    return Case(
        lambda x: ((x - target) ** 2).sum(),
        [],
        np.full(15, 0.1),
        lambda cp, x: (cp.sum_squares(x - target), [cp.norm1(x) <= 3]),
        equalities=[lambda x: abs(x).sum() - 3],
    )


def rosen_suzuki(rng: np.random.Generator) -> Case:
    squares = np.array([[1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
    lines = np.array([[1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
    return Case(
        lambda x: np.array([1, 1, 2, 1]) @ x**2 + np.array([-5, -5, -21, 7]) @ x,
        [lambda x: (squares @ x**2 + lines @ x - [8, 10, 5]).max()],
        np.zeros(4),
        best=-44.0,
    )


def wong_1(rng: np.random.Generator) -> Case:
    def fun(x):
        a, b, c, d, e, f, g = x
        first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
        return first + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g

    def limit(x):
        a, b, c, d, e, f, g = x
        return np.max(
            [
                2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
                7 * a + 3 * b + 10 * c**2 + d - e - 282,
                23 * a + b**2 + 6 * f**2 - 8 * g - 196,
                4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
            ]
        )

    return Case(fun, [limit], np.array([1.0, 2, 0, 4, 0, 1, 1]), best=680.6300573)


def wong_2(rng: np.random.Generator) -> Case:
    weights = np.array([1, 1, 1, 4, 1, 2, 5, 7, 2, 1])
    centre = np.array([7, 8, 10, 5, 3, 1, 0, 11, 10, 7])

    def limit(x):
        a, b, c, d, e, f, g, h, i, j = x
        return np.max(
            [
                4 * a + 5 * b - 3 * g + 9 * h - 105,
                10 * a - 8 * b - 17 * g + 2 * h,
                -8 * a + 2 * b + 5 * i - 2 * j - 12,
                3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
                5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
                0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
                a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
                -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
            ]
        )

    return Case(
        lambda x: weights @ (x - centre) ** 2 + x[0] * x[1] - 68,
        [limit],
        np.array([2.0, 3, 5, 5, 1, 2, 7, 3, 6, 10]),
        best=24.3062091,
    )


CASES = (
    *(largest_entry, l1_ball, polytope, large_polytope, largest_eigenvalue, nuclear_ball),
    *(spectral_ball, cvar_limit, turnover, drawdown, total_variation, dantzig_selector),
    *(group_ball, concentration, hinge_budget, ellipsoids, robust_recovery, monotone_ramp),
    *(battery, kinked_rosenbrock, outside_l1_ball, on_l1_sphere, rosen_suzuki, wong_1, wong_2),
)


def optimum(case: Case) -> float:
    if case.convex is None:
        return case.best
    import cvxpy as cp

    x = cp.Variable(len(case.x0))
    objective, constraints = case.convex(cp, x)
    if np.isfinite(case.box).any():
        constraints += [x >= case.box[0], x <= case.box[1]]
    if case.has_budget:
        constraints.append(cp.sum(x) == 1)
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9)
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver=cp.CLARABEL, **tight)
