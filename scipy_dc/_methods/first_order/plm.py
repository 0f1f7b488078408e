"""The proximal linearized method with a proximal distance."""

from scipy_dc._core.algorithm import Algorithm, Feature, Run
from scipy_dc._core.line_search import Step
from scipy_dc._core.problem import Problem
from scipy_dc._methods.first_order.descent import Descent, Point
from scipy_dc._methods.first_order.geometry import (
    DISTANCE_DOC,
    DistanceOptions,
    Geometry,
    start_inside,
)
from scipy_dc._methods.first_order.interior import descend
from scipy_dc._methods.first_order.majorant import NEWTON, InnerSolver, Majorant, ProximalTerm
from scipy_dc._methods.first_order.spectral import unit_step

_GROWTH = 4.0


def run(problem: Problem, options: DistanceOptions) -> Run:
    geometry = Geometry(problem, options.distance)
    descent, distance = Descent(geometry.problem), geometry.distances[0]
    # Interior steps cost more than Newton's and converge linearly, so they are not pushed as far.
    interior = InnerSolver(lambda inner: descend(inner, geometry, geometry.built_in), 1e-2, 40)
    majorant = Majorant(descent, interior if geometry.is_interior else NEWTON, geometry)
    length = 0.0

    def advance(point: Point) -> Step | None:
        nonlocal length
        length = options.step or min(_GROWTH * length, 1e200) or unit_step(point)
        term = ProximalTerm(
            lambda z: distance.value(z, point.x) / length,
            lambda z: distance.gradient(z, point.x) / length,
        )
        return majorant.accept(point, majorant.minimise(point, term))

    patience = 20 if options.step else 4  # a small fixed lambda makes slow headway
    return descent.run(advance, patience, majorant.rescue)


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

    References
    ----------
    .. [1] J. X. Cruz Neto, J. O. Lopes, P. S. M. Santos and J. C. O. Souza, "An interior
           proximal linearized method for DC programming based on Bregman distance or
           second-order homogeneous kernels", Optimization 68(7), 2019.
    """,
)
