"""Cones that are written as quadratic constraints, which have no multipliers at the apex."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import NonlinearConstraint, minimize

import pyomo_dc  # noqa: F401
from scipy_dc import auto

pytestmark = pytest.mark.usefixtures("engines_only")


@pytest.mark.parametrize("sign", [1, -1])
def test_shrinkage_by_squared_cones_has_its_closed_form(sign):
    points = np.random.default_rng(0).normal(size=(2, 200))
    result = minimize(
        lambda v: ((v[:400] - points.ravel()) ** 2).sum() / 2 + sign * v[400:].sum(),
        np.zeros(600),
        method=auto,
        bounds=[(None, None)] * 400 + [(0, None) if sign > 0 else (None, 0)] * 200,
        constraints=NonlinearConstraint(
            lambda v: v[400:] ** 2 - v[:200] ** 2 - v[200:400] ** 2, 0, np.inf
        ),
    )
    assert result.success and result.method == "clarabel"
    shrunk = points * np.maximum(1 - 1 / np.hypot(*points), 0)
    np.testing.assert_allclose(result.x[:400], shrunk.ravel(), atol=1e-4)


def test_rotated_cones_balls_and_paraboloids_have_the_duals_of_the_stated_rows():
    m = pyo.ConcreteModel()
    m.s, m.t = (pyo.Var(bounds=(0, None), initialize=1) for _ in range(2))
    m.x, m.y, m.z = (pyo.Var(initialize=1) for _ in range(3))
    m.rotated = pyo.Constraint(expr=m.s * m.t - (m.x - 1) ** 2 >= 4)
    m.ball = pyo.Constraint(expr=2 * m.y**2 <= 18)
    m.bowl = pyo.Constraint(expr=(m.x - 1) ** 2 + 5 <= 2 * m.z)
    m.cost = pyo.Objective(expr=m.s + 4 * m.t + m.y + m.z)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert "are cones" in pyo.SolverFactory("dcbundle").solve(m).solver.message
    assert [v.value for v in (m.s, m.t, m.y, m.z)] == pytest.approx([4, 1, -3, 2.5], abs=1e-4)
    duals = [m.dual[row] for row in (m.rotated, m.ball, m.bowl)]
    assert duals == pytest.approx([1, -1 / 12, -0.5], abs=1e-4)


def test_a_side_that_may_change_sign_is_no_cone():
    """The nearest point lies on the lower nappe."""
    rows = NonlinearConstraint(lambda v: v[0] ** 2 - v[1] ** 2, -np.inf, 0)
    result = minimize(
        lambda v: (v[0] - 3) ** 2 + (v[1] + 1) ** 2, [1.0, -2.0], method=auto, constraints=rows
    )
    assert result.success
    np.testing.assert_allclose(result.x, [2, -2], atol=1e-6)
