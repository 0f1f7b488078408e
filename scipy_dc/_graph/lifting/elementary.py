"""Writes every smooth atom in products, powers, exp, log, sin, cos and kinks.

The result y of any other atom becomes a variable, with a row that rises with y and is zero where y
is right. Where the rise of y only hurts or only helps, one side of that row is enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.draft import Draft, Forms, TapeProblem
from scipy_dc._graph.lifting.ranges import forward_ranges
from scipy_dc._graph.lifting.roles import Role, shared_roles
from scipy_dc._graph.lifting.sizes import Sizes
from scipy_dc._typing import Array, Indices

ELEMENTARY = (Op.PRODUCT, Op.POWER, Op.EXP, Op.LOG, Op.XLOGX, Op.SIN, Op.COS)
PIECEWISE_LINEAR = (Op.ABS, Op.MAX, Op.SUM_LARGEST)
# The rows of these also keep the argument in its domain, so they need both sides.
_INVERSES = (Op.ARCSIN, Op.ARCCOS)


class _Atoms(NamedTuple):
    """Operations of one kind and role, with their arguments u and their variables y."""

    draft: Draft
    operations: Indices
    role: int
    u: Forms
    y: Forms
    owner: Indices  # of each row of u
    row_sizes: Array

    def of(self, op: Op, forms: Forms) -> Forms:
        return self.draft.apply(op, 0.0, forms)

    def power(self, forms: Forms, exponent: float) -> Forms:
        return self.draft.apply(Op.POWER, exponent, forms)

    def total(self, forms: Forms) -> Forms:
        return forms.summed(self.owner, len(self.operations))

    def expit(self, forms: Forms) -> Forms:
        """As ``exp(min(u, 0)) / (1 + exp(-|u|))``, in which no term is large."""
        least = forms - (most := self.draft.hinge(forms))
        inverse = self.power(self.of(Op.EXP, least - most).plus(1.0), -1.0)
        return self.draft.product(self.of(Op.EXP, least), inverse)

    def exponentials(self, forms: Forms, sign: float) -> Forms:
        """cosh, or with the sign -1 sinh."""
        rising, falling = self.of(Op.EXP, forms), self.of(Op.EXP, forms.times(-1.0))
        return (rising + falling.times(sign)).times(0.5)


def _huber(a: _Atoms) -> Forms:
    """It is the least of ``v**2 / 2 + |u - v|``, which is at the clipped u."""
    if a.role == Role.HURTS:
        u = a.draft.row_values[a.draft.tape.first_row[a.operations]]
        v = Forms.of_columns(a.draft.variables(np.clip(u, -1.0, 1.0), -1.0, 1.0))
        return a.y - a.power(v, 2.0).times(0.5) - a.of(Op.ABS, a.u - v)
    excess = a.draft.hinge((size := a.of(Op.ABS, a.u)).plus(-1.0))
    return a.y - a.power(size - excess, 2.0).times(0.5) - excess


def _taper(a: _Atoms) -> Forms:
    p, capped = a.draft.tape.parameter[a.operations], a.u - a.draft.hinge(a.u.plus(-1.0))
    return a.y - capped + a.power(a.draft.hinge(capped.plus(-p)), 2.0).times(0.5 / (1 - p))


def _xlogx(a: _Atoms) -> Forms:
    """With an argument near 1, which no later scaling could give it."""
    size = a.row_sizes
    return a.y - a.of(Op.XLOGX, a.u.times(1 / size)).times(size) - a.u.times(np.log(size))


def _logsumexp(a: _Atoms) -> Forms:
    shares = a.of(Op.EXP, a.u - Forms.of_columns(a.y.entries.column[a.owner]))
    return a.total(shares).times(-1.0).plus(1.0)


def _arccosh(a: _Atoms) -> Forms:
    root = a.power(a.u.plus(1.0), 0.5) + a.power(a.u.plus(-1.0), 0.5)
    return a.y - a.of(Op.LOG, root.times(0.5**0.5)).times(2.0)


def _arctanh(a: _Atoms) -> Forms:
    return a.y - (a.of(Op.LOG, a.u.plus(1.0)) - a.of(Op.LOG, a.u.times(-1.0).plus(1.0))).times(0.5)


_ROWS: dict[Op, Callable[[_Atoms], Forms]] = {
    Op.POWER: lambda a: a.y - a.u,  # of the identities alone
    Op.NORM: lambda a: a.y - a.power(a.total(a.power(a.u, 2.0)), 0.5),
    Op.TAN: lambda a: a.y - a.draft.product(a.of(Op.SIN, a.u), a.power(a.of(Op.COS, a.u), -1.0)),
    Op.ARCSIN: lambda a: a.of(Op.SIN, a.y) - a.u,
    Op.ARCCOS: lambda a: a.u - a.of(Op.COS, a.y),
    Op.ARCTAN: lambda a: a.of(Op.SIN, a.y) - a.draft.product(a.u, a.of(Op.COS, a.y)),
    Op.SINH: lambda a: a.y - a.exponentials(a.u, -1.0),
    Op.COSH: lambda a: a.y - a.exponentials(a.u, 1.0),
    Op.TANH: lambda a: a.y - a.expit(a.u.times(2.0)).times(2.0).plus(-1.0),
    Op.ARCSINH: lambda a: a.exponentials(a.y, -1.0) - a.u,
    Op.ARCCOSH: _arccosh,
    Op.ARCTANH: _arctanh,
    Op.XLOGX: _xlogx,
    Op.LOGSUMEXP: _logsumexp,
    Op.LOG1P: lambda a: a.y - a.of(Op.LOG, a.u.plus(1.0)),
    Op.EXPM1: lambda a: a.y - a.of(Op.EXP, a.u).plus(-1.0),
    Op.EXPIT: lambda a: a.y - a.expit(a.u),
    Op.HUBER: _huber,
    Op.PSEUDO_HUBER: lambda a: a.y - a.power(a.power(a.u, 2.0).plus(1.0), 0.5).plus(-1.0),
    Op.TAPER: _taper,
}
KNOWN = frozenset({*ELEMENTARY, *PIECEWISE_LINEAR, *_ROWS})


def elementary_form(problem: TapeProblem, units: Array) -> tuple[TapeProblem, Array]:
    """Also returns the `units` with those of the new variables."""
    draft, tape, sizes = Draft(problem), problem.tape, Sizes(problem, units)
    is_chosen = np.isin(tape.op, list(_ROWS)) & ((tape.op != Op.POWER) | tape.is_identity())
    roles = np.where(np.isin(tape.op, _INVERSES), Role.EITHER, shared_roles(problem))
    low, high = forward_ranges(problem)
    for op, role in np.unique(np.column_stack([tape.op, roles])[is_chosen], axis=0):
        operations = np.flatnonzero(is_chosen & (tape.op == op) & (roles == role))
        (rows, owner), columns = draft.arguments(operations), tape.n + operations
        y = Forms.of_columns(draft.variables_for(operations, low[columns], high[columns]))
        atoms = _Atoms(draft, operations, role, draft.rows(rows), y, owner, sizes.of_rows(rows))
        sides = -np.inf if role == Role.HELPS else 0.0, np.inf if role == Role.HURTS else 0.0
        draft.constrain(_ROWS[op](atoms), *sides)
        # Any further variable of an atom has the spread of its result too.
        units = np.append(units, np.resize(sizes.spreads[columns], draft.n - len(units)))
    return draft.finish(), units
