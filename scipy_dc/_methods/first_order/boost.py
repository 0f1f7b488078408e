"""The boost of BSSM and BDCA: a search onward along the step that has just been taken."""

import math
from dataclasses import dataclass

from scipy_dc._core.line_search import ARMIJO, SelfAdaptiveStep, Step, backtrack
from scipy_dc._core.options import FINITE_NONNEGATIVE, FRACTION, POSITIVE, either, one_of, option
from scipy_dc._methods.first_order.descent import Descent, Linearised
from scipy_dc._typing import Array

# A shorter self-adaptive boost gains too little to pay for its evaluation.
_SHORTEST = 0.1
_LEAST_SHARE = 1e-6  # of a fixed one


@dataclass(frozen=True)
class BoostOptions:
    boost: float | str = option("adaptive", either(one_of("adaptive"), FINITE_NONNEGATIVE))
    shrink: float = option(0.3, FRACTION)
    decrease: float | None = option(None, POSITIVE, has_unit=True)


class Boost:
    """Steps 4 and 5 of Algorithms 4.1 and 5.1 of Ferreira, Santos and Souza."""

    def __init__(self, descent: Descent, options: BoostOptions) -> None:
        self._descent = descent
        self._options = options
        self._adaptive = SelfAdaptiveStep(1.0, minimum=2 * _SHORTEST)

    def extend(self, point: Linearised, step: Step) -> Step:
        """A point beyond `step` on the ray from `point`, or `step` itself."""
        problem, options = self._descent.problem, self._options
        fixed = options.boost if isinstance(options.boost, float) else None
        trial = self._adaptive.trial if fixed is None else fixed
        direction = step.x - point.x
        gained = max(point.fun - step.value, 0.0)
        if -trial * point.gradient.dot(direction) <= self._descent.rounding.of(point.fun):
            return step  # rounding would hide what the search could gain
        # (5.4), in which only the constraints that the direction approaches set a limit. One
        # that has just become active leaves no room, which is the test of Step 4.
        polyhedron = problem.polyhedron
        room = math.inf if polyhedron is None else polyhedron.max_step(step.x, direction)

        def path(length: float) -> Array:
            x = step.x + length * direction
            if problem.region is not None:
                return problem.region.project(x)
            return x if polyhedron is None else polyhedron.clip(x)

        def ceiling(length: float, x: Array) -> float:
            if options.decrease is None:  # the paper's rho has the unit of f; this has none
                return step.value - ARMIJO * length * gained
            return step.value - options.decrease * length**2 * direction.dot(direction)

        shortest = _SHORTEST if fixed is None else _LEAST_SHARE * fixed
        found = backtrack(problem.value, path, ceiling, min(trial, room), options.shrink, shortest)
        if room >= trial:
            self._adaptive.update(0.0 if found is None else found.length)
        return found or step
