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


def has_point(report: Report) -> bool:
    return report.success or math.isfinite(report.fun + report.x.sum())


def is_usable(report: Report) -> bool:
    """Whether the point is loaded under our own name."""
    is_sound = math.isfinite(report.fun) and report.feasible
    return report.success or (is_sound and report.status is not Status.UNBOUNDED)


def message_of(report: Report, loads_any_point: bool) -> str:
    message = report.message
    if report.status in _REWORDED:
        message = message.replace(MESSAGES[report.status], _REWORDED[report.status])
    if report.success:
        return message
    if is_usable(report):
        return f"{message} The solution is the best feasible point that was found."
    if loads_any_point and has_point(report):
        return f"{message} The point that is returned is no solution."
    return f"{message} The model's values are unchanged."


def build_results(
    model: Any,
    translation: Translation,
    report: Report,
    suffixes: Collection[str],
    symbolic_labels: bool,
    loads_any_point: bool,
) -> SolverResults:
    def describe(report: Report) -> SolverResults:
        results = SolverResults()
        _describe_solver(results.solver, report, loads_any_point)
        _describe_problem(results.problem, translation, report)
        results.problem.name = model.name
        if has_point(report):
            insert_solution(results, model, translation, report, suffixes, symbolic_labels)
        return results

    results = describe(report)
    if report.minima is not None:
        # Not as further solutions: of several, the customary results.solution(0) is the last.
        # Assigning the attribute would make it a section of the results file.
        vars(results)["minima"] = [describe(minimum) for minimum in report.minima]
    return results


def insert_solution(
    results: SolverResults,
    model: Any,
    translation: Translation,
    report: Report,
    suffixes: Collection[str],
    symbolic_labels: bool,
) -> None:
    symbols = _symbol_map(translation, symbolic_labels)
    results.solution.insert(_solution(translation, report, symbols, suffixes))
    if isinstance(model, IBlock):
        results.solution.symbol_map = symbols
    else:
        results._smap = symbols


def _describe_solver(solver: Any, report: Report, loads_any_point: bool) -> None:
    """Pyomo refuses to load the point of a solver whose status is `error`."""
    solver.status = SolverStatus.ok if report.success else SolverStatus.warning
    broke_down = report.status in (Status.NOT_FINITE, Status.SUBPROBLEM_FAILED)
    if broke_down and not (is_usable(report) or (loads_any_point and has_point(report))):
        solver.status = SolverStatus.error
    solver.name = "dcbundle"
    solver.termination_condition = _CONDITIONS[report.status]
    solver.message = solver.termination_message = message_of(report, loads_any_point)
    solver.method = report.method
    solver.stationarity = report.stationarity
    solver.iterations = report.nit
    if report.gap is not None:
        solver.gap = report.gap


def _describe_problem(problem: Any, translation: Translation, report: Report) -> None:
    problem.number_of_objectives = int(translation.objective is not None)
    problem.number_of_constraints = len(translation.constraints)
    problem.number_of_variables = problem.number_of_continuous_variables = translation.tape.n
    if translation.objective is not None:
        problem.sense = translation.objective.sense
        # Without `certify` the optimum is bounded from one side only.
        least = -math.inf if report.lower_bound is None else report.lower_bound
        most = report.fun if is_usable(report) else math.inf
        bounds = sorted([translation.sign * least, translation.sign * most])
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
    solution, label = Solution(), symbols.byObject
    solution.status = SolutionStatus.optimal if report.success else SolutionStatus.feasible
    if not is_usable(report):
        solution.status = SolutionStatus.unbounded if report.feasible else SolutionStatus.infeasible
    if translation.objective is not None:
        value = translation.sign * report.fun + 0.0
        solution.objective[label[id(translation.objective)]] = {"Value": value}
    entries = solution.variable
    entries.update((label[id(v)], {"Value": x}) for v, x in values_of(translation, report))
    for name in suffixes if report.multipliers is not None else ():
        table, key = solution.constraint if name == "dual" else entries, name[0].upper() + name[1:]
        for component, number in suffix_of(translation, report, name):
            table.setdefault(label[id(component)], {})[key] = number
    return solution


def values_of(translation: Translation, report: Report) -> list[tuple[Any, float]]:
    """Of the free variables, and of those in the Piecewise blocks."""
    pairs = list(zip(translation.variables.components, report.x.tolist(), strict=True))
    values = {id(variable): number for variable, number in pairs} if translation.curves else {}
    return pairs + [
        p for curve in translation.curves for p in curve.settings(values, report.success)
    ]


def suffix_of(translation: Translation, report: Report, name: str) -> list[tuple[Any, float]]:
    assert report.multipliers is not None
    numbers, linear, nonlinear = report.multipliers
    components = translation.variables.components
    if name == "dual":
        numbers = np.concatenate([linear, nonlinear, np.zeros(len(translation.constant.lower))])
        components = translation.constraints
    elif name != "rc":
        numbers = (np.maximum if name == "ipopt_zL_out" else np.minimum)(numbers, 0.0)
    pairs = zip(components, (translation.sign * numbers + 0.0).tolist(), strict=True)
    return [pair for pair in pairs if not isinstance(pair[0], Implied)]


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
