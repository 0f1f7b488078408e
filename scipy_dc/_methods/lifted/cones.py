"""A descent by the engines on a problem whose quadratic constraints are restated as cones."""

import numpy as np

from scipy_dc._core.algorithm import Outcome
from scipy_dc._core.objective import NonlinearConstraints
from scipy_dc._core.problem import Problem
from scipy_dc._graph.graph import Graph
from scipy_dc._graph.lifting.quadratic_cones import Cones, quadratic_cones
from scipy_dc._methods.lifted.method import solve_lifted


def cones_of(problem: Problem) -> Cones | None:
    if (rows := problem.nonlinear) is None:
        return None
    sides = rows.lower, rows.upper
    return quadratic_cones(problem.graph.compact_tape, sides, problem.ranges or problem.box)


def solve_cones(problem: Problem) -> Outcome:
    cones = cones_of(problem)
    assert cones is not None
    graph, zeros = Graph.from_tape(cones.tape), np.zeros(len(cones.signs))
    rows = NonlinearConstraints.of_graph(graph, zeros - np.inf, zeros)
    outcome = solve_lifted(problem.derive(graph=graph, nonlinear=rows))
    point, forces = outcome.point, outcome.multipliers
    return outcome._replace(
        point=point._replace(violation=problem.violation(point.x)),
        multipliers=forces
        and forces._replace(nonlinear=cones.stated_multipliers(point.x, forces.nonlinear)),
    )
