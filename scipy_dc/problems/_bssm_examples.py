"""The academic examples of Ferreira, Santos and Souza, "Boosted scaled subgradient method for
DC programming". Each keeps the paper's strongly convex split."""

import numpy as np
from scipy import sparse
from scipy.special import expit

from scipy_dc._core.function import DCFunction
from scipy_dc._typing import Array
from scipy_dc.problems._example import Example


def bssm_example(number: str, n: int = 2) -> Example:
    """An example of the paper that introduced `scipy_dc.bssm`.

    Parameters
    ----------
    number : {"3.2", "6.1", "6.2"}
        The example's number in [1]_.

        - "3.2": ``log(0.2 exp(x) + exp(y)) + x^2 + y^2 - |x| - |y| - |x - y|``, with four
          local minimisers.
        - "6.1": ``|x|^2 + sum(x) - sum(|x|)``. Every point of ``{-1, 0}^n`` is critical, and
          only ``(-1, ..., -1)`` is a minimiser.
        - "6.2": ``|x|^2 - sum(|x[i] - x[i-1]|)``, with minimum ``1.5 - n``.
    n : int
        The number of variables: 2 for "3.2", at least 1 for "6.1", at least 2 for "6.2".

    Returns
    -------
    Example
        The paper starts at random points; `x0` is a seeded one in ``[-10, 10]^n``.

    References
    ----------
    .. [1] O. P. Ferreira, E. M. Santos and J. C. O. Souza, "Boosted scaled subgradient method
           for DC programming".
    """
    if number == "3.2" and n == 2:
        fun, best = _four_minima(), -2.2213669
    elif number == "6.1" and n >= 1:
        fun, best = _many_critical_points(), -float(n)
    elif number == "6.2" and n >= 2:
        fun, best = _alternating(), 1.5 - n
    else:
        raise ValueError(
            "number must be '3.2' (n = 2), '6.1' (n >= 1) or '6.2' (n >= 2), "
            f"got number={number!r} and n={n!r}"
        )
    x0 = np.random.default_rng(0).uniform(-10, 10, n)
    return Example(f"BSSM example {number}, n = {n}", fun, x0, best)


def _four_minima() -> DCFunction:
    offset = np.log(0.2)

    def grad_g(x: Array) -> Array:
        share = expit(x[0] + offset - x[1])
        return 3 * x + np.array([share, 1 - share])

    def hess_g(x: Array) -> Array:
        share = expit(x[0] + offset - x[1])
        return 3 * np.eye(2) + share * (1 - share) * np.array([[1, -1], [-1, 1]])

    return DCFunction(
        lambda x: np.logaddexp(x[0] + offset, x[1]) + 1.5 * (x @ x),
        grad_g,
        hess_g,
        lambda x: np.abs(x).sum() + abs(x[0] - x[1]) + 0.5 * (x @ x),
        lambda x: np.sign(x) + np.sign(x - x[::-1]) + x,
    )


def _many_critical_points() -> DCFunction:
    return DCFunction(
        lambda x: 1.5 * (x @ x) + x.sum(),
        lambda x: 3 * x + 1,
        lambda x: 3 * sparse.eye_array(x.size),
        lambda x: np.abs(x).sum() + 0.5 * (x @ x),
        lambda x: np.sign(x) + x,
    )


def _alternating() -> DCFunction:
    return DCFunction(
        lambda x: 1.5 * (x @ x),
        lambda x: 3 * x,
        lambda x: 3 * sparse.eye_array(x.size),
        lambda x: np.abs(np.diff(x)).sum() + 0.5 * (x @ x),
        lambda x: x - np.diff(np.sign(np.diff(x)), prepend=0.0, append=0.0),
    )
