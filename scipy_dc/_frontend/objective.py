"""Reads ``fun``, ``jac``, ``hess``, ``hessp`` and the parts of a split into an Objective."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from scipy_dc._core.arrays import as_matrix, as_scalar, as_vector
from scipy_dc._core.differences import differenced_hessian
from scipy_dc._core.function import DCFunction, facts_of
from scipy_dc._core.objective import Objective
from scipy_dc._core.warn import warn_unused
from scipy_dc._frontend.binding import bind
from scipy_dc._typing import Array, Matrix

PART_NAMES = ("g", "grad_g", "hess_g", "h", "subgrad_h")


def read_split(fun: Any, options: Mapping[str, Any]) -> DCFunction | None:
    """The user's own split, from `fun` or from the options."""
    parts = {name: options[name] for name in PART_NAMES if options.get(name) is not None}
    if not parts:
        if not callable(fun):
            raise TypeError(
                f"`fun` must be callable, or `g` given in `options`; got {type(fun).__name__}."
            )
        # With jac=True, SciPy has wrapped the function.
        if isinstance(getattr(fun, "fun", None), DCFunction) and hasattr(fun, "derivative"):
            raise ValueError("A DCFunction returns only its value: drop `jac=True`, give `grad_g`.")
        return fun if isinstance(fun, DCFunction) else None
    if "g" not in parts:
        raise ValueError(
            f"`{'h' if 'h' in parts else next(iter(parts))}` was given without `g`. `fun` always "
            "means the whole objective g - h. Either add `g` to `options`, or pass "
            "`DCFunction(g, grad_g, hess_g, h, subgrad_h)` as `fun`."
        )
    if fun is not None and not callable(fun):
        raise TypeError(f"`fun` must be callable or None, got {type(fun).__name__}.")
    return DCFunction(**parts)


def check_split(fun: Callable[[Array], Any], objective: Objective, x: Array) -> None:
    """Refuse a `fun` that is not g - h."""
    with np.errstate(all="ignore"):
        whole = as_scalar(fun(x.copy()), "The value of `fun`")
        g = as_scalar(objective.g(x.copy()), "The value of `g`")
        h = 0.0 if objective.h is None else as_scalar(objective.h(x.copy()), "The value of `h`")
    # Loose enough for functions that work in single precision.
    if abs(whole - (g - h)) > 1e-6 * max(abs(g) + abs(h), abs(whole)) + 1e-14:
        raise ValueError(
            f"`fun` must be the whole objective g - h, but at the start `fun` gives {whole:.10g} "
            f"and g - h gives {g - h:.10g}. Mend one of them, or pass `fun=None`."
        )


def read_objective(
    fun: Any, split: DCFunction | None, args: tuple, jac: Any, hess: Any, hessp: Any, n: int
) -> Objective:
    if jac is True:
        pair = _ValueAndGradient(bind(fun, args))
        fun, jac = partial(_value_of_pair, bind(fun, args), pair), pair.gradient
    else:
        fun, jac = bind(fun, args), bind(jac, args) if callable(jac) else None
    if hessp is not None and not callable(hessp):
        raise TypeError(f"`hessp` must be callable, got {type(hessp).__name__}.")
    if split is None:
        objective = Objective(fun, jac, labels=("fun", "jac", "hess"))
    else:
        objective = _from_split(split, args, jac)
        if split.hess_g is not None:
            if hess is not None:
                raise ValueError("Both `hess` and `hess_g` were given; drop one of them.")
            hess = split.hess_g
    return _with_hessian(replace(objective, hessp_g=bind(hessp, args)), hess, args, n)


def _from_split(split: DCFunction, args: tuple, jac: Any) -> Objective:
    grad_g = bind(split.grad_g, args)
    if jac is not None:
        if grad_g is not None:
            warn_unused("`jac` is not used, because `grad_g` was given.")
        elif split.h is None:
            grad_g = jac
        else:
            raise ValueError(
                "`jac` is the gradient of the whole objective, from which those of g and h "
                "cannot be told. Give `grad_g` and `subgrad_h` instead."
            )
    return Objective(
        bind(split.g, args),
        grad_g,
        h=bind(split.h, args),
        subgrad_h=bind(split.subgrad_h, args),
        convex_split=facts_of(split).is_convex,
        smooth_g=facts_of(split).smooth_g,
    )


def _with_hessian(objective: Objective, hess: Any, args: tuple, n: int) -> Objective:
    label = objective.labels[2]
    if hess is None:
        return objective
    if isinstance(hess, HessianUpdateStrategy):
        return replace(objective, hess_update=hess)
    if isinstance(hess, str):
        if hess not in ("2-point", "3-point", "cs"):
            raise ValueError(
                f"`{label}` must be a callable, a matrix, a HessianUpdateStrategy, '2-point', "
                f"'3-point' or 'cs', got {hess!r}."
            )
        if objective.grad_g is None:
            raise ValueError(f"`{label}={hess!r}` differences the gradient, so give a gradient.")
        return replace(objective, hess_g=partial(differenced_hessian, objective.grad_g, hess))
    if callable(hess) and not isinstance(hess, LinearOperator):
        return replace(objective, hess_g=bind(hess, args))
    matrix = as_matrix(hess, (n, n), f"`{label}`")
    if isinstance(matrix, np.ndarray):
        matrix.flags.writeable = False  # so that it is not copied at each use
    return replace(objective, hess_g=partial(_constant, matrix))


def _constant(matrix: Matrix, x: Array) -> Matrix:
    return matrix


def _value_of_pair(function: Callable[[Any], Any], pair: "_ValueAndGradient", x: Any) -> Any:
    """A trace goes around the cache."""
    return pair.value(x) if type(x) is np.ndarray else function(x)[0]


class _ValueAndGradient:
    """Splits a function that returns both, calling it once per point."""

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function = function
        self._last: tuple[Array, Any, Array] | None = None

    def _at(self, x: Array) -> tuple[Array, Any, Array]:
        last = self._last
        if last is None or not np.array_equal(last[0], x):
            value, gradient = self._function(x.copy())
            last = self._last = (x, value, as_vector(gradient, len(x), "The gradient from `fun`"))
        return last

    def value(self, x: Array) -> Any:
        return self._at(x)[1]

    def gradient(self, x: Array) -> Array:
        return self._at(x)[2]
