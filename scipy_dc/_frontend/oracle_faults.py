"""Searches for a point at which an oracle contradicts the values of its function.

Each search returns a sentence that describes the first fault, or None. Only what rounding
cannot explain counts, in single precision too, and points outside the domain are passed over.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from scipy_dc._core.arrays import as_scalar, as_vector
from scipy_dc._core.objective import Oracle
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._typing import Array

_STEPS = 10.0 ** -np.arange(2, 9)
_AGREEMENT = 1e-5
_DENSE_CURVATURE = 200  # the largest n for which n gradients are spent on one direction


class Malformed(Exception):
    """An output of the wrong shape or type, as opposed to an error inside an oracle."""


def checked(oracle: Oracle, label: str, n: int | None = None) -> Callable[[Array], Array]:
    """The oracle on a copy of x, as a vector of length n or else of one value."""

    def call(x: Array) -> Array:
        output, name = oracle(x.copy()), f"The value of `{label}`"
        try:
            return np.array([as_scalar(output, name)]) if n is None else as_vector(output, n, name)
        except ValueError as error:
            raise Malformed(str(error)) from None

    return call


def show(x: Array) -> str:
    return np.array2string(x, precision=6, threshold=6, separator=", ", max_line_width=200)


class _Mismatch(NamedTuple):
    size: float
    claimed: Array
    measured: Array


def _mismatch(
    function: Callable[[Array], Array], x: Array, direction: Array, claimed: Array, box: Polyhedron
) -> _Mismatch | None:
    """Compare a directional derivative with central differences over a range of steps."""
    room = min(box.max_step(x, direction), box.max_step(x, -direction), 1.0)
    centre, slopes, doubts = function(x), [], []
    for step in _STEPS[room > _STEPS]:
        ahead, behind = function(x + step * direction), function(x - step * direction)
        slope = (ahead - behind) / (2 * step)
        if not np.isfinite(slope).all():
            continue
        if np.linalg.norm(slope - claimed) <= _AGREEMENT * np.linalg.norm(claimed):
            return None
        single = np.array_equal(ahead, ahead.astype(np.float32))
        slopes.append(slope)
        doubts.append((1e-7 if single else 1e-15) * np.linalg.norm(centre) / step)
    if len(slopes) < 3:
        return None
    # The error of a quotient shows in how far it is from both of its neighbours.
    gaps = np.linalg.norm(np.diff(slopes, axis=0), axis=1)
    errors = np.maximum(gaps[1:], gaps[:-1]) + doubts[1:-1]
    best = int(errors.argmin())
    size = float(np.linalg.norm(slopes[best + 1] - claimed))
    return _Mismatch(size, claimed, slopes[best + 1]) if size > 5 * errors[best] else None


def derivative_fault(
    function: Callable[[Array], Array],
    product_at: Callable[[Array], Callable[[Array], Array]],
    points: Iterable[Array],
    box: Polyhedron,
    rng: np.random.Generator,
) -> str | None:
    """``product_at(x)`` multiplies a direction by the claimed derivative of `function` at x."""
    for x in points:
        product = product_at(x)
        direction = rng.standard_normal(len(x)) * np.maximum(np.abs(x), 1) * (box.lower < box.upper)
        claimed = product(direction)
        if not np.isfinite(claimed).all():
            return f"It is not finite at x = {show(x)}."
        if _mismatch(function, x, direction, claimed, box):
            return _locate(function, product, x, direction, box)
    return None


def _locate(
    function: Callable[[Array], Array],
    product: Callable[[Array], Array],
    x: Array,
    direction: Array,
    box: Polyhedron,
) -> str:
    """Halve the direction until a single variable is left."""
    support, found = np.arange(len(x)), None
    while found is None or len(support) > 1:
        halves = []
        for half in np.array_split(support, min(2, len(support))):
            part = np.zeros(len(x))
            part[half] = direction[half]
            if mismatch := _mismatch(function, x, part, product(part), box):
                halves.append((mismatch, half))
        if not halves:
            return f"It disagrees with finite differences at x = {show(x)}."
        found, support = max(halves, key=lambda pair: pair[0].size)
    column, row = support[0], np.abs(found.claimed - found.measured).argmax()
    entry = f"{column}" if len(found.claimed) == 1 else f"({row}, {column})"
    claimed, measured = (values[row] / direction[column] + 0.0 for values in found[1:])
    return f"Entry {entry} is {claimed:.6g} at x = {show(x)}, but differences give {measured:.6g}."


def _slack(*values: float) -> float:
    single = all(value == float(np.float32(value)) for value in values)
    return (1e-6 if single else 1e-10) * sum(map(abs, values))


def noise_fault(value: Callable[[Array], Array], points: Iterable[Array]) -> str | None:
    for x in points:
        first, second = value(x)[0], value(x)[0]
        if abs(first - second) > _slack(first, second):
            return f"Two calls at x = {show(x)} gave {first:.12g} and {second:.12g}."
    return None


def convexity_fault(
    value: Callable[[Array], Array], chords: Iterable[tuple[Array, Array]], floor: float
) -> str | None:
    """`floor` is the rounding error of values that are small only through cancellation."""
    for a, b in chords:
        left, middle, right = (value(x)[0] for x in (a, 0.5 * (a + b), b))
        excess = middle - 0.5 * (left + right)
        if np.isfinite(excess) and excess > _slack(left, middle, right) + floor:
            return (
                f"It is not convex: halfway between {show(a)} and {show(b)} "
                f"it lies {excess:.2g} above the chord."
            )
    return None


def least_curved_chords(
    gradient: Callable[[Array], Array], x: Array, box: Polyhedron
) -> list[tuple[Array, Array]]:
    """Chords along the least curvature at x: random ones miss a single bad direction."""
    if len(x) > _DENSE_CURVATURE:
        return []
    size, centre = max(1.0, np.abs(x).max()), gradient(x)
    curvature = np.zeros((len(x), len(x)))
    for i, unit in enumerate(np.eye(len(x))):
        other = box.clip(x + 1e-4 * size * unit)
        if other[i] != x[i]:
            curvature[i] = (gradient(other) - centre) / (other[i] - x[i])
    if not np.isfinite(curvature).all():
        return []
    direction = size * np.linalg.eigh(curvature + curvature.T)[1][:, 0]
    return [(box.clip(x - r * direction), box.clip(x + r * direction)) for r in (1.0, 0.1, 0.01)]


def subgradient_fault(
    value: Callable[[Array], Array],
    subgradient: Callable[[Array], Array],
    points: Sequence[Array],
    box: Polyhedron,
    floor: float,
) -> str | None:
    """Test ``value(y) >= value(x) + subgradient(x) @ (y - x)`` for a convex function."""
    values = [value(x)[0] for x in points]
    for x, at_x in zip(points, values, strict=True):
        slope = subgradient(x)
        if not np.isfinite(slope).all():
            if ((box.lower < x) & (x < box.upper)).all() and _is_interior(value, x, box):
                return f"It is not finite at x = {show(x)}; at a kink, return any subgradient."
            continue
        # A slope that is too steep for a kink shows best a short way along itself.
        along = slope * (max(1.0, np.abs(x).max()) / (np.abs(slope).max() or 1.0))
        near = [box.clip(x + r * along) for r in (1e-3, -1e-3)]
        for y, at_y in [*zip(points, values, strict=True), *((y, value(y)[0]) for y in near)]:
            excess = at_x + slope @ (y - x) - at_y
            if excess > _slack(at_x, at_y) + floor + _AGREEMENT * np.abs(slope) @ np.abs(y - x):
                return (
                    f"It is no subgradient at x = {show(x)}: its tangent lies {excess:.2g} "
                    f"above the function at {show(y)}."
                )
    return None


def _is_interior(value: Callable[[Array], Array], x: Array, box: Polyhedron) -> bool:
    """At the edge of its domain, a convex function may well have no subgradient."""
    return all(np.isfinite(value(box.clip(x + shift))[0]) for shift in (1e-6, -1e-6))
