"""The starts that `auto` tries after its routes, most promising first."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from scipy_dc._core.algorithm import Lead, Proposal
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import another_minimum
from scipy_dc._methods.auto.facts import UNNOTICED, Facts
from scipy_dc._methods.auto.routes import BUNDLE, ENGINE, MODEL
from scipy_dc._methods.codifferential.methods import QRMCD
from scipy_dc._methods.codifferential.working_set import WORKING_SET
from scipy_dc._methods.equations import EQUATIONS
from scipy_dc._methods.lifted import FROM_MULTIPLIERS, LIFTED
from scipy_dc._methods.search.continuation import after_growing_penalty
from scipy_dc._methods.search.model_starts import model_starts
from scipy_dc._methods.search.random_starts import (
    around,
    feasible_starts,
    random_starts,
    shows_concavity,
)

_GROWING, _INTERIOR = "a penalty that grew from nearly nothing", "an interior point"


def proposals(facts: Facts, options: Any, lead: Lead) -> Iterator[Proposal]:
    problem = facts.problem
    if lead.is_solved and lead.route.algorithm is FROM_MULTIPLIERS:
        return  # a warm start follows one minimum as the data change
    if facts.noise.share:  # no two minima could be compared
        yield from feasible_starts(problem, options, lead)
    elif facts.is_opaque and facts.fits_bundle:
        is_smooth = facts.is_constrained and not (facts.is_kinked or facts.has_split_rows)
        yield from random_starts(
            problem, options, lead if is_smooth else lead._replace(route=BUNDLE)
        )
    elif not _has_scalar_form(facts, lead):
        yield from feasible_starts(problem, options, lead)
    elif lead.is_solved and facts.least_value > another_minimum(problem, lead.point.fun):
        return
    elif facts.is_simulation and not facts.suits_model:
        return  # the solution that is meant lies near its start
    elif facts.suits_model:
        yield from _for_model(facts, lead._replace(route=MODEL))
    else:
        lead = lead._replace(route=ENGINE) if facts.may_lift else lead
        if facts.has_discrete_rows:
            yield from _by_growing_penalty(problem, lead)
        yield from feasible_starts(problem, options, lead)


def _has_scalar_form(facts: Facts, lead: Lead) -> bool:
    """Whether the route has built it, or a search may do so unnoticed."""
    if lead.route.algorithm is WORKING_SET:
        return facts.tape_cost <= UNNOTICED / 2
    return facts.is_traced and lead.route.algorithm.name in (
        QRMCD.name,
        LIFTED.name,
        EQUATIONS.name,
    )


def _for_model(facts: Facts, lead: Lead) -> Iterator[Proposal]:
    problem, x = facts.problem, lead.point.x
    yield from model_starts(problem.derive(**facts.domain), QRMCD.options(), lead)
    distance = float(max(np.linalg.norm(x - lead.start), np.linalg.norm(x))) or 1.0
    if lead.is_solved and not (facts.subtracts_kinks or shows_concavity(problem, x, distance)):
        return
    if facts.is_constrained and facts.may_lift and not problem.is_further_start:
        if facts.has_discrete_rows:
            yield from _by_growing_penalty(problem, lead)
        if _INTERIOR not in lead.tried:
            yield Proposal(lead.start, _INTERIOR, ENGINE, math.inf)
        yield from _by_growing_penalty(problem, lead)
    if lead.is_solved and facts.is_moderate:
        yield from around(problem, lead, distance)


def _by_growing_penalty(problem: Problem, lead: Lead) -> Iterator[Proposal]:
    if _GROWING not in lead.tried:
        yield Proposal(after_growing_penalty(problem, lead.start), _GROWING, lead.route, math.inf)
