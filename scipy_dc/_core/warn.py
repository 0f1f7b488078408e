"""Warnings that point at the user's own line."""

import inspect
import warnings

_OURS = ("scipy", "pyomo_dc", "cvxpy")


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside these packages, SciPy and CVXPY."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unused(message: str) -> None:
    """For help that a method does not need. SciPy's own methods give the same warning."""
    warn(message, RuntimeWarning)
