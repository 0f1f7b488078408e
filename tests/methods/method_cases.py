"""Small random problems of every kind, with a check of their solutions that uses no solver of ours.

Each objective is smooth but for terms ``weight * |inner(x)|``, and each constraint is
``low <= value(x) <= high``. At a stationary point, the gradients of the kinks and constraints that
are active there cancel the rest with multipliers of the right size and sign. Finding these is a
bounded least-squares problem.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, lsq_linear, minimize

import scipy_dc
from scipy_dc import DCFunction, prox, sets

N = 4
ACTIVE = 1e-4  # a kink or constraint this near counts as active
STATIONARY = 1e-4  # the gradients are of size 1

OBJECTIVES = ("smooth", "kinked h", "kinked g", "nested")
_NONLINEAR = ("nonlinear", "kinked", "DC")
CONSTRAINTS = ("none", "bounds", "linear", "affine", "convex set", "nonconvex set", "penalty")
CONSTRAINTS += _NONLINEAR

_POLYHEDRAL = {"none", "bounds", "linear", "affine"}
_CONVEX = _POLYHEDRAL | {"convex set"}
_PROXIMAL = _CONVEX | {"nonconvex set", "penalty"}


class Scope(NamedTuple):
    """The objectives that a method solves, and the constraints that it takes."""

    objectives: set
    constraints: set


SCOPES = {
    "auto": Scope(set(OBJECTIVES), set(CONSTRAINTS)),
    "rcsn": Scope({"smooth", "kinked h"}, _PROXIMAL),
    "projected_newton": Scope({"smooth"}, _PROXIMAL),
    "bssm": Scope({"smooth", "kinked h"}, _CONVEX),
    "interior_subgradient": Scope({"smooth", "kinked h"}, _CONVEX),
    "dca": Scope({"smooth", "kinked h", "kinked g"}, {*_CONVEX, *_NONLINEAR}),
    "bdca": Scope({"smooth", "kinked h", "kinked g"}, {*_CONVEX, *_NONLINEAR}),
    "plm": Scope({"smooth", "kinked h", "kinked g"}, _CONVEX),
    "dbdc": Scope(set(OBJECTIVES), {*_POLYHEDRAL, *_NONLINEAR}),
    "pbdc": Scope(set(OBJECTIVES), {*_POLYHEDRAL, *_NONLINEAR}),
    "mcd": Scope(set(OBJECTIVES), {"none"}),
    "qrmcd": Scope(set(OBJECTIVES), {*_CONVEX, "nonlinear", "DC"}),
}


def is_refused(method, objective, constraint):
    if (method, constraint) == ("qrmcd", "kinked"):  # it cannot know that a black box has kinks
        return False
    has_h = objective in ("kinked h", "kinked g")
    return constraint not in SCOPES[method].constraints or (method == "projected_newton" and has_h)


def is_promised(method, objective, constraint):
    """Whether the method must succeed. In the other cases that it accepts, it must be honest."""
    if objective in ("kinked g", "nested"):
        # No method models kinks of g together with these terms.
        if constraint in ("nonconvex set", "penalty"):
            return False
        if constraint == "convex set" and method in ("dca", "bdca", "plm"):
            return False
    return objective in SCOPES[method].objectives and constraint in SCOPES[method].constraints


class Term(NamedTuple):
    """A smooth function and its gradient: the inside of a kink, or the body of a constraint."""

    value: Callable
    gradient: Callable


def affine(row, offset=0.0):
    return Term(lambda x: row @ x - offset, lambda x: row)


@dataclass
class Case:
    x0: np.ndarray
    smooth: Term
    parts: dict = field(default_factory=dict)  # g, grad_g, h and subgrad_h
    whole: Callable | None = None  # for an objective that comes with no split and no derivative
    kinks: list = field(default_factory=list)  # (weight, Term)
    limits: list = field(default_factory=list)  # (low, Term, high)
    arguments: dict = field(default_factory=dict)
    penalty: float = 0.0

    def value(self, x):
        return self.smooth.value(x) + sum(w * abs(term.value(x)) for w, term in self.kinks)

    def violation(self, x):
        gaps = [max(low - term.value(x), term.value(x) - high) for low, term, high in self.limits]
        return max([0.0, *gaps])

    def residual(self, x, claim="critical"):
        """The length of the shortest subgradient. "directional" asks it of every side of h."""
        fixed, columns, ranges, concave = np.array(self.smooth.gradient(x)), [], [], []
        for weight, term in self.kinks:
            if abs(term.value(x)) > ACTIVE:
                fixed += weight * np.sign(term.value(x)) * term.gradient(x)
            elif weight < 0 and claim == "directional":
                concave.append(weight * term.gradient(x))
            else:
                columns.append(weight * term.gradient(x))
                ranges.append((-1, 1))
        for low, term, high in self.limits:
            at_low, at_high = term.value(x) <= low + ACTIVE, term.value(x) >= high - ACTIVE
            if at_low or at_high:
                columns.append(term.gradient(x))
                ranges.append((-np.inf if at_low else 0, np.inf if at_high else 0))
        worst = 0.0
        for signs in itertools.product((-1, 1), repeat=len(concave)):
            gradient = fixed + sum(s * column for s, column in zip(signs, concave, strict=True))
            if columns:
                fit = lsq_linear(np.transpose(columns), -gradient, np.transpose(ranges), "bvls")
                gradient = fit.fun
            worst = max(worst, np.linalg.norm(gradient))
        return worst

    def solve(self, method, parts=None, scale=1.0, **options):
        """Minimise `scale` times the objective, through `parts` if they are given."""
        parts = {name: _scaled(part, scale) for name, part in (parts or self.parts).items()}
        if self.penalty:
            options["penalty"] = prox.L1(scale * self.penalty)
        if self.whole is not None:
            call = {"fun": _scaled(self.whole, scale)}
        elif "h" in parts:
            call = {"fun": DCFunction(**parts)}
        else:
            call = {"fun": parts["g"], "jac": parts["grad_g"]}
        solver = getattr(scipy_dc, method)
        return minimize(x0=self.x0, method=solver, options=options, **call, **self.arguments)


def _scaled(function, scale):
    return lambda x: scale * function(x)


def make_case(objective, constraint, seed=0):
    rng = np.random.default_rng([seed, OBJECTIVES.index(objective)])
    case = _objective(objective, rng)
    _constrain(case, constraint, rng)
    return case


def _objective(kind, rng):
    root, slope = rng.normal(size=(N, N)), 2 * rng.normal(size=N)
    matrix = np.eye(N) + root @ root.T / N
    ripple = 1.5 if kind == "smooth" else 0.0  # enough to make it nonconvex

    def smooth(x):
        bowl = 0.5 * x @ (matrix @ x) + slope @ x + 0.05 * np.sum(x**4)
        return bowl + ripple * np.sum(np.cos(1.5 * x))

    def gradient(x):
        return matrix @ x + slope + 0.2 * x**3 - 1.5 * ripple * np.sin(1.5 * x)

    case = Case(2 * rng.normal(size=N), Term(smooth, gradient), {"g": smooth, "grad_g": gradient})
    down, up, shift = 0.5 * rng.normal(size=(3, N)), 2 * rng.normal(size=(2, N)), rng.normal(size=2)
    if kind != "smooth":
        case.kinks += [(-1.0, affine(row)) for row in down]
        case.parts["h"] = lambda x: np.sum(np.abs(down @ x))
        case.parts["subgrad_h"] = lambda x: np.sign(down @ x) @ down
    if kind == "kinked g":
        case.kinks += [(1.0, affine(row, offset)) for row, offset in zip(up, shift, strict=True)]
        case.parts["g"] = lambda x: smooth(x) + np.sum(np.abs(up @ x - shift))
        case.parts["grad_g"] = lambda x: gradient(x) + np.sign(up @ x - shift) @ up
    if kind == "nested":
        bend = Term(lambda x: x[0] * x[1] - 0.1, lambda x: np.array([x[1], x[0], 0, 0]))
        case.kinks.append((4.0, bend))
        case.whole = lambda x: smooth(x) + 4 * np.abs(bend.value(x)) - np.sum(np.abs(down @ x))
    return case


def _constrain(case, kind, rng):
    axes = np.eye(N)
    length = Term(np.linalg.norm, lambda x: x / np.linalg.norm(x))
    if kind in ("bounds", "linear"):
        low, high = np.array([-0.5, 0.0, -np.inf, -np.inf]), np.array([0.5, np.inf, 0.3, np.inf])
        case.arguments["bounds"] = Bounds(low, high)
        case.limits += zip(low, map(affine, axes), high, strict=True)
    if kind == "linear":
        rows = rng.normal(size=(3, N))
        middle = rows @ np.array([0.1, 0.2, 0.0, 0.1])
        low, high = middle - [0, 0.3, np.inf], middle + np.array([0, 0.3, 0.2])
        case.arguments["constraints"] = LinearConstraint(rows, low, high)
        case.limits += zip(low, map(affine, rows), high, strict=True)
    if kind == "affine":
        case.limits += [(1.0, affine(np.ones(N)), 1.0), (0.0, affine(axes[0] - axes[1]), np.inf)]
        case.arguments["constraints"] = [
            {"type": "eq", "fun": lambda x: sum(x) - 1},
            {"type": "ineq", "fun": lambda x: x[0] - x[1]},
        ]
    if kind in ("kinked", "DC"):
        _constrain_by_maximum(case, kind, rng)
    if kind == "convex set":
        case.arguments["constraints"] = sets.Ball(0.7)
        case.limits.append((-np.inf, length, 0.7))
    if kind == "nonconvex set":
        case.arguments["constraints"] = sets.Sphere(1.5)
        case.limits.append((1.5, length, 1.5))
    if kind == "penalty":
        case.penalty = 1.5
        case.kinks += [(case.penalty, affine(axis)) for axis in axes]
    if kind == "nonlinear":
        disc = Term(lambda x: x @ x, lambda x: 2 * x)
        saddle = Term(lambda x: x[2] - x[0] * x[3], lambda x: np.array([-x[3], 0, 1, -x[0]]))
        case.limits += [(-np.inf, disc, 1.0), (0.2, saddle, 0.2)]
        case.arguments["constraints"] = [
            NonlinearConstraint(term.value, low, high, term.gradient)
            for low, term, high in case.limits
        ]


def _constrain_by_maximum(case, kind, rng):
    """The largest of some affine terms, less a convex bowl, is at most a half."""
    rows, bend = np.vstack([np.eye(N), -np.eye(N), rng.normal(size=(4, N))]), 0.05

    def piece(row):
        return Term(lambda x: row @ x - bend * x @ x, lambda x: row - 2 * bend * x)

    case.limits += [(-np.inf, piece(row), 0.5) for row in rows]
    case.arguments["bounds"] = Bounds(-3, 3)  # far out, the bowl would outgrow every piece
    split = DCFunction(
        g=lambda x: (rows @ x).max(),
        grad_g=lambda x: rows[(rows @ x).argmax()],
        h=lambda x: bend * x @ x,
        subgrad_h=lambda x: 2 * bend * x,
    )
    black_box = (
        lambda x: split.g(np.frombuffer(x.tobytes())) - split.h(x),
        lambda x: split.grad_g(x) - split.subgrad_h(x),
    )
    fun, jac = (split, "2-point") if kind == "DC" else black_box
    case.arguments["constraints"] = NonlinearConstraint(fun, -np.inf, 0.5, jac)
