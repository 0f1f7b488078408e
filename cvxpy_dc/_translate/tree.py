"""The expressions of a problem in the order of evaluation."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.expressions.leaf import Leaf
from scipy import sparse

from cvxpy_dc._translate.refusals import named, refusal

Entry = TypeVar("Entry")
PERSPECTIVE = "PerspectiveAtom"


def entry_for(table: Mapping[str, Entry], part: Any) -> Entry | None:
    """Tables are keyed by the names of classes, so they outlive a class that CVXPY moves."""
    kind = type(part)
    is_cvxpys = kind.__module__.startswith("cvxpy.")  # a user's class may compute anything
    return table.get(kind.__name__) if is_cvxpys else None


class Tree:
    """`atoms` depend on variables, and each comes after its arguments.

    `constants` are the values of the largest expressions that do not, by their ``id``.
    """

    def __init__(self, roots: Iterable[cp.Expression]) -> None:
        self.atoms: list[Any] = []
        self.variables: list[cp.Variable] = []
        self.constants: dict[int, Any] = {}
        self._definitions: dict[int, cp.Expression] = {}
        seen, stack = set(), [(root, False) for root in roots][::-1]
        while stack:
            node, is_ready = stack.pop()
            if is_ready:
                self.atoms.append(node)
            elif id(node) not in seen:
                seen.add(id(node))
                if isinstance(node, cp.Variable):
                    self.variables.append(node)
                elif node.is_constant():
                    self.constants[id(node)] = value_of(node)
                elif isinstance(node, Atom | Leaf):
                    stack.append((node, True))
                    stack.extend((argument, False) for argument in self.arguments(node)[::-1])
                else:
                    raise refusal(node, "state its constraints in the problem itself")

    def arguments(self, atom: Any) -> list[Any]:
        """That of a perspective is its definition, since its function is no part of the tree."""
        if type(atom).__name__ != PERSPECTIVE:
            return atom.args
        if id(atom) not in self._definitions:
            scale, function = atom.args[0], atom.f
            inverse = cp.inv_pos(scale)
            scaled = {id(variable): variable * inverse for variable in function.variables()}
            self._definitions[id(atom)] = scale * function.tree_copy(scaled)
        return [self._definitions[id(atom)]]


def value_of(constant: Any) -> Any:
    """An array, or a sparse matrix."""
    if 0 in constant.shape:
        return np.zeros(constant.shape)
    for parameter in constant.parameters():
        if stored_value(parameter) is None:
            raise cp.error.ParameterError(f"The parameter {named(parameter)} has no value.")
    with np.errstate(all="ignore"):
        value = stored_value(constant)
    kind = complex if constant.is_complex() else float
    if sparse.issparse(value) and constant.ndim == 2:
        value = sparse.csr_array(value, dtype=kind)
    else:
        value = np.asarray(dense(value) if kind is complex else np.real(dense(value)), kind)
        value = value.reshape(constant.shape)
    if np.isnan(value.data if sparse.issparse(value) else value).any():
        raise refusal(constant, "its value holds NaN")
    return value


def stored_value(expression: Any) -> Any:
    """Reading ``value`` of a leaf with a sparsity pattern would warn, and make it dense."""
    is_patterned = getattr(expression, "sparse_idx", None) is not None
    return expression.value_sparse if is_patterned else expression.value


def dense(value: Any) -> Any:
    return value.toarray() if sparse.issparse(value) else value
