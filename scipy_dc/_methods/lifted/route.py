"""What the ways to the engines share: the vertex, and the reading of an answer."""

from collections.abc import Callable

import numpy as np

from scipy_dc._graph.lifting.maxima import Epigraph
from scipy_dc._graph.lifting.vertex import at_vertex
from scipy_dc._methods.lifted.model import Model
from scipy_dc._methods.lifted.verdict import Guess
from scipy_dc._typing import Array


def set_up_seconds(route: "Route", model: Model, epigraph: Epigraph, *_: object) -> float:
    return epigraph.problem.tape.rewriting_seconds


class Route:
    """The kinks that help are fixed at the shares `vertex`, unless those are NaN or it is None.

    `lifted` is the epigraph form, `fixed` the same at the vertex, and `norms` those that hurt
    and are used there.
    """

    def __init__(self, model: Model, epigraph: Epigraph, vertex: Array | None) -> None:
        self.model, self.epigraph, self.vertex = model, epigraph, vertex
        self.ledger, self.lifted, self.norms = (
            model.problem.ledger,
            epigraph.problem,
            epigraph.norms,
        )
        self.fixed = self.lifted
        if vertex is not None:
            self._is_fixed = epigraph.helps & ~np.isnan(vertex[self.lifted.tape.first_row[:-1]])
            self.fixed = at_vertex(self.lifted, self._is_fixed, vertex)
            self.norms = self.norms[self.fixed.evaluator.levels()[self.norms] > 0]

    def guess(self, x: Array, y: Array, norm_shares: Callable[[Array], Array]) -> Guess:
        """From a point with more variables and rows. `norm_shares` gets the norms' rows."""
        tape, evaluator = self.lifted.tape, self.lifted.evaluator
        x, y, shares = x[: tape.n], y[: tape.n_outputs - 1], np.zeros(tape.first_row[-1])
        if len(evaluator.kinks):
            u, rows = evaluator.rows(x), tape.rows_of(self.norms)
            shares[evaluator.kink_rows] = evaluator.shares(u)
            if self.vertex is not None:
                is_fixed = self._is_fixed.repeat(np.diff(tape.first_row))
                shares[is_fixed] = self.vertex[is_fixed]
            if len(rows):
                shares[rows] = norm_shares(u[rows])
        return Guess(x, y, shares)
