"""The path that both front ends share: choose the options, check the fit, run the starts."""

import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from scipy_dc._compile import announcing_compilation
from scipy_dc._core.algorithm import Algorithm, Feature
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.driver import Callback
from scipy_dc._core.forgiving import UNDEFINED
from scipy_dc._core.ledger import Ledger
from scipy_dc._core.log import Printer, print_now
from scipy_dc._core.options import Settings, option_names, read_options
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report
from scipy_dc._core.status import LIMITS, Status
from scipy_dc._core.supervisor import supervise
from scipy_dc._core.warn import warn
from scipy_dc._deadline import time_limit
from scipy_dc._frontend.interrupts import raise_if_repeated
from scipy_dc._frontend.multistart import run_starts
from scipy_dc._frontend.published import chosen_form
from scipy_dc._frontend.row_bounds import RowBounds
from scipy_dc._frontend.start_walk import StartWalk
from scipy_dc._methods import ALGORITHMS
from scipy_dc._signals import tolerating
from scipy_dc._typing import Array


@dataclass(frozen=True)
class Plan:
    """A method with its checked options. It can be sent to another process."""

    algorithm: Algorithm
    options: Any
    settings: Settings

    @classmethod
    def read(
        cls, algorithm: Algorithm, given: Mapping[str, Any], also_known: Collection[str] = ()
    ) -> "Plan":
        algorithm = chosen_form(algorithm, given)
        known = [*option_names(Settings), *option_names(algorithm.options), *also_known]
        for name in given:
            if name not in known:
                listed = algorithm.name if algorithm.doc else "auto"
                hint = f"`help(scipy_dc.{listed})` lists the known ones."
                for nearest in difflib.get_close_matches(name, known, n=1):
                    hint = f"The nearest option of `{algorithm.name}` is `{nearest}`."
                warn(f"Unknown solver options: {name}. {hint}", OptimizeWarning)
        settings = read_options(Settings, given)
        if settings.certify and algorithm.needs != "any":
            raise ValueError(f"Option `certify` needs the method `auto`, not `{algorithm.name}`.")
        return cls(algorithm, read_options(algorithm.options, given), settings)

    def after(self, seconds: float) -> "Plan":
        """The plan with what is left of its time limit."""
        limit = self.settings.time_limit
        return self if limit is None else self.within(max(0.0, limit - seconds))

    def at_most(self, seconds: float) -> "Plan":
        limit = self.settings.time_limit
        return self.within(seconds if limit is None else min(seconds, limit))

    def within(self, seconds: float) -> "Plan":
        return replace(self, settings=replace(self.settings, time_limit=float(seconds)))

    def without_proof(self) -> "Plan":
        return replace(self, settings=replace(self.settings, certify=False))

    def run(
        self,
        problem: Problem,
        x0: Array,
        seed: Any,
        callback: Callback | None = None,
        printer: Printer | None = None,
        walk: StartWalk | None = None,
    ) -> Report:
        """One start. It leaves `problem` as it was, so starts cannot affect each other."""
        settings = self.settings
        ledger = Ledger(
            maxfev=(settings.maxfev or math.inf) - (problem.graph is None),  # see `_call_at_result`
            notes=list(problem.ledger.notes),
        )
        own = replace(
            problem,
            x0=x0,
            polyhedron=problem.polyhedron and problem.polyhedron.fresh(),
            tol=self.algorithm.tol if settings.tol is None else settings.tol,
            local=settings.local or self.algorithm.is_published,
            seed=seed,
            ledger=ledger,
        )
        if "objective" in vars(problem):
            own.objective = problem.objective
        with time_limit(settings.time_limit) as ledger.deadline:
            if walk is not None:
                own.x0 = walk.end(own)
            return supervise(self.algorithm, self.options, own, settings, callback, printer)


def features_of(problem: Problem) -> set[Feature]:
    polyhedron, region = problem.polyhedron, problem.region
    present = {
        Feature.BOUNDS: polyhedron is not None and polyhedron.has_bounds,
        Feature.LINEAR: polyhedron is not None and not polyhedron.is_box,
        Feature.CONVEX_SET: region is not None and region.convex,
        Feature.NONCONVEX_SET: region is not None and not region.convex,
        Feature.PENALTY: problem.penalty is not None,
        Feature.NONLINEAR: problem.nonlinear is not None,
        Feature.CONCAVE_PART: problem.oracles is not None and problem.has_h,
    }
    return {feature for feature, found in present.items() if found}


def check_fit(algorithm: Algorithm, features: set[Feature]) -> None:
    """Refuse what the method cannot honour, and name the methods that can."""
    missing = [feature.value for feature in Feature if feature in features - algorithm.accepts]
    if missing:
        able = [f"`{name}`" for name, other in ALGORITHMS.items() if features <= other.accepts]
        advice = (
            f"These methods can: {', '.join(able)}."
            if able
            else "No method takes this combination."
        )
        subject = f"`{algorithm.name}`{' as published' * algorithm.is_published}"
        raise ValueError(f"{subject} cannot take {' or '.join(missing)}. {advice}")


def solve(
    plan: Plan, problem: Problem, callback: Callback | None = None, printer: Printer | None = None
) -> Report:
    if printer is None and plan.settings.disp:
        printer = print_now
    # Other methods have options, such as a distance, that depend on how a limit is stated.
    is_general = plan.algorithm.needs in ("graph", "any") and not plan.algorithm.is_published
    bounded, rows = RowBounds(problem) if is_general else None, ConstraintRows(problem)
    problem = bounded.problem if bounded else problem
    with announcing_compilation(printer):
        proof = None
        if plan.settings.certify:
            from scipy_dc._frontend.certify import Proof

            proof = Proof(plan, problem, callback, printer)
            plan = proof.remaining_plan()
        if plan.settings.starts == 1:
            report = plan.run(problem, problem.x0, plan.settings.rng, callback, printer)
        else:
            report = run_starts(plan, problem, callback, printer)
        if proof is not None:
            report = proof.after(report)
    if not report.feasible and math.isfinite(report.maxcv) and report.status not in LIMITS:
        with np.errstate(all="ignore"):
            report.excess = rows.excess(rows.values(report.x))
    if report.status is Status.INTERRUPTED:
        raise_if_repeated()
    elif problem.graph is None:
        _call_at_result(problem, report, plan.settings)
    return bounded.restated(report) if bounded else report


def _call_at_result(problem: Problem, report: Report, settings: Settings) -> None:
    """What a black box stores as it goes, such as a simulation's state, is then the result's."""
    if report.status is Status.TIME_LIMIT or settings.maxfev == 1 or not math.isfinite(report.fun):
        return
    with np.errstate(all="ignore"), tolerating(*UNDEFINED):
        if problem.nonlinear is not None:
            problem.nonlinear.values(report.x.copy())
        for part in filter(None, (problem.objective.h, problem.objective.g)):
            part(report.x.copy())
    report.nfev += 1
