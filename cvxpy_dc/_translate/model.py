"""A whole problem as a graph, bounds and rows, with what leads back from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxpy_dc._translate import starts
from cvxpy_dc._translate.builder import Block, Builder, Replay
from cvxpy_dc._translate.constraints import ReadDuals
from cvxpy_dc._translate.evaluation import Evaluator
from cvxpy_dc._translate.refusals import named
from cvxpy_dc._translate.variables import Variables
from scipy_dc._frontend.modelling import (
    FEASIBLE,
    Array,
    Graph,
    Indices,
    Mask,
    Matrix,
    Multipliers,
    record,
)

_ROUNDING = 1e-12  # of a matrix's largest entry: a smaller asymmetry comes of computing its data


class Rows(NamedTuple):
    """`places` are theirs among the rows of all blocks."""

    places: Indices
    lower: Array
    upper: Array


@dataclass
class Translation:
    """x holds the variables, then auxiliary ones. The objective is `sign` times the user's."""

    variables: Variables
    values: Callable[[Array], dict[cp.Variable, Array]]
    start: Array
    bounds: tuple[Array, Array]
    sign: float
    graph: Graph
    nonlinear: Rows
    matrix: Matrix
    linear: Rows
    blocks: list[Block]
    constraints: list[tuple[cp.Constraint, ReadDuals]]
    contradiction: str | None

    def forces(self, multipliers: Multipliers) -> Array:
        """On the rows of all blocks."""
        forces = np.zeros(self.blocks[-1].places.stop if self.blocks else 0)
        forces[self.linear.places] = multipliers.linear
        forces[self.nonlinear.places] = multipliers.nonlinear
        return forces

    def name_of(self, row: int) -> str:
        """Of a row of the problem, in which the nonlinear ones come first."""
        return _name_of(self.blocks, np.append(self.nonlinear.places, self.linear.places)[row])


def translate(problem: cp.Problem, rng: np.random.Generator, uses_values: bool) -> Translation:
    evaluate, first = Evaluator(problem), Builder()
    variables, count = evaluate.variables, evaluate.variables.count
    with np.errstate(all="ignore"):
        # A convex problem has no symmetry to break, and solves faster from zeros.
        own = variables.start(None if problem.is_dcp() else rng, uses_values)
        constraints = evaluate(own, first).constraints
        if not count:
            first.variable(np.zeros(1))  # a graph needs one
        stated = np.array([own, variables.bounds.lower, variables.bounds.upper])
        start, *bounds = np.hstack([stated, *first.auxiliaries])

        def replayed(x: Any) -> tuple[Any, list[Block]]:
            builder = Replay(first, x[count:])
            return evaluate(x, builder).objective, builder.blocks

        needed = [np.isfinite(b.lower) | np.isfinite(b.upper) for b in first.blocks]
        if any(block.terms is not None for block in first.blocks):
            generic = replayed(starts.chosen(bounds[0], bounds[1], rng))[1]
            needed = [
                is_set & ~_are_identities(b) for is_set, b in zip(needed, generic, strict=True)
            ]

    def outputs(x: Any) -> list[Any]:
        objective, blocks = replayed(x)
        pairs = zip(blocks, needed, strict=True)
        return [
            objective,
            *(b.rows if used.all() else b.rows[used] for b, used in pairs if used.any()),
        ]

    graph, matrix, offsets, is_affine = record(outputs, start)
    lower = np.concatenate([np.empty(0), *(block.lower for block in first.blocks)])
    upper = np.concatenate([np.empty(0), *(block.upper for block in first.blocks)])
    places = np.flatnonzero(np.concatenate([np.empty(0, bool), *needed]))
    straight, curved = places[is_affine], places[~is_affine]
    low, high = lower[straight] - offsets, upper[straight] - offsets
    has_variable = np.diff(matrix.indptr) > 0
    is_impossible = (lower == np.inf) | (upper == -np.inf)
    is_impossible[straight] |= ~has_variable & (np.maximum(low, -high) > FEASIBLE)
    return Translation(
        variables,
        partial(evaluate.values, first=first),
        start,
        (bounds[0], bounds[1]),
        evaluate.sign,
        graph,
        Rows(curved, lower[curved], upper[curved]),
        matrix[np.flatnonzero(has_variable)],
        Rows(straight[has_variable], low[has_variable], high[has_variable]),
        first.blocks,
        constraints,
        _contradiction(variables, first.blocks, is_impossible),
    )


def _are_identities(block: Block) -> Mask:
    """Rows that vanish at a generic point do so everywhere. Their rounding must not constrain."""
    if block.terms is None:
        return np.zeros(len(block.lower), bool)
    return np.abs(block.rows) <= _ROUNDING * np.abs(block.terms).max()


def _contradiction(variables: Variables, blocks: list[Block], is_impossible: Mask) -> str | None:
    if variables.bounds.empty is not None:
        return f"No value lies within the bounds and the domain of {named(variables.bounds.empty)}."
    if is_impossible.any():
        return f"No value of the variables meets {_name_of(blocks, int(is_impossible.argmax()))}."
    return None


def _name_of(blocks: list[Block], place: int) -> str:
    block = next(block for block in blocks if place < block.places.stop)
    if not isinstance(block.owner, cp.Constraint):
        return f"the domain of {named(block.owner)}"
    if block.shape != block.owner.shape or len(block.lower) == 1:
        return named(block.owner)
    entry = np.unravel_index(place - block.places.start, block.shape)
    return f"entry {list(map(int, entry))} of {named(block.owner)}"
