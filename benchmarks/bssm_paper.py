"""The experiments of the BSSM paper: BSSM against DCA, BDCA and PLM."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.harness import geometric_mean, markdown_table, print_rows
from scipy_dc import bdca, bssm, dca, plm
from scipy_dc.problems import Example, bssm_example

STARTS = 100
SIZES = (2, 10, 50, 100)
STEPS = {"6.1": 0.3, "6.2": 0.33}
BOOST = {"boost": 0.8, "shrink": 0.1, "decrease": 1e-3}
# With the paper's lambda a run takes about a thousand subproblems, so it gets fewer starts.
SLOW, SLOW_STARTS = "PLM, lambda = 0.01", 3


@dataclass
class Summary:
    milliseconds: float
    iterations: float
    at_minimum: int
    starts: int

    def __str__(self) -> str:
        return f"{self.milliseconds:.3g} / {self.iterations:g} / {self.at_minimum}"


def _solvers(number: str) -> dict:
    return {
        "BSSM": (bssm, {"published": True, "step": STEPS[number]}),
        "DCA": (dca, {}),
        "BDCA": (bdca, BOOST),
        SLOW: (plm, {"published": True}),
        "BSSM, defaults": (bssm, {}),
        "PLM, defaults": (plm, {}),
    }


def _measure(example: Example, method, options: dict, starts: int) -> Summary:
    seconds, results = [], []
    for x0 in np.random.default_rng(0).uniform(-10, 10, (starts, len(example.x0))):
        begin = time.process_time()
        results.append(minimize(example.fun, x0, method=method, options=options))
        seconds.append(time.process_time() - begin)
    at_minimum = sum(
        result.success and result.fun <= example.best_value + 1e-6 for result in results
    )
    iterations = float(np.median([result.nit for result in results]))
    return Summary(1e3 * float(np.median(seconds)), iterations, at_minimum, starts)


def _findings(table: dict[tuple[str, int], dict[str, Summary]]) -> str:
    def solved(label: str) -> str:
        rows = [row[label] for (number, _), row in table.items() if number == "6.1"]
        return f"{label} {sum(s.at_minimum for s in rows)} of {sum(s.starts for s in rows)}"

    def ratios(field: str, sizes: tuple[int, ...]) -> str:
        rows = [row for (_, n), row in table.items() if n in sizes]
        means = {
            label: geometric_mean(
                getattr(r[label], field) / getattr(r["BSSM"], field) for r in rows
            )
            for label in ("DCA", "BDCA", SLOW)
        }
        return ", ".join(f"{label.split(',')[0]} {mean:.1f}x" for label, mean in means.items())

    growth = table["6.1", SIZES[-1]]["BSSM"].milliseconds / table["6.1", 2]["BSSM"].milliseconds
    rows = [
        ["BSSM and BDCA always reach the minimum of 6.1", f"{solved('BSSM')}, {solved('BDCA')}"],
        ["DCA and PLM sometimes miss it", f"{solved('DCA')}; {solved(SLOW)}"],
        ["BSSM takes the fewest iterations", f"beside BSSM's: {ratios('iterations', SIZES)}"],
        [
            "BSSM is the fastest for n >= 10",
            f"time beside BSSM's: {ratios('milliseconds', SIZES[1:])}",
        ],
        ["BSSM is the slowest for n = 2", f"time beside BSSM's: {ratios('milliseconds', (2,))}"],
        ["BSSM's time hardly depends on n", f"{growth:.2g}x from n = 2 to {SIZES[-1]} on 6.1"],
    ]
    return markdown_table(["The paper finds", "Here"], rows)


def run(data: Path) -> str:
    table = {
        (number, n): {
            label: _measure(
                bssm_example(number, n), *solver, SLOW_STARTS if label == SLOW else STARTS
            )
            for label, solver in _solvers(number).items()
        }
        for number in STEPS
        for n in SIZES
    }
    # A cell holds the median milliseconds and iterations, and the runs that reach the minimum.
    print_rows(
        ["Example", "n", *_solvers("6.1")], [[*key, *r.values()] for key, r in table.items()]
    )
    return "\n\n".join(
        [
            "## BSSM against DCA, BDCA and PLM",
            f"Examples 6.1 and 6.2 of Ferreira, Santos and Souza, from {STARTS} random starts "
            f"({SLOW_STARTS} for PLM with the paper's lambda), with `published=True` for BSSM "
            "and PLM. Ratios are of medians. The paper solves the subproblems of DCA, BDCA "
            "and PLM by Nelder-Mead and stops on a short step. Here they are solved directly or by "
            "`rcsn`, and DCA and BDCA leave points that are critical but not stationary.",
            _findings(table),
        ]
    )
