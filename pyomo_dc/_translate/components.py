"""Finds a model's active components, and refuses those that cannot be honoured."""

from typing import Any

from pyomo.core.base import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.sos import ISOS

_USE_KINKS = (
    "If it models a continuous piecewise function, write that with pyomo_dc.maximum, "
    "pyomo_dc.minimum or abs; otherwise use a mixed-integer solver."
)
_USE_GDP = (
    "Write 'g1 <= 0 or g2 <= 0' as pyomo_dc.minimum(g1, g2) <= 0, or use a GDP solver such as "
    "gdpopt."
)
_DISCRETISE = "Discretise the model first, for example with 'dae.finite_difference'."
# By name, so that Pyomo's extensions need not be imported.
_ADVICE = {
    "SOSConstraint": _USE_KINKS,
    "ISOS": _USE_KINKS,
    "Disjunction": _USE_GDP,
    "Disjunct": _USE_GDP,
    "LogicalConstraint": "Use a mixed-integer or GDP solver.",
    "Complementarity": "Write it as pyomo_dc.minimum(a, b) == 0, or apply 'mpec.simple_nonlinear'.",
    "Arc": "Apply TransformationFactory('network.expand_arcs') first.",
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
}


def active_components(model: Any) -> tuple[Any, list[Any]]:
    """Return the objective, or None, and the constraints of a model or block."""
    if not isinstance(model, BlockData | IBlock):
        raise TypeError(
            f"dcbundle takes a Pyomo model or a single block, got {type(model).__name__}."
        )
    if isinstance(model, BlockData) and not model.parent_component().is_constructed():
        raise ValueError(f"Model '{model.name}' is abstract: call create_instance() first.")
    if not model.active:
        raise ValueError(f"Block '{model.name}' is deactivated: there is nothing to solve.")
    _refuse_other_components(model)
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        raise ValueError(
            f"dcbundle takes one objective, but {len(objectives)} are active ({names}). "
            "Deactivate all but one."
        )
    constraints = list(model.component_data_objects(Constraint, active=True))
    return (objectives[0] if objectives else None), constraints


def _refuse_other_components(model: Any) -> None:
    # In reverse order of name, a Disjunction is met before its Disjuncts.
    for ctype in sorted(model.collect_ctypes(active=True), key=lambda t: t.__name__, reverse=True):
        name = ctype.__name__
        constrains = issubclass(ctype, ActiveComponent | ISOS) or name in _ADVICE
        if not constrains or ctype in (Block, Constraint, Objective, Suffix):
            continue
        for component in model.component_data_objects(ctype, active=True):
            advice = _ADVICE.get(name, "Transform it into constraints, or deactivate it.")
            kind = "SOS constraint" if "SOS" in name else name
            raise ValueError(f"dcbundle cannot handle the {kind} '{component.name}'. {advice}")
