"""`rcsn` and `projected_newton` as the front end sees them."""

from scipy_dc._core.algorithm import Algorithm, Feature, Run
from scipy_dc._core.options import refuse_changed
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._methods.newton.envelope import EnvelopeStepper
from scipy_dc._methods.newton.iteration import iterate
from scipy_dc._methods.newton.options import (
    EnvelopeOptions,
    PublishedEnvelopeOptions,
    PublishedRcsnOptions,
    RcsnOptions,
)
from scipy_dc._methods.newton.proximal import ProximalStepper
from scipy_dc._methods.newton.published import PublishedStepper
from scipy_dc._methods.newton.term import with_convex_penalty
from scipy_dc._methods.newton.unconstrained import NewtonStepper

_TERMS = frozenset(
    {Feature.BOUNDS, Feature.LINEAR, Feature.CONVEX_SET, Feature.NONCONVEX_SET, Feature.PENALTY}
)

_SHARED_OPTIONS = """\
first_step, min_step, growth : float, default 1, 1e-8 and 2
    The first trial step, the least one (t_min) and its factor of growth (gamma).
shrink, decrease : float, default 0.3 and 1e-4
    The backtracking factor (beta) and the share of the slope that a step must gain (sigma).
memory : int, optional
    The number of secant pairs; 0 leaves a Hessian uncorrected. The default is 10, or 100 for
    an unconstrained problem of up to 100 variables with a Hessian.
linear_solver : {"auto", "direct", "cg"}
    "auto" factorises a dense or sparse Hessian, unless the factor could take far more
    memory than the matrix; then, and for products, it uses truncated conjugate gradients.
escape_saddles : bool, default True
    Look for negative curvature before stopping, and follow it.
"""

_RCSN_NOTES = """
Notes
-----
``published=True`` runs Algorithms 1 and 3, which need a Hessian and take no constraints. The
defaults are then those of Experiment 1: "decreasing", "adaptive", and 0.2 for `shrink` and
`decrease`. `regularization` (rho_k) and `step` (the trial tau_k) may also be a number, a list or a
function of k. `memory`, `linear_solver` and `escape_saddles` are refused.
"""

_PROJECTED_NOTES = """
Notes
-----
``published=True`` runs Algorithms 2 and 3 from `x0` itself, which may lie outside the set. They
need a Hessian and take no penalty. The defaults are then those of Experiment 2: "adaptive",
0.2 for `shrink` and `decrease`, 4 for `growth` and 1e-6 for `min_step`. `step` may also be a
number, a list or a function of k. `direction`, `memory`, `linear_solver` and `escape_saddles` are
refused.
"""

_REFERENCE = """
References
----------
.. [1] F. J. Aragón-Artacho, B. S. Mordukhovich and P. Pérez-Aros, "Coderivative-Based
   Semi-Newton Method in Nonsmooth Difference Programming", 2023.
"""

_RCSN_DOC = """\
Minimise ``g - h`` by the regularised semi-Newton method, Algorithm 1 of [1]_.

g must have a Lipschitz gradient and may be nonconvex. h may be nonsmooth; it must be convex,
or at least prox-regular. The Hessian of g may be dense, sparse, a ``LinearOperator``, `hessp`
or a ``HessianUpdateStrategy``; with none, limited-memory BFGS stands in. Bounds, linear
constraints, sets and a penalty are taken, and only feasible points are evaluated.

Every accumulation point is stationary. The rate is quadratic where g is strongly convex with a
Lipschitz Hessian and h is polyhedral. Before it stops, the method tries subgradients of h from
nearby points, so it leaves points that are critical but not stationary.

Parameters
----------
regularization : {"auto", "decreasing", "gradient"} or float
    The multiple rho of the identity that is added to the Hessian. "auto" adapts it to the
    line search, and corrects the Hessian by secants where h is curved. The others are the
    rules of [1]_, with no such correction: ``|w_0| / 10**(k // 50) + zeta``,
    ``c |w_k| + zeta``, and a constant. Each is raised where the direction would not descend.
gradient_weight, min_curvature : float, default 5 and 1e-8
    The constants c and zeta of those rules.
step : {"auto", "adaptive", "constant"}
    The trial step of each line search. "adaptive" is Algorithm 3 of [1]_. "auto" applies it
    while steps fall short, and otherwise tries the Newton step itself.
"""

_PROJECTED_DOC = """\
Minimise a smooth function over a closed set or plus a penalty, Algorithm 2 of [1]_.

It descends on the forward-backward envelope, so it needs only a projection or a proximal map;
neither the set nor the penalty need be convex. The function must have a Lipschitz gradient
also outside the set, where it is evaluated. The Hessian may have any form that `rcsn` takes,
or be missing. For an objective with a part h, use `rcsn`.

Every iterate that is reported is feasible, and every accumulation point is stationary.

Parameters
----------
direction : {"semismooth", "projected"}
    "semismooth" is the Newton direction from the generalized Jacobian of the projection or
    proximal map, and converges superlinearly. A user's own map is differenced. "projected" is
    the direction of [1]_, whose matrix ``Hessian + I / lambda`` ignores the set: it is
    factorised once for a quadratic, needs a Hessian, and converges linearly.
envelope_step : float, optional
    The largest parameter lambda of the envelope. It is shortened by backtracking wherever
    it is not below the inverse Lipschitz constant, so that constant need not be known.
step : {"auto", "adaptive", "constant"}
    The trial step along the "projected" direction. "auto" and "adaptive" are Algorithm 3.
"""


def _rcsn(problem: Problem, options: RcsnOptions) -> Run:
    if problem.feasible_set is None and problem.penalty is None:
        return iterate(NewtonStepper(problem, options))
    return iterate(ProximalStepper(with_convex_penalty(problem), options))


def _projected_newton(problem: Problem, options: EnvelopeOptions) -> Run:
    if problem.feasible_set is None and problem.penalty is None:
        problem = problem.derive(polyhedron=Polyhedron.whole_space(problem.n))
    return iterate(EnvelopeStepper(problem, options))


def _published_rcsn(problem: Problem, options: PublishedRcsnOptions) -> Run:
    _check_published(problem, options)
    whole = RcsnOptions(**vars(options), memory=0, escape_saddles=False)
    return iterate(PublishedStepper(problem, whole))


def _published_projected_newton(problem: Problem, options: PublishedEnvelopeOptions) -> Run:
    _check_published(problem, options)
    whole = EnvelopeOptions(**vars(options), direction="projected", escape_saddles=False)
    return _projected_newton(problem, whole)


def _check_published(
    problem: Problem, options: PublishedRcsnOptions | PublishedEnvelopeOptions
) -> None:
    objective = problem.objective
    if objective.hess_update is not None or not (objective.hess_g or objective.hessp_g):
        raise ValueError("`published=True` needs the Hessian: pass `hess_g`, `hess` or `hessp`.")
    if options.step != "adaptive":
        unused = ["min_step", "growth"] + ["first_step"] * (options.step != "constant")
        refuse_changed(options, unused, "with this `step`")


RCSN = Algorithm(
    name="rcsn",
    run=_rcsn,
    doc=_RCSN_DOC + _SHARED_OPTIONS + _RCSN_NOTES + _REFERENCE,
    accepts=_TERMS | {Feature.CONCAVE_PART},
    needs="smooth",
    options=RcsnOptions,
    uses_hessian=True,
).with_published(
    run=_published_rcsn, options=PublishedRcsnOptions, accepts=frozenset({Feature.CONCAVE_PART})
)

PROJECTED_NEWTON = Algorithm(
    name="projected_newton",
    run=_projected_newton,
    doc=_PROJECTED_DOC + _SHARED_OPTIONS + _PROJECTED_NOTES + _REFERENCE,
    accepts=_TERMS,
    needs="smooth",
    options=EnvelopeOptions,
    uses_hessian=True,
    evaluates_outside=True,
).with_published(
    run=_published_projected_newton,
    options=PublishedEnvelopeOptions,
    accepts=_TERMS - {Feature.PENALTY},
    start=lambda problem, _: problem.x0,
)
