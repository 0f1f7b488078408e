"""What each known function of NumPy and SciPy does to traced values. Importing it fills `RULES`.

A rule lists only the keywords that it honours, so any other one ends the trace.
"""

import string
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from scipy import linalg, special

from scipy_dc._graph.atoms import UNARY, Op
from scipy_dc._graph.tracing import (
    arithmetic,
    axes,
    composites,
    conditions,
    linear_maps,
    matrices,
    solves,
    splines,
)
from scipy_dc._graph.tracing.arithmetic import add, divide, log, maximum, minimum, power, unary
from scipy_dc._graph.tracing.complexes import COMPLEX, TAKE_COMPLEX
from scipy_dc._graph.tracing.labelled import PANDAS
from scipy_dc._graph.tracing.recorder import Unsupported
from scipy_dc._graph.tracing.stand_in import KINDS, RULES, UNTRACED, recorder_in
from scipy_dc._graph.tracing.traced import Traced, joined, operand


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    a = a if low is None else maximum(a, low)
    return a if high is None else minimum(a, high)


def _max(a: Traced, axis: Any = None, *, keepdims: bool = False, initial: Any = None) -> Any:
    largest = axes.reduce(Op.MAX, a, axis, keepdims)
    return largest if initial is None else maximum(largest, initial)


def _min(a: Traced, axis: Any = None, *, keepdims: bool = False, initial: Any = None) -> Any:
    return -_max(-a, axis, keepdims=keepdims, initial=None if initial is None else -initial)


def _sum(a: Traced, axis: Any = None, *, where: Any = True, initial: float = 0.0) -> Any:
    terms: Any = a if where is True else np.where(where, a, 0.0)
    total = axes.total(terms, axis) if isinstance(terms, Traced) else np.sum(terms, axis)
    return total + initial if initial else total


def _mean(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = axes.total(a, axis, keepdims=keepdims)
    return total * (total.size / a.size)


def _keeping_axes(
    rule: Any, place: int, a: Any, /, *args: Any, keepdims: bool = False, **kwargs: Any
) -> Any:
    """`keepdims` for any reduction. `place` is that of `axis` among the further arguments."""
    result = rule(a, *args, **kwargs)
    if not keepdims:
        return result
    axis, rank = args[place] if len(args) > place else kwargs.get("axis"), np.ndim(a)
    reduced = normalize_axis_tuple(range(rank) if axis is None else axis, rank)
    return np.expand_dims(result, [own - rank for own in reduced])


def _var(a: Traced, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    total = axes.total((a - _mean(a, axis, keepdims=True)) ** 2, axis, keepdims=keepdims)
    return total / (a.size / total.size - ddof)


def _prod(a: Traced, axis: int | None = None) -> Any:
    factors = a.flatten() if axis is None else a.viewed(np.moveaxis(a.index, axis, 0))
    return reduce(arithmetic.multiply, factors, 1.0)


def _median(a: Traced, axis: int | None = None) -> Any:
    ordered, along = axes.sort(a, axis), axis or 0
    middle = np.unique([(ordered.shape[along] - 1) // 2, ordered.shape[along] // 2])
    return _mean(ordered.take(middle, along), along)


def _diff(a: Traced, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    if prepend is not None or append is not None:
        edge = a.take([0], axis).shape
        parts = [part for part in (prepend, a, append) if part is not None]
        parts = [part if np.ndim(part) else np.broadcast_to(part, edge) for part in parts]
        a = _joining(np.concatenate, parts, axis)
    before = (slice(None),) * (axis % a.ndim)
    for _ in range(n):
        a = a[(*before, slice(1, None))] - a[(*before, slice(-1))]
    return a


def _norm(x: Traced, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    is_matrix = np.size(axis) == 2 if axis is not None else x.ndim == 2
    if ord is None or ord == ("fro" if is_matrix else 2):
        return axes.reduce(Op.NORM, x, axis, keepdims)
    if axis is None and is_matrix and ord in (1, np.inf):
        return _max(axes.total(abs(x), int(ord > 1), keepdims=keepdims), keepdims=keepdims)
    if axis is None and is_matrix and ord in ("nuc", 2, -2):
        return matrices.norm(x, ord).reshape((1, 1) if keepdims else ())
    if is_matrix or ord == 0:
        raise Unsupported(f"the norm of order {ord} of a {x.ndim}-D array is not supported")
    if np.isinf(ord):
        return (_max if ord > 0 else _min)(abs(x), axis, keepdims=keepdims)
    return power(axes.total(abs(x) ** ord, axis, keepdims=keepdims), 1 / ord)


def _dot(a: Any, b: Any) -> Any:
    a, b = operand(a), operand(b)
    if np.ndim(a) == 0 or np.ndim(b) == 0:
        return arithmetic.multiply(a, b)
    if a.ndim > 1 and b.ndim > 2:
        raise TypeError("`dot` with more than two dimensions is not supported")
    return axes.matmul(a, b)


def _outer(operation: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    a, b = operand(a), operand(b)
    return operation(np.reshape(a, np.shape(a) + (1,) * np.ndim(b)), b)


def _einsum(subscripts: str, *operands: Any) -> Any:
    """With no letter twice in one operand. Digits stand for the axes of an ellipsis."""
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    if not arrow:
        output = "..." + "".join(sorted(c for c in inputs if c.isalpha() and inputs.count(c) == 1))
    parts = inputs.split(",")
    spare = [np.ndim(a) - len(own.replace(".", "")) for own, a in zip(parts, operands, strict=True)]
    dots = [string.digits[:count][::-1] for count in spare]
    inputs = ",".join(own.replace("...", axes) for own, axes in zip(parts, dots, strict=True))
    output = output.replace("...", max(dots, key=len))
    letters = list(output) + sorted(set(inputs) - set(output) - {","})
    if len(operands) == 1 and sorted(inputs) == sorted(output):  # a view, as in NumPy
        return np.transpose(operands[0], [inputs.index(c) for c in output])
    product: Any = 1.0
    for own, value in zip(inputs.split(","), map(operand, operands), strict=True):
        if len(set(own)) < len(own):
            raise Unsupported(f"the `einsum` subscripts {own!r} are not traced; use np.diagonal")
        value = np.transpose(value, [own.index(c) for c in letters if c in own])
        product = product * value[tuple(slice(None) if c in own else None for c in letters)]
    return product.sum(tuple(range(len(output), len(letters))))


def _rearranging(function: Any, a: Traced, *args: Any, **kwargs: Any) -> Any:
    result = function(a.index, *args, **kwargs)
    return [a.viewed(part) for part in result] if isinstance(result, list) else a.viewed(result)


def _zero_filling(function: Any, a: Traced, *args: Any, **kwargs: Any) -> Traced:
    """For functions that move elements and put zeros elsewhere."""
    if kwargs.keys() - {"k", "pad_width"} or len(args) > 1:
        return linear_maps.linear(function, a, *args, **kwargs)
    node, (_, index) = joined(a.recorder, [0.0, a])
    return Traced.at(a.recorder, node, function(index, *args, **kwargs))


def _joining(function: Any, arrays: Any, *args: Any, **kwargs: Any) -> Traced:
    recorder = recorder_in(arrays)
    assert recorder is not None
    node, indices = joined(recorder, list(arrays))
    return Traced.at(recorder, node, function(indices, *args, **kwargs))


def _filled(a: Traced, fill_value: Any, dtype: Any = float, shape: Any = None) -> Any:
    zeros = Traced.constant(a.recorder, np.zeros(a.shape if shape is None else shape))
    zeros[...] = fill_value
    zeros.storage.has_layout = a.index.flags.c_contiguous and a.storage.has_layout
    return zeros.astype(dtype, copy=False)


def _along_first_axis(rule: Callable[..., Any], a: Any, axis: Any = 0, **kwargs: Any) -> Any:
    return rule(a, axis, **kwargs)


def as_new_array(rule: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """The function may yet assign to the result, so it is traced even if constant, and no view."""
    result = rule(*args, **kwargs)
    if isinstance(result, Traced):
        is_view = any(isinstance(arg, Traced) and arg.storage is result.storage for arg in args)
        return result.snapshot() if is_view else result
    if isinstance(result, np.ndarray | np.floating | float) and (recorder := recorder_in(args)):
        return Traced.constant(recorder, result)
    return result


_REARRANGING = (
    "transpose squeeze expand_dims swapaxes moveaxis flip flipud fliplr roll tile "
    "repeat take delete diagonal broadcast_to atleast_1d atleast_2d split array_split "
    "hsplit vsplit dsplit rot90 take_along_axis atleast_3d matrix_transpose"
)
_FAMILIES: dict[Any, Callable[..., Any]] = {
    **{atom.ufunc: partial(unary, op) for op, atom in UNARY.items() if atom.ufunc},
    **{f: partial(_zero_filling, f) for f in (np.diag, np.triu, np.tril, np.pad)},
    **{
        f: partial(_joining, f)
        for f in (np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack)
    },
    **{(f, "outer"): partial(_outer, f) for f in (np.add, np.subtract, np.multiply)},
    **solves.RULES,
}
# Apart from the families, since mypy takes minutes for a table with both `**` and lambdas.
_RULES: dict[Any, Callable[..., Any]] = {
    np.append: lambda a, values, axis=None: _joining(np.concatenate, [a, values], axis=axis),
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: np.size(a.index, axis),
    np.imag: lambda a: a.imag,
    np.copy: lambda a, order="K": a.copy(order),
    np.zeros_like: partial(_filled, fill_value=0.0),
    np.empty_like: partial(_filled, fill_value=0.0),
    np.ones_like: partial(_filled, fill_value=1.0),
    np.full_like: _filled,
    np.full: lambda shape, fill_value: np.zeros(shape) + fill_value,
    np.linspace: lambda start, stop, *args, **kwargs: linear_maps.linear(
        np.linspace, start, stop, *args, **kwargs
    ),
    np.isrealobj: lambda a: True,
    np.iscomplexobj: lambda a: False,
    np.arctan2: composites.arctan2,
    np.cov: composites.covariance,
    np.trapezoid: composites.trapezoid,
    np.remainder: lambda a, b: a - b * np.floor(np.divide(a, b)),
    np.nan_to_num: lambda a, nan=0.0: np.where(np.isnan(a), nan, a),
    np.nansum: lambda a, axis=None: np.sum(np.where(np.isnan(a), 0.0, a), axis),
    np.nanmean: lambda a, axis=None: np.nansum(a, axis) / np.sum(~np.isnan(a), axis),
    np.rad2deg: lambda a: a * (180 / np.pi),
    np.degrees: lambda a: a * (180 / np.pi),
    np.linalg.multi_dot: lambda arrays: reduce(np.dot, arrays),
    np.linalg.vector_norm: lambda x, axis=None, keepdims=False, ord=2: _norm(
        x if axis is not None or keepdims else x.ravel(), ord, axis, keepdims
    ),
    special.ndtr: lambda a: np.exp(special.log_ndtr(a)),
    special.erfc: lambda a: 2 * special.ndtr(-np.sqrt(2) * a),
    special.logit: lambda a: log(a) - arithmetic.log1p(-a),
    special.betaln: lambda a, b: special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b),
    np.add: add,
    np.subtract: arithmetic.subtract,
    np.multiply: arithmetic.multiply,
    np.divide: divide,
    np.negative: arithmetic.negative,
    np.positive: np.copy,
    np.conjugate: np.copy,
    np.power: power,
    np.float_power: power,
    np.square: lambda a: power(a, 2.0),
    np.sqrt: lambda a: power(a, 0.5),
    np.reciprocal: lambda a: power(a, -1.0),
    np.fabs: partial(unary, Op.ABS),
    np.log: log,
    np.log2: lambda a: log(a) / np.log(2),
    np.log10: lambda a: log(a) / np.log(10),
    np.log1p: arithmetic.log1p,
    np.exp2: partial(power, 2.0),
    np.deg2rad: lambda a: a * (np.pi / 180),
    np.radians: lambda a: a * (np.pi / 180),
    np.maximum: maximum,
    np.minimum: minimum,
    np.hypot: partial(arithmetic.of_pair, Op.NORM),
    np.logaddexp: partial(arithmetic.of_pair, Op.LOGSUMEXP),
    np.clip: _clip,
    special.log_expit: lambda a: -np.logaddexp(0.0, -a),
    special.entr: lambda a: -unary(Op.XLOGX, a),
    special.xlogy: composites.xlogy,
    special.xlog1py: composites.xlog1py,
    special.log1p: arithmetic.log1p,
    special.expm1: partial(unary, Op.EXPM1),
    special.kl_div: lambda a, b: composites.rel_entr(a, b) - a + b,
    special.huber: arithmetic.huber,
    special.pseudo_huber: composites.pseudo_huber,
    special.rel_entr: composites.rel_entr,
    special.logsumexp: composites.logsumexp,
    special.log_softmax: composites.log_softmax,
    special.softmax: lambda x, axis=None: np.exp(composites.log_softmax(x, axis)),
    linalg.norm: _norm,
    np.average: composites.average,
    np.quantile: composites.quantile,
    np.percentile: lambda a, q, *args, **kwargs: composites.quantile(
        a, np.divide(q, 100), *args, **kwargs
    ),
    np.convolve: composites.convolve,
    np.polyval: composites.polyval,
    np.cumprod: lambda a, axis=None: composites.accumulate(arithmetic.multiply, a, axis),
    (np.maximum, "accumulate"): partial(composites.accumulate, maximum),
    (np.minimum, "accumulate"): partial(composites.accumulate, minimum),
    np.greater: lambda a, b: conditions.compare(a, b, is_strict=True),
    np.greater_equal: lambda a, b: conditions.compare(a, b, is_strict=False),
    np.less: lambda a, b: conditions.compare(b, a, is_strict=True),
    np.less_equal: lambda a, b: conditions.compare(b, a, is_strict=False),
    np.where: conditions.where,
    np.select: conditions.select,
    np.piecewise: conditions.by_pieces,
    np.interp: splines.interpolate,
    np.sum: _sum,
    np.cumsum: axes.running_total,
    np.mean: _mean,
    np.var: _var,
    np.std: lambda *args, **kwargs: power(_var(*args, **kwargs), 0.5),
    np.prod: _prod,
    np.max: _max,
    np.amax: _max,
    np.min: _min,
    np.amin: _min,
    np.ptp: lambda *args, **kwargs: _max(*args, **kwargs) - _min(*args, **kwargs),
    np.median: _median,
    np.diff: _diff,
    np.trace: lambda a, *args, **kwargs: a.diagonal(*args, **kwargs).sum(-1),
    np.sort: axes.sort,
    np.partition: lambda a, kth, axis=-1: axes.sort(a, axis),
    np.linalg.norm: _norm,
    np.linalg.svd: matrices.svd,
    np.linalg.svdvals: matrices.singular_values,
    np.linalg.eigh: matrices.eigh,
    np.linalg.eigvalsh: matrices.eigvalsh,
    np.linalg.slogdet: matrices.slogdet,
    linalg.svd: matrices.svd,
    linalg.svdvals: matrices.singular_values,
    linalg.eigh: lambda a: matrices.eigh(a),
    linalg.eigvalsh: lambda a: matrices.eigvalsh(a),
    np.tensordot: composites.tensordot,
    np.matmul: axes.matmul,
    np.dot: _dot,
    np.vdot: lambda a, b: axes.matmul(np.ravel(a), np.ravel(b)),
    np.inner: lambda a, b: _dot(a, np.transpose(b) if np.ndim(b) == 2 else b),
    np.outer: lambda a, b: _outer(arithmetic.multiply, np.ravel(a), np.ravel(b)),
    (np.add, "reduce"): partial(_along_first_axis, axes.total),
    (np.maximum, "reduce"): partial(_along_first_axis, _max),
    (np.minimum, "reduce"): partial(_along_first_axis, _min),
    (np.logaddexp, "reduce"): partial(_along_first_axis, partial(axes.reduce, Op.LOGSUMEXP)),
}
_RULES = _FAMILIES | _RULES
_AXIS_PLACES: dict[Any, int] = {
    **dict.fromkeys([np.sum, np.prod, np.median, np.average, np.nansum, np.nanmean], 0),
    **dict.fromkeys([np.quantile, np.percentile], 1),
}
_RULES |= {f: partial(_keeping_axes, _RULES[f], place) for f, place in _AXIS_PLACES.items()}
_VIEWS: dict[Any, Callable[..., Any]] = {
    **{f: partial(_rearranging, f) for f in map(partial(getattr, np), _REARRANGING.split())},
    np.reshape: lambda a, shape, order="C": a.reshape(shape, order=order),
    np.ravel: lambda a, order="C": a.ravel(order),
    np.real: lambda a: a,
    np.einsum: _einsum,
}
RULES.update(_VIEWS)
RULES.update({function: partial(as_new_array, rule) for function, rule in _RULES.items()})
KINDS.extend([UNTRACED, PANDAS, conditions.CONDITIONS, COMPLEX])

RULES.update({f: partial(linear_maps.linear, f) for f in (np.r_.__getitem__, np.c_.__getitem__)})
RULES[linear_maps.times] = linear_maps.times
TAKE_COMPLEX.update([linear_maps.times, np.pad])
