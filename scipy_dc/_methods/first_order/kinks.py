"""Tells a kink of g from mere ill-conditioning, when a smooth method has slowed to a crawl."""

import math
from collections.abc import Callable

import numpy as np

from scipy_dc._core.algorithm import Iterate, Outcome, Run
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import nearby, size_of

_FIRST_LOOK = 6


def kink_ahead(problem: Problem, point: Iterate) -> bool:
    """Whether the gradient of g jumps just downhill of `point`.

    Bisection closes in on the largest change. A smooth one fades, and a jump keeps its height.
    """
    if point.jac is None or not point.optimality > 0:
        return False
    near = point.x
    far = nearby(problem, near, -point.jac, 1e-3 * size_of(near) / point.optimality)
    try:
        at_near, at_far = problem.grad_g(near), problem.grad_g(far)
        least = max(1e-2 * point.optimality, 1e-5 * float(np.linalg.norm(at_near)))
        # Differenced gradients smear a jump over their own step.
        for _ in range(5 if problem.objective.grad_g is None else 30):
            middle = 0.5 * (near + far)
            at_middle = problem.grad_g(middle)
            first, second = np.linalg.norm(at_middle - at_near), np.linalg.norm(at_far - at_middle)
            if max(first, second) < least:
                return False
            if first >= second:
                far, at_far = middle, at_middle
            else:
                near, at_near = middle, at_middle
    except NotFinite:
        return False
    return bool(min(first, second) < 1e-2 * max(first, second))


def until_kink(
    problem: Problem, run: Run, is_kink: Callable[[Problem, Iterate], bool] = kink_ahead
) -> Run:
    """Pass on the iterates of `run`, but stall once they crawl along a kink of g."""
    target, waited, wait = math.inf, 0, _FIRST_LOOK
    while True:
        try:
            point = next(run)
        except StopIteration as stop:
            return stop.value
        yield point
        waited += 1
        if point.optimality <= target:
            target, waited = 0.5 * point.optimality, 0
        elif waited >= wait:
            if is_kink(problem, point):
                return Outcome(Status.STALLED, point)
            waited, wait = 0, min(wait + 2, 100)
