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
from cvxpy_dc._translate.starts import Start
from cvxpy_dc._translate.variables import Variables
from scipy_dc._frontend.modelling import (
    FEASIBLE,
    Array,
    Graph,
    Indices,
    Mask,
    Matrix,
    Multipliers,
    has_proximal_norm,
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


def translate(problem: cp.Problem, start: Start, may_keep_norm: bool) -> Translation:
    """A nuclear norm is written with factors only if its proximal map cannot serve."""
    evaluate = Evaluator(problem)
    if may_keep_norm and evaluate.keep_nuclear_norm():
        kept = _translated(evaluate, start)
        has_rows = len(kept.linear.places) > 0
        if not len(kept.nonlinear.places) and has_proximal_norm(
            kept.graph, kept.start, kept.bounds, has_rows
        ):
            return kept
        evaluate = Evaluator(problem)
    return _translated(evaluate, start)


def _translated(evaluate: Evaluator, how: Start) -> Translation:
    variables, first = evaluate.variables, Builder()
    with np.errstate(all="ignore"):
        own = variables.start(how, evaluate.penalised_slots())
        constraints = evaluate(own, first).constraints
        if not variables.count:
            first.variable(np.zeros(1))  # a graph needs one
        stated = np.array([own, variables.bounds.lower, variables.bounds.upper])
        start, least, most = np.hstack([stated, *first.auxiliaries])
        needed = _needed_rows(evaluate, first, (least, most))

    def outputs(x: Any) -> list[Any]:
        builder = Replay(first, x[variables.count :])
        objective, pairs = evaluate(x, builder).objective, zip(builder.blocks, needed, strict=True)
        return [objective, *(b.rows if own.all() else b.rows[own] for b, own in pairs if own.any())]

    graph, matrix, offsets, is_affine = record(outputs, start)
    lower, upper = np.hstack([np.empty((2, 0)), *([b.lower, b.upper] for b in first.blocks)])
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
        (least, most),
        evaluate.sign,
        graph,
        Rows(curved, lower[curved], upper[curved]),
        matrix[np.flatnonzero(has_variable)],
        Rows(straight[has_variable], low[has_variable], high[has_variable]),
        first.blocks,
        constraints,
        _contradiction(variables, first.blocks, is_impossible),
    )


def _needed_rows(evaluate: Evaluator, first: Builder, bounds: tuple[Array, Array]) -> list[Mask]:
    """Of each block, those that have a limit and do not hold identically."""
    needed = [np.isfinite(block.lower) | np.isfinite(block.upper) for block in first.blocks]
    if all(block.terms is None for block in first.blocks):
        return needed
    x = starts.chosen(*bounds, np.random.default_rng(0))
    evaluate(x, generic := Replay(first, x[evaluate.variables.count :]))
    return [own & ~_are_identities(b) for own, b in zip(needed, generic.blocks, strict=True)]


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
