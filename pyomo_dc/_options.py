"""From Pyomo's solver options, which may be Ipopt's, to a method with checked options."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from scipy_dc._frontend.modelling import Plan, plan_for

# Names that scripts written for Ipopt, and the `pyomo` command, already use.
_ALIASES = {"max_iter": "maxiter", "maxit": "maxiter", "outlev": "print_level"}
_ALIASES |= {"max_wall_time": "time_limit", "timelimit": "time_limit"}
_SCIPY_ONLY = ("trace", "return_all", "penalty")
# Ipopt's other options, by the first word of their names.
_INTERNAL = re.compile(
    r"(accept|acceptable|adaptive|alpha|barrier|bound|check|compl|constr|corrector|delta|dependency"
    r"|derivative|diverging|dual|eta|evaluate|expect|fast|file|filter|findiff|first|fixed|gamma"
    r"|grad|gradient|halt|hessian|honor|hsllib|inf|jac|jacobian|kappa|least|limited|line|linear"
    r"|ma\d\d|magic|mehrotra|min|mu|mumps|neg|nlp|nu|num|obj|option|pardiso|pardisolib|perturb"
    r"|point|print|quality|recalc|replace|required|residual|resto|rho|s|sb|sigma|skip|slack|soc"
    r"|soft|spral|start|tau|theta|timing|tiny|wantsol|warm|watchdog|wsmp"
    r"|max_(filter|hessian|refinement|resto|soc|soft))(_|$)"
)
_SCALINGS = ("none", "user-scaling", "gradient-based", "equilibration-based")
_IPOPTS_RELAXATION = 1e-8  # scripts compare results to more digits than this changes
TABLE_LEVEL = 5  # from which Ipopt prints its iterations


@dataclass(frozen=True)
class Request:
    """What the options ask of one solve. `facts` are fields of the problem."""

    plan: Plan
    as_ipopt: bool
    facts: dict[str, float]
    notes: list[str]
    scaling: str | None
    relaxation: float  # of bounds and inequalities, beside their size
    is_warm: bool
    print_level: float
    output_file: Any
    reads_scaling_factors: bool = True


def read_request(layers: list[Mapping[str, Any]], timelimit: Any, as_ipopt: bool) -> Request:
    """Merge the layers of options, of which later ones win."""
    options: dict[str, Any] = {"local": True} if as_ipopt else {}
    options |= {_own_name(name): layer[name] for layer in layers for name in layer}
    for name in _SCIPY_ONLY:
        if name in options:
            raise ValueError(f"Option `{name}` is for scipy.optimize.minimize, not for dcbundle.")
    for name in ("tol", "maxiter", "time_limit") if as_ipopt else ():
        if options.get(name) is not None:
            number = _number(options, name, math.nan)
            options[name] = int(number) if name == "maxiter" and number.is_integer() else number
    relaxation = _number(options, "bound_relax_factor", _IPOPTS_RELAXATION * as_ipopt)
    facts = {
        "acts_as_ipopt": as_ipopt,
        "most_violation": _number(options, "constr_viol_tol", math.inf),
        "acceptable_tol": _number(options, "acceptable_tol", 0.0),
    }
    seconds = _number(options, "max_cpu_time", math.inf)
    level = _number(options, "print_level", TABLE_LEVEL)
    scaling = _word(options, "nlp_scaling_method", _SCALINGS)
    is_warm = _word(options, "warm_start_init_point", ("yes", "no")) != "no"
    output_file = options.pop("output_file", None)
    if float(options.get("obj_scaling_factor", 1)) < 0:
        raise ValueError("A negative `obj_scaling_factor` is not taken. Set the objective's sense.")
    plan, unused = plan_for(options, timelimit, _INTERNAL.match)
    if seconds < math.inf:
        plan = plan.at_most(seconds)
    listed = ", ".join(f"`{name}`" for name in unused)
    notes = [f"These options tune Ipopt's internals, and were not used: {listed}."] * bool(unused)
    return Request(plan, as_ipopt, facts, notes, scaling, relaxation, is_warm, level, output_file)


def _own_name(name: str) -> str:
    """Pyomo sends an option whose name begins with OF_ to Ipopt's file of options."""
    name = name.removeprefix("OF_")
    return _ALIASES.get(name, name)


def _number(options: dict[str, Any], name: str, default: float) -> float:
    """Ipopt gets its options as text, so a number may be given as such."""
    if (given := options.pop(name, None)) is None:
        return default
    try:
        number = float(given)
    except (TypeError, ValueError):
        number = math.nan
    if not number >= 0:
        raise ValueError(f"Option `{name}` must be a number that is not negative, got {given!r}.")
    return number


def _word(options: dict[str, Any], name: str, words: tuple[str, ...]) -> str | None:
    if (word := options.pop(name, None)) is not None and word not in words:
        raise ValueError(f"Option `{name}` must be one of {', '.join(words)}, got {word!r}.")
    return word
