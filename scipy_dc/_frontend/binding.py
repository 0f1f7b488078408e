"""Adapts the user's callables to the signatures that the rest of the package calls."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.driver import Callback


def _call_with(function: Callable[..., Any], args: tuple, *leading: Any) -> Any:
    return function(*leading, *args)


def bind(function: Any, args: tuple) -> Any:
    """`function` with `args` appended to each call. What is not callable is left as it is."""
    return partial(_call_with, function, args) if args and callable(function) else function


def takes_arguments(function: Any, count: int) -> bool:
    """True also where the signature is not known."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _state(point: Iterate, nit: int) -> OptimizeResult:
    """With trust-constr's names beside ours."""
    return OptimizeResult(
        x=point.x.copy(),
        fun=point.fun,
        nit=nit,
        niter=nit,
        optimality=point.optimality,
        maxcv=point.violation,
        constr_violation=point.violation,
    )


def _call_with_result(callback: Callable[..., Any], point: Iterate, nit: int) -> None:
    callback(intermediate_result=_state(point, nit))


def _call_with_state(callback: Callable[..., Any], point: Iterate, nit: int) -> None:
    if callback(point.x.copy(), _state(point, nit)):
        raise StopIteration


def _call_with_point(callback: Callable[..., Any], point: Iterate, nit: int) -> None:
    callback(point.x.copy())


def read_callback(callback: Any) -> Callback | None:
    """Takes all three of SciPy's signatures."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"`callback` must be callable, got {type(callback).__name__}.")
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-ins have no signature
        wants_result = False
    if not takes_arguments(callback, 1) and takes_arguments(callback, 2):
        return partial(_call_with_state, callback)
    return partial(_call_with_result if wants_result else _call_with_point, callback)
