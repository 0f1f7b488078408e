"""Location problems: place one point, given its distances to others."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scipy_dc._core.function import DCFunction
from scipy_dc._typing import Array
from scipy_dc.problems._data import as_nonnegative, as_points
from scipy_dc.problems._example import Example


def source_location(sensors: ArrayLike, distances: ArrayLike) -> Example:
    """Locate a source from its measured distances to some sensors.

    Minimises ``sum((distances[i] - |x - sensors[i]|)^2)``. Expanding the square gives a
    quadratic g and the weighted sum of distances h.

    Parameters
    ----------
    sensors : array_like, shape (m, n)
        The sensors' positions.
    distances : array_like, shape (m,)
        The measurements; nonnegative.

    Returns
    -------
    Example
        It starts at the sensors' centroid.
    """
    points = as_points("sensors", sensors)
    count, n = points.shape
    ranges = as_nonnegative("distances", distances, count)
    centroid = points.mean(axis=0)
    constant = np.sum((points - centroid) ** 2) + ranges @ ranges
    fun = DCFunction(
        lambda x: count * np.sum((x - centroid) ** 2) + constant,
        lambda x: 2 * count * (x - centroid),
        lambda x: 2 * count * sparse.eye_array(n),
        lambda x: 2 * ranges @ np.linalg.norm(x - points, axis=1),
        lambda x: 2 * ranges @ _unit_rows(x - points),
    )
    return Example(f"source location, {count} sensors", fun, centroid.copy(), None)


def fermat_weber(
    sites: ArrayLike | Sequence[Any],
    weights: ArrayLike | None = None,
    *,
    squared: bool = False,
    n: int | None = None,
) -> Example:
    """Minimise a weighted sum of distances to points or to convex sets.

    Parameters
    ----------
    sites : array_like of shape (m, n), or a sequence of m convex sets
        Points, one a row, or sets from `scipy_dc.sets`.
    weights : array_like, shape (m,), optional
        Nonnegative; all 1 by default.
    squared : bool
        If false, g is the sum of distances, which is convex and nonsmooth, and there is no h.
        If true, the distances are squared and split as ``|x|^2 - (|x|^2 - distance^2)``.
        The two have different minimisers: for points, the geometric median and the centroid.
    n : int, optional
        The number of variables. Needed with sets, which may fit any dimension.

    Returns
    -------
    Example
        It starts at the origin. `best_value` is known for squared distances to points.
    """
    offsets, count, n = _offsets_from(sites, n)
    mass = np.ones(count) if weights is None else as_nonnegative("weights", weights, count)
    total = mass.sum()
    if total == 0:
        raise ValueError("weights must not all be zero")
    origin = np.zeros(n)
    if not squared:
        fun = DCFunction(
            lambda x: mass @ np.linalg.norm(offsets(x), axis=1),
            lambda x: mass @ _unit_rows(offsets(x)),
        )
        return Example(f"Fermat-Weber, {count} sites", fun, origin, None)

    def value(x: Array) -> float:
        return float(mass @ np.sum(offsets(x) ** 2, axis=1))

    fun = DCFunction(
        lambda x: total * (x @ x),
        lambda x: 2 * total * x,
        lambda x: 2 * total * sparse.eye_array(x.size),
        lambda x: total * (x @ x) - value(x),
        lambda x: 2 * (total * x - mass @ offsets(x)),
    )
    best = None if _are_sets(sites) else value(-mass @ offsets(origin) / total)
    return Example(f"squared Fermat-Weber, {count} sites", fun, origin, best)


def _are_sets(sites: Any) -> bool:
    return isinstance(sites, Sequence) and any(hasattr(site, "project") for site in sites)


def _offsets_from(sites: Any, n: int | None) -> tuple[Callable[[Array], Array], int, int]:
    """The map from x to the rows x - (nearest point of a site), the row count and the dimension."""
    if not _are_sets(sites):
        points = as_points("sites", sites)
        if n not in (None, points.shape[1]):
            raise ValueError(f"n = {n}, but the sites have {points.shape[1]} coordinates")
        return (lambda x: x - points), points.shape[0], points.shape[1]
    sets = tuple(sites)
    for site in sets:
        if not getattr(site, "convex", False):
            raise ValueError(f"sites must be all points or all convex sets, got {site!r}")
    if n is None:
        raise ValueError("n, the number of variables, is needed when the sites are sets")
    return (lambda x: x - np.array([site.project(x) for site in sets])), len(sets), n


def _unit_rows(offsets: Array) -> Array:
    """Subgradients of the norm at each row; zero at a zero row."""
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    return offsets / np.where(lengths > 0, lengths, 1.0)
