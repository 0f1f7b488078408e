"""The solver that ``SolverFactory("dcbundle")`` returns."""

import logging
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

from pyomo.opt import OptSolver, SolverFactory, SolverResults

from pyomo_dc import _results
from pyomo_dc._options import read_request
from pyomo_dc._run import Runner, printing
from pyomo_dc._translate.components import check_model
from pyomo_dc._unsolved import out_of_time
from scipy_dc._frontend.modelling import collection_paused

logger = logging.getLogger("pyomo.solvers.dcbundle")

_CONSTRUCTOR_KEYWORDS = {"type", "name", "doc", "options", "solver_io", "executable", "validate"}
_FILE_KEYWORDS = (
    *("solnfile", "solver_io", "io_options", "save_results", "show_section_timing"),
    *("export_nonlinear_variables", "export_defined_variables", "skip_trivial_constraints"),
    *("row_order", "column_order", "output_fixed_variable_bounds", "include_all_variable_bounds"),
)


@SolverFactory.register("dcbundle", doc="Local solver for nonsmooth and DC continuous models")
class DCBundle(OptSolver):
    """A local solver for continuous models, also those with abs, max, min and norms."""

    _as_ipopt = False

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"type": "ipopt" if self._as_ipopt else "dcbundle", **keywords})
        self._runner = Runner()
        # The factory would swallow an error here, so `solve` raises it.
        self._unknown_keywords = sorted(keywords.keys() - _CONSTRUCTOR_KEYWORDS)
        self._capabilities.update(
            {"linear": True, "quadratic_objective": True, "quadratic_constraint": True}
        )
        if keywords.get("executable") is not None and not self._as_ipopt:
            logger.warning("dcbundle runs inside Python, and does not use `executable`.")

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return _version()

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | str | None = None,
        options_string: str = "",
        tee: bool = False,
        logfile: str | os.PathLike | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        suffixes: Iterable[str] | None = None,
        symbolic_solver_labels: bool = False,
        report_timing: bool = False,
        keepfiles: bool = False,
        warmstart: bool = True,
        file_determinism: Any = None,
        **unknown: Any,
    ) -> SolverResults:
        """Solve a model or block.

        Parameters
        ----------
        model : ConcreteModel, Block or kernel block
        options, options_string : dict or str, optional
            For this call only, over ``self.options``: ``method`` and the method's options.
        tee : bool, default False
            Print the progress table.
        logfile : path, optional
            Write the progress table there.
        timelimit : float, optional
            In seconds, reading the model included.
        load_solutions : bool, default True
            If false, the model is left alone and the solution stays in the results.
        suffixes : list of str, optional
            Suffixes to compute, besides those that the model imports.
        symbolic_solver_labels : bool, default False
            Key the solution in the results by the components' names.
        report_timing : bool, default False
            Print the time taken by each stage.
        keepfiles : bool, default False
            Keep the log in a temporary file, if there is no `logfile`.
        warmstart : bool, default True
            Start from the multipliers in the suffixes ``dual``, ``ipopt_zL_in`` and
            ``ipopt_zU_in``, or from those of this solver's last solve. The variables' values are
            always the start.
        file_determinism : optional
            For compatibility. The order in which the model is read is always the same.

        Returns
        -------
        SolverResults
            Its ``solver`` section also has ``method``, ``stationarity`` and ``iterations``.
            With several starts, ``minima`` lists results for the distinct minima, best first.
        """
        began = time.perf_counter()
        if stray := [*self._unknown_keywords, *unknown]:
            raise ValueError(
                f"dcbundle got the unknown keyword `{stray[0]}`. Options of the method go in "
                f"`options`, as in solve(model, options={{'maxiter': 100}})."
            )
        layers = [self.options, self._as_mapping(options), self._as_mapping(options_string)]
        request = read_request(layers, timelimit, self._as_ipopt)
        request = replace(request, is_warm=request.is_warm and warmstart)
        check_model(model)
        wanted = _results.wanted_suffixes(model, suffixes)
        self._log_file = _temporary_log() if keepfiles and logfile is None else logfile
        screens = [sys.stdout] if tee or request.plan.settings.disp else []
        with printing(request, screens, self._log_file) as printer:
            found = self._runner.run(model, request, printer, bool(wanted))
            solved = time.perf_counter()
            with collection_paused():
                if found is None:
                    results = out_of_time(model, request.plan.settings.certify)
                else:
                    results = _results.build_results(
                        model, *found, wanted, symbolic_solver_labels, self._as_ipopt
                    )
                if printer is not None:
                    printer(f"Termination condition: {results.solver.termination_condition}")
                results.solver.time = results.solver.wallclock_time = solved - began
                is_wanted = found and (self._as_ipopt or _results.is_usable(found.report))
                if load_solutions and is_wanted and len(results.solution):
                    _results.load(model, results)
                elif load_solutions:
                    logger.warning("dcbundle found no solution to load. %s", results.solver.message)
        if report_timing:
            _print_timing(began, self._runner.translated, solved, time.perf_counter())
        return results

    def _as_mapping(self, options: Any) -> Mapping[str, Any]:
        if isinstance(options, str):
            return self._options_string_to_dict(options)
        if options is not None and not isinstance(options, Mapping):
            raise TypeError(f"`options` must be a dict or a string, got {type(options).__name__}.")
        return options or {}


class AsIpopt(DCBundle):
    """What `replace_ipopt` registers."""

    _as_ipopt = True

    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        """It also takes the keywords about Ipopt's files, and suffixes that Ipopt lacks too."""
        unused = [name for name in _FILE_KEYWORDS if keywords.pop(name, None) is not None]
        patterns = keywords.pop("suffixes", None) or ()
        patterns = [patterns] if isinstance(patterns, str) else patterns
        suffixes = [s for s in _results.SUFFIXES if any(re.fullmatch(p, s) for p in patterns)]
        results = super().solve(model, suffixes=suffixes, **keywords)
        if unused:
            results.solver.message += f" No file is written, so {', '.join(unused)} had no effect."
        return results

    def executable(self) -> None:
        """There is none."""

    def set_executable(self, name: Any = None, validate: bool = True) -> None:
        """None is needed."""

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Ipopt's option of that name has no effect here."""
        return False


@cache
def _version() -> tuple[int, ...]:
    return (*map(int, re.findall(r"\d+", metadata.version("scipy-dc"))[:3]), 0)


def _temporary_log() -> str:
    descriptor, path = tempfile.mkstemp(suffix="_dcbundle.log")
    os.close(descriptor)
    print(f"Solver log file: '{path}'")
    return path


def _print_timing(*instants: float) -> None:
    for index, stage in enumerate(("presolve", "solver", "postsolve")):
        print(f"      {instants[index + 1] - instants[index]:6.2f} seconds required for {stage}")
