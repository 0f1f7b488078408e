"""The split of a plain function, for the user to see and keep."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scipy_dc._core.function import DCFunction, SplitFacts
from scipy_dc._frontend.binding import bind
from scipy_dc._frontend.constraints import read_bounds
from scipy_dc._frontend.minimize import read_start
from scipy_dc._graph import Split, TraceError, generic_points, trace
from scipy_dc._typing import Matrix

_ALWAYS_SPARSE = 200  # variables; with more, a full Hessian is much faster as an ndarray


def decompose(
    fun: Callable[..., Any], x0: ArrayLike, args: Any = (), bounds: Any = None
) -> DCFunction:
    """Split a plain NumPy function into ``g - h``.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args) -> float``, written with NumPy operations and no branch on x.
    x0 : array_like
        Any point at which `fun` is defined. The split is checked against `fun` there, and at
        three random points within the bounds.
    args : tuple, optional
        Further arguments of `fun`. Their present values become part of the result.
    bounds : sequence or Bounds, optional
        As in `scipy.optimize.minimize`. They help the proof, as ``x**3`` is convex for
        ``x >= 0``. The parts are then known to be convex only within these bounds.

    Returns
    -------
    DCFunction
        With exact subgradients. ``hess_g`` gives a sparse array; above 200 variables a full
        Hessian comes as an ndarray, or as a ``LinearOperator`` if it is very large or has
        smaller factors; it is None if g has a matrix function. ``h`` is None if nothing is
        subtracted. Printing it shows g, h and the
        class: "DC" if both parts are proved convex, or "smooth + DC" if g also holds a smooth
        term of unknown curvature.

    Raises
    ------
    ValueError
        If `fun` cannot be traced, or no split is proved. The message names the cause or term.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_dc import decompose
    >>> print(decompose(lambda x: x @ x - np.abs(np.diff(x)).sum(), np.ones(5)))
    class: DC
    g = sum(x**2)
    h = sum(abs(x[1:] - x[:-1]))
    """
    if not callable(fun):
        raise TypeError(f"`fun` must be callable, got {type(fun).__name__}.")
    start, args = read_start(x0), args if isinstance(args, tuple) else (args,)
    box = read_bounds(bounds, len(start))
    whole = bind(fun, args)
    try:
        start = box.clip(start)
        graph = trace([whole], start, generic_points(start, box.lower, box.upper))
    except TraceError as error:
        raise ValueError(f"`fun` cannot be traced: {error}.") from error
    with np.errstate(all="ignore"):
        whole(start.copy())  # what `fun` keeps of its latest call is then about the start
    split = graph.split(box.lower, box.upper)
    if split.kind == "codifferentiable":
        raise ValueError(
            f"No split into g - h is proved for the term {split.obstacle}. Bounds may help; "
            "the methods `auto`, `qrmcd` and `mcd` need no split."
        )
    return _Decomposed(split, whole, args)


class _Decomposed(DCFunction):
    def __init__(self, split: Split, whole: Callable[[Any], Any], args: tuple) -> None:
        hessian = None if split.g_graph.has_matrix_functions else partial(_hessian, split)
        parts = split.g, split.grad_g, hessian, split.h, split.subgrad_h
        super().__init__(*(part and partial(_call, part, args) for part in parts))  # type: ignore[arg-type]
        self._split = split
        self._facts = SplitFacts(split.kind == "DC", split.smooth_g, partial(_call, whole, args))

    def __repr__(self) -> str:
        return str(self._split)


def _call(part: Callable[[Any], Any], own_args: tuple, x: ArrayLike, *args: Any) -> Any:
    is_same = len(args) == len(own_args) and all(
        a is b or (not sparse.issparse(a) and np.array_equal(a, b))
        for a, b in zip(args, own_args, strict=True)
    )
    if args and not is_same:
        raise ValueError("`args` were fixed by `decompose`; call it again for other values.")
    return part(np.atleast_1d(x))


def _hessian(split: Split, x: Any) -> Matrix:
    hessian = split.g_graph.hessian(x)
    return sparse.csr_array(hessian) if len(x) <= _ALWAYS_SPARSE else hessian
