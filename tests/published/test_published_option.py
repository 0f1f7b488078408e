"""What `published=True` takes, refuses and claims."""

import numpy as np
import pyomo.environ as pyo
import pytest
from published_cases import KINKED, X0, slope
from scipy.optimize import minimize

import pyomo_dc  # noqa: F401
import scipy_dc

PUBLISHED = {"published": True}


@pytest.mark.parametrize(
    "name", ["rcsn", "bssm", "dbdc", "mcd", "qrmcd", "interior_subgradient", "plm"]
)
def test_a_whole_run_ends_at_a_stationary_point(name):
    result = minimize(KINKED, X0, method=getattr(scipy_dc, name), options=PUBLISHED)
    assert result.success
    assert np.abs(slope(KINKED, result.x)).max() < 1e-4


def test_no_probe_follows_the_papers_stopping_rule():
    f = scipy_dc.DCFunction(
        lambda x: x @ x / 2, lambda x: x, lambda x: np.eye(1), lambda x: abs(x[0]), np.sign
    )
    result = minimize(f, [0.0], method=scipy_dc.bssm, options=PUBLISHED)
    assert (result.x, result.stationarity) == ([0.0], "clarke")
    assert abs(minimize(f, [0.0], method=scipy_dc.bssm).x) == pytest.approx([1.0])


def test_a_list_that_runs_out_ends_the_solve():
    result = minimize(KINKED, X0, method=scipy_dc.bssm, options={**PUBLISHED, "step": [0.1, 0.1]})
    assert (result.nit, result.status) == (2, 1)
    assert "only 2 terms" in result.message


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("auto", PUBLISHED, "no `published` form"),
        ("qrmcd", {**PUBLISHED, "metric": "bfgs"}, "`metric` of `qrmcd` is not in the paper"),
        ("dbdc", {"enlargement": 1e-3}, "`enlargement` of `dbdc` needs `published=True`"),
        ("mcd", {**PUBLISHED, "shrink": 0.3}, "`shrink` needs step_rule"),
        ("bssm", {**PUBLISHED, "step": lambda k: -1.0}, "Each term of option `step`"),
        ("bssm", {**PUBLISHED, "x_scale": 2.0}, "x_scale"),
    ],
)
def test_what_a_form_cannot_use_is_refused(name, options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(KINKED, X0, method=getattr(scipy_dc, name), options=options)


def test_constraints_that_the_paper_lacks_are_refused():
    with pytest.raises(ValueError, match="`dbdc` as published"):
        minimize(KINKED, X0, method=scipy_dc.dbdc, bounds=[(0, 1)] * 3, options=PUBLISHED)


def test_through_pyomo():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], initialize={0: 2.0, 1: 3.0})
    model.f = pyo.Objective(expr=model.x[0] ** 2 + 5 * model.x[1] ** 2)
    options = {**PUBLISHED, "method": "mcd", "maxiter": 1}
    pyo.SolverFactory("dcbundle").solve(model, options=options)
    assert [model.x[0].value, model.x[1].value] == pytest.approx([1.594, -0.043], abs=5e-4)
