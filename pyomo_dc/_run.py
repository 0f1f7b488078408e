"""One solve of a model, from its options to a report. Both of Pyomo's interfaces use it."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TextIO

from pyomo_dc._optimize import optimize
from pyomo_dc._options import TABLE_LEVEL, Request
from pyomo_dc._translate.model import Translation, translate
from pyomo_dc._warm_start import LastSolve, exported_multipliers
from scipy_dc._frontend.modelling import (
    Array,
    Halt,
    Multipliers,
    Printer,
    Report,
    collection_paused,
    time_limit,
)

# For each variable, to build and load the results. It is set aside from the time limit.
_LOADING_SECONDS = 8e-6
# Of the time limit, for walking the expressions. Laying out the tape, evaluating the start and
# loading it cannot be interrupted, and take about 0.4 times as long as the walk.
_READING_SHARE = 0.7


class Solved(NamedTuple):
    translation: Translation
    report: Report


@dataclass
class Runner:
    """Serves one solver object. `translated` is the time at which the latest reading ended."""

    last: LastSolve = field(default_factory=LastSolve)
    translated: float = 0.0

    def run(
        self, model: Any, request: Request, printer: Printer | None, wants_duals: bool
    ) -> Solved | None:
        """None if the time ran out before there was a point."""
        began, limit, translation = time.perf_counter(), request.plan.settings.time_limit, None
        # In this order, what an unfinished translation has made is freed before a collection.
        with collection_paused(), suppress(Halt), time_limit(limit and _READING_SHARE * limit):
            translation = translate(model, request.as_ipopt, request.reads_scaling_factors)
        self.translated = time.perf_counter()
        if translation is None:
            return None

        def warm_start(start: Array) -> Multipliers | None:
            given = exported_multipliers(model, translation)
            return given or self.last.multipliers(translation, start)

        if printer is not None:
            printer(_heading(translation))
        plan = request.plan.after(self.translated - began + _LOADING_SECONDS * translation.tape.n)
        request = replace(request, plan=replace(plan, settings=replace(plan.settings, disp=False)))
        with suppress(Halt), time_limit(plan.settings.time_limit):
            table = printer if request.print_level >= TABLE_LEVEL else None
            report = optimize(translation, request, table, wants_duals, warm_start)
            report.notes += request.notes
            self.last.keep(translation, report)
            return Solved(translation, report)
        return None


@contextmanager
def printing(
    request: Request, screens: list[TextIO], logfile: str | os.PathLike | None
) -> Iterator[Printer | None]:
    with ExitStack() as stack:
        paths = dict.fromkeys(filter(None, (logfile, request.output_file)))
        streams = screens + [stack.enter_context(open(p, "w", encoding="utf-8")) for p in paths]

        def write(line: str) -> None:
            for stream in streams:
                print(line, file=stream, flush=True)

        yield write if streams and request.print_level else None


def _heading(translation: Translation) -> str:
    goal = "minimise" if translation.sign > 0 else "maximise"
    return (
        f"dcbundle: {'find a feasible point' if translation.objective is None else goal}; "
        f"variables: {translation.tape.n}, linear constraints: {len(translation.linear.lower)}, "
        f"nonlinear constraints: {len(translation.nonlinear.lower)}"
    )
