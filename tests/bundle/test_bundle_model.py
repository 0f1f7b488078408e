import numpy as np
import pytest
from scipy.optimize import minimize

from scipy_dc._core.objective import Objective
from scipy_dc._core.problem import Problem
from scipy_dc._methods.bundle.convexity import Convexity
from scipy_dc._methods.bundle.cuts import Cuts
from scipy_dc._methods.bundle.model import CuttingPlanes
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import Components, Secant
from scipy_dc.problems import academic


def test_the_step_minimises_the_nonconvex_model_globally():
    rng, f, other_winners = np.random.default_rng(0), academic(10, 3).fun, 0
    problem = Problem(
        np.zeros(3), Objective(f.g, f.grad_g, h=f.h, subgrad_h=f.subgrad_h, convex_split=True)
    )
    for _ in range(15):
        points = [Components(problem, x) for x in rng.standard_normal((6, 3))]
        for point in points:
            point.linearise(problem)
        model = CuttingPlanes(
            problem, BundleOptions(h_bundle_size=6), Convexity(problem), points[0]
        )
        for point in points[1:-1]:
            model.add_cuts(point, Secant(model.centre, point), with_h=True)
        model.move_to(points[-1], Secant(model.centre, points[-1]))
        minima = [convex_minimum(points, cut) for cut in points]
        proposal = model.minimise(1.0)
        reached = points[-1].f - proposal.decrease + 0.5 * proposal.step @ proposal.step
        assert reached == pytest.approx(min(minima), abs=1e-6)
        other_winners += min(minima) < minima[-1] - 1e-3
    assert other_winners > 3


def convex_minimum(points, cut):
    """Subproblem (25) around the last point, by SLSQP over the new point and an epigraph."""

    def objective(z):
        distance = z[:-1] - points[-1].x
        return z[-1] - cut.h - cut.slope_h @ (z[:-1] - cut.x) + 0.5 * distance @ distance

    def slacks(z):
        return [z[-1] - p.g - p.slope_g @ (z[:-1] - p.x) for p in points]

    constraint = {"type": "ineq", "fun": slacks}
    return minimize(objective, np.zeros(4), method="SLSQP", constraints=constraint, tol=1e-10).fun


def filled_bundle(weights):
    cuts = Cuts(4, 4)
    for slot, slope in enumerate(np.eye(4)):
        cuts.add(slope, slot, slot)
    cuts.use(np.array(weights))
    return cuts


def test_an_idle_cut_goes_first_but_never_the_current_one():
    assert filled_bundle([0, 0.5, 0, 0.5]).add(np.ones(4), 0, 0) == 2


def test_aggregation_keeps_the_aggregate_cut_within_reach():
    cuts = filled_bundle([0.25, 0.25, 0.125, 0.375])
    assert cuts.add(np.ones(4), 0, 0) == 2
    assert cuts.slopes[3].tolist() == [0, 0, 0.25, 0.75]
    assert cuts.errors[3] == 2.75
