"""The boosted scaled subgradient method: Algorithms 4.1 and 5.1 of Ferreira, Santos and Souza."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy, ddot
from scipy.sparse.linalg import LinearOperator

from scipy_dc._core.algorithm import Algorithm, Feature, Run
from scipy_dc._core.arrays import all_finite, as_matrix, as_vector
from scipy_dc._core.line_search import Step
from scipy_dc._core.options import (
    FINITE_NONNEGATIVE,
    FRACTION,
    POSITIVE,
    Rule,
    either,
    one_of,
    option,
    sequence_option,
)
from scipy_dc._core.problem import Problem
from scipy_dc._methods.first_order.boost import Boost, BoostOptions
from scipy_dc._methods.first_order.descent import Descent, Linearised
from scipy_dc._methods.first_order.metric import StepMetric
from scipy_dc._methods.first_order.spectral import SpectralStep
from scipy_dc._typing import Array

_ASYMMETRY = 1e-8  # of the largest entry, which rounding may explain
_SCALE = Rule(
    "a vector, a dense or sparse matrix, or a callable that returns one",
    lambda value: not isinstance(value, str | LinearOperator),
)


@dataclass(frozen=True)
class BssmOptions(BoostOptions):
    step: Any = option("bb", either(one_of("bb", "bb1", "bb2"), POSITIVE), has_unit=True)
    scale: Any = option(None, _SCALE, has_unit=True)


@dataclass(frozen=True)
class PublishedBssmOptions:
    """The defaults of the search are those of Section 6."""

    boost: float = option(0.8, FINITE_NONNEGATIVE)
    shrink: float = option(0.1, FRACTION)
    decrease: float = option(1e-3, POSITIVE)
    step: Any = sequence_option("bb1", POSITIVE, "bb1", "bb2")
    scale: Any = option(None, _SCALE)


def run(problem: Problem, options: BssmOptions, is_published: bool = False) -> Run:
    descent = Descent(problem, escapes=not is_published)
    quotients = _printed_quotients if is_published else _invariant_quotients
    scaled, boost = _ScaledStep(descent, options, quotients), Boost(descent, options)
    is_selective = options.boost == "adaptive" and isinstance(options.step, str)

    def advance(point: Linearised) -> Step | None:
        # Steps 2 and 3: y solves (4.2) or (5.3).
        if (y := scaled.take(point)) is None:
            return None
        # Spectral steps fall short on purpose, and a search would undo their effect. So by default
        # it is made only where f has fallen faster than its slope at x foretold.
        surplus = point.fun - y.value - descent.gain
        if is_selective and not descent.rounding.is_clear(surplus, point.fun):
            return y
        # Steps 4 and 5: search onward from y.
        return boost.extend(point, y)

    return descent.run(advance)


def run_published(problem: Problem, options: PublishedBssmOptions) -> Run:
    return run(problem, BssmOptions(**vars(options)), is_published=True)


def _printed_quotients(metric: StepMetric, s: Array, u: Array) -> tuple[float, float]:
    """Section 7. With H twice in each, they can turn negative on a convex f."""
    assert metric.solve is not None
    image, solved = metric.times(s), metric.solve(u)
    return _quotients(ddot(image, image), ddot(image, u), ddot(s, solved), ddot(solved, solved))


def _invariant_quotients(metric: StepMetric, s: Array, u: Array) -> tuple[float, float]:
    """The plain quotients in the variables that H defines."""
    assert metric.solve is not None
    return _quotients(ddot(s, metric.times(s)), su := ddot(s, u), su, ddot(u, metric.solve(u)))


def _quotients(ss: float, su: float, us: float, uu: float) -> tuple[float, float]:
    return (ss / su, us / uu) if su > 0 and uu > 0 else (math.nan, math.nan)


class _ScaledStep:
    def __init__(
        self,
        descent: Descent,
        options: BssmOptions,
        quotients: Callable[[StepMetric, Array, Array], tuple[float, float]],
    ) -> None:
        problem = self._problem = descent.problem
        self._descent, self._options, self._quotients = descent, options, quotients
        box = problem.polyhedron if descent.is_box else None
        self._project = problem.project if box is None else box.clip
        self._spectral = SpectralStep(descent, str(options.step))
        self._last: tuple[Linearised, float] | None = None
        if options.scale is not None and problem.region is not None:
            raise ValueError(
                "Option `scale` needs bounds or linear constraints, because a set is known only "
                "through its Euclidean projection. Drop `scale`, or rescale the variables."
            )
        constant = options.scale is not None and not callable(options.scale)
        self._metric = _read_scale(problem, options.scale) if constant else None

    def take(self, point: Linearised) -> Step | None:
        descent, options, x, gradient = self._descent, self._options, point.x, point.gradient
        if callable(options.scale):
            self._metric = _read_scale(self._problem, options.scale(x.copy()))

        def path(beta: float) -> Array:
            if self._metric is not None:
                return self._metric.step(x, beta * gradient)
            return self._project(daxpy(gradient, x.copy(), len(x), -beta))

        if callable(options.step):
            return descent.step_to(point, path(beta := options.step(descent.count)), beta)
        # The paper bounds beta by a Lipschitz constant; backtracking needs none.
        if (step := descent.search(point, path, self._trial(point))) is not None:
            self._last = (point, step.length)
        return step

    def _trial(self, point: Linearised) -> float:
        if isinstance(self._options.step, float):
            return self._options.step
        if self._last is None:
            return self._spectral.first(point) if self._metric is None else 1.0
        old, accepted = self._last
        s = point.x - old.x
        u = self._descent.gradient_change(old, point, s)
        if self._metric is None:
            long, short = _quotients(ddot(s, s), su := ddot(s, u), su, ddot(u, u))
        else:
            long, short = self._quotients(self._metric, s, u)
        return self._spectral.trial(point, long, short, accepted)


def _read_scale(problem: Problem, value: Any) -> StepMetric:
    n, name = problem.n, "Option `scale`"
    if isinstance(value, LinearOperator):
        raise ValueError(f"{name} must give a vector or an explicit matrix, got a LinearOperator.")
    if not sparse.issparse(value) and np.ndim(value) < 2:
        matrix = as_vector(value, n, name)
    else:
        matrix = as_matrix(value, (n, n), name)
    if not all_finite(matrix):
        raise ValueError(f"{name} must be finite.")
    if abs(matrix - matrix.T).max() > _ASYMMETRY * abs(matrix).max():
        raise ValueError(f"{name} must be symmetric.")
    metric = StepMetric(problem, matrix)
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

    Notes
    -----
    ``published=True`` runs Algorithm 4.1, or 5.1 under bounds and linear constraints, with the
    paper's 0.8 for `boost`, 0.1 for `shrink` and 0.001 for `decrease`. A `step` that is a number, a
    list or a function of k is taken as it is. "bb1", the default, and "bb2" are those of Section 7,
    shortened where they fail to lower f.

    References
    ----------
    .. [1] O. P. Ferreira, E. M. Santos and J. C. O. Souza, "Boosted scaled subgradient method
           for DC programming".
    """,
).with_published(
    run=run_published,
    options=PublishedBssmOptions,
    accepts=frozenset({Feature.CONCAVE_PART, Feature.BOUNDS, Feature.LINEAR}),
)
