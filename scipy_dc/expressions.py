"""Functions that NumPy lacks, in a form whose structure tracing recognises.

They take plain arrays as well as the stand-in that a traced objective receives.
"""

import operator
from typing import Any

import numpy as np
from scipy import special

__all__ = ["logsumexp", "maximum", "minimum", "sum_largest", "xlogx"]


def maximum(*terms: Any) -> Any:
    """The largest of the terms, element by element.

    Parameters
    ----------
    *terms : array_like
        One or more values that broadcast together.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> maximum([1.0, -2.0], 0.0, [0.5, -1.0])
    array([1., 0.])
    """
    return np.max(_stacked(terms), axis=0)


def minimum(*terms: Any) -> Any:
    """The smallest of the terms, element by element.

    Parameters
    ----------
    *terms : array_like
        One or more values that broadcast together.

    Returns
    -------
    float or ndarray
    """
    return np.min(_stacked(terms), axis=0)


def sum_largest(x: Any, k: int, axis: int | None = None) -> Any:
    """The sum of the `k` largest elements, a convex function.

    ``abs(x).sum() - sum_largest(abs(x), k)`` is 0 exactly when x has at most k nonzeros.

    Parameters
    ----------
    x : array_like
    k : int
        From 1 to the number of elements along `axis`.
    axis : int, optional
        The default is all elements.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> print(sum_largest([3.0, -1.0, 2.0], 2))
    5.0
    """
    lines = np.ravel(x) if axis is None else np.moveaxis(x, axis, -1)
    if not 1 <= operator.index(k) <= lines.shape[-1]:
        raise ValueError(f"`k` must be from 1 to {lines.shape[-1]}, got {k}.")
    return np.partition(lines, -k)[..., -k:].sum(axis=-1)


def logsumexp(x: Any, axis: int | None = None) -> Any:
    """``log(sum(exp(x)))`` without overflow, a smooth convex function.

    Parameters
    ----------
    x : array_like
    axis : int, optional
        The default is all elements.

    Returns
    -------
    float or ndarray
    """
    return np.logaddexp.reduce(x, axis=axis)


def xlogx(x: Any) -> Any:
    """``x * log(x)`` with the value 0 at 0, a convex function.

    Parameters
    ----------
    x : array_like
        Nonnegative values; a negative one gives NaN.

    Returns
    -------
    float or ndarray
    """
    return special.xlogy(x, x)


def _stacked(terms: tuple[Any, ...]) -> Any:
    if not terms:
        raise TypeError("At least one term is needed.")
    shape = np.broadcast_shapes(*map(np.shape, terms))
    return np.stack([np.broadcast_to(term, shape) for term in terms])
