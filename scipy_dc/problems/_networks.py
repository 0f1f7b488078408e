"""Steady states of biochemical reaction networks with mass-action kinetics."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scipy_dc._core.function import DCFunction
from scipy_dc._typing import Array, Matrix
from scipy_dc.problems._example import Example

__all__ = ["reaction_network"]


def reaction_network(
    stoichiometry: Any,
    split: Literal["product", "convex", "none"] = "product",
    *,
    log_rates: ArrayLike | None = None,
    rng: Any = 0,
) -> Example:
    """Find log-concentrations at which every species is made as fast as it is used.

    With ``F = max(-S, 0)``, ``R = max(S, 0)`` and the reaction rates
    ``v(x) = exp(w + [F, R].T @ x)``, the objective is ``|p - c|^2`` for ``p = [F, R] @ v`` and
    ``c = [R, F] @ v``. It also tends to zero as all concentrations do, so judge a solution by
    ``|p - c| / |p + c|`` too: with the "convex" split that is ``sqrt(fun(x) / fun.h(x))``.
    The split "none" avoids that trap best, and loses no digits to the difference ``g - h``.

    Parameters
    ----------
    stoichiometry : array_like or sparse array, shape (species, reactions)
        The matrix ``S``.
    split : {"product", "convex", "none"}
        "product" has ``g = |p|^2 + |c|^2`` and ``h = 2 p.c`` (equation 60 of [1]_). "convex" has
        ``g = 2 |p|^2 + 2 |c|^2`` and ``h = |p + c|^2`` (equation 59). With "none", `g` is the
        whole objective and its Hessian is the Gauss-Newton matrix. All Hessians are sparse.
    log_rates : array_like, shape (2 * reactions,), optional
        Logarithms ``w`` of the forward, then the reverse, rate constants. Uniform in (-1, 1) by
        default.
    rng : int or Generator
        Seeds the default rates and the start, which is uniform in (-2, 2).

    Returns
    -------
    Example

    References
    ----------
    .. [1] F. J. Aragón-Artacho, B. S. Mordukhovich and P. Pérez-Aros, "Coderivative-Based
       Semi-Newton Method in Nonsmooth Difference Programming", 2023, Section 6.1.
    """
    if split not in _WEIGHTS:
        raise ValueError(f"split must be one of {sorted(_WEIGHTS)}; got {split!r}.")
    matrix = sparse.csr_array(stoichiometry, dtype=float)
    if matrix.ndim != 2:
        raise ValueError(f"stoichiometry must be a matrix; got shape {matrix.shape}.")
    species, reactions = matrix.shape
    rng = np.random.default_rng(rng)
    drawn, x0 = rng.uniform(-1, 1, 2 * reactions), rng.uniform(-2, 2, species)
    rates = drawn if log_rates is None else np.array(log_rates, dtype=float)
    if rates.shape != drawn.shape:
        raise ValueError(f"log_rates must have shape {drawn.shape}; got {rates.shape}.")

    forward, reverse = (-matrix).maximum(0), matrix.maximum(0)
    p = sparse.hstack([forward, reverse], format="csr")
    c = sparse.hstack([reverse, forward], format="csr")
    kinetics = _Kinetics(p.T.tocsr(), p, rates)
    if split == "none":
        residual = _Product.of(kinetics, p - c)
        fun = DCFunction(residual.value, residual.gradient, residual.gauss_newton)
    else:
        both = sparse.vstack([p, c], format="csr")
        g = _Product.of(kinetics, np.sqrt(_WEIGHTS[split]) * both)
        h = _Product.of(kinetics, p + c) if split == "convex" else _Product.of(kinetics, p, 2 * c)
        fun = DCFunction(g.value, g.gradient, g.hessian, h.value, h.gradient)
    return Example(f"reaction network, {species} species", fun, x0, 0.0)


_WEIGHTS = {"product": 1.0, "convex": 2.0, "none": 1.0}


@dataclass(frozen=True)
class _Kinetics:
    orders: Matrix
    orders_transposed: Matrix
    log_rates: Array

    def rates(self, x: Array) -> Array:
        return np.exp(self.log_rates + self.orders @ x)


@dataclass(frozen=True)
class _Product:
    """The function ``(A v).(B v)`` of the reaction rates ``v``; a square if there is no B."""

    kinetics: _Kinetics
    factors: Matrix  # A on top of B
    factors_transposed: Matrix
    is_square: bool

    @classmethod
    def of(cls, kinetics: _Kinetics, left: Matrix, right: Matrix = None) -> "_Product":
        factors = left if right is None else sparse.vstack([left, right], format="csr")
        return cls(kinetics, factors, factors.T.tocsr(), right is None)

    def _partner(self, flows: Array) -> Array:
        """Half the derivative of the product with respect to the stacked flows."""
        half = flows.size // 2
        return flows if self.is_square else np.concatenate([flows[half:], flows[:half]]) / 2

    @np.errstate(over="ignore", invalid="ignore")
    def value(self, x: Array) -> float:
        flows = self.factors @ self.kinetics.rates(x)
        return float(flows @ self._partner(flows))

    def _rate_weights(self, rates: Array) -> Array:
        return 2 * rates * (self.factors_transposed @ self._partner(self.factors @ rates))

    @np.errstate(over="ignore", invalid="ignore")
    def gradient(self, x: Array) -> Array:
        return self.kinetics.orders_transposed @ self._rate_weights(self.kinetics.rates(x))

    def gauss_newton(self, x: Array) -> Matrix:
        jacobian = self.factors @ _scale_rows(self.kinetics.orders, self.kinetics.rates(x))
        return 2 * (jacobian.T.tocsr() @ jacobian)

    def hessian(self, x: Array) -> Matrix:
        kinetics = self.kinetics
        weighted = _scale_rows(kinetics.orders, self._rate_weights(kinetics.rates(x)))
        return self.gauss_newton(x) + kinetics.orders_transposed @ weighted


def _scale_rows(matrix: Matrix, weights: Array) -> Matrix:
    data = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
