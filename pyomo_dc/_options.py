"""From Pyomo's solver options to a method with checked options."""

from collections.abc import Mapping
from typing import Any

from scipy_dc._core.algorithm import Algorithm
from scipy_dc._core.options import NONNEGATIVE
from scipy_dc._frontend.solve import Plan
from scipy_dc._methods import ALGORITHMS

# Names that scripts written for Ipopt, and the `pyomo` command, already use.
_ALIASES = {"max_iter": "maxiter", "max_wall_time": "time_limit", "timelimit": "time_limit"}
_SCIPY_ONLY = ("trace", "return_all", "penalty")


def read_plan(layers: list[Mapping[str, Any]], timelimit: Any) -> Plan:
    """Merge the layers of options, of which later ones win."""
    options = {_ALIASES.get(name, name): layer[name] for layer in layers for name in layer}
    for name in _SCIPY_ONLY:
        if name in options:
            raise ValueError(f"Option `{name}` is for scipy.optimize.minimize, not for dcbundle.")
    plan = Plan.read(_algorithm(options.get("method")), options, also_known=["method"])
    if timelimit is None:
        return plan
    if not NONNEGATIVE.holds(timelimit):
        raise ValueError(f"`timelimit` must be {NONNEGATIVE.expected}, got {timelimit!r}.")
    own = plan.settings.time_limit
    return plan.within(timelimit if own is None else min(timelimit, own))


def _algorithm(method: Any) -> Algorithm:
    """Takes a name, or the method itself, such as ``scipy_dc.dbdc``."""
    name = "auto" if method is None else getattr(method, "__name__", method)
    if not isinstance(name, str) or name not in ALGORITHMS:
        raise ValueError(f"Option `method` must be one of {', '.join(ALGORITHMS)}, got {method!r}.")
    return ALGORITHMS[name]
