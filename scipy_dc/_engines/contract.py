"""What the engines take and return."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from scipy_dc._long_steps import factorisation_seconds
from scipy_dc._typing import Array, Indices, Matrix

# Called at each iteration of an engine. It raises to end the solve, and that exception comes out.
Poll: TypeAlias = Callable[[], None]


class Limits(NamedTuple):
    """The bounds of the variables and of the constraints' rows. Missing sides are infinite."""

    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array

    @property
    def step_seconds(self) -> float:
        """Of one factorisation of the KKT matrix, at worst."""
        return factorisation_seconds(len(self.lower) + len(self.row_lower))


class ConicProblem(NamedTuple):
    """Minimise ``x'Px / 2 + q.x`` within `limits` on x and on the first rows of ``A x``.

    The other rows of ``A x + cone_offset`` form groups (t, u) of the sizes `cones`, each with
    ``norm(u) <= t``. P is symmetric and positive semidefinite.
    """

    P: Matrix
    q: Array
    A: Matrix
    limits: Limits
    cones: Indices = np.empty(0, np.int64)
    cone_offset: Array = np.empty(0)


class SmoothFunctions(Protocol):
    """An objective (output 0) and constraints, with derivatives on fixed patterns.

    A pattern is (rows, columns). The Jacobian's covers all outputs and is sorted by row; the
    Hessian's is the lower triangle.
    """

    jacobian_pattern: tuple[Indices, Indices]
    hessian_pattern: tuple[Indices, Indices]

    def values(self, x: Array) -> Array: ...

    def jacobian(self, x: Array) -> Array: ...

    def hessian(self, x: Array, weights: Array) -> Array: ...


class Ending(Enum):
    FINISHED = auto()  # at its own tolerance, or when asked to
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


class Answer(NamedTuple):
    """The last point, whatever the ending, and a multiplier for each row."""

    ending: Ending
    x: Array
    y: Array
    ray: Array | None = None  # along which an unbounded objective falls from x
    factor_entries: int = 0  # of the last factorisation, where the library tells
