"""A choice among expressions, proved continuous at each joint and written without conditions."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scipy_dc._graph.tracing import arithmetic, splines
from scipy_dc._graph.tracing.recorder import Recorder, Unsupported
from scipy_dc._graph.tracing.substitution import ROUNDING, Substitution, affine_in, difference
from scipy_dc._graph.tracing.traced import Traced, as_traced, operand
from scipy_dc._typing import Array

_MAY_JUMP = "it has a `where` or a mask whose pieces are not proved to meet; use np.maximum or abs"


class Comparison(NamedTuple):
    larger: Any
    smaller: Any
    is_strict: bool


class Mask(NamedTuple):
    """`holds` is given a function that tells the truth of each of the comparisons."""

    comparisons: tuple[Comparison, ...]
    holds: Callable[[Callable[[Comparison], bool]], bool]

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(side.shape for c in self.comparisons for side in c[:2]))


class Pieces(NamedTuple):
    """The node `branches[j]` holds where the argument lies between the joints j - 1 and j."""

    argument: Traced
    joints: list[Array]
    branches: list[int]


class _Threshold(NamedTuple):
    """Where the common argument passes `level`, another rises or falls through its own."""

    level: Array
    rises: bool


def select(recorder: Recorder, masks: list[Any], choices: list[Any]) -> Any:
    """The choice of the first mask that holds, or else the last. A mask may be a constant."""
    if not masks:
        return choices[0]
    if not isinstance(masks[0], Mask):
        return arithmetic.choose(masks[0], choices[0], select(recorder, masks[1:], choices[1:]))
    if all(isinstance(mask, Mask) for mask in masks):
        try:
            return _along_one_argument(recorder, masks, choices)
        except Unsupported:
            if len(masks) == 1:
                raise
    return select(recorder, masks[:1], [choices[0], select(recorder, masks[1:], choices[1:])])


def _along_one_argument(recorder: Recorder, masks: list[Mask], choices: list[Any]) -> Traced:
    values = [as_traced(recorder, choice) for choice in choices]
    shape = np.broadcast_shapes(*(m.shape for m in masks), *(v.shape for v in values))
    pieces, at_joints = _pieces(recorder, masks, [value.as_node(shape) for value in values], shape)
    result = None if at_joints else _as_extremum(pieces)
    if result is None:
        result = _joined(pieces, at_joints)
    number = as_traced(recorder, result + np.zeros(pieces.argument.size)).as_node()
    recorder.pieces.setdefault(number, pieces)
    return Traced.of(recorder, number, shape)


def _against_level(
    recorder: Recorder, comparison: Comparison, shape: tuple[int, ...]
) -> tuple[Traced, Array, bool]:
    """A flat argument, the constant that it is compared with, and whether it is to be larger."""
    larger, smaller = map(operand, comparison[:2])
    if isinstance(larger, Traced) and isinstance(smaller, Traced):
        larger, smaller = as_traced(recorder, larger - smaller), 0.0
    is_above = isinstance(larger, Traced)
    argument, level = (larger, smaller) if is_above else (smaller, larger)
    level = np.broadcast_to(level, shape).ravel()
    return Traced.of(recorder, argument.as_node(shape), level.shape), level, is_above


def _threshold(own: Traced, level: Array, argument: Traced) -> _Threshold | None:
    if (found := affine_in(own, argument)) is None:
        return None
    factor, shift = found
    if not (np.all(factor > 0) or np.all(factor < 0)):
        return None
    return _Threshold(difference(level, shift) / factor, bool(np.all(factor > 0)))


def _pieces(
    recorder: Recorder, masks: list[Mask], choices: list[int], shape: tuple[int, ...]
) -> tuple[Pieces, list[tuple[Array, int, int]]]:
    """Also each joint at which a third choice is made, with it and a neighbour.

    A choice that is itself made of pieces along the same argument is taken apart.
    """
    stated = {id(c): _against_level(recorder, c, shape) for mask in masks for c in mask.comparisons}
    argument = next(iter(stated.values()))[0]
    own = {key: _threshold(other, level, argument) for key, (other, level, _) in stated.items()}
    nested: dict[int, list[Any]] = {}
    for choice in choices:
        if inner := recorder.pieces.get(choice):
            found = [_threshold(inner.argument, joint, argument) for joint in inner.joints]
            if all(found):
                nested[choice] = found
    joints = _in_order([*own.values(), *(each for found in nested.values() for each in found)])

    def side(threshold: Any, place: float) -> float:
        """Joint j has the place j + 1/2, between the pieces j and j + 1."""
        j = next(j for j, c in enumerate(joints) if not difference(c, threshold.level).any())
        return (place - j - 0.5) * (1 if threshold.rises else -1)

    def truth(place: float, comparison: Comparison) -> bool:
        margin = side(own[id(comparison)], place) * (1 if stated[id(comparison)][2] else -1)
        return margin > 0 if comparison.is_strict else margin >= 0

    def branch(place: float) -> int:
        holding = (k for k, mask in enumerate(masks) if mask.holds(partial(truth, place)))
        if (choice := choices[next(holding, -1)]) not in nested:
            return choice
        return recorder.pieces[choice].branches[sum(side(t, place) > 0 for t in nested[choice])]

    branches = [branch(j) for j in range(len(joints) + 1)]
    at_joints = [
        (joint, branch(j + 0.5), branches[j])
        for j, joint in enumerate(joints)
        if branch(j + 0.5) not in branches[j : j + 2]
    ]
    kept = [j for j in range(len(joints)) if branches[j] != branches[j + 1]]
    branches = [branches[0], *(branches[j + 1] for j in kept)]
    return Pieces(argument, [joints[j] for j in kept], branches), at_joints


def _in_order(thresholds: list[Any]) -> list[Array]:
    """The distinct levels. Their order must be the same for all elements."""
    if not all(threshold and np.isfinite(threshold.level).all() for threshold in thresholds):
        raise Unsupported(_MAY_JUMP)
    levels = sorted((threshold.level for threshold in thresholds), key=np.sum)
    gaps = [difference(high, low) for low, high in pairwise(levels)]
    if any((gap < 0).any() for gap in gaps):
        raise Unsupported(_MAY_JUMP)
    return [levels[0], *(level for level, gap in zip(levels[1:], gaps, strict=True) if gap.any())]


def _as_extremum(pieces: Pieces) -> Any:
    """Two branches that differ by a multiple of the comparison are a maximum or a minimum."""
    argument, joints, branches = pieces
    values = [Traced.of(argument.recorder, branch, argument.shape) for branch in branches]
    if len(values) != 2:
        return values[0] if len(values) == 1 else None
    gap = as_traced(argument.recorder, values[1] - values[0])
    zero = _threshold(gap, np.zeros(gap.size), as_traced(gap.recorder, argument - joints[0]))
    if zero is None or zero.level.any():
        return None
    return (arithmetic.maximum if zero.rises else arithmetic.minimum)(*values)


def _joined(pieces: Pieces, at_joints: list[tuple[Array, int, int]]) -> Any:
    argument, joints, branches = pieces
    meetings = [*zip(joints, branches, branches[1:], strict=False), *at_joints]
    terms = argument.recorder.terms(argument.as_node())[0]
    for pivot in sorted(terms, reverse=True):
        at = partial(Substitution, argument, pivot)
        if np.all(terms[pivot]) and all(_meet(argument, at, *meeting) for meeting in meetings):
            result = splines.of_parabolas(argument, at, joints, branches)
            return _by_clipping(pieces, at) if result is None else result
    raise Unsupported(_MAY_JUMP)


def _meet(argument: Traced, at: Callable[..., Any], joint: Array, *branches: int) -> bool:
    """Whether both are the same expression at the joint, but for the rounding in constants."""
    recorder = argument.recorder

    def form(branch: int, level: Array) -> tuple[dict[int, Any], Any]:
        return recorder.terms(as_traced(recorder, at(level)(branch)).as_node(argument.shape))

    forms = (first, offset), (second, other) = [form(branch, joint) for branch in branches]
    if first.keys() != second.keys() or any(difference(first[k], second[k]).any() for k in first):
        return False
    blur = ROUNDING * (np.abs(joint) + np.abs(recorder.terms(argument.as_node())[1]))
    allowed = 0.0
    for branch, (_, value) in zip(branches, forms, strict=True):
        allowed += ROUNDING * (np.abs(value) + np.abs(recorder.terms(branch)[1]))
        allowed += np.nan_to_num(np.abs(form(branch, joint + blur)[1] - value), posinf=0.0)
    return bool(np.all(np.isfinite(allowed) & (np.abs(offset - other) <= allowed)))


def _by_clipping(pieces: Pieces, at: Callable[..., Any]) -> Any:
    """Each branch sees the argument clipped to its own piece, and so stays in its own domain.

    All but the piece around zero add their change from their inner joint, which is exactly zero
    until it is passed.
    """
    argument, joints, branches = pieces
    edges: list[Any] = [None, *joints, None]
    central = sum(bool(joint.mean() < 0) for joint in joints)
    total = 0.0
    for j, (branch, (low, high)) in enumerate(zip(branches, pairwise(edges), strict=True)):
        if j == central:
            total = total + at(np.clip(argument, low, high))(branch)
            continue
        inner, outer, sign = (low, high, 1.0) if j > central else (high, low, -1.0)
        width = None if outer is None else np.abs(outer - inner)
        clipped = inner + sign * np.clip(sign * (argument - inner), 0.0, width)
        total = total + (at(clipped)(branch) - at(inner)(branch))
    return total
