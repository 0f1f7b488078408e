"""The routes of `auto`, cheapest first. docs/detection.md prints this table."""

from dataclasses import replace

from scipy_dc._core.algorithm import Route
from scipy_dc._methods.auto.facts import UNNOTICED, WORTH_OF_KINKS, Facts
from scipy_dc._methods.auto.smooth import FRUGAL_QUASI_NEWTON, QUASI_NEWTON
from scipy_dc._methods.bundle.methods import DBDC
from scipy_dc._methods.codifferential.methods import QRMCD
from scipy_dc._methods.codifferential.working_set import WORKING_SET, has_spare_kinks
from scipy_dc._methods.coordinate.method import COORDINATE
from scipy_dc._methods.coordinate.terms import is_box_quadratic, is_penalised_fit
from scipy_dc._methods.costs import bundle_cost, newton_cost
from scipy_dc._methods.equations import EQUATIONS
from scipy_dc._methods.lifted import (
    CONES,
    CONVEX_CONCAVE,
    FROM_MULTIPLIERS,
    LIFTED,
    POUNCE,
    RESCALED_LIFTED,
    ROOTS,
    UNO,
    WARM_LIFTED,
)
from scipy_dc._methods.lifted.cones import cones_of
from scipy_dc._methods.lifted.convex_concave import violates_nonconvex_rows
from scipy_dc._methods.lifted.roots import adds_roots
from scipy_dc._methods.lifted.warm_start import can_start_warm
from scipy_dc._methods.newton import RCSN
from scipy_dc._methods.noisy import COBYQA
from scipy_dc._methods.splitting import SPLITTING, can_split
from scipy_dc._methods.variable_metric.method import VARIABLE_METRIC

_BUNDLE_ENTRIES = 100_000  # of the gradients that a bundle gets before a metric has its turn
_OVERRUN = 2.0  # times its estimate, after which a route that was the cheapest no longer is
_FEW_VARIABLES = 50  # for which a bundle is cheap, and can use a declared h whatever g is


def _affords_gradients(facts: Facts, work: float) -> bool:
    """Up to the cost of the route that would follow."""
    if work <= facts.tape_cost + newton_cost(facts.problem).total:
        return True
    return facts.smooth_g is None and work <= min(facts.engine_cost, facts.model_cost)


def _affords_model(facts: Facts, work: float) -> bool:
    return work <= max(facts.model_budget, _OVERRUN * facts.model_cost)


def _bundle_gradients(facts: Facts) -> float:
    return max(_BUNDLE_ENTRIES / facts.problem.n, bundle_cost(facts.problem).gradients)


def _has_many_kinks(facts: Facts) -> bool:
    """A bundle that had room for all kinks, and has stalled early, lacks only better units."""
    problem = facts.problem
    is_cramped = DBDC.options().capacity(problem.n) <= problem.n
    return is_cramped or problem.ledger.njev >= _bundle_gradients(facts)


MODEL = Route(
    QRMCD,
    "the problem is traced, and a QP at each step costs about as little as an engine",
    lambda f: f.suits_model,
    lambda f: f.domain,
    _affords_model,
)
ENGINE = Route(LIFTED, "the problem can be lifted", lambda f: f.may_lift, lambda f: f.domain)
ENGINES = (
    Route(
        CONES,
        "the quadratic constraints are cones",
        lambda f: f.may_lift and cones_of(f.problem) is not None,
        lambda f: f.domain,
    ),
    ENGINE,
    Route(
        WARM_LIFTED,
        "a warm start may get past the place where it jammed",
        lambda f: f.may_lift and not f.is_simulation,
        lambda f: f.domain,
    ),
    Route(
        RESCALED_LIFTED,
        "another scaling, from a perturbed start, may suit it",
        lambda f: f.may_lift and not f.is_simulation,
        lambda f: f.domain,
        is_restored=True,
    ),
    Route(
        POUNCE,
        "Ipopt's method may suit the start and the variables as they were stated",
        lambda f: f.may_lift,
        lambda f: f.domain,
        is_as_stated=True,
    ),
)
BUNDLE = Route(DBDC, "it needs only subgradients", lambda f: f.fits_bundle, lambda f: f.split)

ROUTES = (
    Route(
        FROM_MULTIPLIERS,
        "a smooth model has the multipliers of a nearby solution",
        lambda f: can_start_warm(f.problem),
        lambda f: f.domain,
        is_reviewed=False,
    ),
    Route(
        EQUATIONS,
        "there is an equation for each variable, and no objective",
        lambda f: f.is_simulation,
        lambda f: f.domain,
        lambda f, work: work <= max(_OVERRUN * f.engine_cost, UNNOTICED),
        is_reviewed=False,
    ),
    Route(
        COORDINATE, "the objective is a quadratic on a box", lambda f: is_box_quadratic(f.problem)
    ),
    Route(
        COORDINATE,
        "it is a fit with a separable penalty",
        lambda f: is_penalised_fit(f.problem),
    ),
    Route(
        RCSN,
        "there is a penalty or a nonconvex set",
        lambda f: f.needs_prox and (f.beside_term.smooth_g is not False or not f.with_penalty),
        lambda f: {"oracles": f.beside_term},
    ),
    Route(
        DBDC,
        "there is a penalty, and g may have kinks",
        lambda f: f.needs_prox and f.with_penalty is not None,
        lambda f: {"oracles": f.with_penalty, "penalty": None, "graph": None},
    ),
    Route(
        SPLITTING,
        "a matrix norm meets an l1 term or a convex set",
        lambda f: can_split(f.problem),
    ),
    Route(
        QUASI_NEWTON,
        "its arrays are large, so quasi-Newton steps cost far less than the scalar form",
        lambda f: f.has_large_arrays and f.rows <= 1 and not f.is_sparse_conic,
        lambda f: f.whole | f.bounded_gain,
        _affords_gradients,
        is_reviewed=False,
    ),
    Route(
        WORKING_SET,
        "it has far more kinks than variables, of which the nearest suffice",
        lambda f: f.has_large_arrays and has_spare_kinks(f.problem),
        affords=lambda f, work: f.is_below_engine(work - WORTH_OF_KINKS),
    ),
    Route(
        replace(RCSN, cost=newton_cost),
        "the problem is large, and g is smooth but for an l1 or group penalty",
        lambda f: f.is_large and not f.rows and f.smooth_g is not None,
        lambda f: f.smooth_g,
        lambda f, work: f.is_below_engine(work - UNNOTICED),
    ),
    Route(
        DBDC,
        "the problem is large, and g is one maximum",
        lambda f: f.is_large and f.problem.feasible_set is None and f.is_one_maximum,
        lambda f: f.split,
        Facts.is_below_engine,
    ),
    Route(
        CONVEX_CONCAVE,
        "the start violates constraints that subtract kinks or squares",
        lambda f: f.may_lift and not f.problem.acts_as_ipopt and violates_nonconvex_rows(f.problem),
    ),
    Route(
        ROOTS,
        "the objective adds roots, whose slope is infinite at the edge of their domain",
        lambda f: f.may_lift and not f.problem.acts_as_ipopt and adds_roots(f.problem),
        lambda f: f.domain,
    ),
    MODEL,
    *ENGINES,
    Route(
        EQUATIONS,
        "the equations may yet be solved block by block",
        lambda f: f.is_simulation,
        lambda f: f.domain,
        is_reviewed=False,
    ),
    Route(
        QRMCD,
        "its QP keeps the kinks and constraints as they are",
        lambda f: f.fits_model and (f.suits_model or not (f.may_lift and f.graph.is_smooth)),
        lambda f: f.domain,
    ),
    Route(COBYQA, "the values are too noisy for differences", lambda f: f.noise.is_loud),
    Route(
        UNO,
        "callables have many sparse constraints, and have shown no kink",
        lambda f: f.seems_smooth and f.suits_barrier,
    ),
    Route(RCSN, "a Hessian was given", lambda f: f.has_hessian and not f.is_constrained),
    Route(
        FRUGAL_QUASI_NEWTON,
        "callables have shown no kink",
        lambda f: (
            f.seems_smooth
            and not (f.is_constrained or f.has_hessian)
            and (f.problem.n > _FEW_VARIABLES or not f.problem.has_h)
        ),
    ),
    Route(
        replace(QRMCD),  # a copy, since it may run again as a bundle method in the last row
        "callables with nonlinear constraints have shown no kink",
        lambda f: f.seems_smooth and f.is_constrained and not f.has_split_rows,
    ),
    Route(
        COBYQA,
        "faint noise may have stopped the differences",
        lambda f: f.noise.share > 0 and not f.is_kinked,
    ),
    Route(
        DBDC,
        "a bundle needs the fewest calls where few kinks meet",
        lambda f: f.fits_metric and not f.problem.has_h,
        affords=lambda f, work: work <= bundle_cost(f.problem).price * _bundle_gradients(f),
    ),
    Route(
        VARIABLE_METRIC,
        "it follows many kinks at once",
        lambda f: f.fits_metric and not f.problem.has_h and _has_many_kinks(f),
    ),
    BUNDLE,
    Route(
        QRMCD,
        "it models a convex set, and the curvature of constraints",
        lambda f: not (f.needs_prox or f.fits_model) and (f.problem.region or f.is_constrained),
        lambda f: f.whole,
    ),
)
