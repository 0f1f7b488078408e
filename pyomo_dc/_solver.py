"""The solver that ``SolverFactory("dcbundle")`` returns."""

import logging
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from typing import Any, TextIO

from pyomo.opt import OptSolver, SolverFactory, SolverResults

from pyomo_dc import _results
from pyomo_dc._optimize import optimize
from pyomo_dc._options import read_plan
from pyomo_dc._translate.model import Translation, translate
from pyomo_dc._unsolved import out_of_time
from scipy_dc._frontend.modelling import Halt, Plan, Printer, collection_paused, time_limit

logger = logging.getLogger("pyomo.solvers.dcbundle")

_CONSTRUCTOR_KEYWORDS = {"type", "name", "doc", "options", "solver_io", "executable", "validate"}
# For each variable, to build and load the results. It is set aside from the time limit.
_LOADING_SECONDS = 8e-6
# Of the time limit, for walking the expressions. Laying out the tape, evaluating the start and
# loading it cannot be interrupted, and take about 0.4 times as long as the walk.
_READING_SHARE = 0.7


@SolverFactory.register("dcbundle", doc="Local solver for nonsmooth and DC continuous models")
class DCBundle(OptSolver):
    """A local solver for continuous models, also those with abs, max, min and norms."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"type": "dcbundle", **keywords})
        # The factory would swallow an error here, so `solve` raises it.
        self._unknown_keywords = sorted(keywords.keys() - _CONSTRUCTOR_KEYWORDS)
        self._capabilities.update(
            {"linear": True, "quadratic_objective": True, "quadratic_constraint": True}
        )
        if keywords.get("executable") is not None:
            logger.warning("dcbundle runs inside Python, and does not use `executable`.")

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        numbers = map(int, re.findall(r"\d+", metadata.version("scipy-dc"))[:3])
        return (*numbers, 0)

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
        warmstart, file_determinism : optional
            For compatibility. The variables' values are always the start, and the order in
            which the model is read is always the same.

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
        plan = read_plan(layers, timelimit)
        translation = _translate_in_time(model, plan)
        wanted = _results.wanted_suffixes(model, suffixes)
        translated = time.perf_counter()
        self._log_file = _temporary_log() if keepfiles and logfile is None else logfile
        with _printer(self._screens(tee or plan.settings.disp), self._log_file) as printer:
            report = None
            if translation is not None:
                if printer is not None:
                    printer(_heading(translation))
                rest = plan.after(translated - began + _LOADING_SECONDS * translation.tape.n)
                with suppress(Halt), time_limit(rest.settings.time_limit):
                    report = optimize(translation, rest, printer, bool(wanted))
            solved = time.perf_counter()
            with collection_paused():
                if translation is None or report is None:
                    results = out_of_time(model)
                else:
                    results = _results.build_results(
                        model, translation, report, wanted, symbolic_solver_labels
                    )
                if printer is not None:
                    printer(f"Termination condition: {results.solver.termination_condition}")
                results.solver.time = results.solver.wallclock_time = solved - began
                if load_solutions and len(results.solution):
                    _results.load(model, results)
                elif load_solutions:
                    logger.warning("dcbundle found no solution to load. %s", results.solver.message)
        if report_timing:
            _print_timing(began, translated, solved, time.perf_counter())
        return results

    def _screens(self, tee: bool) -> list[TextIO]:
        return [sys.stdout] if tee else []

    def _as_mapping(self, options: Any) -> Mapping[str, Any]:
        if isinstance(options, str):
            return self._options_string_to_dict(options)
        if options is not None and not isinstance(options, Mapping):
            raise TypeError(f"`options` must be a dict or a string, got {type(options).__name__}.")
        return options or {}


def _translate_in_time(model: Any, plan: Plan) -> Translation | None:
    limit = plan.settings.time_limit
    seconds = None if limit is None else _READING_SHARE * limit
    # In this order, what an unfinished translation has made is freed before a collection sees it.
    with collection_paused(), suppress(Halt), time_limit(seconds):
        return translate(model)
    return None


def _temporary_log() -> str:
    descriptor, path = tempfile.mkstemp(suffix="_dcbundle.log")
    os.close(descriptor)
    print(f"Solver log file: '{path}'")
    return path


@contextmanager
def _printer(screens: list[TextIO], logfile: str | os.PathLike | None) -> Iterator[Printer | None]:
    with ExitStack() as stack:
        streams = list(screens)
        if logfile is not None:
            streams.append(stack.enter_context(open(logfile, "w", encoding="utf-8")))

        def write(line: str) -> None:
            for stream in streams:
                print(line, file=stream, flush=True)

        yield write if streams else None


def _heading(translation: Translation) -> str:
    goal = "minimise" if translation.sign > 0 else "maximise"
    return (
        f"dcbundle: {'find a feasible point' if translation.objective is None else goal}; "
        f"variables: {translation.tape.n}, linear constraints: {len(translation.linear.lower)}, "
        f"nonlinear constraints: {len(translation.nonlinear.lower)}"
    )


def _print_timing(*instants: float) -> None:
    for index, stage in enumerate(("presolve", "solver", "postsolve")):
        print(f"      {instants[index + 1] - instants[index]:6.2f} seconds required for {stage}")
