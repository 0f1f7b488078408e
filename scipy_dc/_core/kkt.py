"""The scales against which a point's KKT residuals and violations are judged."""

import numpy as np

from scipy_dc._typing import Array

# The tolerance that is accepted once rounding has stopped all progress.
AT_STALL = 1e-6
FEASIBLE = 1e-6  # the violation of a row, in its unit
ROUNDING = 1e-14  # of a sum, as a share of its terms


def units_of(x: Array, lower: Array, upper: Array, least: Array | float = 1.0) -> Array:
    """The unit of each variable: its size or the `least`, but no more than its range."""
    return np.minimum(np.where(upper > lower, upper - lower, np.inf), np.maximum(least, np.abs(x)))


def references(terms: Array, stiffness: Array, value: float) -> tuple[Array, float]:
    """What each entry of a residual is compared with, and the scale of the whole.

    `terms` are those that cancel in the entry, `stiffness` its curvature, and `value` the size
    of f. An entry may be small beside the others, but one steep variable must not excuse the rest.
    """
    own = terms + stiffness
    widest = float(min(own.max(), 100 * value + 1e-4 * terms.max()) or own.max())
    return own + 1e-3 * widest, widest


def allowed_violation(units: Array, tolerance: float) -> Array:
    """Both absolutely, as users will check it, and in the `units` of each constraint's slope."""
    return np.maximum(np.minimum(tolerance * np.minimum(units, 1.0), FEASIBLE), 1e-15 * units)
