"""`dbdc` and `pbdc` as the front end sees them."""

import math

from scipy_dc._core.algorithm import Algorithm, Feature, Run
from scipy_dc._core.problem import Problem
from scipy_dc._methods.bundle.adaptive import AdaptiveRun
from scipy_dc._methods.bundle.constrained.method import Tangents, minimise
from scipy_dc._methods.bundle.convexity import Convexity
from scipy_dc._methods.bundle.options import BundleOptions, PublishedBundleOptions
from scipy_dc._methods.bundle.published import run_published
from scipy_dc._methods.costs import bundle_cost
from scipy_dc._methods.search.random_starts import feasible_starts, random_starts

_SHARED_OPTIONS = """
Parameters
----------
bundle_size : int, optional
    The most cuts of g that are kept (the size of B1), at least 4. Idle cuts go first, then
    active ones are aggregated. By default ``2 n + 10``, but at most ``max(1e6 / n, 30)``, so
    that memory is linear in n. Where more kinks meet than it holds, convergence is slow and
    may stall short of the test (status 4).
h_bundle_size : int, default 3
    The most cuts of h that are kept (J_max). Each adds a convex subproblem to a step.
initial_step : float, optional
    The first proximity parameter (t). By default the first step has length 1.
descent_fraction : float, default 0.1
    The share of the predicted decrease that a step must achieve (m_2).
proximity : float, default 1e-4
    The radius (epsilon) of the stationarity test, relative to ``max(1, max(abs(x)))``. The
    test starts at a hundredth of `proximity`, and widens only where rounding requires it.
    Lower it if f has features on a finer scale.
qp_solver : {"auto", "osqp"}, default "auto"
    "auto" is the exact active-set kernel. The kernel also takes bounds and linear
    constraints while n times their number is at most 4e6. OSQP takes larger ones, and any
    subproblem on which the kernel fails."""

_DBDC = f"""\
The double bundle method: minimise ``g - h`` to a Clarke stationary point.

It needs the value and one subgradient of each component; both may be nonsmooth. It evaluates f
only where bounds and linear constraints hold (finite differences keep to the bounds alone).
Each step minimises a nonconvex cutting-plane model globally. Where f proves to be smooth,
limited-memory BFGS steps take over.

Nonlinear constraints may have kinks, or be `DCFunction`s, and the start may violate them. Each
gets cuts of its own, under an exact penalty. Every h then has one cut, so `h_bundle_size` is
refused, and with an h the claim is ``"critical"``.

Success with ``stationarity="clarke"`` means that gradients of f, sampled within `proximity`
of x, have a convex combination that is shorter than `tol` (delta, by default 1e-6) times the
slope of f nearby, after adding the normals of the constraints there. Such a point is usually,
but not always, a local minimiser. If that test cannot decide and the test of `pbdc` passes,
the result says ``"critical"``.

A function with no convex split is minimised as a whole, with cuts that are shifted down by
their distance. If a declared split shows a clearly negative linearisation error, the method
warns once and goes on in that way.

Unless `local` is set, a problem that is declared or seen to be nonconvex then gets descents from
random points, about as far from x as the start. Without nonlinear constraints they are brief, and
for up to 30 variables. If one gets lower, the solve goes on from there.
{_SHARED_OPTIONS}
enlargement, far_decrease, null_decrease, increase, test_fraction : float
    With ``published=True`` only: the paper's epsilon_1, r, c, R and m_1.

Notes
-----
``published=True`` runs Algorithms 1 to 3, which take no constraints, with the defaults of
Section 6. `tol` (delta) and `proximity` (epsilon) are then absolute. The first t is t_max unless
`initial_step` is given. It carries over, doubles after a main iteration that has not shrunk it, and
is t_max again after Algorithm 1.

References
----------
.. [1] K. Joki, A. M. Bagirov, N. Karmitsa, M. M. Mäkelä and S. Taheri, "Double bundle method
   for nonsmooth DC optimization", TUCS Technical Report 1173, 2017.
"""

_PBDC = f"""\
The proximal bundle method for DC functions: minimise ``g - h`` to a critical point.

It is `dbdc` without the test of Clarke stationarity and without the probes, so it takes the
same problems and fewer evaluations. It is the better choice for a convex problem, where every
critical point is a minimiser.

Success with ``stationarity="critical"`` means that a subgradient of h at x is within `tol`
(delta, by default 1e-6) times the slope of f nearby of an e-subgradient of g, for a small e
and after adding the normals of the constraints. At a kink of h, f may still fall from there.
Without a convex split the cuts prove nothing, and the test of `dbdc` is run instead.
{_SHARED_OPTIONS}

References
----------
.. [1] K. Joki, A. M. Bagirov, N. Karmitsa and M. M. Mäkelä, "A proximal bundle method for
   nonsmooth DC optimization utilizing nonconvex cutting planes", J. Global Optim. 68, 2017.
"""

_ACCEPTS = frozenset({Feature.BOUNDS, Feature.LINEAR, Feature.NONLINEAR, Feature.CONCAVE_PART})


def _dbdc(problem: Problem, options: BundleOptions) -> Run:
    if problem.nonlinear is not None:
        return minimise(problem, options, Tangents.EACH_STEP, nudges=True)
    return AdaptiveRun(problem, options, Convexity(problem)).reach_clarke_point()


def _pbdc(problem: Problem, options: BundleOptions) -> Run:
    if problem.nonlinear is not None:
        return minimise(problem, options, Tangents.EACH_STEP, nudges=False)
    return AdaptiveRun(problem, options, Convexity(problem)).reach_critical_point()


DBDC = Algorithm(
    "dbdc",
    _dbdc,
    _DBDC,
    _ACCEPTS,
    "split",
    BundleOptions,
    tol=1e-6,
    cost=bundle_cost,
    search=random_starts,
).with_published(
    run=run_published,
    options=PublishedBundleOptions,
    accepts=frozenset({Feature.CONCAVE_PART}),
    tol=math.nan,  # the paper's depends on n
)
PBDC = Algorithm(
    "pbdc",
    _pbdc,
    _PBDC,
    _ACCEPTS,
    "split",
    BundleOptions,
    tol=1e-6,
    cost=bundle_cost,
    search=feasible_starts,
)
