"""Piecewise linear and quadratic functions of one argument, in forms that show their curvature.

The terms of each form have one sign, so none cancels another however far out the argument lies.
"""

from collections.abc import Callable
from itertools import pairwise, zip_longest
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scipy_dc._graph import nodes
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.tracing import arithmetic, axes
from scipy_dc._graph.tracing.recorder import Recorder, Unsupported, compact
from scipy_dc._graph.tracing.stand_in import recorder_in
from scipy_dc._graph.tracing.substitution import ROUNDING, difference
from scipy_dc._graph.tracing.traced import Traced, as_traced, operand
from scipy_dc._typing import Array


class _Parabola(NamedTuple):
    """`taylor` gives the value, the slope and half the curvature at any point."""

    low: Array
    high: Array
    taylor: Callable[[Array], Array]

    @property
    def base(self) -> Array:
        return np.clip(0.0, self.low, self.high)

    @property
    def curvature(self) -> Array:
        return 2 * self.taylor(self.base)[2]

    def slope(self, at: Array) -> Array:
        _, slope, half = self.taylor(self.base)
        change = np.where(half == 0, 0.0, 2 * half * (at - self.base))
        return difference(slope, -change)

    def negated(self) -> "_Parabola":
        return self._replace(taylor=lambda at: -self.taylor(at))


def of_parabolas(
    argument: Traced, at: Callable[..., Any], joints: list[Array], branches: list[int]
) -> Any:
    """None unless the branches are at most quadratic, and together convex or concave."""
    recorder, size = argument.recorder, argument.size
    symbol = Traced.of(recorder, recorder.add(nodes.Node, size, ()), (size,))  # a free variable
    starts_at_zero = arithmetic.is_magnitude(argument) and all((c > 0).all() for c in joints)
    edges = [np.full(size, 0.0 if starts_at_zero else -np.inf), *joints, np.full(size, np.inf)]
    pieces = []
    for branch, (low, high) in zip(branches, pairwise(edges), strict=True):
        number = as_traced(recorder, at(symbol)(branch)).as_node((size,))

        def taylor(point: Array, number: int = number) -> Any:
            terms = _coefficients(recorder, number, {symbol.as_node(): [point, 1.0]})
            return terms and np.array(np.broadcast_arrays(point, *terms, 0.0, 0.0)[1:4])

        if taylor(np.zeros(size)) is None:
            return None
        pieces.append(_Parabola(low, high, taylor))
    for sign, own in ((1.0, pieces), (-1.0, [piece.negated() for piece in pieces])):
        if all((bend >= 0).all() for bend in (*_jumps(own), *(p.curvature for p in own))):
            fades = starts_at_zero and (own[-1].slope(own[-1].high) <= 0).all()
            return sign * (_fading if fades else _growing)(argument, own)
    return None


def _coefficients(recorder: Recorder, number: int, known: dict[int, Any]) -> list[Any] | None:
    """Those of a node as a polynomial in the `known` one, if it is at most a quadratic."""
    if number in known:
        return known[number]
    node = recorder.nodes[number]
    is_square = isinstance(node, nodes.Elementwise) and node.is_square
    if not (is_square or isinstance(node, nodes.Combination | nodes.Product)):
        return None
    parts: list[Any] = [_coefficients(recorder, child, known) for child in node.children]
    result: list[Any] | None = None
    if isinstance(node, nodes.Combination) and all(parts):
        scaled = ([weight * c for c in p] for weight, p in zip(node.weights, parts, strict=True))
        result = [sum(column) for column in zip_longest([node.offset], *scaled, fillvalue=0.0)]
    elif all(part and len(part) == 2 for part in parts):
        (a, b), (c, d) = parts[0], parts[-1]
        result = [a * c, a * d + b * c, b * d]
    known[number] = result
    return result


def _jumps(pieces: list[_Parabola]) -> list[Array]:
    """Of the slope, at each joint. Beside the slopes at the other joints, rounding is none."""
    sides = [(left.slope(left.high), right.slope(right.low)) for left, right in pairwise(pieces)]
    noise = ROUNDING * np.abs([*sides, *([p.slope(p.base)] * 2 for p in pieces)]).max(axis=(0, 1))
    return [
        np.where(np.abs(after - before) <= noise, 0.0, after - before) for before, after in sides
    ]


def _fading(argument: Traced, pieces: list[_Parabola]) -> Any:
    """A convex function that falls from zero ever more slowly, such as minus SCAD."""
    total = pieces[0].taylor(pieces[0].low)[0] + pieces[-1].slope(pieces[-1].low) * argument
    for piece, jump in zip(pieces, _jumps(pieces), strict=False):
        low, high = piece.low, piece.high
        start = np.where(low < high, low / high, 0.0)
        taper = arithmetic.unary(Op.TAPER, argument / high, compact(start))
        total = total - piece.curvature * (high - low) * high * taper
        total = total - jump * arithmetic.minimum(argument, high)
    return total


def _growing(argument: Traced, pieces: list[_Parabola]) -> Any:
    """Any convex function, as terms that rise away from where it is flattest."""
    line = np.clip(0.0, pieces[0].slope(pieces[0].low), pieces[-1].slope(pieces[-1].high))
    total, lowest = line * argument, np.inf
    for piece in pieces:
        slope, curvature = difference(piece.slope(piece.base), line), np.abs(piece.curvature)
        root = np.where(slope == 0, piece.base, difference(piece.base, slope / curvature))
        root = np.clip(root, piece.low, piece.high)
        lowest = np.minimum(lowest, piece.taylor(root)[0] - line * root)
        below, above = root - piece.low, piece.high - root
        if not curvature.any():
            continue
        if np.array_equal(below, above) or (piece is pieces[0] and not below.any()):
            total = total + curvature * arithmetic.huber(above, argument - root)
            continue
        for width, excess in ((above, argument - root), (below, root - argument)):
            total = total + curvature * arithmetic.huber(width, arithmetic.maximum(excess, 0.0))
    for piece, jump in zip(pieces, _jumps(pieces), strict=False):
        falling = np.clip(-piece.slope(piece.high), 0.0, jump)
        if jump.any():
            excess = argument - piece.high
            total = total + arithmetic.maximum((jump - falling) * excess, -falling * excess)
    return total + lowest


def interpolate(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    """`np.interp` on a constant grid, with either x or the values traced."""
    x, xp, fp = operand(x), operand(xp), operand(fp)
    if recorder_in([xp, left, right]) or (isinstance(x, Traced) and isinstance(fp, Traced)):
        raise Unsupported("`interp` needs a constant table, or constant points and grid")
    if not (np.diff(xp) > 0).all():
        raise Unsupported("the grid of `interp` does not increase")
    if isinstance(fp, Traced):
        return _of_values(np.asarray(x), xp, fp, left, right)
    if any(end is not None and end != own for end, own in ((left, fp[0]), (right, fp[-1]))):
        raise Unsupported("`interp` jumps at an end of its table")
    slopes = np.diff(fp) / np.diff(xp)
    bends = difference(slopes, np.append(slopes[1:], 0.0))
    beyond = arithmetic.maximum(x - xp[0], 0.0)[..., None]
    return fp[0] + arithmetic.minimum(beyond, (xp[1:] - xp[0])[bends != 0]) @ bends[bends != 0]


def _of_values(x: Array, xp: Array, fp: Traced, left: Any, right: Any) -> Any:
    points = np.clip(x.ravel(), xp[0], xp[-1])
    after = np.clip(xp.searchsorted(points), 1, len(xp) - 1)
    share = (points - xp[after - 1]) / (xp[after] - xp[after - 1])
    places = np.tile(np.arange(x.size), 2), np.append(after - 1, after)
    weights = sparse.csr_array((np.append(1 - share, share), places), (x.size, len(xp)))
    values = axes.matmul(weights, fp).reshape(x.shape)
    for end, is_outside in ((left, x < xp[0]), (right, x > xp[-1])):
        values = values if end is None else arithmetic.choose(is_outside, end, values)
    return values
