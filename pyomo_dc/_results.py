"""Builds Pyomo's results from a report, and loads them."""

import math
import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_dc._translate.implied import Implied
from pyomo_dc._translate.model import Translation
from scipy_dc._frontend.modelling import MESSAGES, Report, Status

SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")

_CONDITIONS = {
    # Pyomo's multistart does not accept locallyOptimal; the message says what was tested.
    Status.CONVERGED: TerminationCondition.optimal,
    Status.ITERATION_LIMIT: TerminationCondition.maxIterations,
    Status.EVALUATION_LIMIT: TerminationCondition.maxEvaluations,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.INFEASIBLE: TerminationCondition.infeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.NOT_FINITE: TerminationCondition.error,
    Status.SUBPROBLEM_FAILED: TerminationCondition.internalSolverError,
    Status.INTERRUPTED: TerminationCondition.userInterrupt,
}
# The usual wording speaks of minimising, and of oracles that a Pyomo user has not written.
_REWORDED = {
    Status.STALLED: "No step improves the objective, yet the stationarity test has not passed.",
    Status.UNBOUNDED: "The objective appears to be unbounded, or its best value is not attained.",
}


def wanted_suffixes(model: Any, patterns: Iterable[str] | None) -> set[str]:
    """Those that the model imports, and those that match the `suffixes` keyword."""
    wanted = set(_import_suffixes(model)).intersection(SUFFIXES)
    for pattern in [patterns] if isinstance(patterns, str) else patterns or ():
        matches = [name for name in SUFFIXES if re.fullmatch(pattern, name)]
        if not matches:
            raise ValueError(f"dcbundle has no suffix '{pattern}'; it has {', '.join(SUFFIXES)}.")
        wanted.update(matches)
    return wanted


def _import_suffixes(model: Any) -> dict[str, Any]:
    if isinstance(model, IBlock):
        return {suffix.storage_key: suffix for suffix in import_suffix_generator(model)}
    # A sub-block without suffixes of its own uses those of its model.
    blocks = [block for block in (model.model(), model) if block is not None]
    return dict(pair for block in blocks for pair in active_import_suffix_generator(block))


def build_results(
    model: Any,
    translation: Translation,
    report: Report,
    suffixes: Collection[str],
    symbolic_labels: bool,
) -> SolverResults:
    symbols = _symbol_map(translation, symbolic_labels)

    def describe(report: Report) -> SolverResults:
        results = SolverResults()
        has_point = report.success or (
            math.isfinite(report.fun) and report.feasible and report.status is not Status.UNBOUNDED
        )
        _describe_solver(results.solver, report, has_point)
        _describe_problem(results.problem, translation, report.fun if has_point else math.inf)
        results.problem.name = model.name
        if has_point:
            results.solution.insert(_solution(translation, report, symbols, suffixes))
            if isinstance(model, IBlock):
                results.solution.symbol_map = symbols
            else:
                results._smap = symbols
        return results

    results = describe(report)
    if report.minima is not None:
        # Not as further solutions: of several, the customary results.solution(0) is the last.
        # Assigning the attribute would make it a section of the results file.
        vars(results)["minima"] = [describe(minimum) for minimum in report.minima]
    return results


def _describe_solver(solver: Any, report: Report, has_point: bool) -> None:
    message = report.message
    if report.status in _REWORDED:
        message = message.replace(MESSAGES[report.status], _REWORDED[report.status])
    if report.success:
        solver.status = SolverStatus.ok
    elif has_point:
        solver.status = SolverStatus.warning
        message += " The solution is the best feasible point that was found."
    else:
        broke_down = report.status in (Status.NOT_FINITE, Status.SUBPROBLEM_FAILED)
        solver.status = SolverStatus.error if broke_down else SolverStatus.warning
        message += " The model's values are unchanged."
    solver.name = "dcbundle"
    solver.termination_condition = _CONDITIONS[report.status]
    solver.message = solver.termination_message = message
    solver.method = report.method
    solver.stationarity = report.stationarity
    solver.iterations = report.nit


def _describe_problem(problem: Any, translation: Translation, minimum: float) -> None:
    problem.number_of_objectives = int(translation.objective is not None)
    problem.number_of_constraints = len(translation.constraints)
    problem.number_of_variables = problem.number_of_continuous_variables = translation.tape.n
    if translation.objective is not None:
        problem.sense = translation.objective.sense
        # A local method bounds the optimum from one side only.
        bounds = sorted([-translation.sign * math.inf, translation.sign * minimum])
        problem.lower_bound, problem.upper_bound = bounds


def _symbol_map(translation: Translation, symbolic: bool) -> SymbolMap:
    objectives = [] if translation.objective is None else [translation.objective]
    auxiliary = [variable for curve in translation.curves for variable in curve.variables]
    stated = [row for row in translation.constraints if not isinstance(row, Implied)]
    groups = {"x": translation.variables.components + auxiliary, "c": stated, "o": objectives}
    symbols = SymbolMap()
    symbols.addSymbols(
        (component, component.name if symbolic else f"{prefix}{index}")
        for prefix, components in groups.items()
        for index, component in enumerate(components)
    )
    return symbols


def _solution(
    translation: Translation, report: Report, symbols: SymbolMap, suffixes: Collection[str]
) -> Solution:
    solution = Solution()
    solution.status = SolutionStatus.optimal if report.success else SolutionStatus.feasible
    label, sign = symbols.byObject, translation.sign
    if translation.objective is not None:
        solution.objective[label[id(translation.objective)]] = {"Value": sign * report.fun + 0.0}
    columns = {"Value": report.x}
    if report.multipliers is not None:
        bounds, linear, nonlinear = report.multipliers
        signed = {
            "Rc": bounds,
            "Ipopt_zL_out": np.maximum(bounds, 0.0),
            "Ipopt_zU_out": np.minimum(bounds, 0.0),
        }
        columns |= {key: sign * z + 0.0 for key, z in signed.items() if _suffix(key) in suffixes}
        if "dual" in suffixes:
            duals = np.concatenate([linear, nonlinear, np.zeros(len(translation.constant.lower))])
            solution.constraint.update(
                (label[id(constraint)], {"Dual": sign * dual + 0.0})
                for constraint, dual in zip(translation.constraints, duals.tolist(), strict=True)
                if not isinstance(constraint, Implied)
            )
    rows = np.column_stack(list(columns.values())).tolist()
    solution.variable.update(
        (label[id(variable)], dict(zip(columns, row, strict=True)))
        for variable, row in zip(translation.variables.components, rows, strict=True)
    )
    if translation.curves:
        values = dict(zip(map(id, translation.variables.components), report.x, strict=True))
        solution.variable.update(
            (label[id(variable)], {"Value": number})
            for curve in translation.curves
            for variable, number in curve.settings(values, report.success)
        )
    return solution


def _suffix(key: str) -> str:
    """Pyomo's rule for the suffix that an entry of a solution fills."""
    return key[0].lower() + key[1:]


def load(model: Any, results: SolverResults) -> None:
    """Load the solution, and drop it from `results` as Pyomo's solvers do."""
    if isinstance(model, IBlock):
        model.load_solution(results.solution(0))
        return
    if hasattr(model, "solutions"):
        model.solutions.load_from(results)
    else:
        _load_into_block(model, results.solution(0), results._smap)
    results._smap = None
    results.solution.clear()


def _load_into_block(block: Any, solution: Solution, symbols: SymbolMap) -> None:
    components, suffixes = symbols.bySymbol, _import_suffixes(block)
    for suffix in suffixes.values():  # The model's suffix keeps what it has on other blocks.
        for component in [item for item in suffix if _is_within(item, block)]:
            del suffix[component]
    StaleFlagManager.mark_all_as_stale()
    for symbol, entry in (solution.variable | solution.constraint).items():
        for key, number in entry.items():
            if key == "Value":
                components[symbol].set_value(number, skip_validation=True)
            elif _suffix(key) in suffixes:
                suffixes[_suffix(key)][components[symbol]] = number
    StaleFlagManager.mark_all_as_stale(delayed=True)


def _is_within(component: Any, block: Any) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block
