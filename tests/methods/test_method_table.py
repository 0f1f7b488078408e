"""Every method against every kind of objective and constraint."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from method_cases import (
    CONSTRAINTS,
    OBJECTIVES,
    SCOPES,
    STATIONARY,
    is_promised,
    is_refused,
    make_case,
)
from scipy.optimize import LinearConstraint, minimize

import scipy_dc
from scipy_dc._methods import ALGORITHMS

CELLS = list(itertools.product(SCOPES, OBJECTIVES, CONSTRAINTS))
MANUAL = Path(__file__).parents[2] / "docs" / "methods.md"


def test_the_table_has_every_method():
    assert set(SCOPES) == set(ALGORITHMS)


@pytest.mark.parametrize(
    ("method", "objective", "constraint"), [cell for cell in CELLS if not is_refused(*cell)]
)
def test_accepted(method, objective, constraint):
    case, promised = make_case(objective, constraint), is_promised(method, objective, constraint)
    result = case.solve(method, **({} if promised else {"maxfev": 200}))
    assert result.fun == pytest.approx(case.value(result.x), abs=1e-9)
    assert case.violation(result.x) <= 1e-6
    assert result.success or not promised, result.message
    assert result.success == (result.stationarity is not None)
    if result.success:
        assert case.residual(result.x, result.stationarity) <= STATIONARY


@pytest.mark.parametrize(
    ("method", "objective", "constraint"), [cell for cell in CELLS if is_refused(*cell)]
)
def test_refused_with_the_name_of_a_method_that_can(method, objective, constraint):
    with pytest.raises(ValueError, match=f"`{method}` cannot take") as refusal:
        make_case(objective, constraint).solve(method)
    advised = re.findall(r"`(\w+)`", str(refusal.value))[1:]
    assert advised
    assert not any(is_refused(other, objective, constraint) for other in advised)


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_check_rejects_points_that_are_not_stationary(objective, constraint):
    case = make_case(objective, constraint)
    assert case.residual(np.array([0.1, 0.2, 0.0, 0.1])) > 100 * STATIONARY


@pytest.mark.parametrize(
    "method", [name for name in SCOPES if "linear" in SCOPES[name].constraints]
)
def test_an_empty_polyhedron_is_infeasible_and_gives_no_point(method):
    result = minimize(
        lambda x: x @ x,
        [1.0, 1.0],
        jac=lambda x: 2 * x,
        method=getattr(scipy_dc, method),
        bounds=[(0, None)] * 2,
        constraints=LinearConstraint([1, 1], ub=-1e-3),
    )
    assert (result.status, result.success) == (5, False)
    assert np.isnan(result.x).all()


def read_table(columns):
    """The manual's table with these columns, as the set of those marked "yes" for each method."""
    lines = MANUAL.read_text().splitlines()
    first = lines.index("| Method | " + " | ".join(columns) + " |")
    rows = itertools.takewhile(bool, lines[first + 2 :])
    cells = [[cell.strip(" `") for cell in row.strip("|").split("|")] for row in rows]
    return {
        method: {name for name, mark in zip(columns, marks, strict=True) if mark.startswith("yes")}
        for method, *marks in cells
    }


def test_the_manual_agrees():
    objectives, constraints = read_table(OBJECTIVES), read_table(CONSTRAINTS)
    assert {method: (objectives[method], constraints[method]) for method in objectives} == SCOPES
