"""A traced or modelled problem with all its constraints on one tape."""

from dataclasses import replace

import numpy as np

from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._engines.contract import Limits
from scipy_dc._graph.lifting.draft import TapeProblem


def on_one_tape(problem: Problem) -> TapeProblem:
    """Its constraints are the nonlinear ones, then the linear ones."""
    polyhedron = problem.polyhedron or Polyhedron.whole_space(problem.n)
    tape, low, high = problem.graph.compact_tape, polyhedron.row_lower, polyhedron.row_upper
    if problem.nonlinear is not None:
        low = np.append(problem.nonlinear.lower, low)
        high = np.append(problem.nonlinear.upper, high)
    if (A := polyhedron.A) is not None:
        tape = replace(
            tape,
            indptr=np.append(tape.indptr, tape.indptr[-1] + A.indptr[1:].astype(np.int64)),
            indices=np.append(tape.indices, A.indices),
            data=np.append(tape.data, A.data),
            offset=np.append(tape.offset, np.zeros(A.shape[0])),
        )
    return TapeProblem(tape, Limits(polyhedron.lower, polyhedron.upper, low, high), problem.x0)
