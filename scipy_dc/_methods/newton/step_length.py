"""Steps 4 to 7 of Algorithms 1 and 2: the trial step, and Armijo's rule."""

from collections.abc import Callable

from scipy_dc._core.line_search import FAINT, HIDDEN, Rounding, SelfAdaptiveStep, Step, armijo
from scipy_dc._core.problem import Problem
from scipy_dc._methods.newton.options import NewtonOptions
from scipy_dc._typing import Array


class StepLength:
    """The line search of one run."""

    def __init__(self, problem: Problem, options: NewtonOptions) -> None:
        self._options, self._count = options, 0
        self._adaptive = SelfAdaptiveStep(options.first_step, options.growth, options.min_step)
        self.rounding = Rounding(problem, problem.x0)

    @property
    def trial(self) -> float:
        rule = self._options.step
        return self._adaptive.trial if isinstance(rule, str) else rule(self._count)

    def search(
        self,
        value: Callable[[Array], float],
        path: Callable[[float], Array],
        start: Array,
        fun: float,
        slope: float,
        trial: float,
    ) -> Step | None:
        if not slope < 0:
            return None
        options, rounding = self._options, self.rounding.beside(start, fun, -slope)
        # If the whole step should have gained visibly, a short one that gains nothing is a failure.
        shortest = HIDDEN * rounding / -slope if -slope > FAINT * rounding else 0.0
        return armijo(
            value,
            path,
            fun,
            lambda length, _: -slope * length,
            lambda _: rounding,
            trial,
            options.decrease,
            options.shrink,
            min(shortest, trial) or None,
        )

    def update(self, accepted: float, was_short: bool) -> None:
        """Set the next trial. The default applies Algorithm 3 only while steps fall short.

        A Newton step is best at length 1, and growing it would end the quadratic convergence.
        """
        self._count += 1
        if self._options.step == "adaptive" or (self._options.step == "auto" and was_short):
            self._adaptive.update(accepted)
        elif self._options.step == "auto":
            self._adaptive.trial = 1.0
