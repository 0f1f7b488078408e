"""The distances of `scipy.spatial`, as norms of differences."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from scipy_dc._graph.tracing.recorder import Unsupported
from scipy_dc._graph.tracing.traced import operand

_ORDERS = {"euclidean": 2, "cityblock": 1, "chebyshev": np.inf}


def _between(metric: Any, u: Any, v: Any, p: float = 2, w: Any = None) -> Any:
    """Along the last axis."""
    u, v = operand(u), operand(v)
    if metric == "sqeuclidean":
        return np.sum((u - v) ** 2 if w is None else np.asarray(w) * (u - v) ** 2, axis=-1)
    if metric == "cosine" and w is None:
        u, v = (side / np.sqrt(np.sum(side**2, axis=-1, keepdims=True)) for side in (u, v))
        return 1 - np.sum(u * v, axis=-1)
    if metric != "minkowski" and metric not in _ORDERS:
        raise Unsupported(f"the metric {metric!r} is not traced; write it with np.linalg.norm")
    order = _ORDERS.get(metric, p)
    weights = 1.0 if w is None else np.where(w, np.power(w, 1 / order), 0.0)
    return np.linalg.norm((u - v) * weights, order, axis=-1)


def _cdist(XA: Any, XB: Any, metric: Any = "euclidean", **kwargs: Any) -> Any:
    return _between(metric, operand(XA)[:, None], operand(XB)[None], **kwargs)


def _pdist(X: Any, metric: Any = "euclidean", **kwargs: Any) -> Any:
    first, second = np.triu_indices(len(X), 1)
    return _between(metric, X[first], X[second], **kwargs)


# By their names in `scipy.spatial.distance`.
DISTANCES: dict[str, Callable[..., Any]] = {
    "cdist": _cdist,
    "pdist": _pdist,
    "minkowski": partial(_between, "minkowski"),
    **{
        metric: lambda u, v, w=None, metric=metric: _between(metric, u, v, w=w)
        for metric in (*_ORDERS, "sqeuclidean", "cosine")
    },
}
