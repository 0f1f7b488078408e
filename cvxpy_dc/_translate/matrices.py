"""The atoms of a whole matrix, in terms of its factors.

Where the rise of an atom can only hurt, any bound from above will do, since a solution makes it
tight. Likewise where it can only help. Such bounds need fewer factors than the atom itself.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from cvxpy_dc._translate import factors
from cvxpy_dc._translate.builder import Builder
from cvxpy_dc._translate.effect import Effect
from cvxpy_dc._translate.factors import symmetric_part
from cvxpy_dc._translate.refusals import refusal
from cvxpy_dc._translate.vectors import sum_of_largest


class Matrices:
    """Each public method is the rule of an atom, and gets it with the values of its arguments."""

    def __init__(self, builder: Builder, effect_of: Callable[[Any], Effect]) -> None:
        self._builder, self._effect_of = builder, effect_of
        self._factors: dict[int, Any] = {}
        self._inverses: dict[int, Any] = {}

    def is_definite(self, expression: Any) -> bool:
        """Whether an atom's domain has made it so."""
        return id(expression) in self._factors

    def log_det(self, atom: Any, matrix: Any) -> Any:
        return 2 * np.log(np.diagonal(self._factor(atom.args[0], matrix))).sum()

    def tr_inv(self, atom: Any, matrix: Any) -> Any:
        self._symmetric(atom.args[0], matrix)
        return (self._inverse_factor(atom.args[0], matrix) ** 2).sum()

    def matrix_frac(self, atom: Any, columns: Any, matrix: Any) -> Any:
        self._symmetric(atom.args[1], matrix)
        return ((self._inverse_factor(atom.args[1], matrix) @ columns) ** 2).sum()

    def lambda_sum_largest(self, atom: Any, matrices: Any) -> Any:
        count, effect = getattr(atom, "k", 1), self._effect_of(atom)
        each = (matrices[place] for place in np.ndindex(atom.shape))
        sums = [self._largest(self._symmetric(atom.args[0], m), count, effect) for m in each]
        return np.stack(sums).reshape(atom.shape)

    def gen_lambda_max(self, atom: Any, matrix: Any, metric: Any) -> Any:
        matrix, metric = map(self._symmetric, atom.args, (matrix, metric))
        inverse = self._inverse_factor(atom.args[1], metric)
        return self._largest(inverse @ matrix @ inverse.T, 1, self._effect_of(atom))

    def condition_number(self, atom: Any, matrix: Any) -> Any:
        matrix, builder = self._symmetric(atom.args[0], matrix), self._builder
        if self._effect_of(atom) is not Effect.HURTS:
            values = factors.eigenpairs(builder, matrix, is_semidefinite=True)[0]
            return values.max() / values.min()
        least = builder.copy(-self._largest(-matrix, 1, Effect.HURTS), 0.0)[0]
        return self._largest(matrix, 1, Effect.HURTS) / least

    def sigma_max(self, atom: Any, matrix: Any) -> Any:
        builder, effect = self._builder, self._effect_of(atom)
        matrix = np.atleast_2d(matrix)
        if min(matrix.shape) == 1:
            return np.linalg.norm(matrix)
        if effect is Effect.HELPS:
            direction = np.linalg.svd(builder.at_start(matrix), full_matrices=False)[2][:1].T
            return np.linalg.norm(matrix @ factors.orthonormal(builder, direction))
        if effect is Effect.EITHER:
            return factors.singular_values(builder, matrix).max()
        above, below = (np.zeros((size, size)) for size in matrix.shape)
        dilation = np.vstack([np.hstack([above, matrix]), np.hstack([matrix.T, below])])
        return self._largest(dilation, 1, effect, least=0.0)

    def norm_nuc(self, atom: Any, matrix: Any) -> Any:
        builder, matrix = self._builder, np.atleast_2d(matrix)
        if self._effect_of(atom) is not Effect.HURTS:
            return factors.singular_values(builder, matrix).sum()
        left, right = factors.balanced(builder, matrix)
        return ((left**2).sum() + (right**2).sum()) / 2

    def von_neumann_entr(self, atom: Any, matrix: Any) -> Any:
        return special.entr(self._eigenpairs(atom.args[0], matrix)[0]).sum()

    def quantum_rel_entr(self, atom: Any, first: Any, second: Any) -> Any:
        entropy = special.entr(self._eigenpairs(atom.args[0], first)[0]).sum()
        values, vectors = self._eigenpairs(atom.args[1], second)
        return -entropy - ((first @ vectors) * vectors).sum(0) @ np.log(values)

    def pf_eigenvalue(self, atom: Any, matrix: Any) -> Any:
        """Of a positive matrix, whose only positive eigenvector is the one that is meant."""
        builder = self._builder
        values, vectors = np.linalg.eig(builder.at_start(matrix))
        vector = np.abs(vectors[:, np.abs(values).argmax()])
        value = builder.variable(np.abs(values).max(), 0.0)
        vector = builder.variable(vector / vector.sum(), 0.0)
        builder.require(matrix @ vector - value * vector)
        builder.require(vector.sum(), 1.0, 1.0)
        return value

    def eye_minus_inv(self, atom: Any, matrix: Any) -> Any:
        """Its domain is a spectral radius below 1, where the inverse is not negative."""
        builder, identity = self._builder, np.eye(len(matrix))
        start = builder.at_start(matrix)
        if (radius := np.abs(np.linalg.eigvals(start)).max()) >= 1:
            start = start / (2 * radius)
        inverse = builder.variable(np.linalg.inv(identity - start).clip(0.0), 0.0)
        builder.require(inverse - matrix @ inverse, identity, identity)
        return inverse

    def _largest(self, matrix: Any, count: float, effect: Effect, least: float = -np.inf) -> Any:
        """The sum of the largest eigenvalues, of which the last may count in part."""
        builder, order = self._builder, len(matrix)
        if count >= order:
            return np.trace(matrix)
        if effect is Effect.EITHER:
            return sum_of_largest(factors.eigenpairs(builder, matrix)[0], count)
        start, whole = builder.at_start(matrix), math.ceil(count)
        values, vectors = np.linalg.eigh(start)
        if effect is Effect.HELPS:
            basis = factors.orthonormal(builder, vectors[:, ::-1][:, :whole])
            return ((matrix @ basis) * basis).sum(0) @ np.minimum(count - np.arange(whole), 1.0)
        # A start well inside the cone suits an interior-point method.
        level, excess = (
            builder.variable(values[-whole] + np.ptp(values) / 2, least),
            np.zeros((order, order)),
        )
        if count > 1:
            excess = factors.semidefinite(builder, start - values[-whole] * np.eye(order))
        factors.require_semidefinite(builder, level * np.eye(order) + excess - matrix)
        return count * level + np.trace(excess)

    def _symmetric(self, expression: Any, matrix: Any) -> Any:
        """Symmetry is a part of these atoms' domains."""
        if expression.is_symmetric():
            return matrix
        factors.require_symmetric(self._builder, matrix)
        return symmetric_part(matrix)

    def _eigenpairs(self, expression: Any, matrix: Any) -> tuple[Any, Any]:
        matrix = self._symmetric(expression, matrix)
        if not expression.is_constant():
            return factors.eigenpairs(self._builder, matrix, is_semidefinite=True)
        values, vectors = np.linalg.eigh(matrix)
        return values.clip(0.0), vectors

    def _factor(self, expression: Any, matrix: Any) -> Any:
        if id(expression) not in self._factors:
            self._factors[id(expression)] = factors.cholesky(self._builder, symmetric_part(matrix))
        return self._factors[id(expression)]

    def _inverse_factor(self, expression: Any, matrix: Any) -> Any:
        if id(expression) not in self._inverses:
            self._inverses[id(expression)] = (
                _constant_inverse_factor(expression, matrix)
                if expression.is_constant()
                else factors.triangular_inverse(self._builder, self._factor(expression, matrix))
            )
        return self._inverses[id(expression)]


def _constant_inverse_factor(expression: Any, matrix: Any) -> Any:
    try:
        return np.linalg.inv(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        raise refusal(expression, "it must be positive definite") from None
