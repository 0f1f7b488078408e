"""The other active vertices, at a point where subtracted kinks are tied."""

from itertools import product
from typing import NamedTuple

import numpy as np

from scipy_dc._core.kkt import AT_STALL, units_of
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.maxima import Epigraph
from scipy_dc._graph.tape import owners
from scipy_dc._methods.lifted.verdict import Verdict
from scipy_dc._typing import Array

_NUDGE = AT_STALL  # in units of the variables; an engine places a kink no more exactly
_JUMP = 0.1  # a smaller change of a share is a norm's curvature, not a tie
_DIRECTIONS = 2
_LISTED = 3  # up to this many ties of two pieces, every combination is tried


class OtherVertices(NamedTuple):
    shares: list[Array]
    are_all: bool


def other_vertices(epigraph: Epigraph, verdict: Verdict, rng: np.random.Generator) -> OtherVertices:
    """Found as the pieces that short random moves, and their opposites, select.

    `epigraph` starts at the verdict's point. In the engine's, the variables under a piece that has
    no share can lie anywhere above their maxima, and would hide a tie.
    """
    problem, x, own = epigraph.problem, epigraph.problem.start, verdict.guess.shares
    tape, forces = problem.tape, verdict.forces
    widths = np.diff(tape.first_row)
    owner = owners(tape.first_row)
    # A kink has no say if its constraint is slack, or if it is squared and at zero.
    effect = np.abs(forces.adjoints)[owner] * forces.sensitivity[: len(owner)]
    matters = epigraph.helps[owner] & (effect > AT_STALL * verdict.least_size)
    units = units_of(x, problem.limits.lower, problem.limits.upper)
    found: list[Array] = []
    is_tied = np.zeros(len(widths), bool)
    for direction in rng.standard_normal((_DIRECTIONS, len(x))):
        for sign in (1.0, -1.0):
            shares = epigraph.active_shares(x + sign * _NUDGE * units * direction)
            jumps = np.bincount(owner, matters * (shares - own) ** 2, len(widths)) > _JUMP**2
            shares = np.where(jumps[owner], shares, own)
            is_tied |= jumps
            if jumps.any() and not any(np.array_equal(shares, other) for other in found):
                found.append(shares)
    tied = np.flatnonzero(is_tied)
    if len(tied) > _LISTED or ((tape.op[tied] != Op.MAX) | (widths[tied] != 2)).any():
        return OtherVertices(found, False)
    choices = list(product((False, True), repeat=len(tied)))[1:]
    flipped = (np.isin(owner, tied[list(choice)]) for choice in choices)
    return OtherVertices([np.where(rows, 1 - own, own) for rows in flipped], True)
