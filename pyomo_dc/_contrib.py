"""`dcbundle` in ``pyomo.contrib.solver``: an adapter around the solver of the older interface."""

import datetime
import io
import logging
import time
from collections.abc import Sequence
from typing import Any, TextIO

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.core.kernel.block import IBlock
from pyomo.opt import SolverResults

from pyomo_dc._solver import DCBundle

logger = logging.getLogger("pyomo.solvers.dcbundle")

_CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "maxIterations": TerminationCondition.iterationLimit,
    "maxEvaluations": TerminationCondition.iterationLimit,
    "maxTimeLimit": TerminationCondition.maxTimeLimit,
    "minStepLength": TerminationCondition.minStepLength,
    "infeasible": TerminationCondition.locallyInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "userInterrupt": TerminationCondition.interrupted,
}
_DETAILS = ("message", "method", "stationarity", "iterations")


class _Teeing(DCBundle):
    def __init__(self, streams: list[TextIO], log: TextIO) -> None:
        super().__init__()
        self._streams, self._log = streams, log

    def _screens(self, tee: bool) -> list[TextIO]:
        return [*(self._streams or super()._screens(tee)), self._log]


class _Loader(SolutionLoader):
    def __init__(self, model: Any, found: SolverResults) -> None:
        self._pyomo_model, self._solution = model, found.solution(0)
        symbols = self._solution.symbol_map if isinstance(model, IBlock) else found._smap
        self._components = symbols.bySymbol

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._column(self._solution.variable, "Value", vars_to_load, util.NoSolutionError)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        if not self._solution.constraint and str(self._solution.status) == "optimal":
            return {}
        return dict(
            self._column(self._solution.constraint, "Dual", cons_to_load, util.NoDualsError)
        )

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._column(self._solution.variable, "Rc", vars_to_load, util.NoReducedCostsError)

    def _column(self, entries: Any, key: str, wanted: Any, error: type[Exception]) -> Any:
        """Components that the solve did not use are left out, unless they are asked for."""
        numbers = ComponentMap(
            (self._components[symbol], entry[key])
            for symbol, entry in entries.items()
            if key in entry
        )
        if not numbers and (entries or key == "Dual"):
            raise error()
        if wanted is None:
            return numbers
        absent = (lambda variable: variable.value) if key == "Value" else (lambda item: 0.0)
        return ComponentMap((item, numbers.get(item, absent(item))) for item in wanted)


@SolverFactory.register(
    "dcbundle", legacy_name="dcbundle_v2", doc="Local solver for nonsmooth and DC continuous models"
)
class DCBundleV2(SolverBase):
    """The options of the method go in ``solver_options``."""

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return DCBundle().version()[:3]

    def solve(self, model: Any, **keywords: Any) -> Results:
        config, log = self.config(value=keywords, preserve_implicit=True), io.StringIO()
        for name in ("threads", "working_dir"):
            if config[name] is not None:
                logger.warning("dcbundle runs inside Python, and does not use `%s`.", name)
        results, began = Results(), time.perf_counter()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        if config.timer is not None:
            config.timer.start("dcbundle")
        try:
            found = _Teeing(config.tee, log).solve(
                model,
                options=config.solver_options.value(),
                timelimit=config.time_limit,
                load_solutions=False,
                suffixes=["dual", "rc"],
                symbolic_solver_labels=config.symbolic_solver_labels,
            )
        finally:
            if config.timer is not None:
                config.timer.stop("dcbundle")
        _describe(results, model, found)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue()
        results.timing_info.wall_time = time.perf_counter() - began
        is_optimal = results.solution_status == SolutionStatus.optimal
        if config.raise_exception_on_nonoptimal_result and not is_optimal:
            raise util.NoOptimalSolutionError()
        if config.load_solutions:
            if results.solution_status == SolutionStatus.noSolution:
                raise util.NoFeasibleSolutionError()
            loader = results.solution_loader
            (loader.load_solution if is_optimal else loader.load_vars)()
        return results


def _describe(results: Results, model: Any, found: SolverResults) -> None:
    condition = str(found.solver.termination_condition)
    results.termination_condition = _CONDITIONS.get(condition, TerminationCondition.error)
    for name in _DETAILS:
        results.extra_info[name] = getattr(found.solver, name)
    if not len(found.solution):
        results.solution_loader = NoSolutionSolutionLoader(model, found.solver.message)
        return
    is_optimal = condition == "optimal"
    results.solution_status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    results.solution_loader = _Loader(model, found)
    for entry in found.solution(0).objective.values():
        results.incumbent_objective = entry["Value"]
