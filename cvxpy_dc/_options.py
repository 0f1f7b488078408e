"""From the keywords of ``Problem.solve`` to a method with checked options."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.optimize import OptimizeWarning

from cvxpy_dc import _dccp
from scipy_dc._frontend.modelling import Plan, plan_for

# They steer CVXPY's compilation for another solver.
_COMPILATION = {"solver", "gp", "qcp", "nlp", "enforce_dpp", "ignore_dpp", "canon_backend"}
_SCIPY_ONLY = ("trace", "return_all", "penalty")
_USERS_LINE = 4  # frames up: this module, `dcbundle`, ``Problem.solve``, its caller


class Request(NamedTuple):
    """`units` are those of `x_scale`, by the variable's id."""

    plan: Plan
    units: dict[int, Any]
    notes: list[str]


def read_request(problem: cp.Problem, given: Mapping[str, Any]) -> Request:
    options = _under_our_names(given)
    for name in _SCIPY_ONLY:
        if name in options:
            raise ValueError(f"Option `{name}` is for scipy.optimize.minimize, not for dcbundle.")
    if options.pop("requires_grad", False):
        raise ValueError("dcbundle cannot differentiate a solution; drop `requires_grad`.")
    if options.get("local") is None and problem.is_dcp():
        options["local"] = True  # a convex problem has no lower minimum to search for
    units = _read_units(problem, options.pop("x_scale", None))
    # ``Problem.solve`` keeps the keyword `method` for itself.
    plan, unused = plan_for(options, None, (_dccp.UNUSED | _COMPILATION).__contains__, "algorithm")
    if not unused:
        return Request(plan, units, [])
    listed = ", ".join(f"`{name}`" for name in unused)
    note = f"These options steer DCCP or CVXPY's own solvers, and were not used: {listed}."
    warnings.warn(note, OptimizeWarning, stacklevel=_USERS_LINE)
    return Request(plan, units, [note])


def _under_our_names(given: Mapping[str, Any]) -> dict[str, Any]:
    names: dict[str, str] = {}
    for name in given:
        own = _dccp.RENAMED.get(name, name)
        if names.setdefault(own, name) != name:
            raise ValueError(f"Options `{names[own]}` and `{name}` mean the same; drop one.")
    return {own: given[name] for own, name in names.items()}


def _read_units(problem: cp.Problem, x_scale: Any) -> dict[int, Any]:
    if x_scale is None:
        return {}
    known = {variable.id for variable in problem.variables()}
    if not isinstance(x_scale, Mapping) or not all(
        isinstance(key, cp.Variable) and key.id in known for key in x_scale
    ):
        raise ValueError("Option `x_scale` must be a dict from the problem's variables to units.")
    units = {}
    for variable, unit in x_scale.items():
        unit = np.asarray(unit, float)
        if unit.shape not in ((), variable.shape) or not ((unit > 0) & (unit < np.inf)).all():
            raise ValueError(
                f"The `x_scale` of `{variable}` must be a positive finite number, or an array of "
                f"them with the shape {variable.shape}."
            )
        units[variable.id] = unit
    return units
