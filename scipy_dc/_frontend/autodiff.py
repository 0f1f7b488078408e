"""Derivatives from JAX or PyTorch, of a function that returns an array of theirs.

Neither is imported here: a function that uses one has done so.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scipy_dc._core.forgiving import UNDEFINED
from scipy_dc._core.objective import Objective, Oracle
from scipy_dc._graph.tracing.following import SUBSTITUTES, followed
from scipy_dc._graph.tracing.stand_in import leaves
from scipy_dc._signals import is_from_signal, tolerating
from scipy_dc._typing import Array

_STEP = 0.01  # of the way to another point: long enough for single precision
_MISS, _ROUNDINGS = 0.02, 20  # of a change in the values, which a right derivative may be off by


def is_in_use() -> bool:
    return "jax" in sys.modules or "torch" in sys.modules


def library_of(value: Any) -> str | None:
    jax, torch = (sys.modules.get(name) for name in ("jax", "torch"))
    for part in leaves(value):
        if jax is not None and isinstance(part, jax.Array):
            return "JAX"
        if torch is not None and isinstance(part, torch.Tensor):
            return "PyTorch"
    return None


def as_numbers(value: Any) -> Array:
    """A vector in its own precision. NumPy refuses a tensor that has a gradient."""
    parts = (p.detach().cpu() if library_of(p) == "PyTorch" else p for p in leaves(value))
    return np.concatenate([np.asarray(part).ravel() for part in parts])


def _plainly(function: Oracle, x: Array) -> Array:
    return as_numbers(function(x))


class Differentiated:
    """One call gives the values and the Jacobian, and the latest are kept."""

    def __init__(self, function: Oracle, library: str) -> None:
        self.function, self.library = function, library
        self._latest: tuple[bytes, Array, Array] | None = None

    def _at(self, x: Array) -> tuple[bytes, Array, Array]:
        latest = self._latest
        if latest is None or latest[0] != x.tobytes():
            both = _by_jax if self.library == "JAX" else _by_torch
            latest = self._latest = x.tobytes(), *both(self.function, x)
        return latest

    def value(self, x: Array) -> Array:
        return self._at(x)[1]

    def jacobian(self, x: Array) -> Array:
        return self._at(x)[2]

    def failure(self, x0: Array, other: Array) -> str | None:
        """Why the derivative cannot be used, as where a term has passed through NumPy."""
        step = _STEP * (other - x0)
        try:
            with np.errstate(all="ignore"):
                (_, low, _), (_, middle, slopes), (_, high, _) = (
                    self._at(x0 + k * step) for k in (1, 2, 3)
                )
        except Exception as error:
            if is_from_signal(error):
                raise
            return type(error).__name__ + ": " + str(error).partition("\n")[0]
        rounding = _ROUNDINGS * np.finfo(middle.dtype).eps * np.abs(middle)
        bend = np.abs((high - middle) - (middle - low))
        allowed = bend + rounding + _MISS * np.linalg.norm(slopes * step, axis=1)
        is_wrong = np.abs((high - low) / 2 - slopes @ step) > allowed
        return "its derivative misses a part of the function" if is_wrong.any() else None


def _by_jax(function: Oracle, x: Array) -> tuple[Array, Array]:
    jax = sys.modules["jax"]

    def flat(z: Any) -> Any:
        return jax.numpy.hstack([jax.numpy.ravel(part) for part in leaves(function(z))])

    values, pull = jax.vjp(flat, jax.numpy.asarray(x))
    units = np.eye(len(values), dtype=values.dtype)
    (slopes,) = pull(units[0]) if len(values) == 1 else jax.vmap(pull)(units)
    return np.array(values), np.array(slopes, float).reshape(len(values), -1)


def _by_torch(function: Oracle, x: Array) -> tuple[Array, Array]:
    torch = sys.modules["torch"]
    _keep_gradients(torch)
    with torch.enable_grad(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Converting a tensor with requires_grad")  # for a log
        leaf = torch.tensor(x, requires_grad=True)
        result = followed(function)(_like_an_array(leaf.clone()))
        values = torch.cat([torch.as_tensor(part).reshape(-1) for part in leaves(result)])
        slopes = [torch.autograd.grad(value, leaf, retain_graph=True)[0] for value in values]
    return values.detach().cpu().numpy(), torch.stack(slopes).numpy()


def _like_an_array(tensor: Any) -> Any:
    """With the methods that code for NumPy's arrays calls before it makes a tensor."""
    tensor.astype = lambda dtype, copy=True: _converted(None, tensor.clone(), dtype)
    tensor.copy = lambda: _like_an_array(tensor.clone())
    return tensor


def _keep_gradients(torch: Any) -> None:
    """These conversions refuse a tensor, or drop its gradient."""
    if torch.from_numpy in SUBSTITUTES:
        return
    fixed = {torch.Tensor: torch.float32, torch.FloatTensor: torch.float32}
    fixed |= {torch.DoubleTensor: torch.float64, torch.tensor: None, torch.as_tensor: None}
    for function in (np.asarray, np.array, np.ascontiguousarray, *fixed, torch.from_numpy):
        otherwise = SUBSTITUTES.get(function, function)
        SUBSTITUTES[function] = partial(_converting, otherwise, fixed.get(function))


def _converting(otherwise: Callable[..., Any], dtype: Any, /, *args: Any, **kwargs: Any) -> Any:
    if any(library_of(part) == "PyTorch" and part.requires_grad for part in leaves(args[:1])):
        return _converted(dtype, *args, **kwargs)
    return otherwise(*args, **kwargs)


def _converted(own: Any, data: Any, dtype: Any = None, device: Any = None, **unused: Any) -> Any:
    torch, dtype = sys.modules["torch"], dtype or own
    if isinstance(data, list | tuple):
        data = torch.stack([_converted(None, part) for part in data])
    if not isinstance(dtype, torch.dtype | None):
        dtype = torch.from_numpy(np.empty(0, dtype)).dtype
    return _like_an_array(torch.as_tensor(data, dtype=dtype, device=device).clone())


class Autodiff:
    """For one call. Derivatives are first tried between `x0` and the point from `other`."""

    def __init__(self, x0: Array, other: Callable[[], Array]) -> None:
        self._x0, self._other = x0, other
        self.notes: list[str] = []
        self._differentiated: list[Oracle] = []

    def pair(self, name: str, function: Oracle, jac: Any, library: str) -> tuple[Oracle, Any]:
        """The function with plain values, and its derivative: the given one, or the library's."""
        own = Differentiated(function, library)
        if jac is None and (failure := own.failure(self._x0, self._other())) is None:
            self.notes.append(f"{library} gave the derivative of {name}.")
            self._differentiated.append(function)
            return own.value, own.jacobian
        if jac is None:
            why = str(failure).rstrip(".")
            self.notes.append(f"{library} could not differentiate {name} ({why}); differences did.")
        return partial(_plainly, function), jac

    def of_objective(self, objective: Objective) -> Objective:
        """Only a call tells a function's library, so one is spent where a derivative is missing."""
        name_of_g = objective.labels[0]
        for name, own, slope in ((name_of_g, "g", "grad_g"), ("h", "h", "subgrad_h")):
            if (function := getattr(objective, own)) is None or getattr(objective, slope):
                continue
            with np.errstate(all="ignore"):
                library = library_of(function(self._x0.copy()))
            if library is not None:
                parts = dict(
                    zip((own, slope), self.pair(f"`{name}`", function, None, library), strict=True)
                )
                objective = replace(objective, library=library, **parts)  # type: ignore[arg-type]
        return objective

    def call_plainly(self, x: Array) -> None:
        """What a function stores is then of the result, and no part of a computation."""
        for function in self._differentiated:
            with tolerating(*UNDEFINED), np.errstate(all="ignore"):
                function(x.copy())
