"""The boosted scaled subgradient method: Algorithms 4.1 and 5.1 of Ferreira, Santos and Souza."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy, ddot
from scipy.sparse.linalg import LinearOperator

from scipy_dc._core.algorithm import Algorithm, Feature, Run
from scipy_dc._core.arrays import all_finite, as_matrix, as_vector
from scipy_dc._core.line_search import Step
from scipy_dc._core.options import POSITIVE, Rule, either, one_of, option
from scipy_dc._core.problem import Problem
from scipy_dc._methods.first_order.boost import Boost, BoostOptions
from scipy_dc._methods.first_order.descent import Descent, Point
from scipy_dc._methods.first_order.metric import Metric
from scipy_dc._methods.first_order.spectral import SpectralStep

_SCALE = Rule(
    "a vector, a dense or sparse matrix, or a callable that returns one",
    lambda value: not isinstance(value, str | LinearOperator),
)


@dataclass(frozen=True)
class BssmOptions(BoostOptions):
    step: float | str = option("bb", either(one_of("bb", "bb1", "bb2"), POSITIVE), has_unit=True)
    scale: Any = option(None, _SCALE, has_unit=True)


def run(problem: Problem, options: BssmOptions) -> Run:
    descent = Descent(problem)
    return descent.run(_ScaledStep(descent, options).advance)


class _ScaledStep:
    def __init__(self, descent: Descent, options: BssmOptions) -> None:
        problem = self._problem = descent.problem
        self._descent = descent
        self._options = options
        box = problem.polyhedron if descent.is_box else None
        self._project = problem.project if box is None else box.clip
        self._boost = Boost(descent, options)
        self._spectral = SpectralStep(descent, str(options.step))
        self._is_selective = options.boost == "adaptive" and isinstance(options.step, str)
        self._last: tuple[Point, float] | None = None
        if options.scale is not None and problem.region is not None:
            raise ValueError(
                "Option `scale` needs bounds or linear constraints, because a set is known only "
                "through its Euclidean projection. Drop `scale`, or rescale the variables."
            )
        constant = options.scale is not None and not callable(options.scale)
        self._metric = _read_scale(problem, options.scale) if constant else None

    def advance(self, point: Point) -> Step | None:
        if callable(self._options.scale):
            self._metric = _read_scale(self._problem, self._options.scale(point.x.copy()))
        x, gradient, metric, project = point.x, point.gradient, self._metric, self._project
        # (4.2) and (5.3). The paper bounds beta by a Lipschitz constant; backtracking needs none.
        step = self._descent.search(
            point,
            (lambda beta: project(daxpy(gradient, x.copy(), len(x), -beta)))
            if metric is None
            else (lambda beta: metric.step(x, beta * gradient)),
            self._trial(point),
        )
        if step is None:
            return None
        self._last = (point, step.length)
        # Spectral steps fall short on purpose, and a search would undo their effect. So it is
        # made only where f has fallen faster than its slope at x foretold.
        if self._is_selective:
            surplus = point.fun - step.value - self._descent.gain
            if surplus <= 0 or surplus <= 100 * self._descent.noise(point.fun):
                return step
        return self._boost.extend(point, step)

    def _trial(self, point: Point) -> float:
        if isinstance(self._options.step, float):
            return self._options.step
        metric = self._metric
        if self._last is None:
            return self._spectral.first(point) if metric is None else 1.0
        old, accepted = self._last
        s = point.x - old.x
        u = self._descent.gradient_change(old, point, s)
        if metric is None or metric.solve is None:
            ss, su, uu = ddot(s, s), ddot(s, u), ddot(u, u)
        else:
            # Section 7 has H twice in each quotient, which can turn negative on a convex f.
            # With H once, they are the plain quotients in the variables that H defines.
            ss, su, uu = ddot(s, metric.times(s)), ddot(s, u), ddot(u, metric.solve(u))
        long, short = (ss / su, su / uu) if su > 0 and uu > 0 else (math.nan, math.nan)
        return self._spectral.trial(point, long, short, accepted)


def _read_scale(problem: Problem, value: Any) -> Metric:
    n, name = problem.n, "Option `scale`"
    if isinstance(value, LinearOperator):
        raise ValueError(f"{name} must give a vector or an explicit matrix, got a LinearOperator.")
    if not sparse.issparse(value) and np.ndim(value) < 2:
        matrix = as_vector(value, n, name)
    else:
        matrix = as_matrix(value, (n, n), name)
    if not all_finite(matrix):
        raise ValueError(f"{name} must be finite.")
    if abs(matrix - matrix.T).max() > 1e-8 * abs(matrix).max():
        raise ValueError(f"{name} must be symmetric.")
    metric = Metric(problem, matrix)
    if not metric.is_definite:
        raise ValueError(f"{name} must be positive definite.")
    return metric


BSSM = Algorithm(
    name="bssm",
    run=run,
    options=BssmOptions,
    accepts=frozenset({Feature.CONCAVE_PART, Feature.BOUNDS, Feature.LINEAR, Feature.CONVEX_SET}),
    needs="smooth",
    doc="""Minimise ``g - h`` by the boosted scaled subgradient method.

    Each iteration takes a projected step along ``subgrad_h - grad_g`` and then searches onward
    in the same direction [1]_. It costs a few vector operations, so it suits very large problems
    and many starts. It needs a smooth g, which may be nonconvex, and no Lipschitz constant.

    It takes bounds, linear constraints and convex sets. The iterates are feasible, and their
    values rise by rounding at most. On success the point is Clarke stationary, and
    directionally stationary if there is no h.

    Parameters
    ----------
    step : {"bb", "bb1", "bb2"} or float, default "bb"
        The step size beta: the long ("bb1") or short ("bb2") quotient of Barzilai and Borwein,
        an adaptive choice between them ("bb"), or a fixed number. It is shortened whenever it
        fails to lower f.
    scale : array_like, sparse matrix or callable, optional
        The symmetric positive definite matrix H, a vector that holds its diagonal, or a function
        ``scale(x, *args)`` that returns either. A rough Hessian of f is a good choice. The
        default is the identity, which is the only choice with a set that is not polyhedral.
    boost : "adaptive" or float, default "adaptive"
        The first trial lambda_max of the onward search; 0 turns it off. "adaptive" doubles the
        trial while it keeps being accepted. After a Barzilai-Borwein step it searches only if
        f bends downward along that step.
    shrink : float, default 0.3
        The factor zeta by which the onward search shortens a rejected trial.
    decrease : float, optional
        The rho of the onward search, which then demands a fall of ``rho * lambda**2 * |d|**2``.
        The default demands a share of the step's own gain, and so does not depend on the unit
        of f.

    References
    ----------
    .. [1] O. P. Ferreira, E. M. Santos and J. C. O. Souza, "Boosted scaled subgradient method
           for DC programming".
    """,
)
