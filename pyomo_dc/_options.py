"""From Pyomo's solver options to a method with checked options."""

from collections.abc import Mapping
from typing import Any

from scipy_dc._frontend.modelling import Plan, plan_for

# Names that scripts written for Ipopt, and the `pyomo` command, already use.
_ALIASES = {"max_iter": "maxiter", "max_wall_time": "time_limit", "timelimit": "time_limit"}
_SCIPY_ONLY = ("trace", "return_all", "penalty")


def read_plan(layers: list[Mapping[str, Any]], timelimit: Any) -> Plan:
    """Merge the layers of options, of which later ones win."""
    options = {_ALIASES.get(name, name): layer[name] for layer in layers for name in layer}
    for name in _SCIPY_ONLY:
        if name in options:
            raise ValueError(f"Option `{name}` is for scipy.optimize.minimize, not for dcbundle.")
    return plan_for(options, timelimit)
