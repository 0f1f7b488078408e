"""Solve the regression corpus with default options, and print what differs from its record.

Rounding differs between machines, and moves a few results either way. So the command fails only
if the losses outnumber the gains by more than another seed would cause.
"""

import argparse
import csv
import math
import multiprocessing
import os
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from benchmarks import harness

RECORD = Path(__file__).with_suffix(".csv")
LIMIT = 30.0  # seconds, far above what any recorded problem takes
SAME_VALUE = 1e-5  # of the recorded value, or of 1
SAME_CALLS = 1.5  # a factor
SCATTER = 0.01  # of the problems: the net losses between two seeds
RAISED = -1  # in place of a status


class Entry(NamedTuple):
    """`value` is to be minimised. `calls` counts those of values and of derivatives."""

    status: int
    value: float
    calls: int

    def __str__(self) -> str:
        return f"status {self.status}, {self.value:.8g}, {self.calls} calls"


def read_record() -> dict[str, Entry]:
    with RECORD.open(newline="") as file:
        rows = list(csv.reader(file))[1:]
    return {name: Entry(int(s), float(value), int(calls)) for name, s, value, calls in rows}


def write_record(entries: dict[str, Entry]) -> None:
    with RECORD.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["name", *Entry._fields])
        table.writerows(
            [k, e.status, f"{e.value:.8g}", e.calls] for k, e in sorted(entries.items())
        )


def difference(old: Entry, new: Entry) -> str | None:
    """A claim is success, "infeasible" or "unbounded"."""
    if old.status != new.status:
        if new.status == RAISED or old.status in harness.CLAIMS:
            return "loss"
        return "gain" if new.status in harness.CLAIMS else "status"
    if old.status == 0 and abs(new.value - old.value) > SAME_VALUE * max(1.0, abs(old.value)):
        return "loss" if new.value > old.value else "gain"
    fewer, more = sorted((old.calls + 10, new.calls + 10))  # a few calls are no change
    return "calls" if more > SAME_CALLS * fewer else None


@cache
def _problems(data: Path | None) -> dict[str, Any]:
    from benchmarks import corpus_problems

    harness.compile_at_once()
    problems = dict(corpus_problems.self_contained())
    return problems | dict(corpus_problems.from_data(data)) if data else problems


def _by_auto(keywords: dict[str, Any], options: dict[str, Any]) -> Entry:
    from scipy.optimize import minimize

    from scipy_dc import auto

    options = {**keywords.pop("options", {}), **options}
    result = minimize(**keywords, method=auto, options=options)
    return Entry(int(result.status), result.fun, result.nfev + result.njev)


def _by_dcbundle(model: Any, options: dict[str, Any]) -> Entry:
    """Pyomo's results hold no counts, so the report is read on its way."""
    import pyomo.environ as pyo

    from pyomo_dc import _run

    reports = []

    def recorded(*arguments: Any, solve: Any = _run.optimize) -> Any:
        reports.append(solve(*arguments))
        return reports[-1]

    with mock.patch.object(_run, "optimize", recorded):
        pyo.SolverFactory("dcbundle").solve(model, options=options, load_solutions=False)
    return Entry(int(reports[0].status), reports[0].fun, reports[0].nfev + reports[0].njev)


def solve(data: Path | None, seed: int | None, name: str) -> tuple[Entry, float]:
    options = {"time_limit": LIMIT} | ({} if seed is None else {"rng": seed})
    problem, began = _problems(data)[name](), time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            entry = (_by_auto if isinstance(problem, dict) else _by_dcbundle)(problem, options)
    except Exception as error:  # it is a difference like any other
        print(f"{name} raised {error!r}", file=sys.stderr)
        entry = Entry(RAISED, math.nan, 0)
    return entry, time.perf_counter() - began


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.corpus", description=__doc__)
    parser.add_argument("prefixes", nargs="*", help="of the names to solve; default: all recorded")
    parser.add_argument("--data", type=Path, help="folder of the public data, for its problems too")
    parser.add_argument("--seed", type=int, help="the option `rng`, to see the scatter")
    parser.add_argument("--write", action="store_true", help="record these results")
    parser.add_argument("--new", action="store_true", help="also the slow or new: no record")
    parser.add_argument("--seconds", type=float, default=math.inf, help="list those that take more")
    return parser.parse_args()


def main() -> int:
    arguments, record = parse_arguments(), read_record()
    os.environ.update(dict.fromkeys(harness.THREAD_VARIABLES, "1"))
    prefixes = tuple(arguments.prefixes or [""])
    names = [name for name in _problems(arguments.data) if name.startswith(prefixes)]
    names = [name for name in names if arguments.new or name in record]
    if not names:
        sys.exit("No problem of the corpus has such a name. Those of the libraries need --data.")
    results, counts = {}, Counter()
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        solved = pool.map(partial(solve, arguments.data, arguments.seed), names)
        for name, (entry, seconds) in zip(names, solved, strict=True):
            results[name], old = entry, record.get(name)
            kind = difference(old, entry) if old else "new"
            if kind := kind or ("slow" if seconds > arguments.seconds else None):
                counts[kind] += 1
                print(f"{kind:6} {name}: {old} -> {entry}, {seconds:.2f} s", flush=True)
    ratio = harness.geometric_mean(
        (entry.calls + 1) / (record[name].calls + 1)
        for name, entry in results.items()
        if name in record
    )
    print(
        f"{len(names)} problems; differences: {dict(counts)}; calls: {ratio:.2f} times the record"
    )
    if arguments.write:
        write_record(record | results)
        return 0
    return int(counts["loss"] - counts["gain"] > SCATTER * len(names))


if __name__ == "__main__":
    sys.exit(main())
