"""Variables that only name a term of the objective, as t in ``Minimize(g - t), [t <= h]``.

DCCP needs them, since it refuses ``g - h``. With the term put back, a fit with a penalty is seen
to be one, and has no constraint.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxpy_dc._translate.tree import Tree, dense


class NamedTerm(NamedTuple):
    """The objective to minimise has `weight` times the variable, which equals `term`."""

    variable: cp.Variable
    term: cp.Expression
    weight: float


def named_terms(
    tree: Tree, objective: cp.Expression, sign: float, constraints: Iterable[cp.Constraint]
) -> dict[cp.Constraint, NamedTerm]:
    """By the constraint that the objective presses the variable against."""
    constraints, users = list(constraints), defaultdict(list)
    for user, arguments in (
        *((atom, tree.arguments(atom)) for atom in tree.atoms),
        *((constraint, constraint.args) for constraint in constraints),
        (None, [objective]),
    ):
        for argument in arguments:
            users[id(argument)].append(user)
    found = {}
    for constraint in constraints:
        if not isinstance(constraint, cp.constraints.Inequality) or constraint.size != 1:
            continue
        left, right = constraint.args
        for variable, term, side in ((left, right, -1), (right, left, 1)):
            is_free = isinstance(variable, cp.Variable) and not any(variable.attributes.values())
            if is_free and not term.is_constant():
                others = [user for user in users[id(variable)] if user is not constraint]
                weight = sign * _weight(tree, variable, others, users)
                if side * weight > 0:
                    found[constraint] = NamedTerm(variable, term, weight)
                    break
    return found


def _weight(tree: Tree, node: Any, own: list[Any], users: dict[int, list[Any]]) -> float:
    """Of a number in the objective, or 0 unless one chain of linear atoms leads there."""
    weight = 1.0
    while len(own) == 1 and (atom := own[0]) is not None:
        if isinstance(atom, cp.Constraint) or atom.size != 1 or atom.is_complex():
            return 0.0
        name = type(atom).__name__
        others = [argument for argument in tree.arguments(atom) if argument is not node]
        if name in ("multiply", "MulExpression", "DivExpression"):
            is_divisor = name == "DivExpression" and atom.args[1] is node
            if is_divisor or id(others[0]) not in tree.constants:
                return 0.0
            factor = dense(tree.constants[id(others[0])]).item()
            weight *= 1 / factor if name == "DivExpression" and factor else factor
        elif name == "NegExpression":
            weight = -weight
        elif name not in ("AddExpression", "Sum", "reshape"):
            return 0.0
        node, own = atom, users[id(atom)]
    return weight if len(own) == 1 and np.isfinite(weight) else 0.0
