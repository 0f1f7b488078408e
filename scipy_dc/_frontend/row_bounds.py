"""A linear row on one variable is a bound, which every method keeps exactly."""

from dataclasses import replace

import numpy as np

from scipy_dc._core.algorithm import Multipliers
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report


class RowBounds:
    """`problem` has such rows among its bounds. Those that would leave no value stay rows."""

    def __init__(self, stated: Problem) -> None:
        self.problem = stated
        self._rows = np.empty(0, np.int64)
        if (polyhedron := stated.polyhedron) is None or polyhedron.A is None or stated.region:
            return
        matrix = polyhedron.A
        rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
        rows = rows[matrix.data[matrix.indptr[rows]] != 0]
        columns, slopes = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
        sides = np.sort(np.array([polyhedron.row_lower, polyhedron.row_upper])[:, rows] / slopes, 0)
        lower, upper = polyhedron.lower.copy(), polyhedron.upper.copy()
        np.maximum.at(lower, columns, sides[0])
        np.minimum.at(upper, columns, sides[1])
        is_bound = (lower <= upper)[columns]
        if not is_bound.any():
            return
        self._rows, self._columns, self._slopes = (a[is_bound] for a in (rows, columns, slopes))
        self._sides, self._kept = sides[:, is_bound], np.ones(matrix.shape[0], bool)
        self._kept[self._rows] = False
        kept = np.flatnonzero(self._kept)
        bounds = np.where(lower <= upper, [lower, upper], [polyhedron.lower, polyhedron.upper])
        rest = matrix[kept], polyhedron.row_lower[kept], polyhedron.row_upper[kept]
        if (units := stated.given_units) is not None:
            is_row = np.append(np.ones(len(units.rows) - len(self._kept), bool), self._kept)
            units = units._replace(rows=units.rows[is_row])
        simpler = Polyhedron(bounds[0], bounds[1], *rest)
        if (warm := stated.given_multipliers) is not None:  # the forces on bounds follow from these
            warm = Multipliers(0 * warm.bounds, warm.linear[kept], warm.nonlinear)
        changes = {"polyhedron": simpler, "given_units": units, "given_multipliers": warm}
        self.problem = stated.derive(**changes, seed=stated.seed)

    def restated(self, report: Report) -> Report:
        """With the multipliers of the rows as they were given."""
        if not len(self._rows):
            return report
        minima = report.minima and list(map(self.restated, report.minima))
        multipliers = report.multipliers and self._of_rows(report.multipliers)
        return replace(report, multipliers=multipliers, minima=minima)

    def _of_rows(self, found: Multipliers) -> Multipliers:
        """The force on a bound goes to the first row that sets it."""
        forces = found.bounds[self._columns]
        at_lower, at_upper = self._sides == np.array(self.problem.box)[:, self._columns]
        setting = np.flatnonzero(np.where(forces > 0, at_lower, at_upper))
        setting = setting[np.unique(self._columns[setting], return_index=True)[1]]
        bounds, linear = found.bounds.copy(), np.zeros(len(self._kept))
        linear[self._kept] = found.linear
        linear[self._rows[setting]] = (forces / self._slopes)[setting]
        bounds[self._columns[setting]] = 0.0
        return Multipliers(bounds, linear, found.nonlinear)
