"""Fill the cache of compiled kernels, so that no solve waits for the compiler.

Run ``python -m scipy_dc.precompile`` once after installing, as a step in building an image or on
one node of a cluster. It takes under a minute. The cache serves only the kind of processor that
made it, and lies beside the package or in ``NUMBA_CACHE_DIR``.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import scipy_dc
from scipy_dc._compile import compiling_at_once
from scipy_dc._core.log import print_now
from scipy_dc._engines.fill import count_fill

__all__: list[str] = []

_LARGE = 1000  # variables, from which a model goes to an engine


def _samples() -> Iterator[dict[str, Any]]:
    """Keywords of `minimize`, which between them call each kernel."""
    rng = np.random.default_rng(0)
    A, ones = rng.normal(size=(200, 40)), np.ones(40)
    B = sparse.diags_array([1.0, 3.0, 1.0], offsets=[-1, 0, 1], shape=(_LARGE, _LARGE))

    def kinked(x: Any) -> Any:
        return np.abs(A[:12] @ x - 1).sum() + np.exp(x).sum() - x.max()

    def smooth(x: Any) -> Any:
        return np.logaddexp(0, A @ x).sum() + x @ x

    def stress(x: Any) -> Any:
        heads, tails = (x.reshape(-1, 2)[ends] for ends in np.triu_indices(len(x) // 2, 1))
        return ((np.linalg.norm(heads - tails, axis=1) - 1) ** 2).sum()

    def chained(x: Any) -> Any:
        return np.abs(np.diff(x)).sum() + np.cosh(B @ x - x.mean()).sum()

    few, ball = {"maxiter": 50}, NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    yield {"fun": kinked, "x0": ones}
    yield {"fun": kinked, "x0": ones, "method": scipy_dc.dbdc, "options": few | {"bundle_size": 4}}
    yield {"fun": kinked, "x0": ones, "method": scipy_dc.dbdc, "constraints": ball, "options": few}
    yield {"fun": kinked, "x0": ones, "method": scipy_dc.rcsn, "options": few}
    yield {"fun": smooth, "x0": ones}
    yield {"fun": smooth, "x0": ones, "options": {"trace": False}}
    yield {"fun": lambda x: np.exp(A @ x).sum() + np.abs(x).sum(), "x0": 0 * ones}
    yield {"fun": lambda x: x @ A[:40] @ x, "x0": ones, "bounds": Bounds(0, 1)}
    yield {"fun": lambda x: np.maximum(np.abs(A @ x - 1), 1).sum(), "x0": ones, "options": few}
    yield {"fun": stress, "x0": rng.normal(size=200), "options": few}
    limit = NonlinearConstraint(lambda x: x * x, -np.inf, 4)
    yield {"fun": chained, "x0": np.ones(_LARGE), "constraints": limit, "options": {"local": True}}


def main() -> None:
    with compiling_at_once(print_now):
        for keywords in _samples():
            minimize(**{"method": scipy_dc.auto, **keywords})
        # Only a problem that nearly fills the memory would call this one.
        count_fill(np.zeros(2, np.int64), np.zeros(0, np.int64), 1)
    print_now("All kernels are in the cache.")


if __name__ == "__main__":
    main()
