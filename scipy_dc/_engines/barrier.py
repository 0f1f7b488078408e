"""The adapter to Uno's interior-point method, for smooth nonconvex problems."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from scipy_dc._engines.contract import Limits, SmoothFunctions
from scipy_dc._engines.guard import Guard
from scipy_dc._engines.sigint import pass_on_ctrl_c
from scipy_dc._typing import Array

_STEEPEST = 100.0  # Ipopt's rule: functions with a larger gradient at the start are scaled down
_FLATTEST = 0.01  # and a flatter objective is scaled up, or the barrier would drown it
_WIDEST_SCALE = 1e8
_NEVER = 1e-16  # as a tolerance, it leaves the decision to stop to the observer
# Gives an interior to constraints that have none. It is relative, and far below Ipopt's 1e-8,
# since the point must be feasible again once it is clipped to its bounds.
_RELAXATION = 1e-11


class Barrier(NamedTuple):
    """How a solve begins."""

    is_balanced: bool = False  # variables, rows and barrier are all scaled; else only steep rows
    is_relaxed: bool = False
    is_warm: bool = False
    weight: float = 1.0  # of the objective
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
    """Uno's own measures. While it restores feasibility, `error` is that problem's."""

    infeasibility: float
    error: float
    is_restoring: bool


# Gets x and the multipliers at each iteration. True ends the solve.
Observer = Callable[[Array, Array, Residuals], bool]


@cache
def has_uno() -> bool:
    """Its wheels do not cover every platform."""
    try:
        import unopy  # noqa: F401
    except ImportError:
        return False
    return True


def solve_by_uno(
    functions: SmoothFunctions, limits: Limits, start: Array, barrier: Barrier, observe: Observer
) -> tuple[Array, Array]:
    """The last point and its multipliers, however the solve ended."""
    import unopy

    n, count = len(start), len(limits.row_lower)
    given, start = start, _inside(start, limits, barrier.inset)
    units, scales = _scales(functions, start, limits, barrier.is_balanced)
    weighted = np.append(barrier.weight * scales[0], scales[1:])
    solver = unopy.UnoSolver()
    solver.set_preset("ipopt")
    options = {
        "logger": "SILENT",
        "linear_solver": "MUMPS",  # else it looks for HSL's, and prints that it found none
        "use_function_scaling": False,  # its callback could not undo the scaling
        "bound_relaxation_factor": _RELAXATION if barrier.is_relaxed else 0.0,
        "max_iterations": barrier.iterations,
        "dual_tolerance": _NEVER,
        "acceptable_tolerance": _NEVER,
        "barrier_initial_parameter": barrier.parameter,
        "barrier_push_variable_to_interior_k1": barrier.inset,
        "barrier_push_variable_to_interior_k2": barrier.inset,
    }
    for name, value in options.items():
        solver.set_option(name, value)

    def multipliers(y: Array) -> Array:
        return y[:count] * scales[1:] / -scales[0]

    def watch(x: Array, _lower: Array, _upper: Array, y: Array, *measures: float) -> bool:
        weight, infeasibility, *others = measures
        error = max(*others, infeasibility if weight else 0.0)
        return observe(x[:n] * units, multipliers(y), Residuals(infeasibility, error, not weight))

    with Guard() as guard:
        solver.set_termination_callback(lambda *arguments: guard.stops(watch, *arguments))
        result = solver.optimize(_model(functions, limits, start, units, weighted, guard))
    if result.optimization_status == unopy.USER_INTERRUPTION:  # before the first callback
        pass_on_ctrl_c()
        return solve_by_uno(functions, limits, given, barrier, observe)
    y = multipliers(np.array(result.constraint_dual_solution))
    return result.primal_solution[:n] * units, y


def _inside(x: Array, limits: Limits, inset: float) -> Array:
    """Where Uno will begin, which is where the functions' scales matter."""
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
    functions: SmoothFunctions,
    limits: Limits,
    start: Array,
    units: Array,
    scales: Array,
    guard: Guard,
) -> Any:
    import unopy

    n, count = len(start), len(limits.row_lower)
    rows, columns = functions.jacobian_pattern
    first = int(rows.searchsorted(1))
    entry_scales = scales[rows] * units[columns]
    cell_scales = np.multiply(*(units[part] for part in functions.hessian_pattern))

    def at(compute: Callable[..., Array], x: Array, *weights: Array) -> Array:
        """To Uno an exception means a point outside the domain, from which it steps back."""
        found: list[Array] = []
        if guard.stops(lambda: found.append(compute(x[:n] * units, *weights))):
            raise ArithmeticError
        if not np.isfinite(found[0]).all():
            raise ArithmeticError
        return found[0]

    def objective(x: Array) -> float:
        return scales[0] * at(functions.values, x)[0]

    def gradient(x: Array, out: Array) -> None:
        out[:n] = 0.0
        out[columns[:first]] = entry_scales[:first] * at(functions.jacobian, x)[:first]

    def constraints(x: Array, out: Array) -> None:
        out[:count] = scales[1:] * at(functions.values, x)[1:]

    def jacobian(x: Array, out: Array) -> None:
        out[:] = entry_scales[first:] * at(functions.jacobian, x)[first:]

    def hessian(x: Array, weight: float, y: Array, out: Array) -> None:
        out[:] = cell_scales * at(functions.hessian, x, np.append(weight, -y[:count]) * scales)

    bounds = (limits.lower / units).tolist(), (limits.upper / units).tolist()
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, n, *bounds, unopy.ZERO_BASED_INDEXING)
    model.set_objective(unopy.MINIMIZE, objective, gradient)
    if count:
        sides = [(side * scales[1:]).tolist() for side in (limits.row_lower, limits.row_upper)]
        pattern = (rows[first:] - 1).tolist(), columns[first:].tolist()
        model.set_constraints(count, constraints, *sides, len(rows) - first, *pattern, jacobian)
    cells = [part.tolist() for part in functions.hessian_pattern]
    model.set_lagrangian_hessian(len(cells[0]), unopy.LOWER_TRIANGLE, *cells, hessian)
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_NEGATIVE)
    model.set_initial_primal_iterate((start / units).tolist())
    return model
