"""The DC algorithm, and its boosted form with the self-adaptive step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from scipy_dc._core.algorithm import Algorithm, Evidence, Feature, Iterate, Outcome, Run
from scipy_dc._core.arrays import as_vector
from scipy_dc._core.line_search import Step
from scipy_dc._core.options import CALLABLE, option, option_names, refuse_changed
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, NotFinite, Status
from scipy_dc._core.stopping import nearby, size_of
from scipy_dc._methods.bundle.constrained.method import Tangents, minimise
from scipy_dc._methods.bundle.options import BundleOptions, bundle_tolerance
from scipy_dc._methods.first_order.boost import Boost, BoostOptions
from scipy_dc._methods.first_order.descent import Descent, Linearised
from scipy_dc._methods.first_order.geometry import Geometry
from scipy_dc._methods.first_order.majorant import NEWTON, Majorant
from scipy_dc._methods.first_order.metric import StepMetric
from scipy_dc._methods.first_order.spectral import unit_step
from scipy_dc._methods.newton.factor import is_affordable
from scipy_dc._typing import Array

_PATIENCE = 6
_FIXED = 1e-2  # of the root of `tol`: how far `argmin` may move a point that counts as fixed
_RIDGE = 1e-8  # of the diagonal: far above its rounding, and too little to slow the steps
_PROBE = 1e-2  # of the size of x, to the second point at which the Hessian is compared
_MISFIT, _ROUNDING = 1e-6, 1e-12  # of a quadratic's change of gradient, and of its terms
_BAD_ARGMIN = "`argmin` did not solve a subproblem, so the inner solver took over."


@dataclass(frozen=True)
class DcaOptions:
    argmin: Callable[[Array], Any] | None = option(None, CALLABLE, has_unit=True)


@dataclass(frozen=True)
class BdcaOptions(DcaOptions, BoostOptions):
    pass


def run_dca(problem: Problem, options: DcaOptions) -> Run:
    if problem.nonlinear is not None:
        return _convex_concave(problem, options, Tangents.WHEN_SOLVED)
    descent = Descent(problem)
    steps = _DcaStep(descent, options.argmin)
    return descent.run(steps.advance, _PATIENCE, steps.rescue)


def run_bdca(problem: Problem, options: BdcaOptions) -> Run:
    if problem.nonlinear is not None:
        return _convex_concave(problem, options, Tangents.BOOSTED)
    descent = Descent(problem)
    steps, boost = _DcaStep(descent, options.argmin), Boost(descent, options)

    def advance(point: Linearised) -> Step | None:
        step = steps.advance(point)
        return None if step is None else boost.extend(point, step)

    return descent.run(advance, _PATIENCE, steps.rescue)


def _convex_concave(problem: Problem, options: DcaOptions, tangents: Tangents) -> Run:
    """Every h is replaced by a tangent, and a bundle that keeps its cuts solves each subproblem."""
    refuse_changed(options, option_names(type(options)), "with nonlinear constraints")
    inner = problem.derive(tol=bundle_tolerance(problem.tol))
    return minimise(inner, BundleOptions(), tangents, nudges=True)


class _DcaStep:
    """Solves each subproblem in the cheapest way that has not yet proved wrong."""

    def __init__(self, descent: Descent, argmin: Callable[[Array], Any] | None) -> None:
        self._descent, self._problem, self._argmin = descent, descent.problem, argmin
        self._majorant = Majorant(descent, NEWTON, Geometry(descent.problem, "euclidean"))
        self._quadratic = _constant_hessian(descent.problem) if argmin is None else None

    def advance(self, point: Linearised) -> Step | None:
        if self._argmin is not None:
            output = self._argmin(point.subgrad_h.copy())
            y = as_vector(output, self._problem.n, "The value of `argmin`")
            if np.isfinite(y).all():
                return self._majorant.accept(point, self._problem.project(y))
            self._drop_argmin()
        if self._quadratic is not None:
            try:
                y = self._quadratic.step(point.x, point.gradient)
                step = self._majorant.accept(point, y)
                if step is None or self._is_quadratic(self._quadratic, point, step.x):
                    return step
            except Halt as halt:  # an unbounded QP is left to the inner solver, which follows it
                if halt.status not in (Status.SUBPROBLEM_FAILED, Status.NOT_FINITE):
                    raise
            self._quadratic = None
        return self._majorant.accept(point, self._majorant.minimise(point))

    def rescue(self, point: Linearised) -> Step | Outcome | None:
        if self._argmin is None:
            self._quadratic = None
            return self._majorant.rescue(point)
        # A fixed point of the user's oracle is critical, unless a plain gradient step refutes it.
        problem, x = self._problem, point.x
        step = self._descent.search(
            point, lambda t: problem.project(x - t * point.gradient), unit_step(point)
        )
        output = self._argmin(point.subgrad_h.copy())
        gap = float(np.abs(as_vector(output, problem.n, "The value of `argmin`") - x).max())
        ceiling = self._descent.rounding.clearly_below(point.fun)
        is_refuted = step is not None and step.value <= ceiling
        if gap <= _FIXED * math.sqrt(problem.tol) * size_of(x) and not is_refuted:
            iterate, evidence = Iterate(x, point.fun, gap), Evidence(np.zeros(problem.n))
            return Outcome(Status.CONVERGED, iterate, "critical", evidence=evidence)
        self._drop_argmin()
        return step if is_refuted else self._majorant.rescue(point)

    def _drop_argmin(self) -> None:
        self._argmin = None
        self._problem.ledger.note(_BAD_ARGMIN)

    def _is_quadratic(self, hessian: StepMetric, point: Linearised, y: Array) -> bool:
        """Whether the gradient of g has changed as predicted. A Huber term's may not have."""
        before, after = point.gradient + point.subgrad_h, self._problem.grad_g(y)
        change = hessian.times(y - point.x)
        error = np.abs(after - before - change).max()
        terms = np.abs(hessian.times(np.abs(y))).max() + np.abs(before).max()
        return bool(error <= _MISFIT * np.abs(change).max() + _ROUNDING * terms)


def _constant_hessian(problem: Problem) -> StepMetric | None:
    """The Hessian of g, if the subproblem looks like a QP."""
    objective, x = problem.objective, problem.x0
    if objective.hess_g is None or objective.smooth_g is False or problem.region is not None:
        return None
    probe = nearby(problem, x, problem.rng.standard_normal(problem.n), _PROBE * size_of(x))
    try:
        here, there = problem.hess_g(x), problem.hess_g(probe)
    except NotFinite:
        return None
    if isinstance(here, LinearOperator) or abs(here - there).max() > 0 or not is_affordable(here):
        return None
    hessian = StepMetric(problem, here)
    if hessian.is_definite and hessian.is_singular():
        # A proximal term keeps the majorant, and keeps rounding from driving x along the kernel.
        return StepMetric(problem, hessian.matrix + sparse.diags_array(_RIDGE * here.diagonal()))
    return hessian if hessian.is_definite or hessian.is_semidefinite() else None


_ACCEPTS = frozenset(Feature) - {Feature.NONCONVEX_SET, Feature.PENALTY}

_SHARED_DOC = """\
    The subproblem goes to `argmin` if that is given. Otherwise, if g is quadratic and has
    `hess_g`, it is solved as a quadratic program with one factorisation or a warm-started OSQP.
    Any other starts from the last solution, in `rcsn` while g is smooth and in `pbdc` once it
    has shown a kink.

    g and h should be convex. It takes bounds, linear constraints and convex sets; a nonsmooth g
    on a set that is not polyhedral needs `argmin`. The iterates are feasible. On success the
    point is critical, and Clarke stationary if g is smooth.

    With nonlinear constraints, which may be `DCFunction`s and which the start may violate, it is
    the convex-concave procedure. A bundle solves each subproblem under an exact penalty, so the
    options below are refused.

    Parameters
    ----------
    argmin : callable, optional
        ``argmin(w, *args)`` returns a minimiser of ``g(z) - w @ z`` over the constraints. At a
        kink of g, its fixed points are taken to be critical."""

DCA = Algorithm(
    name="dca",
    run=run_dca,
    options=DcaOptions,
    accepts=_ACCEPTS,
    needs="split",
    uses_hessian=True,
    doc=f"""Minimise ``g - h`` by the DC algorithm.

    Each iteration replaces h by a tangent and minimises the convex function that results [1]_.
    It is the field's baseline, and converges linearly at best.

{_SHARED_DOC}

    References
    ----------
    .. [1] Pham Dinh Tao and Le Thi Hoai An, "Convex analysis approach to d.c. programming:
           theory, algorithms and applications", Acta Mathematica Vietnamica 22(1), 1997.
    """,
)

BDCA = Algorithm(
    name="bdca",
    run=run_bdca,
    options=BdcaOptions,
    accepts=_ACCEPTS,
    needs="split",
    uses_hessian=True,
    doc=f"""Minimise ``g - h`` by the boosted DC algorithm.

    Each iteration takes the step of `dca` and then searches onward in the same direction [1]_,
    which often saves most of the iterations. At a kink of g the search may find nothing, and
    the step of `dca` stands.

{_SHARED_DOC}
    boost : "adaptive" or float, default "adaptive"
        The first trial lambda of the onward search. "adaptive" is the self-adaptive rule of
        [1]_: it doubles the trial while that keeps being accepted.
    shrink : float, default 0.3
        The factor beta by which the search shortens a rejected trial.
    decrease : float, optional
        The alpha of the search, which then demands a fall of ``alpha * lambda**2 * |d|**2``.
        The default demands a share of the step's own gain, and so does not depend on the unit
        of f.

    References
    ----------
    .. [1] F. J. Aragón Artacho and P. T. Vuong, "The boosted difference of convex functions
           algorithm for nonsmooth functions", SIAM Journal on Optimization 30(1), 2020.
    """,
)
