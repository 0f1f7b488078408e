"""Elementwise operations on traced values, with the rewrites that expose structure.

Each function also takes constants, and gives a constant if it gets nothing else.
"""

import math
from typing import Any

import numpy as np

from scipy_dc._graph import nodes
from scipy_dc._graph.atoms import UNARY, Op
from scipy_dc._graph.tracing.recorder import Recorder, Unsupported, compact
from scipy_dc._graph.tracing.summands import summands
from scipy_dc._graph.tracing.traced import OTHER_TRACE, Traced, as_traced, joined, operand


def _align(*values: Any) -> tuple[Any, tuple[int, ...], list[Any]]:
    """The recorder (None for constants), the common shape, and the operands."""
    operands = [operand(value) for value in values]
    shapes = {getattr(value, "shape", ()) for value in operands}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    recorders = [value.recorder for value in operands if isinstance(value, Traced)]
    if recorders and recorders[0] is not recorders[-1]:
        recorders[0].fail(OTHER_TRACE)
    return (recorders[0] if recorders else None), shape, operands


def _flat(constant: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(constant, float):
        return constant
    return constant.item() if constant.size == 1 else np.broadcast_to(constant, shape).ravel()


def add(a: Any, b: Any, sign: float = 1.0) -> Any:
    recorder, shape, (a, b) = _align(a, b)
    if recorder is None:
        return a + sign * b
    terms, offset = [], 0.0
    for weight, value in ((1.0, a), (sign, b)):
        if isinstance(value, Traced):
            terms.append((weight, value.as_node(shape)))
        else:
            offset = weight * _flat(value, shape)
    return Traced.of(recorder, recorder.combine(math.prod(shape), terms, offset), shape)


def subtract(a: Any, b: Any) -> Any:
    return add(a, b, -1.0)


def negative(a: Any) -> Any:
    return multiply(a, -1.0)


def _unscaled(recorder: Recorder, number: int) -> tuple[Any, int]:
    """A node as a constant factor times another node."""
    terms, offset = recorder.terms(number)
    if len(terms) == 1 and isinstance(offset, float) and offset == 0:
        ((child, weight),) = terms.items()
        return weight, child
    return 1.0, number


def _argument(recorder: Recorder, number: int, op: Op) -> int | None:
    """The argument of a node that applies `op` to each element."""
    node = recorder.nodes[number]
    return node.children[0] if isinstance(node, nodes.Elementwise) and node.op == op else None


def _as_power(recorder: Recorder, number: int) -> tuple[int, float]:
    """A node as another to a positive whole power."""
    base, exponent = _argument(recorder, number, Op.POWER), 1.0
    if base is not None:
        exponent = getattr(recorder.nodes[number], "parameter")  # noqa: B009
    if base is not None and isinstance(exponent, float) and exponent > 0 and exponent % 1 == 0:
        return base, exponent
    return number, 1.0


def multiply(a: Any, b: Any) -> Any:
    recorder, shape, (a, b) = _align(a, b)
    if recorder is None:
        return a * b
    a, b = (a, b) if isinstance(a, Traced) else (b, a)
    size = math.prod(shape)
    if isinstance(b, Traced):
        (scale_a, left), (scale_b, right) = (_unscaled(recorder, v.as_node(shape)) for v in (a, b))
        weight, number = scale_a * scale_b, _product(recorder, size, left, right)
    else:
        weight, number = _flat(b, shape), a.as_node(shape)
    return Traced.of(recorder, recorder.combine(size, [(weight, number)]), shape)


def _product(recorder: Recorder, size: int, left: int, right: int) -> int:
    (base, p), (other_base, q) = _as_power(recorder, left), _as_power(recorder, right)
    if base == other_base:
        return power(Traced.of(recorder, base, (size,)), p + q).as_node()
    if _argument(recorder, max(left, right), Op.LOG) == min(left, right):
        return recorder.add(nodes.Elementwise, size, (min(left, right),), Op.XLOGX, 0.0)
    return recorder.add(nodes.Product, size, (left, right), Op.PRODUCT, 0.0)


def is_magnitude(a: Traced) -> bool:
    """Whether it is a positive multiple of an absolute value or a norm."""
    scale, number = _unscaled(a.recorder, a.as_node())
    op = getattr(a.recorder.nodes[number], "op", None)
    return op in (Op.ABS, Op.NORM) and bool(np.all(scale > 0))


def huber(width: Any, r: Any) -> Any:
    width, r = operand(width), operand(r)
    if isinstance(r, Traced):  # the loss is even, so an absolute value would only add a kink
        scale, number = _unscaled(r.recorder, r.as_node())
        if (inner := _argument(r.recorder, number, Op.ABS)) is not None:
            r = multiply(Traced.of(r.recorder, inner, (r.size,)), scale).reshape(r.shape)
    if isinstance(width, Traced):
        return width**2 * unary(Op.HUBER, divide(r, width))
    if np.any(width < 0):
        raise Unsupported("the width of `huber` is negative")
    is_square, is_proper = np.isinf(width), np.isfinite(width) & (width > 0)
    unit = np.where(is_proper, width, 1.0)
    total = multiply(unary(Op.HUBER, divide(r, unit)), is_proper * unit**2)
    return add(total, multiply(power(r, 2.0), 0.5 * is_square)) if is_square.any() else total


def divide(a: Any, b: Any) -> Any:
    return multiply(a, power(b, -1.0))


def unary(op: Op, a: Any, parameter: Any = 0.0) -> Any:
    a = operand(a)
    if not isinstance(a, Traced):
        return UNARY[op].value(np.asarray(a), parameter)
    if op == Op.ABS and is_magnitude(a):
        return a.copy()
    number = a.recorder.add(nodes.Elementwise, a.size, (a.as_node(),), op, parameter)
    return Traced.of(a.recorder, number, a.shape)


def power(a: Any, p: Any) -> Any:
    recorder, shape, (a, p) = _align(a, p)
    if recorder is None:
        return np.power(a, p)
    if isinstance(p, Traced) and not isinstance(a, Traced) and not np.all(a):
        # 0**p is 0 wherever it is finite and smooth, and its logarithm would spoil the slopes.
        return multiply(power(np.where(a == 0, 1.0, a), p), 1.0 * (a != 0))
    if isinstance(p, Traced):
        return unary(Op.EXP, multiply(p, log(a)))
    a, p = Traced.of(recorder, a.as_node(shape), shape), compact(_flat(p, shape))
    if not isinstance(p, float):
        return unary(Op.POWER, a, p)
    if p in (0, 1):
        return a if p else np.ones(shape)
    if p == 0.5 and (norm := _root_of_squares(a)) is not None:
        return norm
    if p % 2 == 0 and (smooth := _even_power_of_kink(a, p)) is not None:
        return smooth
    return unary(Op.POWER, a, p)


def _even_power_of_kink(a: Traced, p: float) -> Traced | None:
    """An even power of abs, and the square of a norm, are smooth."""
    recorder = a.recorder
    scale, number = _unscaled(recorder, a.as_node())
    node = recorder.nodes[number]
    if _argument(recorder, number, Op.ABS) is not None:
        smooth = power(Traced.of(recorder, node.children[0], (a.size,)), p).as_node()
    elif p == 2 and isinstance(node, nodes.Reduce) and node.op == Op.NORM:
        squares = power(Traced.of(recorder, node.children[0], node.block), 2.0)
        smooth = recorder.add(nodes.Sum, a.size, (squares.as_node(),), node.block)
    else:
        return None
    return Traced.of(recorder, recorder.combine(a.size, [(scale**p, smooth)]), a.shape)


def _root_of_squares(a: Traced) -> Traced | None:
    found = summands(a, Op.POWER, 2.0)
    if found is None:
        return _root_of_form(a)
    terms, constant = found
    columns = [multiply(base, np.sqrt(weight)) for weight, base in terms]
    if constant.any():
        columns.append(np.sqrt(constant)[:, None])
    return _reduce_columns(a, Op.NORM, columns)


def _root_of_form(a: Traced) -> Traced | None:
    """``sqrt(u @ Q @ u)`` is a norm if Q is dense and positive definite."""
    recorder = a.recorder
    scale, number = _unscaled(recorder, a.as_node())
    total = recorder.nodes[number]
    if a.size != 1 or not isinstance(total, nodes.Sum):
        return None
    product = recorder.nodes[total.children[0]]
    if not isinstance(product, nodes.Product):
        return None
    u, image = min(product.children), recorder.nodes[max(product.children)]
    if not isinstance(image, nodes.MatrixProduct) or image.children != (u,):
        return None
    if image.block != (1, image.size, 1) or not isinstance(image.matrix, np.ndarray):
        return None
    try:
        factor = np.linalg.cholesky(0.5 * scale * (image.matrix + image.matrix.T)).T
    except np.linalg.LinAlgError:
        return None
    number = recorder.add(nodes.MatrixProduct, image.size, (u,), image.block, factor)
    return _reduce_columns(a, Op.NORM, [Traced.of(recorder, number, (1, image.size))])


def log(a: Any) -> Any:
    """That of a sum of exponentials, or of `expit`, is one atom of known curvature."""
    a = operand(a)
    if isinstance(a, Traced) and (z := _argument(a.recorder, a.as_node(), Op.EXPIT)) is not None:
        return negative(of_pair(Op.LOGSUMEXP, negative(Traced.of(a.recorder, z, a.shape)), 0.0))
    found = _log_of_exponentials(a)
    return unary(Op.LOG, a) if found is None else found


def log1p(a: Any) -> Any:
    found = _log_of_exponentials(add(a, 1.0)) if _has_no_constant(a) else None
    return unary(Op.LOG1P, a) if found is None else found


def _has_no_constant(a: Any) -> bool:
    """Adding 1 to one would round it."""
    return isinstance(a, Traced) and not np.any(a.recorder.terms(a.as_node())[1])


def _log_of_exponentials(a: Any) -> Traced | None:
    if not (isinstance(a, Traced) and (found := summands(a, Op.EXP, 0.0))):
        return None
    terms, constant = found
    if not (all(weight.all() for weight, _ in terms) and constant.all() == constant.any()):
        return None
    columns = [add(base, np.log(weight)) for weight, base in terms]
    if constant.any():
        columns.append(np.log(constant)[:, None])
    return _reduce_columns(a, Op.LOGSUMEXP, columns)


def _reduce_columns(like: Traced, op: Op, columns: list[Any]) -> Traced:
    """Reduce each row of the 2-D values set side by side."""
    recorder = like.recorder
    node, indices = joined(recorder, columns)
    table = Traced.at(recorder, node, np.hstack(indices))
    if table.shape[1] == 1:
        return (unary(Op.ABS, table) if op == Op.NORM else table).reshape(like.shape)
    number = recorder.add(nodes.Reduce, like.size, (table.as_node(),), op, 0.0, (*table.shape, 1))
    return Traced.of(recorder, number, like.shape)


def of_pair(op: Op, a: Any, b: Any) -> Any:
    """MAX, NORM or LOGSUMEXP of two values, element by element."""
    recorder, shape, (a, b) = _align(a, b)
    if recorder is None:
        return {Op.MAX: np.maximum, Op.NORM: np.hypot, Op.LOGSUMEXP: np.logaddexp}[op](a, b)
    a, b = (a, b) if isinstance(a, Traced) else (b, a)
    if op == Op.MAX and not isinstance(b, Traced) and (is_void := np.isneginf(b)).any():
        return choose(is_void, a, of_pair(op, a, np.where(is_void, 0.0, b)))
    b = b if isinstance(b, Traced) else np.broadcast_to(b, shape)
    size, pair = math.prod(shape), (a.as_node(shape), as_traced(recorder, b).as_node(shape))
    if op == Op.MAX:
        return Traced.of(recorder, recorder.add(nodes.Maximum, size, pair, op, 0.0), shape)
    both = recorder.add(nodes.Join, 2 * size, pair, (size, size))
    number = recorder.add(nodes.Reduce, size, (both,), op, 0.0, (1, 2, size))
    return Traced.of(recorder, number, shape)


def maximum(a: Any, b: Any) -> Any:
    return of_pair(Op.MAX, a, b)


def minimum(a: Any, b: Any) -> Any:
    return negative(maximum(negative(a), negative(b)))


def choose(mask: Any, a: Any, b: Any) -> Any:
    """`where` with a constant mask."""
    recorder, _, (a, b) = _align(a, b)
    if recorder is None:
        return np.where(mask, a, b)
    node, indices = joined(recorder, [a, b])
    return Traced.at(recorder, node, np.where(mask, *indices))
