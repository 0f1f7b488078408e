"""The public container for a split function."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scipy_dc._core.arrays import as_scalar


class SplitFacts(NamedTuple):
    """What `decompose` has proved of its parts. The defaults are what a user's split declares."""

    is_convex: bool = True
    smooth_g: bool | None = None
    whole: Callable[..., Any] | None = None  # the function that was split


class DCFunction:
    """A function ``f = g - h``, given by its two parts.

    Pass it to `scipy.optimize.minimize` as ``fun``, or as that of a constraint, where g and h
    must both be convex. Each callable is called as ``callable(x, *args)``. A missing first
    derivative is found by tracing, or else by finite differences.

    Parameters
    ----------
    g : callable
        The part that is added. The bundle methods and DCA take it to be convex; the Newton
        and gradient methods take it to be smooth.
    grad_g : callable, optional
        The gradient of g, or any subgradient for the methods that allow a nonsmooth g.
    hess_g : callable, matrix or HessianUpdateStrategy, optional
        The Hessian of g: dense, sparse or a ``LinearOperator``.
    h : callable, optional
        The convex part that is subtracted. The default is zero.
    subgrad_h : callable, optional
        Any subgradient of h.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_dc import DCFunction
    >>> f = DCFunction(lambda x: x @ x, lambda x: 2 * x, h=lambda x: np.abs(x).sum())
    >>> f([0.5, -0.5])
    -0.5
    """

    _facts = SplitFacts()

    def __init__(
        self,
        g: Callable[..., Any],
        grad_g: Callable[..., Any] | None = None,
        hess_g: Any = None,
        h: Callable[..., Any] | None = None,
        subgrad_h: Callable[..., Any] | None = None,
    ) -> None:
        for name, part in (("g", g), ("grad_g", grad_g), ("h", h), ("subgrad_h", subgrad_h)):
            if not callable(part) and (part is not None or name == "g"):
                raise TypeError(f"`{name}` must be callable, got {type(part).__name__}.")
        if subgrad_h is not None and h is None:
            raise ValueError("`subgrad_h` was given without `h`; pass `h` too.")
        self.g = g
        self.grad_g = grad_g
        self.hess_g = hess_g
        self.h = h
        self.subgrad_h = subgrad_h

    def __call__(self, x: ArrayLike, *args: Any) -> float:
        """Return ``g(x, *args) - h(x, *args)``."""
        if hasattr(type(x), "__array_function__") and not issubclass(type(x), np.ndarray):
            # A traced value goes through as it is, so that the whole of f can be traced.
            return self.g(x, *args) - (0.0 if self.h is None else self.h(x, *args))
        value = as_scalar(self.g(np.array(x, dtype=float, ndmin=1), *args), "The value of `g`")
        if self.h is None:
            return value
        return value - as_scalar(
            self.h(np.array(x, dtype=float, ndmin=1), *args), "The value of `h`"
        )


def facts_of(function: Any) -> SplitFacts:
    return function._facts if isinstance(function, DCFunction) else SplitFacts()
