"""Shows what the solver finds in a model."""

import textwrap
from collections.abc import Iterator
from typing import Any, TextIO

from pyomo_dc._translate.box import tightened_bounds
from pyomo_dc._translate.model import Translation, translate


def explain(model: Any, file: TextIO | None = None) -> None:
    """Print the class, and the split g - h, of the objective and of each active constraint.

    The splits hold within the variables' bounds, tightened by the linear constraints. The model
    is not changed.

    Parameters
    ----------
    model : ConcreteModel, Block or kernel block
    file : text stream, optional
        Where to print; standard output by default.

    Raises
    ------
    ValueError
        If ``dcbundle`` would refuse the model.
    """
    for paragraph in _paragraphs(translate(model)):
        print(paragraph, file=file)


def _paragraphs(translation: Translation) -> Iterator[str]:
    graph, ranges = translation.graph(), tightened_bounds(translation)

    def split(output: int) -> str:
        return textwrap.indent(str(graph.split(*ranges, output)), "    ")

    if translation.objective is None:
        yield "no objective: any feasible point is a solution"
    else:
        goal = "minimise g - h" if translation.sign > 0 else "maximise h - g"
        yield f"objective '{translation.objective.name}': {goal}\n{split(0)}"
    rows = translation.nonlinear
    for index, constraint in enumerate(rows.components):
        yield (
            f"constraint '{constraint.name}': {_relation(rows.lower[index], rows.upper[index])}\n"
            f"{split(index + 1)}"
        )
    for constraint in translation.linear.components:
        yield f"constraint '{constraint.name}': linear"
    for constraint in translation.constant.components:
        yield f"constraint '{constraint.name}': constant"


def _relation(lower: float, upper: float) -> str:
    if lower == upper:
        return f"g - h == {upper:g}"
    return f"{lower:g} <= g - h <= {upper:g}".removeprefix("-inf <= ").removesuffix(" <= inf")
