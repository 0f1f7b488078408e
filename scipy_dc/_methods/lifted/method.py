"""One descent by the engines, which ends where no active vertex leads lower."""

from itertools import product
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Outcome, Stationarity
from scipy_dc._core.kkt import AT_STALL, FEASIBLE, units_of
from scipy_dc._core.polyhedron import PROJECTED
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._core.stopping import perturbed
from scipy_dc._engines.barrier import Barrier, first_engine
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.domains import domain_bounds
from scipy_dc._graph.lifting.maxima import Epigraph
from scipy_dc._graph.tape import owners
from scipy_dc._methods.lifted.descent import LiftedDescent, Result
from scipy_dc._methods.lifted.model import Model
from scipy_dc._methods.lifted.verdict import Verdict
from scipy_dc._typing import Array

_ASYMMETRY = 0.1  # units by which a start is perturbed; gradients tend to vanish at a symmetric one
_ERROR_MARGIN = 10
_LEAST_TRIAL = 50  # iterations at another vertex, which otherwise gets as many as the solve took
_NUDGE = AT_STALL  # in units of the variables; an engine places a kink no more exactly
_JUMP = 0.1  # a smaller change of a share is a norm's curvature, not a tie
_DIRECTIONS = 2
_LISTED = 3  # up to this many ties of two pieces, every combination is tried


def solve_lifted(
    problem: Problem, is_warm: bool = False, is_rescaled: bool = False, engine: str = ""
) -> Outcome:
    """`is_rescaled` reverses each setting that commonly makes an interior-point method fail."""
    model, begun = Model(problem), problem.ledger.nhev
    descent, x = LiftedDescent(model, is_warm or is_rescaled), model.inside(problem.x0)
    # The units of epigraph variables are ours to choose. Ipopt's rule leaves the user's alone.
    # A relaxed bound would be outside the domain of a root.
    is_relaxed = domain_bounds(model.whole.tape) is None
    barrier = Barrier(
        engine or first_engine(), model.has_kinks != is_rescaled, is_relaxed != is_rescaled, is_warm
    )
    if is_rescaled:
        x = perturbed(problem, x, _ASYMMETRY)
    result = descent.run(model.downhill(x) if model.has_kinks else x, barrier)
    return _past_other_vertices(descent, result, barrier, begun)


def solve_near(problem: Problem, x: Array) -> Outcome:
    """From a point near a solution, to which solves at a vertex have led."""
    model, begun = Model(problem.derive(x0=x, f0=problem.total(x))), problem.ledger.nhev
    descent, is_relaxed = LiftedDescent(model, False), domain_bounds(model.whole.tape) is None
    barrier = Barrier(first_engine(), model.has_kinks, is_relaxed, is_warm=True)
    return _past_other_vertices(descent, descent.run(x, barrier, is_fixed=False), barrier, begun)


def _past_other_vertices(
    descent: LiftedDescent, result: Result, barrier: Barrier, begun: int
) -> Outcome:
    """`begun` is the count of Hessians before the descent."""
    model = result.solve.model
    problem = model.problem
    while descent.is_stationary(result):
        verdict, others = _verdict(result), OtherVertices([], True)
        x, is_complete = model.inside(verdict.guess.x), True
        if result.solve.epigraph.helps.any():
            others = other_vertices(descent.lift(x), verdict, problem.rng)
        warm = barrier.warm()._replace(iterations=max(problem.ledger.nhev - begun, _LEAST_TRIAL))
        for vertex in others.shares:
            best, trial = model.best, descent.run(x, warm, vertex)
            if descent.is_stationary(trial) and _is_above(result, _verdict(trial).point.fun):
                result = trial
                break
            is_as_feasible = model.best.violation <= max(verdict.point.violation, PROJECTED)
            if model.best is not best and is_as_feasible and _is_above(result, model.best.fun):
                return Outcome(Status.STALLED, model.best)
            is_complete &= descent.is_stationary(trial)
        else:
            problem.ledger.methods.append(result.engine)
            is_complete &= others.are_all
            return converged(model, verdict, "directional" if is_complete else "critical")
    if problem.polyhedron is not None and model.best.violation > FEASIBLE:
        problem.polyhedron.halt_if_empty(FEASIBLE)
    return Outcome(Status.STALLED, model.best)


def _verdict(result: Result) -> Verdict:
    assert result.verdict is not None
    return result.verdict


def _is_above(result: Result, value: float) -> bool:
    """By more than the result's own error explains."""
    verdict = _verdict(result)
    margin = max(_ERROR_MARGIN * verdict.error, result.solve.model.problem.tol) * verdict.size
    return value < verdict.point.fun - margin


def converged(model: Model, verdict: Verdict, claim: Stationarity) -> Outcome:
    multipliers = model.multipliers(verdict.forces.gradient, verdict.guess.y)
    point = verdict.point._replace(jac=model.objective_gradient(verdict.point.x, multipliers))
    return Outcome(Status.CONVERGED, point, claim, "", multipliers, verdict.evidence)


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
