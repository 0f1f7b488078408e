"""The options of SLSQP, L-BFGS-B and trust-constr, in our terms."""

import math
import numbers
import sys
from typing import Any

from scipy_dc._core.options import FLAG, NONNEGATIVE, Rule, either, integer, real

_LEVEL = either(real("a number", lambda value: True), FLAG)
_OWN_STEPS = "finite differences choose their steps from the units and the noise"
_OWN_TEST = "only the stationarity test ends a solve"
_INTERNAL = "it tunes a part that this method does not have"
_UNUSED = {
    **dict.fromkeys(["eps", "finite_diff_rel_step"], _OWN_STEPS),
    **dict.fromkeys(["xtol", "barrier_tol"], _OWN_TEST),
    **dict.fromkeys(["maxcor", "maxls", "sparse_jacobian", "factorization_method"], _INTERNAL),
    **dict.fromkeys(["initial_tr_radius", "initial_constr_penalty"], _INTERNAL),
    **dict.fromkeys(["initial_barrier_parameter", "initial_barrier_tolerance"], _INTERNAL),
}


def translated(given: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Also a note on each option that has no counterpart. Our own names win over SciPy's."""
    options = dict(given)
    for name in {"maxiter", "maxfev", "maxfun"} & options.keys():
        if isinstance(options[name], numbers.Real) and options[name] == math.inf:
            options[name] = sys.maxsize if name == "maxiter" else None

    def take(name: str, rule: Rule) -> Any:
        value = options.pop(name, None)
        if value is not None and not rule.holds(value):
            raise ValueError(f"Option `{name}` must be {rule.expected}, got {value!r}.")
        return value

    unused = {name: why for name, why in _UNUSED.items() if options.pop(name, None) is not None}
    if callable(options.get("workers")):
        unused["workers"] = "ours is a number of processes for `starts`"
        del options["workers"]
    tolerances = {name: take(name, NONNEGATIVE) for name in ("ftol", "gtol")}
    unused |= {name: "zero cannot be met" for name, value in tolerances.items() if value == 0}
    levels = [take(name, _LEVEL) for name in ("verbose", "iprint")]
    ours = {
        "tol": min(filter(None, tolerances.values()), default=None),
        "maxfev": take("maxfun", integer(1)),
        "disp": any(level > 0 for level in levels if level is not None),
    }
    options |= {name: value for name, value in ours.items() if options.get(name) is None}
    return options, [f"Option `{name}` was not used: {why}." for name, why in unused.items()]
