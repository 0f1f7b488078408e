"""`mcd` and `qrmcd` as the front end sees them."""

from scipy_dc._core.algorithm import Algorithm, Feature, Run
from scipy_dc._core.problem import Problem
from scipy_dc._methods.codifferential.descent import descend
from scipy_dc._methods.codifferential.options import (
    McdOptions,
    PublishedMcdOptions,
    PublishedQrmcdOptions,
    QrmcdOptions,
)
from scipy_dc._methods.codifferential.published import run_published
from scipy_dc._methods.codifferential.sources import source_of
from scipy_dc._methods.codifferential.start import usable_start
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.costs import model_cost
from scipy_dc._methods.search.model_starts import model_starts
from scipy_dc._typing import Array

_SHARED_OPTIONS = """
    Parameters
    ----------
    codifferential : callable, optional
        ``codifferential(x, *args)`` returns ``(hypo, hyper)``, to be used in place of tracing.
        Each is an array with one row ``(offset, slope...)`` per vertex, a list of such arrays
        that stands for their Minkowski sum, or None for zero.
    hypo_cutoff : float, default inf
        nu: pieces more than this below their maximum are dropped.
    hyper_cutoff : float, optional
        mu: each iteration also searches along the vertices of the hyperdifferential with an
        offset up to this. A large value can jump over local minima. By default other vertices
        are tried only at a stationary point: the active ones and, unless `local` is set, the
        next best.
    max_vertices : int, optional
        The most vertices that are tried at one point, best first. The default is 32, and falls to
        2 as the problem grows.
    step_rule : {"armijo", "interval"}, default "armijo"
        Backtrack, or minimise over the interval up to `max_step`. The other vertices, whose
        directions need not descend, always get the second rule.
    max_step : float, default 4
        alpha_*: the end of that interval, as a multiple of the direction.
    qp_solver : {"auto", "osqp"}, default "auto"
        "auto" solves small subproblems by an exact active-set method and large ones by an
        interior-point method. It turns to OSQP if those fail.
    decrease, shrink : float, default 0.1 and 0.5
        With ``published=True`` and ``step_rule="armijo"`` only: sigma and gamma of rule (22)."""

_REFERENCE = """

    Notes
    -----
    ``published=True`` runs the paper's scheme, which has no metric and no nonlinear constraints.
    `step_rule` is then "interval" by default and `hyper_cutoff` infinite, and both cutoffs may be
    lists or functions of the iteration.

    References
    ----------
    .. [1] M. V. Dolgopolik, "A convergence analysis of the method of codifferential descent".
    """

_MCD_DOC = """The method of codifferential descent, for kinks nested in smooth functions.

    Its direction is the point of least norm in the hypodifferential plus a vertex of the
    hyperdifferential. It takes no constraints and converges linearly at best; `qrmcd` is faster.
    It reports "directional" if every active vertex passed the test, and "critical" otherwise.
"""

_QRMCD_DOC = """Quadratically regularised codifferential descent, with constraints of any kind.

    It linearises the smooth parts of the traced functions and keeps their kinks, so each step is
    one QP. Bounds, linear constraints and a convex set hold at every iterate. Nonlinear
    constraints enter through an exact penalty whose parameter is steered, from any start. Before
    it reports success it probes across kinks and along negative curvature. It reports
    "directional" if every active vertex passed the test, and "critical" otherwise.

    Unless `local` is set, a minimiser with up to 300 variables where the Lagrangian has negative
    curvature also gets short descents from the far ends of three edges of its active set.

    Functions that cannot be traced are used through their gradients: the objective may then still
    have kinks, but kinks in such constraints need `dbdc` or `auto`.
"""

_QRMCD_OPTIONS = """
    metric : {"auto", "bfgs", "identity"}, default "auto"
        The quadratic term, always with adaptive damping. "auto" is the Hessian of the Lagrangian,
        made convex, where the graph gives it, and else "bfgs". "identity" is the damping alone.
    regularization : {"quadratic", "primal"}, default "quadratic"
        "primal" bounds the step by an adaptive box instead (Remark 14), and takes no `metric`."""


def _run(problem: Problem, options: McdOptions) -> Run:
    return descend(State(problem, options))


def _start(problem: Problem, options: McdOptions) -> Array:
    return usable_start(problem, source_of(problem, options.codifferential))


MCD = Algorithm(
    "mcd",
    _run,
    _MCD_DOC + _SHARED_OPTIONS + _REFERENCE,
    frozenset({Feature.CONCAVE_PART}),
    needs="graph",
    options=McdOptions,
    start=_start,
    search=model_starts,
    cost=model_cost,
).with_published(run=run_published, options=PublishedMcdOptions)
QRMCD = Algorithm(
    "qrmcd",
    _run,
    _QRMCD_DOC + _SHARED_OPTIONS + _QRMCD_OPTIONS + _REFERENCE,
    frozenset(Feature) - {Feature.NONCONVEX_SET, Feature.PENALTY},
    needs="graph",
    options=QrmcdOptions,
    maxiter=lambda n: 3000 + 10 * n,
    start=_start,
    search=model_starts,
    cost=model_cost,
).with_published(
    run=run_published,
    options=PublishedQrmcdOptions,
    accepts=frozenset(Feature) - {Feature.NONCONVEX_SET, Feature.PENALTY, Feature.NONLINEAR},
)
