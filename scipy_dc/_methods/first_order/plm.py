"""The proximal linearized method with a proximal distance."""

from scipy_dc._core.algorithm import Algorithm, Feature, Run
from scipy_dc._core.line_search import Step
from scipy_dc._core.problem import Problem
from scipy_dc._methods.first_order.descent import Descent, Linearised
from scipy_dc._methods.first_order.geometry import (
    DISTANCE_DOC,
    DistanceOptions,
    Geometry,
    PublishedDistanceOptions,
    start_inside,
)
from scipy_dc._methods.first_order.interior import descend
from scipy_dc._methods.first_order.majorant import NEWTON, InnerSolver, Majorant, ProximalTerm
from scipy_dc._methods.first_order.spectral import unit_step

_GROWTH, _LONGEST = 4.0, 1e200  # of our lambda
_PATIENCE, _FIXED_PATIENCE = 4, 20  # a small fixed lambda makes slow headway
_EXACT_TOL, _EXACT_STEPS = 1e-10, 2000  # the published method solves each subproblem in full
_PAPERS_STEP = 0.01  # in the experiments of Ferreira, Santos and Souza


def run(problem: Problem, options: DistanceOptions) -> Run:
    geometry = Geometry(problem, options.distance)
    descent, length = Descent(geometry.problem), 0.0
    majorant = Majorant(descent, _inner_solver(geometry), geometry)

    def advance(point: Linearised) -> Step | None:
        nonlocal length
        length = options.step or min(_GROWTH * length, _LONGEST) or unit_step(point)
        return majorant.accept(point, majorant.minimise(point, _term(geometry, point, length)))

    return descent.run(advance, _FIXED_PATIENCE if options.step else _PATIENCE, majorant.rescue)


def run_published(problem: Problem, options: PublishedDistanceOptions) -> Run:
    geometry = Geometry(problem, options.distance)
    descent = Descent(geometry.problem, escapes=False)
    exact = _inner_solver(geometry)._replace(tol=_EXACT_TOL, maxiter=_EXACT_STEPS)
    majorant = Majorant(descent, exact, geometry)

    def advance(point: Linearised) -> Step | None:
        length = _PAPERS_STEP if options.step is None else options.step(descent.count)
        y = majorant.minimise(point, _term(geometry, point, length))
        return descent.step_to(point, y, length)

    return descent.run(advance, _FIXED_PATIENCE)


def _inner_solver(geometry: Geometry) -> InnerSolver:
    if not geometry.is_interior:
        return NEWTON
    # Interior steps cost more than Newton's and converge linearly, so they are not pushed as far.
    return InnerSolver(
        lambda inner: descend(inner, geometry, geometry.built_in), tol=1e-2, maxiter=40
    )


def _term(geometry: Geometry, point: Linearised, length: float) -> ProximalTerm:
    """``d(z, x) / lambda``."""
    distance = geometry.distances[0]
    return ProximalTerm(
        lambda z: distance.value(z, point.x) / length,
        lambda z: distance.gradient(z, point.x) / length,
    )


PLM = Algorithm(
    name="plm",
    run=run,
    options=DistanceOptions,
    accepts=frozenset({Feature.CONCAVE_PART, Feature.BOUNDS, Feature.LINEAR, Feature.CONVEX_SET}),
    needs="split",
    start=start_inside,
    doc=f"""Minimise ``g - h`` by the proximal linearized method.

    Each iteration minimises ``g(z) - subgrad_h @ z + d(z, x) / lambda`` over z, where the
    proximal distance d keeps z strictly inside the constraints [1]_. The subproblem starts from
    the last solution, in `interior_subgradient` or `rcsn` while g is smooth and in `pbdc` once
    it has shown a kink. Choose it for a nonsmooth g that is undefined on the boundary.

    g and h should be convex. It takes bounds, linear constraints and, with the Euclidean
    distance and a smooth g, convex sets. On success the point is critical, and Clarke
    stationary if g is smooth.

    Parameters
    ----------
    {DISTANCE_DOC}
    step : float, optional
        A fixed lambda. By default it starts from the scale of the first gradient and grows
        fourfold in each iteration, so the steps approach those of `dca`.

    Notes
    -----
    ``published=True`` solves each subproblem in full, and takes no other step. `step` (lambda_k)
    is then a number, a list or a function of k, by default 0.01.

    References
    ----------
    .. [1] J. X. Cruz Neto, J. O. Lopes, P. S. M. Santos and J. C. O. Souza, "An interior
           proximal linearized method for DC programming based on Bregman distance or
           second-order homogeneous kernels", Optimization 68(7), 2019.
    """,
).with_published(run=run_published, options=PublishedDistanceOptions)
