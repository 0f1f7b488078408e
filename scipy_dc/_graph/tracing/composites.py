"""NumPy and SciPy functions that are written here in terms of simpler traced ones."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from scipy import sparse

from scipy_dc._graph.atoms import Op
from scipy_dc._graph.tracing import arithmetic, axes
from scipy_dc._graph.tracing.recorder import Unsupported
from scipy_dc._graph.tracing.traced import Traced, operand


def average(a: Any, axis: int | None = None, weights: Any = None) -> Any:
    a = operand(a)
    if weights is None:
        return a.mean(axis)
    weights = operand(weights)
    if weights.shape != a.shape:
        a, axis = np.moveaxis(a, axis or 0, -1), -1
    return (a * weights).sum(axis) / weights.sum(axis)


def quantile(a: Traced, q: Any, axis: int | None = None, *, method: str = "linear") -> Any:
    if method != "linear":
        raise Unsupported(f'the quantile of method {method!r} is not traced; use "linear"')
    ordered, along = axes.sort(a, axis), axis or 0

    def at(level: float) -> Any:
        rank, share = divmod(level * (ordered.shape[along] - 1), 1)
        below = ordered.take(int(rank), along)
        return (1 - share) * below + share * ordered.take(int(rank) + 1, along) if share else below

    return np.stack([at(float(level)) for level in q]) if np.ndim(q) else at(float(q))


def convolve(a: Any, v: Any, mode: str = "full") -> Any:
    a, v = operand(a), operand(v)
    a, v = (a, v) if isinstance(a, Traced) else (v, a)
    short, long = sorted([len(a), len(v)])
    first, count = {
        "full": (0, long + short - 1),
        "same": ((short - 1) // 2, long),
        "valid": (short - 1, long - short + 1),
    }[mode]
    if isinstance(v, Traced):
        a, v = (a, v) if len(a) == long else (v, a)
        windows = np.arange(first, first + count)[:, None] + np.arange(short)
        return np.pad(a, short - 1)[windows] @ v[::-1]
    offsets = first - np.arange(len(v))
    is_inside = (-count < offsets) & (offsets < len(a))
    matrix = sparse.diags_array(v[is_inside], offsets=offsets[is_inside], shape=(count, len(a)))
    return axes.matmul(matrix, a)


def accumulate(operation: Callable[[Any, Any], Any], a: Any, axis: int | None = 0) -> Any:
    """Running results. Pairing neighbours nests them only logarithmically deep."""
    a = a.flatten() if axis is None else np.moveaxis(a, axis, 0)
    count = len(a)
    if count > 1:
        odd = accumulate(operation, operation(a[:-1:2], a[1::2]))
        even = [operation(odd[: (count - 1) // 2], a[2::2])] if count > 2 else []
        places = np.concatenate([np.arange(0, count, 2), np.arange(1, count, 2)])
        a = np.concatenate([a[:1], *even, odd])[np.argsort(places)]
    return np.moveaxis(a, 0, axis or 0).copy()


def polyval(p: Any, x: Any) -> Any:
    p, x = operand(p), operand(x)
    return sum(c * arithmetic.power(x, float(k)) for k, c in enumerate(p[::-1]))


def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    """A sum, where its matrix would be one dense row. The abscissae may be traced too."""
    y = np.moveaxis(operand(y), axis, -1)
    if x is not None:
        x = operand(x)
        dx = np.diff(np.moveaxis(x, axis, -1) if x.ndim > 1 else x)
    return np.sum((y[..., 1:] + y[..., :-1]) * (dx / 2), axis=-1)


def covariance(m: Any, y: Any = None, rowvar: bool = True, *, ddof: int = 1) -> Any:
    samples = [
        np.atleast_2d(v if rowvar else v.T) for v in map(operand, (m,) if y is None else (m, y))
    ]
    centred = np.vstack(samples)
    centred = centred - centred.mean(axis=1, keepdims=True)
    return np.squeeze(centred @ centred.T) / (centred.shape[1] - ddof)


def arctan2(y: Any, x: Any) -> Any:
    """By the tangent of half the angle, which is smooth but where the angle jumps."""
    y, x = operand(y), operand(x)
    radius = arithmetic.unary(Op.POWER, x**2 + y**2, 0.5)
    return 2 * np.arctan(y / (radius + x))


def logsumexp(a: Any, axis: Any = None, b: Any = None, *, keepdims: bool = False) -> Any:
    a = a if b is None else operand(a) + np.log(operand(b))
    return axes.reduce(Op.LOGSUMEXP, a, axis, keepdims)


def log_softmax(x: Traced, axis: Any = None) -> Any:
    return x - logsumexp(x, axis, keepdims=True)


def _where_nonzero(factor: Any, argument: Any) -> Any:
    """1 in place of an argument of `log` whose factor is a constant zero, as ``0 * log(0) = 0``."""
    is_zero = not isinstance(factor, Traced) and factor == 0
    return arithmetic.choose(is_zero, 1.0, argument) if np.any(is_zero) else argument


def xlogy(a: Any, b: Any) -> Any:
    a = operand(a)
    return arithmetic.multiply(a, arithmetic.log(_where_nonzero(a, b)))


def xlog1py(a: Any, b: Any) -> Any:
    a = operand(a)
    return arithmetic.multiply(a, arithmetic.log1p(_where_nonzero(a, b)))


def rel_entr(a: Any, b: Any) -> Any:
    """Through the ratio, since the two logarithms would cancel."""
    a, b = operand(a), operand(b)
    if isinstance(a, Traced):
        return b * arithmetic.unary(Op.XLOGX, a / b)
    return -xlogy(a, b / np.where(a == 0, 1.0, a))


def pseudo_huber(width: Any, r: Any) -> Any:
    width, r = operand(width), operand(r)
    return width**2 * arithmetic.unary(Op.PSEUDO_HUBER, r / width)


def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = operand(a), operand(b)
    if isinstance(axes, int | np.integer):
        axes = range(a.ndim - axes, a.ndim), range(axes)
    left, right = (normalize_axis_tuple(own, v.ndim) for own, v in zip(axes, (a, b), strict=True))
    a = np.moveaxis(a, left, range(a.ndim - len(left), a.ndim))
    b = np.moveaxis(b, right, range(len(right)))
    shape, inner = a.shape[: a.ndim - len(left)] + b.shape[len(right) :], b.shape[: len(right)]
    return (a.reshape(-1, math.prod(inner)) @ b.reshape(math.prod(inner), -1)).reshape(shape)
