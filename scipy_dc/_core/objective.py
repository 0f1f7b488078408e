"""The raw oracles of a problem, with ``args`` bound and nothing yet checked or counted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from scipy import sparse
from scipy.optimize import HessianUpdateStrategy

from scipy_dc._typing import Array, Mask, Matrix

Oracle = Callable[[Array], Any]


class ProximalTerms(NamedTuple):
    """``f = norm(x) + weights @ abs(x - centres) + rest``, always in the user's variables."""

    norm: Any  # a penalty on a matrix of `variables`
    weights: Array
    centres: Array
    rest: "Objective"  # whose g is smooth


@dataclass(frozen=True)
class Objective:
    """``f = g - h``. A missing first derivative is taken by finite differences."""

    g: Oracle
    grad_g: Oracle | None = None
    hess_g: Oracle | None = None
    hessp_g: Callable[[Array, Array], Any] | None = None
    hess_update: HessianUpdateStrategy | None = None  # the caller's object: copy before use
    h: Oracle | None = None
    subgrad_h: Oracle | None = None
    convex_split: bool = False  # the user declared, or the graph proved, that g and h are convex
    smooth_g: bool | None = None  # None: not known
    labels: tuple[str, str, str] = ("g", "grad_g", "hess_g")  # what the user calls them
    library: str | None = None  # JAX or PyTorch, if the values are theirs
    terms: ProximalTerms | None = None  # f once more, where tracing has found it to have this form

    @classmethod
    def from_split(cls, split: Any) -> "Objective":
        """The oracles of a graph's split."""
        return cls(
            g=split.g,
            grad_g=split.grad_g,
            hess_g=split.hess_g,
            h=split.h,
            subgrad_h=split.subgrad_h,
            convex_split=split.kind == "DC",
            smooth_g=split.smooth_g,
        )


@dataclass(frozen=True)
class NonlinearConstraints:
    """``lower <= values(x) <= upper``, with outputs already checked for shape.

    ``jacobian(x, sizes=None, forward=None)`` gives a new CSR array. Differences take steps relative
    to `sizes`, and are central unless a run gives its `ForwardDifferences`.
    """

    values: Callable[[Array], Array]
    jacobian: Callable[..., Matrix]
    lower: Array
    upper: Array
    subtracted: "NonlinearConstraints | None" = None  # the h of each row, or zero
    is_split: Mask | bool = False  # the rows whose g and h the user has declared convex
    hessian: Callable[[Array, Array], Matrix] | None = None  # the weighted sum, as a CSR array,
    has_hessian: Mask | bool = False  # of these rows
    # If any row is differenced: from the `drops` of `ForwardDifferences`, those of the rows.
    drops: Callable[[Mapping], Array] | None = None
    has_kinks: bool = False  # as far as is known
    has_holes: bool = False  # the user's splits show that the feasible set need not be convex

    @property
    def is_differenced(self) -> bool:
        return self.drops is not None

    @classmethod
    def of_graph(cls, graph: Any, lower: Array, upper: Array) -> "NonlinearConstraints":
        """The graph's outputs after the first."""
        return cls(
            partial(_tail, graph.values), partial(rows_after_first, graph.jacobian), lower, upper
        )


def _tail(outputs: Callable[[Array], Array], x: Array) -> Array:
    return outputs(x)[1:]


def rows_after_first(jacobian: Callable[[Array], Matrix], x: Array, *how: Any) -> Matrix:
    """Quicker than slicing, which has a high fixed cost."""
    whole = jacobian(x)
    start, (height, width) = whole.indptr[1], whole.shape
    parts = whole.data[start:].copy(), whole.indices[start:].copy(), whole.indptr[1:] - start
    return sparse.csr_array(parts, (height - 1, width))
