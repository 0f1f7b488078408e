"""Reads a whole model into arrays and a tape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import value
from scipy.sparse import csr_array

from pyomo_dc._translate.affine import Affine, combination, constant, scaled
from pyomo_dc._translate.builder import compressed_rows
from pyomo_dc._translate.components import active_components
from pyomo_dc._translate.curves import Curve
from pyomo_dc._translate.grey_boxes import grey_box_forms
from pyomo_dc._translate.implied import Implied
from pyomo_dc._translate.scaling import given_units
from pyomo_dc._translate.walker import ExpressionWalker, UnsupportedExpression
from scipy_dc._frontend.modelling import (
    ROUNDING,
    Array,
    Graph,
    Matrix,
    Output,
    Tape,
    Units,
    collection_paused,
)


@dataclass(frozen=True)
class Ranges:
    """Variables or constraints of the model, and their bounds."""

    components: list[Any]
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Translation:
    """A model as a minimisation over the free variables that its active parts use.

    Output 0 of the tape is `sign` times the objective; the others are the bodies of the
    `nonlinear` constraints. The `linear` ones bound ``matrix @ x``, and the `constant` ones,
    which have no free variable, bound zero. The outputs of `dropped` must be finite.
    """

    objective: Any
    sign: float
    tape: Tape
    matrix: Matrix
    variables: Ranges
    linear: Ranges
    nonlinear: Ranges
    constant: Ranges
    dropped: Tape | None
    units: Units | None
    curves: list[Curve]
    externals: list[Output]  # which must live as long as the tapes

    @property
    def constraints(self) -> list[Any]:
        return self.linear.components + self.nonlinear.components + self.constant.components

    @property
    def names(self) -> Sequence[str]:
        return _Names(self.variables.components)

    def graph(self) -> Graph:
        return Graph.from_tape(self.tape, self.names)


class _Names(Sequence[str]):
    """Names are slow to make and rarely printed, so each is made on demand."""

    def __init__(self, variables: list[Any]) -> None:
        self._variables = variables

    def __len__(self) -> int:
        return len(self._variables)

    def __getitem__(self, index: Any) -> Any:
        return str(self._variables[index])

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers get the names, not the model."""
        return list, (list(self),)


@collection_paused()
def translate(model: Any, as_ipopt: bool = False, reads_units: bool = True) -> Translation:
    objective, constraints, curves, grey_boxes = active_components(model)
    walker = ExpressionWalker(as_ipopt)
    sign, outputs = 1.0, [constant(0.0)]
    if objective is not None:
        sign = float(objective.sense)
        outputs = [scaled(_form(walker, "objective", objective, objective.expr), sign)]
    rows: list[Affine] = []
    linear, nonlinear, constants = [], [], []
    for constraint in constraints:
        lower, body, upper = _bounded_body(constraint)
        if lower == -math.inf and upper == math.inf:
            continue
        pairs, offset = form = _form(walker, "constraint", constraint, body)
        if not pairs:
            rounding = ROUNDING * abs(offset)
            constants.append((constraint, lower - offset - rounding, upper - offset + rounding))
        elif pairs[0][0] >= 0:  # The results of operations would sort first.
            linear.append((constraint, lower - offset, upper - offset))
            rows.append(form)
        else:
            nonlinear.append((constraint, lower, upper))
            outputs.append(form)
    for block in grey_boxes:
        equations, cost = grey_box_forms(
            block, partial(_form, walker, "grey box", block), walker.builder
        )
        nonlinear += [(Implied(name, 0.0, None, 0.0), 0.0, 0.0) for name in equations]
        outputs = [combination([(1.0, outputs[0]), (1.0, cost)]), *outputs[1:], *equations.values()]
    _refuse_shared(curves, walker.variables)
    n = len(walker.variables)
    indptr, indices, data, _ = compressed_rows(rows)
    tape, dropped = walker.builder.tapes(n, outputs)
    stated = [row[0] for row in nonlinear + linear]
    return Translation(
        objective=objective,
        sign=sign,
        tape=tape,
        matrix=csr_array((data, indices, indptr), shape=(len(rows), n)),
        variables=_ranges([_bounded_variable(variable) for variable in walker.variables]),
        linear=_ranges(linear),
        nonlinear=_ranges(nonlinear),
        constant=_ranges(constants),
        dropped=dropped,
        units=given_units(model, walker.variables, stated) if reads_units else None,
        curves=curves,
        externals=walker.builder.externals,
    )


def _refuse_shared(curves: list[Curve], used: list[Any]) -> None:
    owners = {id(variable): curve for curve in curves for variable in curve.variables}
    for variable in used if owners else ():
        if id(variable) in owners:
            raise ValueError(
                f"dcbundle cannot handle the Piecewise block '{owners[id(variable)].name}', whose "
                f"variable '{variable.name}' is also used outside it. Use a mixed-integer solver."
            )


def _form(walker: ExpressionWalker, kind: str, component: Any, expression: Any) -> Affine:
    try:
        return walker.translate(expression)
    except UnsupportedExpression as error:
        raise ValueError(f"dcbundle cannot handle {kind} '{component.name}': {error}") from None


def _bounded_body(constraint: Any) -> tuple[float, Any, float]:
    if hasattr(constraint, "template_expr"):
        constraint.expr  # noqa: B018 (this makes Pyomo write out a templatized constraint)
    lower, body, upper = constraint.to_bounded_expression()
    return _bound(constraint, lower, -math.inf), body, _bound(constraint, upper, math.inf)


def _bounded_variable(variable: Any) -> tuple[Any, float, float]:
    try:
        lower, upper = variable.bounds
    except ValueError as error:
        raise ValueError(f"A bound of '{variable.name}' is not a number: {error}") from None
    return variable, _bound(variable, lower, -math.inf), _bound(variable, upper, math.inf)


def _bound(component: Any, bound: Any, absent: float) -> float:
    if bound is None:
        return absent
    number = bound if type(bound) in (int, float) else value(bound, exception=False)
    if number is None or isinstance(number, complex) or math.isnan(number):
        raise ValueError(f"The bound '{bound}' of '{component.name}' has no real value.")
    return float(number)


def _ranges(entries: list[tuple[Any, float, float]]) -> Ranges:
    return Ranges(
        [entry[0] for entry in entries],
        np.array([entry[1] for entry in entries], dtype=float),
        np.array([entry[2] for entry in entries], dtype=float),
    )
