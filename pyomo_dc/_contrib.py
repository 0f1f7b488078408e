"""`dcbundle` in ``pyomo.contrib.solver``, and under the names that end in ``_v2``."""

import datetime
import io
import logging
import math
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.nl_writer import NLWriter

from pyomo_dc import _results
from pyomo_dc._options import read_request
from pyomo_dc._run import Runner, Solved, printing
from pyomo_dc._solver import DCBundle
from pyomo_dc._unsolved import OUT_OF_TIME
from scipy_dc._frontend.modelling import Status

logger = logging.getLogger("pyomo.solvers.dcbundle")

_NO_POINT = "The loader does not currently have a valid solution."
_CONDITIONS = {
    Status.CONVERGED: TerminationCondition.convergenceCriteriaSatisfied,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.EVALUATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.INTERRUPTED: TerminationCondition.interrupted,
}


class _Loader(SolutionLoader):
    """Components that the solve did not use are left out, unless they are asked for."""

    def __init__(self, model: Any, solved: Solved) -> None:
        self._pyomo_model, self.solved = model, solved

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        found = ComponentMap(_results.values_of(*self.solved))
        if vars_to_load is None:
            return found
        return ComponentMap((item, found.get(item, item.value)) for item in vars_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        if vars_to_load is not None:
            return super().load_vars(vars_to_load)
        for variable, number in _results.values_of(*self.solved):
            variable.set_value(number, skip_validation=True)
        return StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return dict(self._suffix("dual", cons_to_load, util.NoDualsError))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._suffix("rc", vars_to_load, util.NoReducedCostsError)

    def load_import_suffixes(self) -> None:
        """A point that is no solution has no multipliers, so they are left empty."""
        for name, suffix in self._collect_and_clear_import_suffixes().items():
            if name in _results.SUFFIXES and self.solved.report.multipliers is not None:
                suffix.update(_results.suffix_of(*self.solved, name))

    def _suffix(self, name: str, wanted: Any, error: type[Exception]) -> Any:
        if self.solved.report.multipliers is None:
            raise error()
        found = ComponentMap(_results.suffix_of(*self.solved, name))
        return found if wanted is None else ComponentMap((c, found.get(c, 0.0)) for c in wanted)


class _NoSolution(NoSolutionSolutionLoader):
    def load_import_suffixes(self) -> None:
        self._collect_and_clear_import_suffixes()


class _Config(SolverConfig):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.declare("executable", ConfigValue(description="Not used: there is none."))
        self.declare("writer_config", NLWriter.CONFIG())


class DCBundleV2(SolverBase):
    """The options of the method go in ``solver_options``."""

    CONFIG = _Config()
    _as_ipopt = False

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._runner = Runner()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return DCBundle().version()[:3]

    def solve(self, model: Any, **keywords: Any) -> Results:
        config, log = self.config(value=keywords, preserve_implicit=True), io.StringIO()
        for name in ("threads", "working_dir", "executable"):
            if config[name] is not None and not self._as_ipopt:
                logger.warning("dcbundle runs inside Python, and does not use `%s`.", name)
        results, began = Results(), time.perf_counter()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        request = read_request([config.solver_options.value()], config.time_limit, self._as_ipopt)
        if not config.writer_config.scale_model and request.scaling != "user-scaling":
            request = replace(request, reads_scaling_factors=False)
        screens = config.tee or [sys.stdout] * request.plan.settings.disp
        StaleFlagManager.mark_all_as_stale()
        results.timing_info.timer = timer = config.timer or HierarchicalTimer()
        with printing(request, [*screens, log], None) as printer:
            timer.start("dcbundle")
            try:
                solved = self._runner.run(model, request, printer, True)
            finally:
                timer.stop("dcbundle")
        self._describe(results, model, solved)
        if request.plan.settings.certify:
            results.extra_info["gap"] = solved.report.gap if solved else math.inf
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue()
        results.timing_info.wall_time = time.perf_counter() - began
        status = results.solution_status
        if config.raise_exception_on_nonoptimal_result and status != SolutionStatus.optimal:
            raise util.NoOptimalSolutionError()
        if config.load_solutions:
            is_usable = status in (SolutionStatus.optimal, SolutionStatus.feasible)
            if not (is_usable or (self._as_ipopt and status != SolutionStatus.noSolution)):
                raise util.NoFeasibleSolutionError()
            results.solution_loader.load_solution()
        return results

    def _describe(self, results: Results, model: Any, solved: Solved | None) -> None:
        details = {"message": OUT_OF_TIME, "method": "presolve", "stationarity": None}
        results.termination_condition, iterations = TerminationCondition.maxTimeLimit, 0
        if solved is not None:
            translation, report = solved
            results.termination_condition = _CONDITIONS.get(
                report.status, TerminationCondition.error
            )
            details["message"] = _results.message_of(report, self._as_ipopt)
            details |= {"method": report.method, "stationarity": report.stationarity}
            iterations, is_linear = report.nit, not len(translation.tape.op)
            if report.lower_bound is not None and translation.objective is not None:
                results.objective_bound = translation.sign * report.lower_bound + 0.0
            if report.status is Status.INFEASIBLE and (is_linear or report.lower_bound == math.inf):
                results.termination_condition = TerminationCondition.provenInfeasible
        for name, detail in {
            **details,
            "iterations": iterations,
            "iteration_count": iterations,
        }.items():
            results.extra_info[name] = detail
        if solved is None or not _results.has_point(report):
            results.solution_loader = _NoSolution(model, f"{_NO_POINT} {details['message']}")
            return
        results.solution_loader, results.solution_status = (
            _Loader(model, solved),
            SolutionStatus.infeasible,
        )
        if _results.is_usable(report):
            results.solution_status = (
                SolutionStatus.optimal if report.success else SolutionStatus.feasible
            )
            if translation.objective is not None:
                results.incumbent_objective = translation.sign * report.fun + 0.0


class AsIpoptV2(DCBundleV2):
    name, _as_ipopt = "ipopt", True


class _Legacy(LegacySolverWrapper):
    """Pyomo's wrapper drops the message, and keeps a point only with an objective and duals."""

    def _solution_handler(
        self, load_solutions: bool, model: Any, results: Results, legacy: Any, solution: Any
    ) -> Any:
        loader, results.incumbent_objective = results.solution_loader, None
        legacy = super()._solution_handler(load_solutions, model, results, legacy, solution)
        for name in ("message", "method", "stationarity", "iterations"):
            setattr(legacy.solver, name, results.extra_info[name])
        if "gap" in results.extra_info:
            legacy.solver.gap = results.extra_info["gap"]
        if not load_solutions and isinstance(loader, _Loader):
            wanted, labels = (
                _results.wanted_suffixes(model, None),
                self.config.symbolic_solver_labels,
            )
            _results.insert_solution(legacy, model, *loader.solved, wanted, labels)
        return legacy


class LegacyDCBundleV2(_Legacy, DCBundleV2):
    pass


class LegacyAsIpoptV2(_Legacy, AsIpoptV2):
    pass


SolverFactory.register(
    "dcbundle", legacy_name="dcbundle_v2", doc="Local solver for nonsmooth and DC continuous models"
)(DCBundleV2, LegacyDCBundleV2)
