"""A function in the variables z, where ``x = origin + scale * z``, with factors on its outputs."""

from dataclasses import replace

import numpy as np

from scipy_dc._graph.nodes import INPUT, Combination, Node
from scipy_dc._graph.program import Program
from scipy_dc._graph.tape import Tape, owners
from scipy_dc._typing import Array


def rescaled_program(program: Program, origin: Array, scale: Array, factors: Array) -> Program:
    """x becomes the node after the input, so all others move up by one."""
    offset = origin if origin.any() else 0.0
    nodes: dict[int, Node] = {
        INPUT: program.nodes[INPUT],
        INPUT + 1: Combination(program.n, (INPUT,), (scale,), offset),
    }
    for number, node in program.nodes.items():
        if number != INPUT:
            nodes[number + 1] = replace(node, children=tuple(c + 1 for c in node.children))
    output = program.output + 1
    if (factors != 1).any():
        nodes[output + 1] = Combination(program.n_outputs, (output,), (factors,), 0.0)
        output += 1
    return Program(nodes, output)


def rescaled_tape(tape: Tape, origin: Array, scale: Array, factors: Array) -> Tape:
    results, row = np.zeros(len(tape.op)), owners(tape.indptr)
    shifts = tape.data * np.append(origin, results)[tape.indices]
    offset = tape.offset + np.bincount(row, shifts, len(tape.offset))
    factors = np.append(np.ones(tape.first_row[-1]), factors)
    data = tape.data * np.append(scale, results + 1)[tape.indices] * factors[row]
    return replace(tape, data=data, offset=offset * factors)
