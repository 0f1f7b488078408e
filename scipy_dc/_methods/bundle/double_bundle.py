"""Algorithm 2: main iterations, and the test of each point at which they find no descent."""

from collections.abc import Callable, Generator

from scipy_dc._core.algorithm import Evidence, Iterate, Outcome, Run
from scipy_dc._core.status import Status
from scipy_dc._methods.bundle.clarke import Explorer, clarke_test
from scipy_dc._methods.bundle.main_iteration import Proximity, main_iteration
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import norm


def double_bundle(
    rules: Proximity, explorer: Callable[[], Explorer], hull_options: BundleOptions
) -> Run:
    while True:
        # Steps 1 and 2. The model updates both bundles as its centre moves.
        yield from serious_steps(rules)
        # Step 3 of the main iteration.
        result = clarke_test(rules.problem, hull_options, rules.model.centre, explorer())
        if result.better is None:
            break
        rules.jump_to(result.better)
        yield centre_of(rules, norm(result.shortest))
    point = centre_of(rules, norm(result.shortest))
    if not result.is_stationary:
        return Outcome(Status.STALLED, point)
    evidence = Evidence(result.shortest, knows_kinks=True)
    return Outcome(Status.CONVERGED, point, "clarke", evidence=evidence)


def serious_steps(rules: Proximity) -> Generator[Iterate, None, None]:
    while main_iteration(rules):
        yield centre_of(rules, rules.residual)


def centre_of(rules: Proximity, residual: float) -> Iterate:
    centre = rules.model.centre
    return Iterate(centre.x, centre.f, residual, jac=centre.gradient)
