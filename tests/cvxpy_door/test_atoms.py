"""Every atom of the installed CVXPY is either translated faithfully or refused by name."""

import importlib
import inspect
import pkgutil
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from atom_cases import CASES, CENTRES, variables
from cvxpy.atoms.atom import Atom
from scipy.optimize import Bounds, minimize

import cvxpy_dc  # noqa: F401
from cvxpy_dc._translate import constraints
from cvxpy_dc._translate.atoms import REFUSALS, RULES
from cvxpy_dc._translate.tree import dense

# Base classes, and what only CVXPY's own reductions make.
INTERNAL = {"Wrap", "LogicExpression", "_NaryLogicExpression", "SymbolicQuadForm", "SvecPSD"}
REACH = 0.15  # of SLSQP from the centres, which keeps it within the domains


def concrete_classes(base):
    for module in pkgutil.walk_packages(cp.atoms.__path__, "cvxpy.atoms."):
        importlib.import_module(module.name)
    found, stack = set(), [base]
    while stack:
        stack += (kind := stack.pop()).__subclasses__()
        if kind.__module__.startswith("cvxpy.") and not inspect.isabstract(kind):
            found.add(kind.__name__)
    return found - INTERNAL


def built(name):
    expression = CASES[name](variables())
    return expression, [(v, CENTRES[v.name()]) for v in expression.variables()]


def weights_for(expression):
    return np.random.default_rng(1).uniform(0.5, 1.5, expression.shape)


def test_every_atom_has_a_case_or_is_refused():
    used = {kind.__name__ for name in CASES for kind in built(name)[0].atoms()}
    assert concrete_classes(Atom) == (used & RULES.keys()) | REFUSALS.keys()


def test_every_constraint_has_a_form_or_is_refused():
    assert concrete_classes(cp.Constraint) == {*constraints.FORMS, *constraints.REFUSALS}


def test_the_manual_lists_what_is_refused():
    page = (Path(__file__).parents[2] / "docs" / "cvxpy.md").read_text("utf-8")
    names = [*REFUSALS, *constraints.REFUSALS]
    assert [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.parametrize("use", ["hurts", "helps", "either"])
@pytest.mark.parametrize("name", CASES)
def test_the_value_agrees(name, use):
    """The variables are held by equations and start elsewhere, so any factors must be found."""
    expression, centres = built(name)
    for variable, centre in centres:
        variable.value = centre
    expected = np.vdot(weights_for(expression), dense(expression.value))
    for variable, centre in centres:
        variable.value = 0.9 * centre + 0.01
    total = cp.sum(cp.multiply(weights_for(expression), expression))
    value, held = cp.Variable(), [variable == centre for variable, centre in centres]
    objective, link = {
        "hurts": (cp.Minimize(value), total <= value),
        "helps": (cp.Maximize(value), total >= value),
        "either": (cp.Minimize(0), total == value),
    }[use]
    problem = cp.Problem(objective, [link, *held])
    problem.solve(method="dcbundle", local=True)
    assert problem.status == cp.OPTIMAL
    assert value.value == pytest.approx(expected, abs=1e-6)


def pulled(name):
    """The atom against a pull to the centre, with an equation and an inequality that bind."""
    expression, centres = built(name)
    total = cp.sum(cp.multiply(weights_for(expression), expression))
    total = -total if total.is_concave() else total
    pull = sum(cp.sum_squares(variable - centre) for variable, centre in centres)
    first, centre = centres[0]
    stated = [cp.sum(first) == centre.sum()]
    if first.size > 1:
        stated.append(cp.vec(first, "F")[0] >= centre.flat[0] + 0.1)
    return cp.Problem(cp.Minimize(total + (4 if total.is_convex() else 400) * pull), stated)


CONVEX = [name for name in CASES if pulled(name).is_dcp()]


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_problem_reaches_cvxpys_optimum_and_duals(name):
    ours, theirs = pulled(name), pulled(name)
    with warnings.catch_warnings(action="ignore"):
        theirs.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    ours.solve(method="dcbundle")
    assert ours.status == cp.OPTIMAL
    assert ours.value == pytest.approx(theirs.value, rel=1e-6, abs=1e-6)
    assert ours.solver_stats.extra_stats.fun == pytest.approx(theirs.value, rel=1e-6, abs=1e-6)
    for mine, other in zip(ours.variables(), theirs.variables(), strict=True):
        np.testing.assert_allclose(mine.value, other.value, atol=1e-4)
    for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
        np.testing.assert_allclose(mine.dual_value, other.dual_value, rtol=1e-3, atol=1e-3)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # SLSQP in SciPy 1.15
@pytest.mark.parametrize("name", [name for name in CASES if name not in CONVEX])
def test_another_problem_reaches_slsqps_optimum(name):
    """SLSQP gets the values that CVXPY computes."""
    problem = pulled(name)
    problem.solve(method="dcbundle", local=True)
    reached, own = problem.value, problem.variables()

    def at(x, expression):
        for variable, part in zip(own, np.split(x, np.cumsum([v.size for v in own])), strict=False):
            part = part.reshape(variable.shape)
            variable.save_value((part + part.T) / 2 if variable.name() == "S" else part)
        return float(expression.value)

    rows = [
        {"type": kind, "fun": at, "args": [-constraint.expr]}
        for kind, constraint in zip(("eq", "ineq"), problem.constraints, strict=False)
    ]
    x0 = np.concatenate([CENTRES[variable.name()].ravel() for variable in own])
    near = Bounds(x0 - REACH, x0 + REACH)
    peer = minimize(at, x0, (problem.objective,), "SLSQP", bounds=near, constraints=rows, tol=1e-11)
    assert problem.status == cp.OPTIMAL
    assert reached == pytest.approx(peer.fun, rel=1e-6)
