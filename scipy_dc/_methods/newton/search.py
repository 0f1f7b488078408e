"""Steps 4 to 7 of Algorithms 1 and 2: the trial step and Armijo's rule, aware of rounding."""

from collections.abc import Callable

from scipy_dc._core.line_search import SelfAdaptiveStep, Step, backtrack
from scipy_dc._core.problem import Problem
from scipy_dc._methods.newton.options import NewtonOptions
from scipy_dc._typing import Array


class Search:
    """The line search of one run."""

    def __init__(self, problem: Problem, options: NewtonOptions) -> None:
        self._problem, self._options = problem, options
        self._adaptive = SelfAdaptiveStep(options.first_step, options.growth, options.min_step)
        self.trial = options.first_step
        self.measure(problem.x0)

    def rounding(self, fun: float) -> float:
        """The error in a value of ``g - h``, which grows with the parts."""
        return 4 * self._problem.ledger.eps * (abs(fun) + self._cancelled)

    def armijo(
        self,
        value: Callable[[Array], float],
        path: Callable[[float], Array],
        fun: float,
        slope: float,
        trial: float,
        shortest: float = 0.0,
    ) -> Step | None:
        """Backtrack for as long as the values can show a decrease; then trust the model."""
        if not slope < 0:
            return None
        options, rate = self._options, self._options.decrease * slope
        visible = self.rounding(fun) / -slope  # the shortest step whose gain can be seen
        if visible > 1e-3:
            self.measure(path(0.0))
            visible = self.rounding(fun) / -slope
        if visible < 0.1:
            # Nearly every first trial is accepted, and this way costs the least.
            x = path(trial)
            if (reached := value(x)) <= fun + rate * trial:
                return Step(trial, x, reached)
            floor, shrink = max(shortest, visible, 1e-30 * trial), options.shrink
            step = backtrack(
                value, path, lambda t, _: fun + rate * t, shrink * trial, shrink, floor
            )
            if step is not None:
                return step
            self.measure(path(0.0))
        if self.rounding(fun) < -1e-3 * slope:
            return None
        # Rounding hides the gain, so the step is taken unless it is seen to do harm.
        reached = value(x := path(min(trial, 1.0)))
        return Step(1.0, x, reached) if reached <= fun + 25 * self.rounding(fun) else None

    def measure(self, x: Array) -> None:
        """Bring `rounding` up to date, at the cost of one value of h."""
        self._cancelled = 2 * abs(self._problem.h(x))

    def update(self, accepted: float, was_short: bool) -> None:
        """Set the next trial. The default applies Algorithm 3 only while steps fall short.

        A Newton step is best at length 1, and growing it would end the quadratic convergence.
        """
        options = self._options
        if options.step == "adaptive" or (options.step == "auto" and was_short):
            self._adaptive.update(accepted)
            self.trial = self._adaptive.trial
        elif options.step == "auto":
            self.trial = self._adaptive.trial = 1.0
