"""Random problems with one known minimiser, posed in awkward units.

Each is built in variables y of size 1, around a chosen minimiser at which the KKT conditions hold
by construction. The solver sees ``x = origin + unit * y``, with a factor on the objective and on
each constraint. The check goes back to y, and uses nothing from the solver but x.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, minimize

OBJECTIVES = ("quadratic", "quartic", "exponential", "barrier", "sharp", "l1", "maximum", "dc")
CONSTRAINTS = ("none", "bounds", "linear", "nonlinear")
ORACLES = ("traced", "gradient", "values")
STARTS = ("near", "far", "zero", "almost zero", "shifted")
DECADES = 9  # units lie between 10**-DECADES and 10**DECADES
DISTANCE, EXCESS, VIOLATION = 1e-3, 1e-5, 1e-6  # what a solution may have, in the true units

Function = Callable[[Any], Any]


class Term(NamedTuple):
    """A function of the offset d from the minimiser, and a subgradient."""

    value: Function
    slope: Function


class Row(NamedTuple):
    term: Term
    is_equality: bool  # else it is at most zero
    normal: np.ndarray | None  # if it is affine


def _affine(normal: np.ndarray, level: float = 0.0) -> Term:
    return Term(lambda d: normal @ d + level, lambda d: normal)


def _objective(kind: str, start: np.ndarray, rng: np.random.Generator) -> list[Term]:
    """Terms whose sum is convex, with its minimum at 0."""
    n = len(start)
    root = np.linalg.qr(rng.normal(size=(n, n)))[0] * 10 ** rng.uniform(-0.5, 0.5, (n, 1))
    bowl = Term(lambda d: np.sum((root @ d) ** 2), lambda d: 2 * (root @ d) @ root)
    count = n if kind == "sharp" else int(rng.integers(1, n + 1))
    mix = root if kind == "sharp" else rng.normal(size=(count, n)) / np.sqrt(n)
    if kind == "quadratic":
        return [bowl]
    if kind == "quartic":
        return [bowl, Term(lambda d: np.sum((mix @ d) ** 4), lambda d: 4 * (mix @ d) ** 3 @ mix)]
    if kind == "exponential":
        mix = mix / max(1.0, np.abs(mix @ start).max() / 30)  # the start must not overflow
        rise = Term(lambda d: np.sum(np.exp(mix @ d) - 1), lambda d: np.exp(mix @ d) @ mix)
        return [bowl, rise, _affine(-mix.sum(axis=0))]
    if kind == "barrier":
        weight, gap = 10 ** rng.uniform(-4, 0), 10 ** rng.uniform(-0.5, 0.5, count)
        mix = mix * np.where(mix @ start < 0, -1, 1)[:, None]  # the start is inside
        gap = weight * gap
        wall = Term(
            lambda d: -weight * np.sum(np.log(1 + mix @ d / gap)),
            lambda d: -weight / (gap + mix @ d) @ mix,
        )
        return [bowl, wall, _affine(weight / gap @ mix)]
    if kind == "maximum":
        pieces = np.vstack([mix, -rng.uniform(0.2, 1, count) @ mix])
        return [bowl, Term(lambda d: np.max(pieces @ d), lambda d: pieces[np.argmax(pieces @ d)])]
    kinks = Term(lambda d: np.sum(np.abs(mix @ d)), lambda d: np.sign(mix @ d) @ mix)
    terms = [kinks, _affine(rng.uniform(-0.7, 0.7, count) @ mix)]
    if kind == "dc":  # its curvature is less than the bowl's
        dent = Term(
            lambda d: -0.1 * np.sqrt(1 + np.sum(d**2)), lambda d: -0.1 * d / np.sqrt(1 + d @ d)
        )
        terms.append(dent)
    return terms if kind == "sharp" else [bowl, *terms]


def _rows(kind: str, n: int, rng: np.random.Generator) -> tuple[list[Row], np.ndarray]:
    """The constraints, and the slope that the objective needs to press on the active ones."""
    rows, tilt = [], np.zeros(n)
    normals = np.linalg.qr(rng.normal(size=(n, n)))[0] + 0.2 * rng.normal(size=(n, n)) / np.sqrt(n)
    for normal in normals[: rng.integers(1, min(n, 3 + n // 10) + 1)]:
        role = rng.choice(["equality", "active", "idle"])
        level = -rng.uniform(0.5, 2) * (role == "idle")
        if kind == "linear":
            term = _affine(normal, level)
        elif role == "equality":  # bent too little to make a second minimum
            term = Term(
                lambda d, a=normal: a @ d + 0.02 * (1 - np.cos(d[0])),
                lambda d, a=normal: a + 0.02 * np.sin(d[0]) * (np.arange(n) == 0),
            )
        else:
            term = Term(
                lambda d, a=normal, b=level: a @ d + 0.2 * np.sum(d**2) + b,
                lambda d, a=normal: a + 0.4 * d,
            )
        rows.append(Row(term, role == "equality", normal if kind == "linear" else None))
        tilt -= rng.uniform(0.2, 1) * normal * (role != "idle")
    return rows, tilt


def _box(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bounds on d, and the slope that presses on the active ones."""
    low, high = (s * np.where(rng.random(n) < 0.3, np.inf, rng.uniform(1, 5, n)) for s in (-1, 1))
    side = rng.choice([-1, 0, 0, 1], n)
    return np.where(side < 0, 0, low), np.where(side > 0, 0, high), -side * rng.uniform(0.2, 1, n)


@dataclass
class UnitProblem:
    kinds: tuple[str, str, str, str]  # objective, constraints, oracle, start
    terms: list[Term]
    rows: list[Row]
    box: tuple[np.ndarray, np.ndarray]
    minimiser: np.ndarray  # in x
    unit: np.ndarray
    x0: np.ndarray
    level: float
    factors: np.ndarray  # of the objective, then of each row

    def offset(self, x: Any) -> Any:
        return (x - self.minimiser) / self.unit

    def value(self, d: Any) -> Any:
        return sum(term.value(d) for term in self.terms)

    def slope(self, d: np.ndarray) -> np.ndarray:
        return sum(term.slope(d) for term in self.terms)

    def solve(self, method: Any, **options: Any) -> OptimizeResult:
        keywords = self.keywords()
        keywords["options"] |= options
        return minimize(**keywords, method=method)

    def keywords(self) -> dict[str, Any]:
        """For `minimize`."""
        oracle, factor = self.kinds[2], self.factors[0]
        objective = Term(lambda d: self.value(d) + self.level, self.slope)
        fun, jac = self._posed(objective, factor)
        low, high = (self.minimiser + self.unit * side for side in self.box)
        return {
            "fun": fun,
            "x0": self.x0,
            "jac": jac,
            "bounds": Bounds(low, high) if self.kinds[1] == "bounds" else None,
            "constraints": list(map(self._constraint, self.rows, self.factors[1:])),
            "options": {"trace": oracle == "traced"},
        }

    def _posed(self, term: Term, factor: float) -> tuple[Function, Function | None]:
        def jac(x: np.ndarray) -> np.ndarray:
            return factor * term.slope(self.offset(x)) / self.unit

        has_jac = self.kinds[2] == "gradient"
        return lambda x: factor * term.value(self.offset(x)), jac if has_jac else None

    def _constraint(self, row: Row, factor: float) -> Any:
        if row.normal is None:
            fun, jac = self._posed(row.term, factor)
            return NonlinearConstraint(fun, 0 if row.is_equality else -np.inf, 0, jac or "2-point")
        normal = factor * row.normal / self.unit
        side = normal @ self.minimiser - factor * row.term.value(0 * self.unit)
        return LinearConstraint(normal, side if row.is_equality else -np.inf, side)

    def errors(self, x: np.ndarray) -> tuple[float, float, float]:
        """The distance from the minimiser, the excess in value and the violation."""
        d = self.offset(x)
        levels = [(row.term.value(d), row.is_equality) for row in self.rows]
        violations = [abs(level) if is_equality else level for level, is_equality in levels]
        violation = max([0.0, *violations, *(self.box[0] - d), *(d - self.box[1])])
        with np.errstate(all="ignore"):
            return np.abs(d).max(), (self.value(d) - self.value(0 * d)) / len(d), violation

    def is_solution(self, x: np.ndarray) -> bool:
        return bool(np.all(np.array(self.errors(x)) <= [DISTANCE, EXCESS, VIOLATION]))


def generate(seed: int, n: int | None = None, oracle: str | None = None) -> UnitProblem:
    rng = np.random.default_rng(seed)
    objective, constraint, drawn, start = (
        str(rng.choice(kinds)) for kinds in (OBJECTIVES, CONSTRAINTS, ORACLES, STARTS)
    )
    n = n or int(rng.choice([1, 2, 2, 3, 3, 4, 5, 6, 8, 12]))
    unit = 10 ** rng.uniform(-DECADES, DECADES, n)
    rows, box, tilt = [], (np.full(n, -np.inf), np.full(n, np.inf)), np.zeros(n)
    if constraint == "bounds":
        *box, tilt = _box(n, rng)
    elif constraint != "none":
        rows, tilt = _rows(constraint, n, rng)

    d0 = rng.normal(size=n) * (30 if start == "far" else 1.5)
    if objective == "barrier":  # a projection of the start could leave the domain
        d0 = _within(d0, box, [row for row in rows if row.normal is not None])
    y0 = {
        "zero": np.zeros(n),
        "almost zero": 1e-9 * rng.normal(size=n),
        "shifted": rng.choice([-1, 1], n) * 10 ** rng.uniform(1, 6, n),
    }.get(start, d0 + rng.normal(size=n))
    terms = [*_objective(objective, d0, rng), _affine(tilt)]
    level = float(rng.choice([0, 0, 1, -10, 1e3]))
    factors = 10 ** rng.uniform(-DECADES, DECADES, 1 + len(rows))
    kinds = objective, constraint, oracle or drawn, start
    minimiser, x0 = unit * (y0 - d0), unit * y0
    return UnitProblem(kinds, terms, rows, (box[0], box[1]), minimiser, unit, x0, level, factors)


def _within(d: np.ndarray, box: Any, rows: list[Row]) -> np.ndarray:
    """A point like d within the bounds and the linear rows, whose normals are independent."""
    if rows:
        normals = np.array([row.normal for row in rows])
        levels = np.array([row.term.value(d) for row in rows])
        wanted = np.where([row.is_equality for row in rows], 0.0, -np.abs(levels))
        d = d + np.linalg.lstsq(normals, wanted - levels)[0]
    return np.clip(d, *box)
