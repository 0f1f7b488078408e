"""For probes, which go where no method would: an error of the user's function rejects the point."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._signals import is_from_signal

UNDEFINED = (ValueError, ArithmeticError)  # LinAlgError is a ValueError


def forgiving(problem: Problem) -> Problem:
    """The same problem, whose functions are not finite where they raise such an error."""
    oracles, rows = problem.oracles, problem.nonlinear
    if oracles is None:
        return problem
    value, slope = partial(_or, np.nan), partial(_or, None)
    oracles = replace(
        oracles,
        g=partial(value, oracles.g),
        h=oracles.h and partial(value, oracles.h),
        grad_g=oracles.grad_g and partial(slope, oracles.grad_g),
        hess_g=oracles.hess_g and partial(slope, oracles.hess_g),
        hessp_g=oracles.hessp_g and partial(slope, oracles.hessp_g),
        subgrad_h=oracles.subgrad_h and partial(slope, oracles.subgrad_h),
    )
    if rows is not None:
        values = partial(_or, np.full(len(rows.lower), np.nan), rows.values)
        rows = replace(rows, values=values, jacobian=partial(slope, rows.jacobian))
    return problem.derive(oracles=oracles, nonlinear=rows)


def _or(otherwise: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except UNDEFINED as error:
        if is_from_signal(error):
            raise
        if otherwise is None:
            raise NotFinite(Status.NOT_FINITE) from error
        return otherwise
