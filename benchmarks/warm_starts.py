"""Loops that solve one model again and again, beside the Ipopt executable with a warm start."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from benchmarks.harness import markdown_table

STEPS, HORIZONS = 100, (5, 40)
HEADER = ["Loop", "Horizon", "`dcbundle` ms", "Ipopt ms", "Ratio", "Largest difference"]
WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6}
WARM |= dict.fromkeys(("warm_start_bound_push", "warm_start_mult_bound_push"), 1e-6)


def reactor(horizon: int) -> pyo.ConcreteModel:
    """A cooled tank with an exothermic reaction, by implicit Euler steps."""
    m, steps = pyo.ConcreteModel(), range(1, horizon + 1)
    m.target = pyo.Param(initialize=0.35, mutable=True)
    m.c = pyo.Var(range(horizon + 1), bounds=(0, 1), initialize=0.8)
    m.heat = pyo.Var(range(horizon + 1), bounds=(280, 365), initialize=325)
    m.jacket = pyo.Var(steps, bounds=(285, 315), initialize=300)
    m.c[0].fix()
    m.heat[0].fix()
    m.rate = pyo.Expression(steps, rule=lambda m, k: 7.2e10 * pyo.exp(-8750 / m.heat[k]) * m.c[k])
    m.mass = pyo.Constraint(
        steps, rule=lambda m, k: m.c[k] - m.c[k - 1] == 0.05 * (1 - m.c[k] - m.rate[k])
    )

    def energy(m, k):
        gain = 350 - m.heat[k] + 209 * m.rate[k] + 2.09 * (m.jacket[k] - m.heat[k])
        return m.heat[k] - m.heat[k - 1] == 0.05 * gain

    m.energy = pyo.Constraint(steps, rule=energy)
    m.cost = pyo.Objective(
        expr=sum(100 * (m.c[k] - m.target) ** 2 + 1e-2 * (m.jacket[k] - 300) ** 2 for k in steps)
    )
    return m


def control(m: pyo.ConcreteModel, step: int) -> None:
    """The plant follows the model but for a disturbance, and the solution is shifted by a step."""
    for variable in (m.c, m.heat, m.jacket):
        for k in list(variable)[:-1]:
            variable[k].set_value(variable[k + 1].value, skip_validation=True)
    m.heat[0].value += 0.3 * np.sin(step**2)
    m.target = 0.85 + 0.1 * np.sin(step / 8)


def sweep(m: pyo.ConcreteModel, step: int) -> None:
    m.target = 0.95 - 0.003 * step


def loop(name: str, horizon: int, advance: Callable) -> tuple[float, np.ndarray]:
    """The mean seconds of a solve after the first, and the objective's values."""
    m, solver, seconds, values = reactor(horizon), pyo.SolverFactory(name), [], []
    m.target = 0.85
    if name == "ipopt":
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
        for side in "LU":
            m.add_component(f"ipopt_z{side}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
            m.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    for step in range(STEPS + 1):
        began = time.perf_counter()
        pyo.assert_optimal_termination(solver.solve(m))
        seconds.append(time.perf_counter() - began)
        values.append(pyo.value(m.cost))
        if name == "ipopt":
            m.ipopt_zL_in.update(m.ipopt_zL_out)
            m.ipopt_zU_in.update(m.ipopt_zU_out)
            solver.options.update(WARM)
        advance(m, step)
    return float(np.mean(seconds[1:])), np.array(values)


def row(label: str, horizon: int, advance: Callable) -> list[object]:
    (ours, found), (theirs, known) = (
        loop(name, horizon, advance) for name in ("dcbundle", "ipopt")
    )
    difference = (np.abs(found - known) / np.maximum(1, known)).max()
    return [label, horizon, 1e3 * ours, 1e3 * theirs, ours / theirs, f"{difference:.0e}"]


def run(data: Path) -> str:
    from benchmarks.ipopt_peer import warm_up  # it needs CasADi, which the tests do without

    warm_up()
    loops = ("Rolling-horizon control", control), ("Parameter sweep", sweep)
    rows = [row(label, horizon, advance) for label, advance in loops for horizon in HORIZONS]
    return f"""## Warm starts

{STEPS} solves of a reactor's control problem by one solver object; the time is the mean of a
`solve` call. `dcbundle` has default options. The Ipopt executable gets the last multipliers and
`warm_start_init_point`, with small pushes and a small barrier. The difference is that of the
objective's values, relative to max(1, |f|).

{markdown_table(HEADER, rows)}
"""
