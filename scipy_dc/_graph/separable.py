"""Finds in a program a smooth part plus a sum of functions of ``|x_j|`` or of norms of groups."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scipy_dc._graph import nodes
from scipy_dc._graph.atoms import LAST_KINK, Op
from scipy_dc._graph.nodes import INPUT, Combination, Node, Operation
from scipy_dc._graph.program import Program
from scipy_dc._graph.tape import boundaries
from scipy_dc._typing import Array, Indices

_X, _MIXED = -1, -2  # beside the numbers of magnitudes, in the sets of what a node depends on
_ELEMENTWISE = (Combination, nodes.Elementwise, nodes.Product, nodes.Maximum)


class Separation(NamedTuple):
    """f(x) is ``smooth(x) + penalty(t) - penalty(0)``, and the penalty is a sum over t.

    t[k] is the norm of the variables ``members[starts[k]:starts[k + 1]]``. Each variable is in one
    group; those that are not penalised come last, each alone.
    """

    smooth: Program
    penalty: Program
    members: Indices
    starts: Indices


class _Magnitude(NamedTuple):
    groups: Indices  # a row of variables for each element
    scales: Array


def separate(program: Program) -> Separation | None:
    if program.n_outputs > 1 or program.has_matrix_functions:
        return None
    magnitudes = _magnitudes(program)
    if not magnitudes or (sources := _sources(program, magnitudes)) is None:
        return None
    members = np.concatenate([found.groups.ravel() for found in magnitudes.values()])
    if (uses := np.bincount(members, minlength=program.n)).max() > 1:
        return None
    others = np.flatnonzero(uses == 0)
    sizes = [np.full(*found.groups.shape) for found in magnitudes.values()]
    starts = boundaries(np.concatenate([*sizes, np.ones_like(others)]))
    penalty = _penalty(program, magnitudes, sources, len(starts) - 1)
    at_zero = penalty.forward(np.zeros(penalty.n), keep_all=True)
    constants = {
        number: Combination(node.size, (), (), at_zero[_renumbered(number)])
        for number, node in program.nodes.items()
        if sources[number] and _X not in sources[number] and _renumbered(number) in at_zero
    }
    smooth = Program(program.nodes | constants, program.output)
    return Separation(smooth, penalty, np.append(members, others), starts)


def _magnitudes(program: Program) -> dict[int, _Magnitude]:
    """The absolute values and norms that are taken of multiples of variables."""
    multiples = {INPUT: (np.arange(program.n), np.ones(program.n))}
    found = {}
    for number, node in program.nodes.items():
        if not node.children or not all(child in multiples for child in node.children):
            continue
        variables, scales = multiples[node.children[0]]
        if isinstance(node, nodes.Select):
            multiples[number] = variables[node.index], scales[node.index]
        elif isinstance(node, nodes.Join):
            parts = [multiples[child] for child in node.children]
            multiples[number] = np.hstack([p[0] for p in parts]), np.hstack([p[1] for p in parts])
        elif isinstance(node, Combination) and len(node.children) == 1 and not np.any(node.offset):
            multiples[number] = variables, scales * node.weights[0]
        elif isinstance(node, Operation) and node.op in (Op.ABS, Op.NORM) and len(variables):
            block = node.block if isinstance(node, nodes.Reduce) else (node.size, 1, 1)
            lines = nodes.line_positions(block)
            if ((sizes := np.abs(scales[lines])) == sizes[:, :1]).all():
                found[number] = _Magnitude(variables[lines], sizes[:, 0])
    return found


def _sources(program: Program, magnitudes: dict[int, _Magnitude]) -> dict[int, set[int]] | None:
    """What each node depends on. None unless each operation is smooth in x or of one magnitude."""
    sources = {INPUT: {_X}}
    for number, node in program.nodes.items():
        if number == INPUT:
            continue
        own = set().union(*(sources[child] for child in node.children))
        if number in magnitudes:
            own = {number}
        elif own == {_X}:
            if isinstance(node, Operation) and node.op <= LAST_KINK:
                return None
        elif own and (len(own) > 1 or _MIXED in own or not isinstance(node, _ELEMENTWISE)):
            if isinstance(node, Operation):
                return None
            own = {_MIXED} | (own & {_X})
        sources[number] = own
    return sources


def _penalty(
    program: Program, magnitudes: dict[int, _Magnitude], sources: dict[int, set[int]], count: int
) -> Program:
    """The output as a function of t alone."""
    built, first = {INPUT: Node(count, ())}, 0
    for number, node in program.nodes.items():
        own = _renumbered(number)
        if number in magnitudes:
            positions = slice(first, first := first + node.size, 1)
            built[own - 1] = nodes.Select(node.size, (INPUT,), positions)
            built[own] = Combination(node.size, (own - 1,), (magnitudes[number].scales,), 0.0)
        elif sources[number] == {_X}:
            built[own] = Combination(node.size, (), (), 0.0)
        else:
            built[own] = replace(node, children=tuple(map(_renumbered, node.children)))
    return Program(built, _renumbered(program.output))


def _renumbered(number: int) -> int:
    """Leaves room for t before x, and for a selection from t before each magnitude."""
    return 2 * number + 2
