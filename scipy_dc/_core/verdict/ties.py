"""The kinks at a point, as further rows that a move along them must keep."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.neighbourhood import Neighbourhood
from scipy_dc._core.problem import Problem
from scipy_dc._typing import Array, Matrix

FEW = 30  # variables, for each of which the verdict may spend a gradient whatever the solve took
_JUMP = 1e-3  # of the slopes aside; a smooth gradient changes a hundred times less close by
_WIDER = 30.0  # the factor on the distance at which a jump must be no larger
_REPEATS = 3  # samples in a row without a new jump, after which all are taken to be known


class TiedRows:
    """`count` ties, which are equalities, and then the problem's own rows."""

    def __init__(
        self, rows: ConstraintRows, ties: Callable[[Array], Array], x: Array, jacobian: Matrix
    ) -> None:
        self._rows, self._ties, self.jacobian = rows, ties, jacobian
        levels = ties(x)
        self.count, self.n_nonlinear = len(levels), len(levels) + rows.n_nonlinear
        self.lower, self.upper = np.append(levels, rows.lower), np.append(levels, rows.upper)

    @classmethod
    def of_piece(cls, rows: ConstraintRows, piece: Any, x: Array) -> "TiedRows":
        jacobian = rows.with_linear(piece.jacobian(x)[1:])
        return cls(rows, lambda y: piece.values(y)[1 : 1 + piece.ties], x, jacobian)

    def __len__(self) -> int:
        return len(self.lower)

    def values(self, y: Array) -> Array:
        return np.append(self._ties(y), self._rows.values(y))


def sampled_ties(
    problem: Problem, x: Array, near: Neighbourhood, face: Any, reach: float
) -> TiedRows | None:
    """Without a tape, the normals of the kinks are the jumps between gradients close to x.

    Where they involve many variables, those variables are held instead.
    """
    if not face.dimension or (problem.is_differenced and not near.is_on_kink):
        return None
    # Differences reach farther than a gradient's own point, and must not straddle the kink.
    radius = max(reach, problem.is_differenced * problem.ledger.eps ** (1 / 3))

    def around(step: Array) -> list[Array]:
        moves = (move for move in map(face.allowed, (step, -step)) if move is not None)
        found = (near.slope_at(np.clip(x + move, *problem.box)) for move in moves)
        return [slope for slope in found if slope is not None]

    slopes: list[Array] = []
    normals, idle = np.empty((0, problem.n)), 0
    while idle < _REPEATS and len(normals) < face.dimension:
        step = face.tangent(radius * near.sizes * problem.rng.standard_normal(problem.n))
        if len(slopes := slopes + around(step)) < 2:
            return None
        jumps = np.array(slopes[1:]) - slopes[0]
        jumps *= np.abs(jumps) > _JUMP * np.maximum(near.slopes, np.abs(slopes[0]))
        if len(slopes) == 2 and jumps.any():  # a steep but smooth change grows with the distance
            wider = around(_WIDER * step)
            if len(wider) < 2 or np.ptp(wider, axis=0).max() > _WIDER**0.5 * np.abs(jumps).max():
                return None
        if len(involved := np.flatnonzero(jumps.any(axis=0))) > FEW:
            return _planes(near, x, sparse.eye_array(problem.n, format="csr")[involved])
        if not len(involved):
            return None
        _, values, vectors = np.linalg.svd(jumps * near.sizes, full_matrices=False)
        known, normals = len(normals), vectors[values > _JUMP * values[0]] / near.sizes
        idle = 0 if len(normals) > known else idle + 1
    return _planes(near, x, sparse.csr_array(normals))


def _planes(near: Neighbourhood, x: Array, normals: Matrix) -> TiedRows:
    jacobian = sparse.vstack([normals, near.jacobian], "csr")
    return TiedRows(near.rows, lambda y: normals @ y, x, jacobian)
