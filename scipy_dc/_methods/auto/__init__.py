"""The method that chooses among the others."""

import math
from dataclasses import replace

import numpy as np

from scipy_dc._core.algorithm import Algorithm, Feature
from scipy_dc._core.options import NoOptions
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._methods.auto.facts import Facts
from scipy_dc._methods.auto.proposals import proposals
from scipy_dc._methods.auto.routes import ENGINES, ROUTES
from scipy_dc._methods.codifferential.methods import QRMCD
from scipy_dc._methods.coordinate.terms import suits_coordinates
from scipy_dc._methods.equations import is_simulation
from scipy_dc._methods.lifted import LIFTED
from scipy_dc._methods.lifted.warm_start import can_start_warm
from scipy_dc._typing import Array

_DOC = """Choose a method from the structure of the problem, and say which in the result.

    A plain NumPy function is traced, so it needs no derivative and no split. The routes that suit
    the problem run in turn, cheapest first, and each hands its best point to the next if it stalls
    or spends its budget. They are Newton's method for square systems, coordinate descent,
    splitting, `rcsn`, `qrmcd`, the engines HiGHS, Clarabel, Uno and POUNCE, `dbdc`, a variable
    metric, and for noisy values COBYQA. The manual has their table, and ``message`` names all that
    ran. The default of `tol` is that of the chosen method, and 1e-6 for the first quasi-Newton
    steps on a black box.

    Unless `local` is set, a problem that is declared, proved or seen to be nonconvex then gets a
    short search for a lower minimum.
    """


def _suits_newton(problem: Problem) -> bool:
    return can_start_warm(problem) or is_simulation(problem)


def _start(problem: Problem, options: NoOptions) -> Array:
    """The projected start, moved into the domain of a graph where that is needed."""
    assert QRMCD.start is not None
    facts, graph = Facts(problem), problem.graph
    if not facts.is_traced or suits_coordinates(problem):
        return problem.project(problem.x0)
    is_small = facts.is_moderate and not problem.acts_as_ipopt
    is_for_engine = facts.may_lift and not (is_small or problem.keep_feasible)
    if is_for_engine or _suits_newton(problem):
        # A projection can cost as much as the whole solve, and the engines need none.
        problem = problem.derive(polyhedron=Polyhedron(*problem.box))
        if np.isfinite(graph.values(x := problem.project(problem.x0))).all():
            return x
    elif not (facts.is_constrained or (facts.may_lift and facts.is_moderate)):
        value, gradient = graph.value_and_gradient(x := problem.project(problem.x0))
        if math.isfinite(value + gradient.sum()) or not graph.has_tape:
            return x
    return QRMCD.start(problem, QRMCD.options())


AUTO = Algorithm(
    "auto",
    QRMCD.run,
    _DOC,
    frozenset(Feature),
    needs="any",
    tol=math.nan,  # that of whichever method is chosen
    uses_hessian=True,
    start=_start,
    routes=ROUTES,
    is_unit_free=lambda problem: _suits_newton(problem) or suits_coordinates(problem),
    survey=Facts,
    search=proposals,
)
ALGORITHMS = (AUTO,)
# For a modelling language, whose problems can always be lifted.
ENGINES_ALONE = replace(LIFTED, routes=ENGINES, survey=Facts)
