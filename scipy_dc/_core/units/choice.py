"""Which units a run gets: the user's where they are given, and else the measured ones."""

import math
from dataclasses import replace

import numpy as np

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.problem import Problem, Units
from scipy_dc._core.units.balance import balanced_lengths
from scipy_dc._core.units.measure import FINEST, UnitGuess, measure
from scipy_dc._core.units.residue import is_zero, without_residue
from scipy_dc._core.units.scaling import PLAIN_OFFSET, Scaling, offset_of
from scipy_dc._typing import Array

# How much a unit may shrink from one run to the next. Near a solution, any length seems too long.
_ZOOM = 1e-2
# Newton's steps do not depend on units, until factorisations run out of digits.
_NEWTON_RANGE = 1e6


class UnitChoice:
    """`fixing` names an option that is stated in the user's variables, so that they must stay.

    A method that `is_newton` on graphs gets its first run in the user's variables if it can. A
    modeller's units tend to be better than those measured at a start.
    """

    def __init__(
        self, stated: Problem, x_scale: Array | None, fixing: str | None, is_newton: bool
    ) -> None:
        self._stated, self._is_fixed = stated, fixing is not None
        self._trusts_model, self._has_failed = is_newton and stated.graph is not None, False
        self.first = stated.measured_units
        self.are_put_off = False  # until a descent ends without a proof that needs none
        rows = len(ConstraintRows(stated))
        self._unknown = Units(np.full(stated.n, np.nan), np.full(rows, np.nan))
        self._given = stated.given_units or self._unknown
        if x_scale is not None:
            if x_scale.size not in (1, stated.n):
                raise ValueError(
                    f"Option `x_scale` must have 1 or {stated.n} entries, got {x_scale.size}."
                )
            if fixing is not None:
                raise ValueError(
                    f"Option `{fixing}` is stated in your variables, which `x_scale` would change. "
                    "Drop one of them."
                )
            self._given = self._given._replace(variables=x_scale * np.ones(stated.n))

    def before_evaluating(self, may_put_off: bool = False) -> Scaling:
        """The start must meet the linear constraints before a black box may be evaluated."""
        stated, given = self._stated, self._given
        self.are_put_off = may_put_off and given is self._unknown and self.first is None
        if self.are_put_off:
            return Scaling.identity(stated)
        x = np.clip(stated.x0, *stated.box)
        if self.first is not None:
            return self._scaling(self.first, x, given)
        may_evaluate = stated.graph is not None and stated.region is None
        if may_evaluate and math.isfinite(fun := stated.total(x)):
            return self._measured(Scaling.identity(stated), stated, Iterate(x, fun), given)
        return self.balanced()

    def balanced(self) -> Scaling:
        """The units in which projections are best conditioned."""
        stated, given = self._stated, self._given
        if stated.is_box and given is self._unknown:
            return Scaling.identity(stated)
        x, is_given = np.clip(stated.x0, *stated.box), ~np.isnan(given.variables)
        units = Units(np.where(is_given, given.variables, 1.0), self._unknown.rows.copy())
        if stated.polyhedron is not None and (matrix := stated.polyhedron.A) is not None:
            lengths = np.where(is_given, units.variables, stated.sizes(x))
            units = units._replace(variables=balanced_lengths(matrix, lengths, is_given))
            units.rows[-matrix.shape[0] :] = abs(matrix) @ units.variables
        return self._scaling(units, 0 * x, given)

    def at_start(self, scaling: Scaling, problem: Problem) -> Scaling:
        if self.first is not None or self.are_put_off:
            return scaling
        return self._measured(scaling, problem, Iterate(problem.x0, problem.f0), self._given)

    def after_failure(self, scaling: Scaling, problem: Problem, point: Iterate) -> Scaling:
        """Units that have failed are replaced, though they were given or seemed plain."""
        self._has_failed = True
        return self._measured(scaling, problem, point, None)

    def as_stated(self, scaling: Scaling) -> Scaling:
        """The user's variables, with the units of `scaling` as their lengths."""
        lengths = scaling.scale * scaling.lengths
        return replace(Scaling.identity(self._stated), rows=scaling.rows, lengths=lengths)

    def zoomed(self, scaling: Scaling, problem: Problem, z: Array, wanted: Array) -> Scaling:
        """Units for the neighbourhood of a solution. They apply however plain they are."""
        finest = np.maximum(_ZOOM * problem.sizes(z), FINEST * np.abs(z + problem.origin))
        lengths = np.maximum(wanted, np.minimum(finest, problem.sizes(z))) * scaling.scale
        units = Units(lengths, self._unknown.rows)
        zoomed = Scaling.of(self._stated, units, scaling.outward(z), self._is_fixed, True)
        return replace(zoomed, rows=scaling.rows)

    def _measured(
        self, scaling: Scaling, problem: Problem, point: Iterate, given: Units | None
    ) -> Scaling:
        z, guess = point.x, problem.sizes(point.x)
        if given is not None:
            point = without_residue(problem, point)
            guess = np.maximum(np.abs(z), is_zero(self._stated) | (point.x != z))
        zoom = 0.0 if given else _ZOOM
        given = given or self._unknown
        guess = np.where(np.isnan(given.variables), guess, given.variables / scaling.scale)
        units = scaling.outward_units(measure(problem, point, UnitGuess(guess, zoom)))
        self.first = self.first or units
        return self._scaling(units, scaling.outward(z), given)

    def _scaling(self, units: Units, x: Array, given: Units) -> Scaling:
        units = Units(*(np.where(np.isnan(a), b, a) for a, b in zip(given, units, strict=True)))
        must_apply = self._has_failed or not np.isnan(given.variables).all()
        is_trusted = (
            self._trusts_model
            and not must_apply
            and max(units.variables.max(), 1 / units.variables.min()) <= _NEWTON_RANGE
            and offset_of(self._stated, units.variables, x) <= PLAIN_OFFSET
        )
        is_fixed = self._is_fixed or is_trusted
        return Scaling.of(self._stated, units, x, is_fixed, must_apply)
