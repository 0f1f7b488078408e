"""Nonsmooth functions that Pyomo lacks."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr import numeric_expr, sqrt
from pyomo.core.expr.numvalue import check_if_numeric_type, is_potentially_variable
from pyomo.core.util import quicksum


def maximum(*terms: Any) -> Any:
    """Return the largest of several Pyomo expressions.

    Parameters
    ----------
    *terms : expressions, numbers, or collections of them
        An indexed component or a mapping stands for its values (Python's ``max`` would take
        the largest index), and any other iterable for its items.

    Returns
    -------
    expression or number
        A number if every term is one. Pyomo evaluates, prints and clones the expression, and
        writes it for GAMS and BARON, but not as an NL or LP file.

    Examples
    --------
    >>> from pyomo.environ import ConcreteModel, Var, value
    >>> model = ConcreteModel()
    >>> model.x = Var([1, 2], initialize={1: 5, 2: 7})
    >>> value(maximum(model.x, 6))
    7
    """
    flat = _flatten("maximum", terms)
    return _extremum(flat, max, numeric_expr.MaxExpression, numeric_expr.NPV_MaxExpression)


def minimum(*terms: Any) -> Any:
    """Return the smallest of several Pyomo expressions.

    Parameters
    ----------
    *terms : expressions, numbers, or collections of them
        As in `maximum`.

    Returns
    -------
    expression or number
        As in `maximum`.
    """
    flat = _flatten("minimum", terms)
    return _extremum(flat, min, numeric_expr.MinExpression, numeric_expr.NPV_MinExpression)


def norm(terms: Any, ord: float = 2) -> Any:
    """Return the norm of a vector of Pyomo expressions.

    Parameters
    ----------
    terms : collection of expressions or numbers
        The entries of the vector: a list, a generator, an indexed component and so on.
    ord : {2, 1, inf}, optional
        Which norm.

    Returns
    -------
    expression or number
        The 1- and 2-norms are plain Pyomo expressions, which other solvers can read.
    """
    if not _is_number(ord) or ord not in (1, 2, math.inf):
        raise ValueError(
            f"norm: ord must be 1, 2 or inf, got {ord}. Give the entries as one list: norm([x, y])."
        )
    flat = _flatten("norm", [terms])
    if ord == 2:
        return sqrt(quicksum(term**2 for term in flat))
    sizes = [abs(term) for term in flat]
    return quicksum(sizes) if ord == 1 else maximum(sizes)


def _extremum(terms: list[Any], fold: Any, variable_node: type, parameter_node: type) -> Any:
    if len(terms) == 1:
        return terms[0]
    if all(map(_is_number, terms)):
        return fold(terms)
    node = variable_node if any(map(is_potentially_variable, terms)) else parameter_node
    return node(tuple(terms))


def _is_number(term: Any) -> bool:
    return isinstance(term, int | float | np.integer | np.floating)


def _flatten(function: str, collection: Iterable[Any]) -> list[Any]:
    flat = []
    for term in collection:
        if isinstance(term, IndexedComponent) and not term.is_indexed():
            entries = None  # A scalar component is iterable too, over the index None.
        elif isinstance(term, IndexedComponent | Mapping):
            entries = list(term.values())
        elif isinstance(term, np.ndarray) or hasattr(type(term), "to_numpy"):
            entries = np.ravel(term).tolist()  # A frame would iterate over its labels.
        else:
            entries = list(term) if isinstance(term, Iterable) and type(term) is not str else None
        if entries is None:
            flat.append(_checked(function, term))
        elif entries:
            flat.extend(_flatten(function, entries))
    if not flat:
        raise ValueError(f"{function} needs at least one term.")
    return flat


def _checked(function: str, term: Any) -> Any:
    if _is_number(term):
        check_if_numeric_type(term)  # Registers NumPy's scalar types with Pyomo.
    elif not (hasattr(term, "is_numeric_type") and term.is_numeric_type()):
        raise TypeError(f"{function} takes numbers and numeric Pyomo expressions, got {term!r}.")
    return term
