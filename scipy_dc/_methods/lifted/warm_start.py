"""Newton's method on the KKT conditions, from the point and multipliers of a nearby solution.

An interior-point method must first leave the limits that are active. This keeps them, and changes
the set as Hintermüller, Ito and Kunisch do in "The Primal-Dual Active Set Strategy as a Semismooth
Newton Method". It has no line search, and gives up unless it converges at once.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scipy_dc._core.algorithm import Iterate, Outcome
from scipy_dc._core.kkt import AT_STALL, units_of
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._graph.lifting.derivatives import Derivatives
from scipy_dc._graph.lifting.maxima import epigraph_form
from scipy_dc._methods.lifted.method import converged
from scipy_dc._methods.lifted.model import Model
from scipy_dc._methods.lifted.verdict import Guess, judge
from scipy_dc._subproblems.symmetric import LEAST_SHIFT, SOFTNESS, symmetric_lu
from scipy_dc._typing import Array

_STEPS, _CHANGES = 10, 8  # at most; and of the active set in one step
_NEARLY = 1e-3  # units. After a longer step the residual is not yet worth a look.
_ROUNDING = 1e-10  # in units: of a step across a limit, or of a force with the wrong sign
_REFINEMENTS = 2  # they undo the shift


def can_start_warm(problem: Problem) -> bool:
    is_given = problem.given_multipliers is not None and not problem.is_further_start
    return is_given and problem.graph.is_kinkless and not problem.is_constant


class _Step(NamedTuple):
    change: Array  # of x
    y: Array
    sides: Array
    is_definite: bool


class _Conditions:
    """Variables come first, then rows. `sides` is -1 or 1 for one that is held at that limit."""

    def __init__(self, model: Model) -> None:
        whole, self.n = model.whole, model.n
        self.functions = functions = Derivatives(whole.evaluator, model.problem.ledger.count_value)
        self._lower = np.append(whole.limits.lower, whole.limits.row_lower)
        self._upper = np.append(whole.limits.upper, whole.limits.row_upper)
        self._is_equal = self._lower == self._upper
        self._is_variable = np.arange(len(self._lower)) < self.n
        outputs, columns = functions.jacobian_pattern
        self._first = first = int(outputs.searchsorted(1))
        self._gradient_columns = columns[:first]
        self._jacobian = outputs[first:] - 1, columns[first:]
        rows = np.append(functions.hessian_pattern[0], self.n + self._jacobian[0])
        self._cells = rows, np.append(functions.hessian_pattern[1], self._jacobian[1])

    def linearise(self, x: Array, y: Array) -> bool:
        """False where a derivative is not finite. In units, the largest entries are about 1."""
        n, functions, (rows, columns) = self.n, self.functions, self._cells
        self._levels, slopes = np.append(x, functions.values(x)[1:]), functions.jacobian(x)
        self._gradient = np.bincount(self._gradient_columns, slopes[: self._first], n)
        slopes, bends = slopes[self._first :], functions.hessian(x, np.append(1.0, y))
        sizes = np.where(self._is_equal[:n], 1.0, units_of(x, self._lower[:n], self._upper[:n]))
        reach = np.bincount(self._jacobian[0], np.abs(slopes) * sizes[self._jacobian[1]], len(y))
        self.units = np.append(sizes, np.where(reach > 0, reach, 1.0))
        factors = np.append(sizes, 1 / self.units[n:])
        self._entries = np.append(bends, slopes) * factors[rows] * factors[columns]
        curvature = np.abs(self._entries[: len(bends)]).max(initial=0.0)
        self._unit_of_f = max(curvature, np.abs(self._gradient * sizes).max()) or 1.0
        self._entries[: len(bends)] /= self._unit_of_f
        return bool(np.isfinite(self._entries.sum() + self._levels.sum() + self._unit_of_f))

    def first_sides(self, forces: Array) -> Array:
        """A limit is active if its force exceeds its slack."""
        sides = np.sign(forces)
        slack = sides * (np.where(sides > 0, self._upper, self._lower) - self._levels) / self.units
        return np.where(np.abs(forces) * self.units / self._unit_of_f > slack, sides, 0.0)

    def step(self, sides: Array) -> _Step | None:
        """To the solution of the QP, if a few changes of the active set lead there."""
        n, is_variable = self.n, self._is_variable
        below, above = ((side - self._levels) / self.units for side in (self._lower, self._upper))
        slope = np.zeros(len(sides))
        slope[:n] = self._gradient * self.units[:n] / self._unit_of_f
        for _ in range(_CHANGES):
            sides = np.where(self._is_equal, 1.0, sides)
            moves = np.where(sides > 0, above, np.where(sides < 0, below, 0.0))
            is_unknown = is_variable == (sides == 0)
            factors, is_definite = self._factors(is_unknown)
            if factors is None:
                return None
            solution, target = moves * is_variable, np.where(is_variable, -slope, moves)
            for _ in range(1 + _REFINEMENTS):
                solution += factors.solve((target - self._times(solution)) * is_unknown)
            product = self._times(solution)
            moves = np.where(is_variable, solution, product)
            pressure = sides * np.where(is_variable, -slope - product, solution)
            entering = 1.0 * (moves > above + _ROUNDING) - (moves < below - _ROUNDING)
            wanted = np.where(sides == 0, entering, sides * (pressure >= -_ROUNDING))
            if ((wanted == sides) | self._is_equal).all():
                # A limit without force is no wall for a direction of negative curvature.
                is_strict = (pressure > AT_STALL)[(sides != 0) & ~self._is_equal].all()
                change, y = np.split(solution, [n])
                y = y * self._unit_of_f / self.units[n:]
                return _Step(change * self.units[:n], y, sides, bool(is_definite and is_strict))
            sides = wanted
        return None

    def _times(self, vector: Array) -> Array:
        (rows, columns), size = self._cells, len(vector)
        lower: Any = np.bincount(rows, self._entries * vector[columns], size)
        return lower + np.bincount(columns, self._entries * vector[rows] * (rows != columns), size)

    def _factors(self, is_unknown: Any) -> tuple[Any, bool]:
        """With the inertia of a minimiser, and whether that holds with the Hessian shifted down."""
        is_kept = is_unknown[self._cells[0]] & is_unknown[self._cells[1]]
        (rows, columns), every = (part[is_kept] for part in self._cells), np.arange(len(is_unknown))
        entries = self._entries[is_kept] * np.where(rows == columns, 0.5, 1.0)
        places = np.concatenate([rows, columns, every]), np.concatenate([columns, rows, every])
        for shift in (-LEAST_SHIFT, LEAST_SHIFT):
            diagonal = np.where(is_unknown, np.where(self._is_variable, shift, -SOFTNESS), 1.0)
            matrix = sparse.csc_array((np.concatenate([entries, entries, diagonal]), places))
            factors, held = symmetric_lu(matrix), np.count_nonzero(is_unknown[self.n :])
            if factors is not None and np.count_nonzero(factors.U.diagonal() < 0) == held:
                return factors, shift < 0 and bool((factors.perm_r == factors.perm_c).all())
        return None, False


def solve_warm(problem: Problem) -> Outcome:
    model, given, ledger = Model(problem), problem.given_multipliers, problem.ledger
    conditions, x = _Conditions(model), model.whole.start
    epigraph, shares = epigraph_form(model.signed, x, 0.0, False), model.whole.tape.first_row[-1]
    y, sides = -np.append(given.nonlinear, given.linear) * problem.row_scale, None
    y *= np.isfinite(np.where(y > 0, model.whole.limits.row_upper, model.whole.limits.row_lower))
    for _ in range(_STEPS):
        ledger.njev, ledger.nhev = ledger.njev + 1, ledger.nhev + 1
        if not conditions.linearise(x, y):
            break
        if sides is None:
            evaluator, pushes = model.whole.evaluator, -given.bounds * problem.scale
            if not pushes.any():
                pushes = -evaluator.gradient(evaluator.rows(x), np.append(1.0, y))
            sides = conditions.first_sides(np.append(pushes, y))
        if (step := conditions.step(sides)) is None:
            break
        x, y, sides = model.inside(x + step.change), step.y, step.sides
        if (np.abs(step.change) > _NEARLY * conditions.units[: model.n]).any():
            model.observe(model.evaluate(x).point)
            continue
        verdict = judge(model, epigraph, Guess(x, y, np.zeros(shares)), at_stall=False)
        model.observe(verdict.point)
        if verdict.passes(problem.tol):
            outcome = converged(model, verdict, "directional")
            return outcome._replace(
                evidence=verdict.evidence._replace(is_definite=step.is_definite)
            )
    start = Iterate(problem.x0, problem.f0, violation=problem.violation(problem.x0))
    return Outcome(Status.STALLED, start)
