"""The result of splitting a graph. Its parts are graphs, or sums of two."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from scipy_dc._typing import Array, Matrix

KINDS = ("DC", "smooth + DC", "codifferentiable")


class Sum(NamedTuple):
    """A part of a split that has matrix functions, which no tape can hold, and other terms."""

    others: Any
    matrices: Any
    has_matrix_functions: bool = True
    has_tape: bool = False

    @classmethod
    def of(cls, others: Any, matrices: Any) -> Any:
        return cls(others, matrices) if others and matrices else others or matrices

    @property
    def is_smooth(self) -> bool:
        return self.others.is_smooth and self.matrices.is_smooth

    def value(self, x: Array) -> float:
        return self.others.value(x) + self.matrices.value(x)

    def gradient(self, x: Array) -> Array:
        return self.others.gradient(x) + self.matrices.gradient(x)

    def __str__(self) -> str:
        return f"{self.others} + {self.matrices}".removeprefix("0 + ")


class Split:
    """A function as g - h, with h convex.

    Attributes
    ----------
    kind : str
        "DC": g is convex too. "smooth + DC": g also holds a smooth term of unknown curvature.
        "codifferentiable": no split was proved, and g is the whole function.
    obstacle : str or None
        The smallest term that keeps the function out of a better class.
    g, grad_g, h, subgrad_h : callable
        The last two are None if h is 0.
    """

    def __init__(self, kind: str, obstacle: str | None, g: Any, h: Any) -> None:
        self.kind, self.obstacle = kind, obstacle
        self.g_graph, self.h_graph = g, h
        self.g, self.grad_g = g.value, g.gradient
        self.h = None if h is None else h.value
        self.subgrad_h = None if h is None else h.gradient

    @cached_property
    def hess_g(self) -> Callable[[Array], Matrix] | None:
        """None if even the Hessian's factors could pass ``MAX_HESSIAN_SIZE`` entries."""
        g = self.g_graph
        return g.hessian if g.has_tape and g.evaluator.has_output_hessian else None

    @property
    def smooth_g(self) -> bool:
        return self.g_graph.is_smooth

    def with_g(self, g: Any) -> "Split":
        return Split(self.kind, self.obstacle, g, self.h_graph)

    def __str__(self) -> str:
        lines = [f"class: {self.kind}", f"g = {self.g_graph}", f"h = {self.h_graph or 0}"]
        if self.obstacle is not None:
            lines.append(f"not proved DC: {self.obstacle}")
        return "\n".join(lines)
