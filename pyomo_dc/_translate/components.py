"""Finds a model's active components, and refuses those that cannot be honoured."""

from typing import Any, NamedTuple

from pyomo.core.base import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.sos import ISOS

from pyomo_dc._translate import complementarity
from pyomo_dc._translate.curves import Curve, curves_in

_USE_KINKS = (
    "If it models a continuous piecewise function, write that as a Piecewise block or with "
    "pyomo_dc.maximum, pyomo_dc.minimum or abs; otherwise use a mixed-integer solver."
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
    "Arc": "Apply TransformationFactory('network.expand_arcs') first.",
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
}


class Components(NamedTuple):
    objective: Any  # or None
    constraints: list[Any]  # with those that are implied
    curves: list[Curve]
    grey_boxes: list[Any]


def check_model(model: Any) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise TypeError(
            f"dcbundle takes a Pyomo model or a single block, got {type(model).__name__}."
        )
    if isinstance(model, BlockData) and not model.parent_component().is_constructed():
        raise ValueError(f"Model '{model.name}' is abstract: call create_instance() first.")
    if not model.active:
        raise ValueError(f"Block '{model.name}' is deactivated: there is nothing to solve.")


def active_components(model: Any) -> Components:
    check_model(model)
    curves = curves_in(model)
    for curve in curves:
        curve.check_parts()
    complementarity.refuse_rewritten(model)
    replaced = {id(part) for curve in curves for part in curve.parts}
    pairs, grey_boxes = _other_components(model, replaced).values()
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        raise ValueError(
            f"dcbundle takes one objective, but {len(objectives)} are active ({names}). "
            "Deactivate all but one."
        )
    stated = model.component_data_objects(Constraint, active=True)
    constraints = [constraint for constraint in stated if id(constraint) not in replaced]
    constraints += [row for curve in curves for row in curve.implied()]
    constraints += [row for pair in pairs for row in complementarity.implied_by(pair)]
    return Components(objectives[0] if objectives else None, constraints, curves, grey_boxes)


def _other_components(model: Any, replaced: set[int]) -> dict[str, list[Any]]:
    """The complementarity conditions and the grey boxes. All else that constrains is refused."""
    found: dict[str, list[Any]] = {"Complementarity": [], "ExternalGreyBoxBlock": []}
    # In reverse order of name, a Disjunction is met before its Disjuncts.
    for ctype in sorted(model.collect_ctypes(active=True), key=lambda t: t.__name__, reverse=True):
        name = ctype.__name__
        constrains = issubclass(ctype, ActiveComponent | ISOS) or name in _ADVICE
        if not constrains or ctype in (Block, Constraint, Objective, Suffix):
            continue
        for component in model.component_data_objects(ctype, active=True):
            if name in found:
                found[name].append(component)
            if name in found or id(component) in replaced:
                continue
            advice = _ADVICE.get(name, "Transform it into constraints, or deactivate it.")
            kind = "SOS constraint" if "SOS" in name else name
            raise ValueError(f"dcbundle cannot handle the {kind} '{component.name}'. {advice}")
    return found
