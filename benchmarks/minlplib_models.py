"""MINLPLib and CUTE instances, as Pyomo models.

A JSON file, which may be gzipped, holds ``name``, ``sense``, ``best``, ``variables`` as
[lower, upper, start], ``objective`` as a tree and ``constraints`` as [lower, tree, upper]; null
means none. It may hold ``pairs`` of trees, which are nonnegative and complementary.
A tree is a number, ["x", index] or [operator, tree, ...].
"""

import gzip
import json
import math
import operator
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo import mpec

FEASIBILITY_TOLERANCE = 1e-6
OPTIMALITY_TOLERANCE = 1e-4
ARITHMETIC = {
    "+": lambda *terms: sum(terms),
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "abs": abs,
}


def read(path: Path) -> dict[str, Any]:
    content = path.read_bytes()
    return json.loads(gzip.decompress(content) if path.suffix == ".gz" else content)


def build_expression(tree: Any, x: Any, library: Any) -> Any:
    """Build a tree over the variables `x`, with exp, log and the like from `library`."""
    if not isinstance(tree, list):
        return tree
    name, *children = tree
    if name == "x":
        return x[children[0]]
    function = ARITHMETIC.get(name) or getattr(library, name)
    return function(*(build_expression(child, x, library) for child in children))


def load(path: Path) -> pyo.ConcreteModel:
    """Build the model of a file. Its attribute ``best`` is the proven optimum."""
    instance = read(path)
    model = pyo.ConcreteModel(name=instance["name"])
    model.best = instance["best"]
    model.x = pyo.Var(range(len(instance["variables"])))
    for variable, (lower, upper, start) in zip(
        model.x.values(), instance["variables"], strict=True
    ):
        variable.bounds = lower, upper
        variable.set_value(start, skip_validation=True)
    model.objective = pyo.Objective(
        expr=build_expression(instance["objective"], model.x, pyo),
        sense=pyo.maximize if instance["sense"] == "max" else pyo.minimize,
    )
    model.constraints = pyo.ConstraintList()
    for lower, tree, upper in instance["constraints"]:
        model.constraints.add((lower, build_expression(tree, model.x, pyo), upper))
    if "pairs" in instance:
        model.pairs, model.sides = mpec.ComplementarityList(), []
        for trees in instance["pairs"]:
            model.sides.append(sides := [build_expression(tree, model.x, pyo) for tree in trees])
            model.pairs.add(mpec.complements(sides[0] >= 0, sides[1] >= 0))
    return model


def violation(model: pyo.ConcreteModel) -> float:
    """Return the largest absolute violation of a bound or constraint, as Pyomo evaluates it."""
    variables, rows = map(model.component_data_objects, (pyo.Var, pyo.Constraint))
    ranges = [(x.lb, x, x.ub) for x in variables if x.value is not None]
    ranges += [(row.lb, row.body, row.ub) for row in rows]
    worst = 0.0
    for lower, body, upper in ranges:
        level = _real_value(body)
        if not math.isfinite(level):
            return math.inf
        worst = max(
            worst, 0 if lower is None else lower - level, 0 if upper is None else level - upper
        )
    return worst


def is_feasible(model: pyo.ConcreteModel) -> bool:
    return violation(model) <= FEASIBILITY_TOLERANCE


def is_best(value: float, best: float) -> bool:
    return abs(value - best) <= OPTIMALITY_TOLERANCE * max(1.0, abs(best))


def is_global(model: pyo.ConcreteModel) -> bool:
    """Tell whether the model's variables hold a feasible point with the proven optimal value."""
    return is_feasible(model) and is_best(_real_value(model.objective), model.best)


def _real_value(expression: Any) -> float:
    try:
        return float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):  # undefined, unset or complex
        return math.nan
