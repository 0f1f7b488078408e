"""Problems with complementarity constraints: `dcbundle` beside relaxations solved by Ipopt."""

import sys
import time
from functools import partial
from pathlib import Path

import casadi
import numpy as np
import pyomo.environ as pyo

from benchmarks import minlplib_models as models
from benchmarks.harness import geometric_mean, markdown_table
from benchmarks.ipopt_peer import Run, by_dcbundle, measure, warm_up

LIMIT = 10
RELAXATIONS = 10.0 ** -np.arange(0, 13, 2)  # of a b, until the smaller of a and b is within:
COMPLEMENTARY = 1e-5


def ours(path: Path, limit: float) -> Run:
    model = models.load(path)
    run = by_dcbundle(lambda: model, limit)
    is_met = run.solved and all(
        abs(min(map(pyo.value, sides))) <= models.FEASIBILITY_TOLERANCE for sides in model.sides
    )
    return run._replace(solved=is_met)


def by_relaxations(path: Path, limit: float) -> Run:
    """Scholtes' scheme, each solve from the last. The time is that of Ipopt's solves alone."""
    instance = models.read(path)
    x = casadi.SX.sym("x", len(instance["variables"]))
    build = partial(models.build_expression, x=x, library=casadi)
    sign = -1 if instance["sense"] == "max" else 1
    pairs = [list(map(build, trees)) for trees in instance["pairs"]]
    rows = [(low, build(tree), high) for low, tree, high in instance["constraints"]]
    rows += [(0, side, None) for pair in pairs for side in pair]
    count = len(rows)
    rows += [(None, a * b, None) for a, b in pairs]
    problem = {"x": x, "f": sign * build(instance["objective"])}
    problem["g"] = casadi.vertcat(*(body for _, body, _ in rows))
    settings = {"print_level": 0, "sb": "yes", "max_wall_time": limit}
    quiet = dict.fromkeys(("print_time", "show_eval_warnings", "calc_lam_p"), False)
    solver = casadi.nlpsol("ipopt", "ipopt", problem, {"ipopt": settings, **quiet})

    def column(table: list, k: int, missing: float) -> np.ndarray:
        return np.array([missing if row[k] is None else row[k] for row in table], float)

    variables = instance["variables"]
    limits = {"lbx": column(variables, 0, -np.inf), "ubx": column(variables, 1, np.inf)}
    limits |= {"lbg": column(rows, 0, -np.inf), "ubg": column(rows, 2, np.inf)}
    point, began = column(variables, 2, 0.0), time.perf_counter()
    for limits["ubg"][count:] in RELAXATIONS:
        solution = solver(x0=point, **limits)
        point, sides = solution["x"], solution["g"].full()[count - 2 * len(pairs) : count]
        if is_met := bool(sides.reshape(-1, 2).min(axis=1).max() <= COMPLEMENTARY):
            break
    is_solved = solver.stats()["success"] and is_met
    return Run(is_solved, sign * float(solution["f"]), time.perf_counter() - began)


def run(data: Path) -> str:
    warm_up()
    paths, runs, signs = sorted((data / "macmpec").glob("*.json.gz")), [], []
    for path in paths:
        ours(path, LIMIT)  # loads its kernels
    for path in paths:
        runs.append([measure(solve, path, LIMIT) for solve in (ours, by_relaxations)])
        signs.append(-1 if models.read(path)["sense"] == "max" else 1)
        print(path.name, *runs[-1], file=sys.stderr)
    both = [
        (*pair, sign) for pair, sign in zip(runs, signs, strict=True) if all(r.solved for r in pair)
    ]
    gaps = [sign * (a.value - b.value) / max(1, abs(b.value)) for a, b, sign in both]
    rows = [
        [
            name,
            sum(pair[k].solved for pair in runs),
            sum(gap * (-1) ** k < -models.OPTIMALITY_TOLERANCE for gap in gaps),
            geometric_mean(pair[k].seconds for pair in both),
            sum(pair[k].seconds for pair in runs),
        ]
        for k, name in enumerate(["`dcbundle`", "Ipopt on relaxations"])
    ]
    return f"""## Complementarity constraints

{len(paths)} small models of MacMPEC. `dcbundle` gets Pyomo's `Complementarity` and its defaults.
Its time is the whole `solve` call, and its point must be feasible to
{models.FEASIBILITY_TOLERANCE:g}.
Ipopt solves `a * b <= t` for t = 1, 0.01, ..., each from the last point, until the smaller of each
pair is below {COMPLEMENTARY:g}; its time is that of these solves alone, through CasADi.
Times are medians of three. "Lower" and the geometric mean are over the {len(both)} models that
both solve. One model, ex9.1.3, is unbounded as it is given.

{markdown_table(["Solver", "Solved", "Lower", "Mean s", "Total s"], rows)}
"""
