"""Reads the units that a model gives in its ``scaling_factor`` suffixes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.core.base import Suffix
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr.numvalue import value
from pyomo.core.kernel.block import IBlock

from pyomo_dc._translate.implied import Implied
from scipy_dc._frontend.modelling import Units

_NAME = "scaling_factor"


def given_units(model: Any, variables: Sequence[Any], rows: Sequence[Any]) -> Units | None:
    """A factor brings its component to a size of about 1, so the unit is its reciprocal."""
    find = _finder(model)
    if find is None:
        return None
    factors = (
        [(c, None if isinstance(c, Implied) else find(c)) for c in g] for g in (variables, rows)
    )
    return Units(*(np.array([_unit(*pair) for pair in group]) for group in factors))


def _finder(model: Any) -> Callable[[Any], Any] | None:
    root = model if isinstance(model, IBlock) else model.model() or model
    suffixes = [s for s in root.component_objects(Suffix, active=True) if s.local_name == _NAME]
    if not suffixes:
        return None
    if isinstance(model, IBlock):
        return lambda component: next((s[component] for s in suffixes if component in s), None)
    return SuffixFinder(_NAME).find


def _unit(component: Any, factor: Any) -> float:
    if factor is None:
        return math.nan
    try:
        size = abs(float(value(factor, exception=False)))
    except (TypeError, ValueError):
        size = math.nan
    if not 0 < size < math.inf:
        raise ValueError(
            f"The `{_NAME}` of '{component.name}' must be a finite number other than 0, "
            f"got {factor!r}."
        )
    return 1 / size
