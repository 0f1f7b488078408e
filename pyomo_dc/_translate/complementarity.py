"""Complementarity conditions, as kinks."""

from itertools import pairwise
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.expr import relational_expr
from pyomo.core.expr.numvalue import value

from pyomo_dc._atoms import minimum
from pyomo_dc._translate.implied import Implied

_INFINITE = (float("inf"), -float("inf"))


def implied_by(pair: Any) -> list[Implied]:
    """Each slack is at least zero, and the smaller of two that face each other is at most zero.

    So the only nonconvex part is a subtracted kink, which the methods handle by its active piece.
    """
    sides = getattr(pair, "_args", None)
    if sides is None:
        raise ValueError(f"Complementarity '{pair.name}' was never given a value.")
    if any(isinstance(side, bool) for side in sides):
        raise ValueError(f"A side of Complementarity '{pair.name}' is a plain True or False.")
    for side in sides:
        if isinstance(side, relational_expr.EqualityExpression):
            return [Implied(pair.name, 0.0, side.args[0] - side.args[1], 0.0)]
    first, second = map(_slacks, sides)
    slacks = first + second
    if len(slacks) != 2:
        raise ValueError(
            f"Complementarity '{pair.name}' must have exactly two finite bounds, got {len(slacks)}."
        )
    facing = [slacks]
    if not (first and second):  # lower <= e <= upper, against an expression of either sign
        free = _body(sides[1] if first else sides[0])
        facing = [[slacks[0], free], [slacks[1], -free]]
    rows = [Implied(pair.name, 0.0, slack, None) for slack in slacks]
    return rows + [Implied(pair.name, None, minimum(terms), 0.0) for terms in facing]


def refuse_rewritten(model: Any) -> None:
    """Some transformations leave plain constraints, and a mark that only the NL writer reads."""
    blocks = model.block_data_objects(active=True) if isinstance(model, BlockData) else ()
    for block in blocks:
        row = block.component("c") if hasattr(block, "_args") else None
        if hasattr(row, "_complementarity") or hasattr(row, "_complementarity_type"):
            raise ValueError(
                f"dcbundle cannot handle the Complementarity '{block.name}' after 'mpec.nl' or "
                "'mpec.standard_form', which leave only its inequalities. Solve the model without "
                "that transformation."
            )


def _slacks(side: Any) -> list[Any]:
    if not isinstance(side, relational_expr.RelationalExpression):
        return []
    return [b - a for a, b in pairwise(side.args) if _is_set(a) and _is_set(b)]


def _is_set(term: Any) -> bool:
    if term is None:
        return False
    is_variable = hasattr(term, "is_potentially_variable") and term.is_potentially_variable()
    return is_variable or value(term) not in _INFINITE


def _body(side: Any) -> Any:
    if not isinstance(side, relational_expr.RelationalExpression):
        return side
    return next(term for term in side.args if _is_set(term))
