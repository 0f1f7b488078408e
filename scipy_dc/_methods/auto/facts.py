"""What the table of routes asks about a problem. Each fact is worked out when first needed."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.kkt import AT_STALL
from scipy_dc._core.noise import Noise
from scipy_dc._core.objective import Objective
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import nearby
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.domains import domain_bounds
from scipy_dc._methods.auto.penalties import fold_penalty, separable_part, sharp_kinks
from scipy_dc._methods.coordinate.terms import DENSE_WORK
from scipy_dc._methods.costs import barrier_cost, lifted_cost, model_cost
from scipy_dc._methods.equations import is_simulation
from scipy_dc._methods.kinks import has_bend
from scipy_dc.prox import L1

Changes = dict[str, Any]  # of a problem, into the one that a method gets

# Up to these sizes a QP at each step costs less than finding the split would save.
_MODERATE_VARIABLES = 100
_MODERATE_WORK = 20_000
_SWOLLEN = 5_000_000  # entries of a tape, each of which costs a QP some hundred bytes
_NOISY_VARIABLES = 50  # beyond them, the dense algebra of COBYQA takes minutes
# Nominal seconds: to load an engine; the worth of a model with the subtracted kinks, which finds
# lower minima; and to put an entry on a tape.
UNNOTICED, WORTH_OF_KINKS, _TAPE_ENTRY = 0.2, 1.0, 2e-7


class Facts:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.graph = problem, problem.graph
        self.needs_prox = problem.penalty is not None or not getattr(problem.region, "convex", True)
        self.is_constrained = problem.nonlinear is not None
        if self.is_constrained and self.needs_prox:
            raise ValueError(
                "No method takes nonlinear constraints together with a penalty or a nonconvex "
                "set. Write the penalty into `fun`, or the set as constraints."
            )
        self.is_traced = self.graph is not None and not self.needs_prox
        self.is_opaque = self.graph is None and not self.needs_prox
        self.is_moderate = (
            self.is_traced
            and problem.n <= _MODERATE_VARIABLES
            and self.graph.work <= _MODERATE_WORK
        )
        self.is_large = self.is_traced and not (self.is_moderate or self.is_constrained)
        self.has_large_arrays = (
            self.is_large and self.graph.is_traced and self.graph.work > _MODERATE_WORK
        )
        self.rows = len(ConstraintRows(problem))
        self.may_lift = self.is_traced and problem.region is None and self.graph.has_compact_tape

    @cached_property
    def is_simulation(self) -> bool:
        return is_simulation(self.problem)

    @property
    def is_sparse_conic(self) -> bool:
        """Convex, kinked and sparse: gradients would jam, and an engine is exact at little cost."""
        graph = self.graph
        is_sparse = self.may_lift and graph.work < DENSE_WORK * graph.n
        return is_sparse and not graph.is_kinkless and graph.least_curvatures is not None

    @property
    def tape_cost(self) -> float:
        return _TAPE_ENTRY * self.graph.work

    @cached_property
    def engine_cost(self) -> float:
        return lifted_cost(self.problem).total if self.may_lift else math.inf

    def is_below_engine(self, work: float) -> bool:
        """The estimate needs a tape, so it is put off until as much has been spent."""
        return work <= self.tape_cost or work <= self.engine_cost

    @cached_property
    def fits_model(self) -> bool:
        """Whether `qrmcd` can keep the kinks as they are."""
        graph = self.graph
        if self.is_constrained or not self.is_traced:
            return self.is_traced
        if not graph.has_tape or graph.has_deep_kinks:
            return False
        is_swollen = len(graph.tape.data) > max(_SWOLLEN, 20 * graph.work)
        return self.problem.region is not None or not is_swollen

    @property
    def suits_model(self) -> bool:
        if not self.is_traced or (self.problem.acts_as_ipopt and self.graph.is_smooth):
            return False
        return self.model_cost <= self.model_budget and self.fits_model

    @property
    def model_budget(self) -> float:
        """An engine takes time to load, and cannot search along edges or vertices."""
        has_vertices = self.may_lift and self.subtracts_kinks
        return self.engine_cost + (WORTH_OF_KINKS if has_vertices else UNNOTICED)

    @property
    def fits_bundle(self) -> bool:
        is_plain = self.problem.region is None and not self.needs_prox
        is_plain = self.is_opaque if self.is_constrained else is_plain
        return is_plain and not self.noise.drowns_differences

    @property
    def fits_metric(self) -> bool:
        is_plain = self.is_opaque and self.problem.is_box and not self.is_constrained
        return is_plain and not self.noise.is_loud

    @property
    def seems_smooth(self) -> bool:
        return self.is_opaque and not (self.is_kinked or self.noise.is_loud)

    @cached_property
    def model_cost(self) -> float:
        return model_cost(self.problem).total

    @cached_property
    def subtracts_kinks(self) -> bool:
        """Then there are many local minima, and an engine keeps to the first that it meets."""
        tape = self.graph.compact_tape
        is_kink = np.append(np.zeros(tape.n, bool), tape.is_kink())
        # A row with only a lower side is turned round, since ``1 - abs(x) >= 0`` is convex.
        signs = np.ones(len(tape.offset))
        if (rows := self.problem.nonlinear) is not None:
            signs[len(signs) - len(rows.upper) :] = np.where(rows.upper == np.inf, -1.0, 1.0)
        is_subtracted = signs.repeat(np.diff(tape.indptr)) * tape.data < 0
        return bool(is_kink[tape.indices[is_subtracted]].any())

    @cached_property
    def least_value(self) -> float:
        """A lower bound on f, from the ranges of its variables and the signs of its terms."""
        if not self.graph.has_compact_tape:
            return -math.inf
        tape, (lower, upper) = self.graph.compact_tape, self.problem.ranges or self.problem.box
        is_even = (tape.op == Op.POWER) & (tape.parameter % 2 == 0)
        least = np.where(is_even | (tape.op == Op.ABS) | (tape.op == Op.NORM), 0.0, -np.inf)
        _, columns, weights = tape.entries(top := tape.first_row[-1:])
        lower, upper = np.append(lower, least), np.append(upper, np.full(len(least), np.inf))
        return float(
            tape.offset[top[0]] + weights @ np.where(weights > 0, lower[columns], upper[columns])
        )

    @cached_property
    def has_discrete_rows(self) -> bool:
        """Whether constraints leave separate branches, as ``x**2 == 1`` or a cardinality does."""
        if (nonlinear := self.problem.nonlinear) is None or not self.may_lift:
            return False
        lengths = np.diff(nonlinear.jacobian(self.problem.x0).indptr)
        return self.subtracts_kinks or bool((lengths == 1).any())

    @cached_property
    def domain(self) -> Changes:
        """States the edges of the domain as bounds, or steps along them would keep failing."""
        problem, x = self.problem, self.problem.x0
        if not self.may_lift or (bounds := domain_bounds(self.graph.compact_tape)) is None:
            return {}
        domain = Polyhedron(np.minimum(bounds[0], x), np.maximum(bounds[1], x))
        polyhedron = problem.polyhedron
        return {"polyhedron": polyhedron.intersect(domain) if polyhedron else domain}

    @cached_property
    def whole(self) -> Changes:
        """The function as values and gradients, which needs no tape."""
        if (graph := self.graph) is None:
            return {}
        smooth_g = graph.is_kinkless or None
        return {"oracles": Objective(graph.value, graph.gradient, smooth_g=smooth_g), "graph": None}

    @property
    def bounded_gain(self) -> Changes:
        """Under a ridge, the verdict bounds the gain that is left by the square of the slope."""
        bends = self.graph.least_curvatures if self.graph.is_kinkless else None
        has_ridge = bends is not None and bends.all()
        return {"tol": AT_STALL} if has_ridge and math.isnan(self.problem.tol) else {}

    @cached_property
    def split(self) -> Changes:
        """The function as g and h, where it has a split."""
        graph = self.graph
        if graph is None or not graph.has_tape or graph.has_deep_kinks:
            return self.whole
        return _oracles(self._split())

    @cached_property
    def smooth_g(self) -> Changes | None:
        """If g is smooth, or smooth but for a penalty with a simple proximal map."""
        problem, graph, x = self.problem, self.graph, self.problem.x0
        if not graph.has_tape:
            return self.whole if graph.is_smooth else self._beside_l1()
        if graph.is_smooth:
            return _oracles(graph.whole())
        if graph.has_deep_kinks:
            return None
        split = self._split(keep_smooth=True)
        if split.smooth_g or not len(sharp_kinks(split.g_graph, x)):
            return _oracles(split)
        if problem.region is None and (found := separable_part(split.g_graph, x)) is not None:
            penalty, smooth = found
            if len(smooth.tape.op) and not len(sharp_kinks(smooth, x)):
                return {**_oracles(split.with_g(smooth)), "penalty": penalty}
        return None

    @cached_property
    def is_one_maximum(self) -> bool:
        """Then a bundle holds the few pieces that matter, where a QP would hold them all."""
        if not self.fits_model or self.graph.is_smooth or (split := self._split()).kind != "DC":
            return False
        tape = split.g_graph.tape
        terms = tape.entries(tape.first_row[-1:])[1]
        return list(tape.op[terms[terms >= tape.n] - tape.n]) == [Op.MAX]

    @cached_property
    def beside_term(self) -> Objective:
        """The objective of a problem with a penalty or a nonconvex set."""
        return self.problem.oracles or Objective.from_split(self._split(keep_smooth=True))

    @cached_property
    def with_penalty(self) -> Objective | None:
        """The same with the penalty written into it, if that can be done."""
        if self.problem.region is not None:
            return None
        return fold_penalty(self.beside_term, self.problem.penalty)

    @cached_property
    def noise(self) -> Noise:
        """It is kept up to date. There is none for COBYQA where the problem does not suit it."""
        problem = self.problem
        is_free = problem.region is None and (problem.is_box or not problem.keep_feasible)
        suits = self.is_opaque and is_free and problem.n <= _NOISY_VARIABLES
        return problem.noise(problem.x0) if suits else Noise()

    @property
    def has_hessian(self) -> bool:
        given = self.problem.oracles if self.is_opaque else None
        return bool(given and (given.hess_g or given.hessp_g or given.hess_update))

    @property
    def is_kinked(self) -> bool:
        """Whether a black box has shown a kink."""
        return self.problem.ledger.suspects_kinks or (self.is_constrained and self._bends)

    @property
    def has_split_rows(self) -> bool:
        return self.problem.nonlinear is not None and bool(np.any(self.problem.nonlinear.is_split))

    @cached_property
    def suits_barrier(self) -> bool:
        """Uno leaves the linear constraints at times, and its Hessian needs a gradient."""
        problem = self.problem
        if problem.region is not None or problem.keep_feasible or problem.is_differenced:
            return False
        saving = self.model_cost - UNNOTICED
        is_large = self.rows > 0 and saving > 0
        return is_large and barrier_cost(problem) < saving

    @cached_property
    def _bends(self) -> bool:
        problem, x = self.problem, self.problem.x0
        assert problem.nonlinear is not None
        if problem.nonlinear.has_kinks or problem.objective.smooth_g is False:
            return True
        moves = problem.rng.standard_normal((2, problem.n)) * problem.sizes(x)
        return has_bend(problem, *(nearby(problem, x, move, 1.0) for move in moves))

    def _beside_l1(self) -> Changes | None:
        """The same without a tape, for a penalty that is linear in each ``abs(x[j])``."""
        if self.problem.region is not None or not self.graph.separation:
            return None
        fit, penalty, members, starts = self.graph.separation
        if len(starts) <= len(members) or penalty.program.degree > 1:
            return None
        smooth = Objective(fit.value, fit.gradient, smooth_g=True)
        weights = penalty.gradient(np.ones(len(members)))[np.argsort(members)]
        changes = {"oracles": smooth, "graph": None}
        return {**changes, "penalty": L1(weights)} if (weights >= 0).all() else None

    def _split(self, keep_smooth: bool = False) -> Any:
        return self.graph.split(*self.problem.ranges or self.problem.box, keep_smooth=keep_smooth)


def _oracles(split: Any) -> Changes:
    return {"oracles": Objective.from_split(split), "graph": None}
