"""The multipliers that a solve starts from: the model's suffixes, or those of the last solve."""

from typing import Any

import numpy as np
from pyomo.core.base import Suffix

from pyomo_dc._translate.implied import Implied
from pyomo_dc._translate.model import Translation
from scipy_dc._frontend.modelling import Array, Multipliers, Report

_KEPT = 0.5  # the share of a start's values that show it to be the last solution, perhaps shifted


def exported_multipliers(model: Any, translation: Translation) -> Multipliers | None:
    """From `dual`, `ipopt_zL_in` and `ipopt_zU_in`, if they have any value for this model."""

    def read(name: str, components: list[Any]) -> Array:
        suffix = getattr(model, name, None)
        if not (isinstance(suffix, Suffix) and suffix.export_enabled() and len(suffix)):
            return np.full(len(components), np.nan)
        return np.array(
            [None if isinstance(c, Implied) else suffix.get(c) for c in components], float
        )

    variables = translation.variables.components
    parts = [read(name, variables) for name in ("ipopt_zL_in", "ipopt_zU_in")]
    parts += [read("dual", rows.components) for rows in (translation.linear, translation.nonlinear)]
    if all(np.isnan(part).all() for part in parts):
        return None
    lower, upper, linear, nonlinear = (translation.sign * np.nan_to_num(part) for part in parts)
    return Multipliers(lower + upper, linear, nonlinear)


class LastSolve:
    """What one solver object remembers. A copy of it remembers nothing."""

    def __init__(self) -> None:
        self._x = np.empty(0)
        self._duals: dict[int, float] = {}
        self._rows: list[Any] = []  # keeping them keeps their ids from being reused

    def __reduce__(self) -> tuple[Any, ...]:
        return LastSolve, ()

    def keep(self, translation: Translation, report: Report) -> None:
        self._x, self._rows, self._duals = np.empty(0), [], {}
        if report.success and (found := report.multipliers) is not None:
            rows = translation.linear.components + translation.nonlinear.components
            self._x, self._rows = report.x, [translation.objective, *rows]
            numbers = [0.0, *found.linear.tolist(), *found.nonlinear.tolist()]
            self._duals = dict(zip(map(id, self._rows), numbers, strict=True))

    def multipliers(self, translation: Translation, start: Array) -> Multipliers | None:
        """None for another objective, or a start of the user's own."""
        if id(translation.objective) not in self._duals or np.isin(start, self._x).mean() < _KEPT:
            return None
        linear, nonlinear = (
            np.array([self._duals.get(id(row), 0.0) for row in rows.components])
            for rows in (translation.linear, translation.nonlinear)
        )
        return Multipliers(np.zeros(len(start)), linear, nonlinear)
