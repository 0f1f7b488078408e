"""When an exact penalty must rise.

Byrd, Nocedal and Waltz, "Steering exact penalty methods for nonlinear programming".
"""

from collections.abc import Callable

RAISE = 10.0  # the factor on a penalty that is too small
LARGEST = 1e10  # penalty, in slopes of the objective
KEPT = 0.1  # of the fall in the penalty term, that the merit function must gain
_TIE = 1 + 1e-9  # rounding must not decide where no step can do better


def cures_enough(now: float, left: float, reachable: Callable[[], float]) -> bool:
    """Whether a step removes half of the violation that any step could. That costs another QP."""
    return left <= now / 2 or left <= _TIE * (now + reachable()) / 2
