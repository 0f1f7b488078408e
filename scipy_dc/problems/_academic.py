"""The test problems and examples of the papers on the proximal and double bundle methods."""

from collections.abc import Callable
from numbers import Integral

import numpy as np

from scipy_dc._core.function import DCFunction
from scipy_dc.problems import _academic_fixed as fixed
from scipy_dc.problems import _academic_scalable as scalable
from scipy_dc.problems._example import Example

__all__ = ["academic", "academic_instances", "false_critical_point"]

_FIXED: dict[int, Callable[[], fixed.Definition]] = {
    1: fixed.problem_1,
    2: fixed.problem_2,
    3: fixed.problem_3,
    6: fixed.problem_6,
    7: fixed.problem_7,
    8: fixed.problem_8,
    9: fixed.problem_9,
    11: fixed.problem_11,
    13: fixed.problem_13,
}
# The definition, the least valid n, and the sizes in the paper's tables.
_SCALABLE: dict[int, tuple[Callable[[int], fixed.Definition], int, tuple[int, ...]]] = {
    4: (scalable.problem_4, 1, (2, 5, 10, 100, 250, 500)),
    5: (scalable.problem_5, 1, (2, 10, 100, 500, 1500)),
    10: (scalable.problem_10, 2, (2, 5, 10, 25, 50, 100, 150, 200)),
    12: (scalable.problem_12, 1, (2, 5, 10, 25, 50, 100)),
    14: (scalable.problem_14, 1, (2, 5, 10, 50, 100, 500, 1000)),
    15: (scalable.problem_15, 2, (2, 5, 10, 25, 50, 100)),
    16: (scalable.problem_16, 2, (2, 5, 10, 50, 100, 250)),
}


def academic(number: int, n: int | None = None) -> Example:
    """Return one of the 16 academic nonsmooth DC test problems.

    Parameters
    ----------
    number : int
        From 1 to 16. Problems 1-10 are from [1]_, and 11-16 from the appendix of [2]_.
    n : int, optional
        The number of variables of Problems 4, 5, 10, 12, 14, 15 and 16; 10 by default.
        The other problems have one size only.

    Returns
    -------
    Example
        The objective with subgradients of both components, the published start and the
        optimal value.

    Notes
    -----
    The second component of Problem 11 is not convex as printed; its concave term is moved to
    the first, which leaves f unchanged. Problem 10 has the minimum ``1.5 - n`` for every n.

    References
    ----------
    .. [1] K. Joki, A. M. Bagirov, N. Karmitsa and M. M. Mäkelä, "A proximal bundle method for
       nonsmooth DC optimization utilizing nonconvex cutting planes", J. Global Optim. 68, 2017.
    .. [2] K. Joki, A. M. Bagirov, N. Karmitsa, M. M. Mäkelä and S. Taheri, "Double bundle
       method for nonsmooth DC optimization", TUCS Technical Report 1173, 2017.
    """
    if n is not None and not isinstance(n, Integral):
        raise TypeError(f"`n` must be an integer, got {n!r}.")
    if number in _FIXED:
        function, x0, best = _FIXED[number]()
        if n not in (None, x0.size):
            raise ValueError(f"Problem {number} exists for n = {x0.size} only, got n = {n}.")
    elif number in _SCALABLE:
        define, least, _ = _SCALABLE[number]
        if n is not None and n < least:
            raise ValueError(f"Problem {number} needs n >= {least}, got n = {n}.")
        function, x0, best = define(10 if n is None else int(n))
    else:
        raise ValueError(f"`number` must be an integer from 1 to 16, got {number!r}.")
    return Example(f"Problem {number}, n = {x0.size}", function, x0, best)


def academic_instances() -> list[Example]:
    """Return the 53 instances in Tables 1 and 2 of the double bundle paper.

    Returns
    -------
    list of Example
        Ordered by problem number, then by size. See `academic`.
    """
    return [
        academic(number, n)
        for number in range(1, 17)
        for n in (_SCALABLE[number][2] if number in _SCALABLE else (None,))
    ]


def false_critical_point(linear: bool = False) -> Example:
    """Return a function of one variable that is critical at 0 although its slope there is 1.

    These are Examples 3.1 and 3.2 of the double bundle paper (see `academic`). The start is 0,
    where both oracles return the subgradient 0, so a test of criticality passes at once.

    Parameters
    ----------
    linear : bool, optional
        If true, Example 3.1: ``max(-x, 2x) - max(-2x, x)``, which equals x and has no minimum.
        By default Example 3.2: ``max(x^2, x) - max(x^2 / 2, -x)``, least at -1/2.

    Returns
    -------
    Example
    """
    if linear:
        function = DCFunction(
            g=lambda x: max(-x[0], 2 * x[0]),
            grad_g=lambda x: 2.0 * (x > 0) - (x < 0),
            h=lambda x: max(-2 * x[0], x[0]),
            subgrad_h=lambda x: (x > 0) - 2.0 * (x < 0),
        )
        return Example("False critical point of a linear function", function, np.zeros(1), None)
    function = DCFunction(
        g=lambda x: max(x[0] ** 2, x[0]),
        grad_g=lambda x: np.where(x * x >= x, 2 * x, 1.0),
        h=lambda x: max(x[0] ** 2 / 2, -x[0]),
        subgrad_h=lambda x: np.where(x * x / 2 >= -x, x, -1.0),
    )
    return Example("False critical point", function, np.zeros(1), -0.25)
