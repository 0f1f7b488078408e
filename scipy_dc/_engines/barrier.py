"""The adapter to the interior-point methods of Uno and POUNCE, for smooth nonconvex problems."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from scipy_dc._deadline import has_deadline, seconds_left
from scipy_dc._engines import barrier_call
from scipy_dc._engines.barrier_call import Ending, call_engine
from scipy_dc._engines.barrier_process import call_in_child
from scipy_dc._engines.contract import Limits, SmoothFunctions
from scipy_dc._engines.fill import envelope_seconds, require_factor
from scipy_dc._engines.guard import Guard
from scipy_dc._engines.sigint import pass_on_ctrl_c
from scipy_dc._memory import require
from scipy_dc._typing import Array, Indices

_STEEPEST = 100.0  # Ipopt's rule: functions with a larger gradient at the start are scaled down
_FLATTEST = 0.01  # and a flatter objective is scaled up, or the barrier would drown it
_WIDEST_SCALE = 1e8
_NEVER = 1e-16  # as a tolerance, it leaves the decision to stop to the observer
_POUNCE_TOLERANCE = 1e-12  # a tenth of it is the least weight of the logarithms
_NO_CAP = 1e300
_POUNCE_RETRIES = (  # they are the supervisor's to make
    "mu_strategy_fallback",
    "feral_increase_quality_retry",
    "feral_infeasibility_scaling_retry",
    "infeasibility_mu_strategy_retry",
    "infeasibility_perturbed_start_retry",
    "dual_divergence_retry",
    "square_system_recovery",
)
# Gives an interior to constraints that have none. It is relative, and far below Ipopt's 1e-8,
# since the point must be feasible again once it is clipped to its bounds.
_RELAXATION = 1e-11
# For each entry of the derivatives, whose places go to Uno as Python's lists, and of the factor.
_MATRIX_BYTES, _FACTOR_BYTES = 200, 24
_FACTORISATIONS = 3  # in a usual step, as `envelope_seconds` counts them; the first takes more
# A step may pass the deadline by these seconds, and this share of the time that was left.
_LATE_SECONDS, _LATE_SHARE = 0.1, 0.1


class Barrier(NamedTuple):
    """How a solve begins."""

    engine: str  # "uno" or "pounce"
    is_balanced: bool = False  # variables, rows and barrier are all scaled; else only steep rows
    is_relaxed: bool = False
    is_warm: bool = False
    iterations: int = 2**31 - 1

    def warm(self) -> "Barrier":
        return self._replace(is_warm=True)

    @property
    def parameter(self) -> float:
        """The weight of the logarithms. From cold it is Ipopt's, as is `inset`."""
        return 1e-5 if self.is_warm else 0.1

    @property
    def inset(self) -> float:
        """How far the start is moved off its bounds, relative to their size."""
        return 1e-5 if self.is_warm else 0.01


class Residuals(NamedTuple):
    """The engine's own measures. While it restores feasibility, `error` is that problem's."""

    infeasibility: float
    error: float
    is_restoring: bool


# Gets x and the multipliers at each iteration. True ends the solve.
Observer = Callable[[Array, Array, Residuals], bool]


@cache
def first_engine() -> str:
    """Uno is the quicker, but its wheels do not cover every platform."""
    try:
        import unopy  # noqa: F401
    except ImportError:
        return "pounce"
    return "uno"


def solve_by_barrier(
    functions: SmoothFunctions, limits: Limits, start: Array, barrier: Barrier, observe: Observer
) -> tuple[Array, Array]:
    """The last point and its multipliers, however the solve ended."""
    n, count = len(start), len(limits.row_lower)
    entries = len(functions.jacobian_pattern[0]) + len(functions.hessian_pattern[0])
    require(_MATRIX_BYTES * (entries + n + count), "The interior-point method")
    require_factor(n + count, partial(_kkt_pattern, functions, n), _FACTOR_BYTES)
    start = _inside(start, limits, barrier.inset)
    units, scales = _scales(functions, start, limits, barrier.is_balanced)

    def multipliers(y: Array) -> Array:
        return y[:count] * scales[1:] / -scales[0]

    def watch(x: Array, y: Array, weight: float, infeasibility: float, *others: float) -> bool:
        error = max(*others, infeasibility if weight else 0.0)
        return observe(x[:n] * units, multipliers(y), Residuals(infeasibility, error, not weight))

    data, callbacks = _model(functions, limits, start, units, scales)
    options = (_uno_options if barrier.engine == "uno" else _pounce_options)(barrier)
    job, callbacks["watch"] = {**data, "engine": barrier.engine, "options": options}, watch
    ending = None
    if _may_be_late(functions, limits):
        ending = call_in_child(barrier_call, job, lambda name, *inputs: callbacks[name](*inputs))
    x, y, _ = ending or _call_here(job, callbacks)
    return x[:n] * units, multipliers(np.array(y))


def _uno_options(barrier: Barrier) -> dict[str, Any]:
    return {
        "logger": "SILENT",
        "linear_solver": "MUMPS",  # else it looks for HSL's, and prints that it found none
        "use_function_scaling": False,  # its callback could not undo the scaling
        "bound_relaxation_factor": _RELAXATION if barrier.is_relaxed else 0.0,
        "max_iterations": barrier.iterations,
        # A violation that is large already may hardly grow, as in filterSQP. Ipopt's factor of 1e4
        # lets a poor start wander far.
        "filter_fact": 1.25,
        "dual_tolerance": _NEVER,
        "acceptable_tolerance": _NEVER,
        "barrier_initial_parameter": barrier.parameter,
        "barrier_push_variable_to_interior_k1": barrier.inset,
        "barrier_push_variable_to_interior_k2": barrier.inset,
    }


def _pounce_options(barrier: Barrier) -> dict[str, Any]:
    return {
        "print_level": 0,
        "nlp_scaling_method": "none",
        "bound_relax_factor": _RELAXATION if barrier.is_relaxed else 0.0,
        "max_iter": barrier.iterations,
        "tol": _POUNCE_TOLERANCE,
        "acceptable_iter": 0,
        "mu_init": barrier.parameter,
        "bound_push": barrier.inset,
        "bound_frac": barrier.inset,
        # Past this cap, the correction of a singular matrix starts again without end. It makes no
        # callback meanwhile, so only POUNCE's own clock could stop it.
        "max_hessian_perturbation": _NO_CAP,
        "max_wall_time": float(np.clip(seconds_left(), 0.0, _NO_CAP) + _LATE_SECONDS),
        "feral_min_par_flops": 1 / _NEVER**2,  # a pool of threads would not survive a fork
        **dict.fromkeys(_POUNCE_RETRIES, "no"),
    }


def _may_be_late(functions: SmoothFunctions, limits: Limits) -> bool:
    """Whether one step could end well after the deadline."""
    if not has_deadline():
        return False
    allowed = (_LATE_SECONDS + _LATE_SHARE * max(seconds_left(), 0.0)) / _FACTORISATIONS
    if limits.step_seconds <= allowed:
        return False
    n = len(limits.lower)
    return envelope_seconds(n + len(limits.row_lower), *_kkt_pattern(functions, n)) > allowed


def _kkt_pattern(functions: SmoothFunctions, n: int) -> tuple[Indices, Indices]:
    outputs, variables = functions.jacobian_pattern
    rows = np.append(functions.hessian_pattern[0], n - 1 + outputs[outputs > 0])
    return rows, np.append(functions.hessian_pattern[1], variables[outputs > 0])


def _call_here(job: dict[str, Any], callbacks: dict[str, Callable[..., Any]]) -> Ending:
    def answer(name: str, *inputs: Any) -> Any:
        if name == "watch":
            return guard.stops(callbacks[name], *inputs)
        found: list[Any] = []
        is_over = guard.stops(lambda: found.append(callbacks[name](*inputs)))
        return _parting_numbers(job, name) if is_over else found[0]

    while True:
        with Guard() as guard:
            ending = call_engine(job, answer)
        if not ending[2]:
            return ending
        pass_on_ctrl_c()  # it came before the first callback had put our handler back


def _parting_numbers(job: dict[str, Any], name: str) -> Any:
    """Those of a perfect step, after which the engine asks whether to stop.

    A failed evaluation would send it into a restoration, with factorisations of its own.
    """
    if name == "objective":
        return -1 / _NEVER
    if name == "constraints":
        return np.clip(0.0, *job["sides"])
    return np.zeros(len(job["start"] if name == "gradient" else job[name][0]))


def _inside(x: Array, limits: Limits, inset: float) -> Array:
    """Where the engine will begin, which is where the functions' scales matter."""
    lower, upper = limits.lower, limits.upper
    margins = [
        inset * np.minimum(np.maximum(1.0, np.abs(b)), upper - lower) for b in (lower, upper)
    ]
    return np.fmin(np.fmax(x, lower + margins[0]), upper - margins[1])


def _scales(
    functions: SmoothFunctions, x: Array, limits: Limits, is_balanced: bool
) -> tuple[Array, Array]:
    """The unit of each variable, and the factor of each output."""
    sizes, (rows, columns) = np.maximum(1.0, np.abs(x)), functions.jacobian_pattern
    # Powers of two leave the bounds exact.
    units = np.exp2(np.round(np.log2(sizes)) * is_balanced)
    slopes = np.nan_to_num(np.abs(functions.jacobian(x)), posinf=0.0)
    steepest, aim = np.zeros(1 + len(limits.row_lower)), 1.0 if is_balanced else _STEEPEST
    np.maximum.at(steepest, rows, slopes * units[columns])
    scales = aim / np.clip(steepest, aim, aim * _WIDEST_SCALE**2)
    if 0 < steepest[0] < _FLATTEST:
        scales[0] = min(_FLATTEST / steepest[0], _WIDEST_SCALE)
    if is_balanced:
        # Each logarithm pulls with about the same force, so together they must not outweigh f.
        bounds = np.isfinite(limits.lower).sum() + np.isfinite(limits.upper).sum()
        logarithms = bounds + np.count_nonzero(limits.row_lower < limits.row_upper)
        reach = np.minimum(sizes, limits.upper - limits.lower)
        if logarithms and (total := (slopes * reach[columns])[rows == 0].sum()) > 0:
            scales[0] = min(logarithms / total, _WIDEST_SCALE)
    return units, scales


def _model(
    functions: SmoothFunctions, limits: Limits, start: Array, units: Array, scales: Array
) -> tuple[dict[str, Any], dict[str, Callable[..., Any]]]:
    """The scaled problem's data and callbacks, as `call_engine` takes them."""
    n, count = len(start), len(limits.row_lower)
    rows, columns = functions.jacobian_pattern
    first = int(rows.searchsorted(1))
    entry_scales = scales[rows] * units[columns]
    cell_scales = np.multiply(*(units[part] for part in functions.hessian_pattern))

    def scaled(numbers: Array, factors: Array, part: int | slice) -> Any:
        return factors[part] * numbers[part] if np.isfinite(numbers).all() else None

    def values(part: int | slice, x: Array) -> Any:
        return scaled(functions.values(x[:n] * units), scales, part)

    def slopes(part: slice, x: Array) -> Array | None:
        return scaled(functions.jacobian(x[:n] * units), entry_scales, part)

    def gradient(x: Array) -> Any:
        entries = slopes(slice(first), x)
        return None if entries is None else np.bincount(columns[:first], entries, n)

    def hessian(x: Array, weight: float, y: Array) -> Array | None:
        weights = np.append(weight, -y[:count]) * scales
        return scaled(functions.hessian(x[:n] * units, weights), cell_scales, slice(None))

    data = {
        "start": start / units,
        "bounds": (limits.lower / units, limits.upper / units),
        "sides": (limits.row_lower * scales[1:], limits.row_upper * scales[1:]),
        "jacobian": (rows[first:] - 1, columns[first:]),
        "hessian": functions.hessian_pattern,
    }
    return data, {
        "objective": partial(values, 0),
        "constraints": partial(values, slice(1, None)),
        "gradient": gradient,
        "jacobian": partial(slopes, slice(first, None)),
        "hessian": hessian,
    }
