"""The problem on one tape, and the reasons why there may be no proof for it."""

from functools import cached_property

import numpy as np

from scipy_dc._core.problem import Problem
from scipy_dc._engines.bounding import has_scip
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.external import outputs_on
from scipy_dc._graph.lifting.draft import TapeProblem
from scipy_dc._graph.lifting.elementary import KNOWN, PIECEWISE_LINEAR
from scipy_dc._graph.lifting.one_tape import on_one_tape
from scipy_dc._graph.lifting.presolve import ObjectiveVariables
from scipy_dc._graph.lifting.ranges import tightened_ranges
from scipy_dc._graph.lifting.roles import Role, shared_roles
from scipy_dc._graph.unary import Interval
from scipy_dc._proof.convex import is_convex

NEEDS_SCIP = "needs SCIP, which `pip install 'scipy-dc[global]'` provides"


def refuse_opaque(problem: Problem) -> None:
    """A bound is a claim about every point, so it needs a graph that holds at every point."""
    if problem.graph is None:
        reasons = [note for note in problem.ledger.notes if "black box" in note]
        reason = " ".join(reasons) or "Here `trace` is off, or there is a matrix norm or spectrum."
        raise ValueError(
            "Option `certify` cannot bound a black box: the objective and all constraints must be "
            f"traced into one scalar form. {reason}"
        )
    if problem.penalty is not None:
        raise ValueError("Option `certify` cannot take a `penalty`. Write the term into `fun`.")
    if problem.region is not None:
        raise ValueError(
            "Option `certify` cannot take a set that is not polyhedral. Write it as constraints."
        )


class Statement:
    """Its methods run under the caller's ``np.errstate``."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def substituted(self) -> ObjectiveVariables:
        return ObjectiveVariables(on_one_tape(self._problem))

    @property
    def whole(self) -> TapeProblem:
        return self.substituted.problem

    @cached_property
    def is_convex(self) -> bool:
        problem, graph = self._problem, self._problem.graph
        if (
            graph.least_curvatures is not None
        ):  # this needs no tape, which a dense fit cannot afford
            return True
        return graph.has_compact_tape and is_convex(self.whole, problem.ranges or problem.box)

    @cached_property
    def obstacle(self) -> str | None:
        """What keeps the problem from HiGHS and SCIP."""
        graph = self._problem.graph
        if graph.has_matrix_functions:
            return "neither HiGHS nor SCIP has matrix norms or spectra"
        if not graph.has_compact_tape:
            return "it is too large to be written out for HiGHS or SCIP"
        tape = self.whole.tape
        names = [output.function.name for output in outputs_on(tape)]
        names += [Op(op).name.lower() for op in np.unique(tape.op) if op not in KNOWN]
        return f"neither HiGHS nor SCIP has the function `{names[0]}`" if names else None

    def check(self) -> None:
        """Raise now what would otherwise be found out after the solve."""
        if self.is_convex:
            return
        if self.obstacle is not None:
            raise ValueError(
                f"Option `certify` cannot bound this problem: {self.obstacle}, "
                "and it is not proved convex."
            )
        if not has_scip() and not self._suits_highs():
            raise ImportError(
                f"Option `certify` {NEEDS_SCIP}. Only a convex problem, or a piecewise-linear one "
                "with finite bounds, can do without it.",
                name="pyscipopt",
            )

    def lacking_bounds(self, ranges: Interval) -> list[int]:
        """The variables of nonlinear terms that have no finite range, given or implied."""
        tape, (low, high) = self.whole.tape, ranges
        used = np.unique(tape.indices[: tape.indptr[tape.first_row[-1]]])
        return used[(used < tape.n) & np.isinf(high - low)[used]].tolist()

    def _suits_highs(self) -> bool:
        tape = self.whole.tape
        is_kink = np.isin(tape.op, PIECEWISE_LINEAR)
        if not (is_kink | tape.is_identity()).all():
            return False
        chosen = np.flatnonzero(is_kink & (shared_roles(self.whole) != Role.HURTS))
        low, high = tightened_ranges(self.whole)
        return bool(np.isfinite(high - low)[tape.entries(tape.rows_of(chosen))[1]].all())
