"""One method's turn at a problem."""

import math
from typing import Any, NamedTuple

from scipy_dc._core.algorithm import Algorithm
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._methods.bundle.methods import DBDC
from scipy_dc._methods.codifferential.methods import QRMCD

SLOW = Status.ITERATION_LIMIT  # as the outcome of a turn: the method may have another


class Choice(NamedTuple):
    """`changes` turn the problem into the one that the method gets.

    After `patience` iterations, or as many `values`, the next method takes over. One that is
    `only_if_slow` is passed over if the last has stalled instead, which is a matter of units.
    """

    algorithm: Algorithm
    reason: str
    changes: dict[str, Any]
    patience: int | None = None
    values: float = math.inf
    only_if_slow: bool = False


def for_kinks(problem: Problem, reason: str, changes: dict[str, Any]) -> Choice:
    if problem.region is None:
        return Choice(DBDC, reason, changes)
    return Choice(QRMCD, f"{reason} and there is a convex set", changes)
