"""The user's nonlinear constraints: each as it was given, and all of them stacked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from scipy_dc._core.arrays import as_matrix, as_vector
from scipy_dc._core.differences import Box, ForwardDifferences, Stencil, central_differences
from scipy_dc._core.noise import Noise
from scipy_dc._core.objective import NonlinearConstraints, Oracle
from scipy_dc._core.sparsity import DENSE, Layout, Pattern
from scipy_dc._core.stopping import EPS
from scipy_dc._deadline import check_time
from scipy_dc._typing import Array, Indices, Matrix

_MOST_DENSE = 100_000_000  # entries of a Jacobian. Its copies would take several gigabytes.
_SPARSE_ADVICE = (
    "Give a `jac` that returns a sparse matrix, or `finite_diff_jac_sparsity`, or write the "
    "function in NumPy so that it can be traced."
)


@dataclass(eq=False)
class Part:
    """A vector function. It remembers its latest results, since a call may be costly."""

    name: str
    count: int
    fun: Oracle
    jac: Oracle | None = None
    sparsity: Matrix | None = None
    eps: float = EPS  # the precision of its values
    library: str | None = None  # JAX or PyTorch, if the values are theirs
    _noise: Noise = field(default_factory=Noise, init=False)
    _values: tuple[bytes, Array] | None = field(default=None, init=False)
    _jacobian: tuple[tuple[Any, ...], Matrix] | None = field(default=None, init=False)

    def values(self, x: Array) -> Array:
        key, latest = x.tobytes(), self._values
        if latest is None or latest[0] != key:
            output = as_vector(self.fun(x.copy()), self.count, f"The value of {self.name}")
            latest = self._values = key, output
        return latest[1]

    def jacobian(
        self, x: Array, box: Box, sizes: Array, forward: ForwardDifferences | None
    ) -> Matrix:
        how = (sizes.tobytes(), forward) if self.jac is None else ()
        key, latest = (x.tobytes(), *how), self._jacobian
        if latest is None or latest[0] != key:
            try:
                output = (
                    self.jac(x.copy()) if self.jac else self._differences(x, box, sizes, forward)
                )
                matrix = as_matrix(output, (self.count, len(x)), f"The Jacobian of {self.name}")
            except MemoryError:
                raise self._refusal(len(x)) from None
            if isinstance(matrix, LinearOperator):
                raise TypeError(f"The Jacobian of {self.name} must be a matrix, not an operator.")
            latest = self._jacobian = key, matrix
        return latest[1]

    def drops(self, drops: Mapping) -> Array:
        return drops.get(self.name, np.zeros(self.count))

    @cached_property
    def _layout(self) -> Layout:
        return DENSE if self.sparsity is None else Pattern(self.sparsity)

    def _differences(
        self, x: Array, box: Box, sizes: Array, forward: ForwardDifferences | None
    ) -> Matrix:
        def timed(y: Array) -> Array:
            check_time()
            return self.values(y)

        if self.sparsity is None and self.count * len(x) > _MOST_DENSE:
            raise self._refusal(len(x))
        stencil = self._noise.fitted(Stencil(timed, box, sizes, self.eps, self._layout), x)
        return (
            forward.derivative(self.name, stencil, x)
            if forward
            else central_differences(stencil, x)
        )

    def _refusal(self, n: int) -> ValueError:
        return ValueError(
            f"The Jacobian of {self.name} has {self.count} x {n} entries, too many to hold as a "
            f"dense matrix. {_SPARSE_ADVICE}"
        )


@dataclass
class NonlinearBlock:
    """``lower <= g - h <= upper``. If `is_split`, the user has declared g and h convex."""

    g: Part
    lower: Array
    upper: Array
    h: Part | None = None
    is_split: bool = False
    hess: Callable[[Array, Array], Any] | None = None
    has_kinks: bool = False  # as far as is known
    first_row: int = 0  # among the rows of all the user's constraints

    @property
    def parts(self) -> list[Part]:
        return [self.g] if self.h is None else [self.g, self.h]

    @property
    def places(self) -> Indices:
        return self.first_row + np.arange(self.g.count)

    @property
    def has_holes(self) -> bool:
        return self.is_split and (self.h is not None or bool(np.isfinite(self.lower).any()))

    def whole(self, x: Any) -> Any:
        """For tracing."""
        return self.g.fun(x) if self.h is None else self.g.fun(x.copy()) - self.h.fun(x)

    def values(self, x: Array) -> Array:
        return self.g.values(x) if self.h is None else self.g.values(x) - self.h.values(x)

    def jacobian(self, x: Array, *how: Any) -> Matrix:
        slopes = [part.jacobian(x, *how) for part in self.parts]
        if self.h is not None and any(map(sparse.issparse, slopes)):
            slopes = list(map(sparse.csr_array, slopes))
        return slopes[0] if self.h is None else slopes[0] - slopes[1]

    def drops(self, drops: Mapping) -> Array:
        return self.g.drops(drops) - (0.0 if self.h is None else self.h.drops(drops))

    def hessian(self, x: Array, weights: Array) -> Matrix:
        assert self.hess is not None
        name, shape = f"The `hess` of {self.g.name}", (len(x), len(x))
        matrix = as_matrix(self.hess(x.copy(), weights.copy()), shape, name)
        return sparse.csr_array(
            matrix @ np.eye(len(x)) if isinstance(matrix, LinearOperator) else matrix
        )


class _Zero:
    """The h of a block that has none."""

    def __init__(self, count: int) -> None:
        self._count = count

    def values(self, x: Array) -> Array:
        return np.zeros(self._count)

    def jacobian(self, x: Array, *how: Any) -> Matrix:
        return sparse.csr_array((self._count, len(x)))

    def drops(self, drops: Mapping) -> Array:
        return np.zeros(self._count)


def stacked(blocks: list[NonlinearBlock], box: Box) -> NonlinearConstraints | None:
    if not blocks:
        return None
    counts = [block.g.count for block in blocks]
    sides = np.concatenate([b.lower for b in blocks]), np.concatenate([b.upper for b in blocks])
    is_differenced = any(part.jac is None for block in blocks for part in block.parts)
    subtracted = None
    if any(block.h for block in blocks):
        parts = [block.h or _Zero(block.g.count) for block in blocks]
        oracles = partial(_values, parts), partial(_jacobian, parts, box)
        subtracted = NonlinearConstraints(*oracles, *sides, drops=partial(_drops, parts))
    return NonlinearConstraints(
        partial(_values, blocks),
        partial(_jacobian, blocks, box),
        *sides,
        subtracted=subtracted,
        is_split=np.repeat([block.is_split for block in blocks], counts),
        hessian=partial(_hessian, blocks) if any(block.hess for block in blocks) else None,
        has_hessian=np.repeat([block.hess is not None for block in blocks], counts),
        drops=partial(_drops, blocks) if is_differenced else None,
        has_kinks=any(block.has_kinks for block in blocks),
        has_holes=any(block.has_holes for block in blocks),
    )


def _values(functions: list[Any], x: Array) -> Array:
    return np.concatenate([function.values(x) for function in functions])


def _drops(functions: list[Any], drops: Mapping) -> Array:
    return np.concatenate([function.drops(drops) for function in functions])


def _jacobian(
    functions: list[Any],
    box: Box,
    x: Array,
    sizes: Array | None = None,
    forward: ForwardDifferences | None = None,
) -> Matrix:
    sizes = np.maximum(1.0, np.abs(x)) if sizes is None else sizes
    parts = [function.jacobian(x, box, sizes, forward) for function in functions]
    if all(isinstance(part, np.ndarray) for part in parts):  # far quicker to stack
        return sparse.csr_array(np.vstack(parts))
    return sparse.vstack([sparse.csr_array(part, copy=True) for part in parts], "csr")


def _hessian(blocks: list[NonlinearBlock], x: Array, weights: Array) -> Matrix:
    shares = np.split(weights, np.cumsum([block.g.count for block in blocks])[:-1])
    given = [b.hessian(x, share) for b, share in zip(blocks, shares, strict=True) if b.hess]
    return sum(given[1:], given[0])
