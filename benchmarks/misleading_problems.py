"""Ordinary problems on which a short slope, the units or the trace suggest a wrong answer.

Each of `SCIPY` gives the keywords of `minimize`, and each of `PYOMO` a model, with the optimum.
That is minus infinity where the problem is unbounded.
"""

import math
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo import dae
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint

from scipy_dc import sets


def unbounded_valley():
    return {"fun": lambda x: (x[0] - 3 * x[1]) ** 2 + x[1], "x0": [0.0, 0.0]}, -math.inf


def unbounded_valley_by_values():
    problem = {"fun": lambda x: (x[0] - x[1]) ** 2 - x[0], "x0": [0, 0]}
    return problem | {"options": {"trace": False}}, -math.inf


def unbounded_portfolio(seed=0):
    """Six returns of ten assets leave short sales that are riskless and profitable."""
    returns = np.random.default_rng(seed).normal(0.01, 0.05, size=(6, 10))
    covariance, mean = np.cov(returns.T), returns.mean(0)
    problem = {"fun": lambda w: w @ covariance @ w - mean @ w, "x0": np.full(10, 0.1)}
    return problem | {"constraints": LinearConstraint(np.ones(10), 1, 1)}, -math.inf


def polynomial_fit(t, degree, trace):
    """The optimum is that of the same fit in standardised abscissae."""
    u = (t - t.mean()) / t.std()
    noise = 0.1 * np.random.default_rng(0).normal(size=len(t))
    y = np.polyval([0.5, 1, 1, 5][-degree - 1 :], u) + noise
    least = ((np.polyval(np.polyfit(u, y, degree), u) - y) ** 2).sum()
    powers = np.vander(t, degree + 1)
    problem = {"fun": lambda b: ((powers @ b - y) ** 2).sum(), "x0": np.zeros(degree + 1)}
    return problem | {"options": {"trace": trace}}, least


def copositivity(n=1000):
    """The barycentre is a saddle, and the minimum is on an edge of the cycle."""
    cycle = np.roll(np.eye(n), 1, axis=0)
    form, x0 = 1.9 * (1 - cycle - cycle.T) - 1, np.random.default_rng(0).dirichlet(np.ones(n))
    return {"fun": lambda x: x @ form @ x, "x0": x0, "constraints": sets.Simplex()}, -0.05


def except_branch_beyond_a_root():
    def fun(x):
        try:
            shortfall = math.sqrt(4 - x[0])
        except ValueError:
            shortfall = 0.0
        return shortfall + (x[0] - 6) ** 2

    return {"fun": fun, "x0": [0.0], "bounds": [(0, 10)]}, 0.0


def pandas_sum_skips_nan():
    caps = pd.Series([50.0, 60.0])

    def fun(x):
        with np.errstate(invalid="ignore"):
            return np.sqrt(caps - x).sum() + ((x - 80) ** 2).sum() / 100

    return {"fun": fun, "x0": [1.0, 1.0]}, 0.0


def power_law_with_a_zero_in_the_data():
    t = np.arange(10.0)
    return {"fun": lambda p: ((p[0] * t ** p[1] - 2 * t**0.7) ** 2).sum(), "x0": [1.0, 1.0]}, 0.0


def rows_with_small_entries(pairs=300, entry=1e-9):
    """Each pair (0.5, 0.5 / entry) is feasible. HiGHS takes an entry of 1e-9 for zero."""
    rows = sparse.csr_array(sparse.kron(sparse.eye_array(pairs), np.array([[1, entry], [1, 1]])))
    cost = np.tile([1, entry], pairs)
    return {
        "fun": lambda x: cost @ x,
        "x0": np.zeros(2 * pairs),
        "bounds": Bounds(0, np.tile([0.5, np.inf], pairs)),
        "constraints": LinearConstraint(rows, 1, np.inf),
    }, float(pairs)


def gibbs_with_signs_as_rows(pressure=5.0, steam=5.0):
    """Steam reforming of methane. The optimum comes from the element potentials."""
    # CH4, H2O, CO, CO2, H2, O2, C2H4, C2H2; standard energies over RT
    energy = np.array([1.2, -26.5, -25.6, -52.9, 0.0, 0.0, 14.9, 23.4])
    atoms = np.array([[1, 0, 1, 1, 0, 0, 2, 2], [4, 2, 0, 0, 2, 0, 4, 2], [0, 1, 1, 2, 0, 2, 0, 0]])
    feed = atoms[:, 0] + steam * atoms[:, 1]

    def free_energy(moles):
        moles = np.array(moles)
        return np.dot(moles, energy + np.log(pressure * moles / np.sum(moles)))

    def amounts(z):  # the element potentials, and the logarithm of the total
        return np.exp(z[:3] @ atoms - energy + z[3]) / pressure

    def gaps(z):
        return np.r_[np.log(atoms @ amounts(z) / feed), np.log(amounts(z).sum()) - z[3]]

    best = free_energy(amounts(optimize.fsolve(gaps, [0, 0, -26, 1], xtol=1e-13)))
    rules = [
        {"type": "eq", "fun": lambda moles: np.dot(atoms, moles) - feed},
        {"type": "ineq", "fun": lambda moles: moles},
    ]
    return {"fun": free_energy, "x0": [0.5] * 8, "constraints": rules}, best


def capped_charges():
    """The start is projected onto a flat maximum."""

    def charge(amount):
        if 0 <= amount <= 80:
            return amount
        if amount > 80:
            return 80
        return None

    return {
        "fun": lambda x: charge(x[0] + 120) + charge(x[1]),
        "x0": [0, 700],
        "bounds": [(0, 200), (0, 200)],
        "constraints": {"type": "eq", "fun": lambda x: x[0] + x[1] - 200},
    }, 80.0


def step_response(rate=1e-15):
    """The optimum is Ipopt's."""
    m = pyo.ConcreteModel()
    m.level = pyo.Var(range(6), initialize=1)
    m.rate = pyo.Var(range(5), initialize=rate)
    m.flow = pyo.Var(range(5), initialize=0)
    m.level[0].fix(1)
    m.rows = pyo.ConstraintList()
    for k in range(5):
        m.rows.add(m.rate[k] == 5 * (m.level[k + 1] - m.level[k]))
        m.rows.add(m.rate[k] == m.flow[k] + 1 - m.level[k + 1] ** 2)
    terms = ((m.level[k + 1] - 2) ** 2 + 0.1 * m.flow[k] ** 2 for k in range(5))
    m.objective = pyo.Objective(expr=sum(terms) / 5)
    return m, 0.570983


def regulator(elements=30, level=0.5, ceiling=1):
    """The integral of level**2 + (2 flow)**2 with level' = flow."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t, bounds=(0, ceiling), initialize=level)
    m.cost = pyo.Var(m.t, bounds=(0, ceiling), initialize=level)
    m.flow = pyo.Var(m.t, initialize=0)
    m.rise, m.spend = dae.DerivativeVar(m.level), dae.DerivativeVar(m.cost)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    m.rows = pyo.ConstraintList()
    m.rows.add(m.level[0] == 1)
    m.rows.add(m.cost[0] == 0)
    for t in list(m.t)[1:]:
        m.rows.add(m.rise[t] == m.flow[t])
        m.rows.add(m.spend[t] == m.level[t] ** 2 + 4 * m.flow[t] ** 2)
    m.objective = pyo.Objective(expr=m.cost[1])
    return m, 2 * math.tanh(0.5)


def worst_case_from_its_minimum():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-3e-45), pyo.Var(bounds=(0, 1), initialize=0)
    m.link = pyo.Constraint(expr=m.x == m.y**2)
    m.objective = pyo.Objective(expr=m.x, sense=pyo.maximize)
    return m, 1.0


def unstable_recurrences():
    """The rows have a solution of size 0.3, and a basic one of 1e97."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(400), initialize=0), pyo.Var(range(60), initialize=0)
    m.rows = pyo.ConstraintList()
    for k in range(399):
        m.rows.add(m.x[k + 1] + 3.1 * m.x[k] == m.y[k % 60] + 1)
    for k in range(59):
        m.rows.add(m.y[k + 1] == 7.3 * m.y[k] + 0.1)
    m.objective = pyo.Objective(expr=0)
    return m, 0.0


SCIPY = {
    "cubic_in_calendar_years": partial(polynomial_fit, np.arange(1990.0, 2021), 3, True),
    "line_over_time_stamps": partial(polynomial_fit, 1.7e9 + 3600 * np.arange(30.0), 1, False),
} | {
    make.__name__: make
    for make in (
        *(unbounded_valley, unbounded_valley_by_values, unbounded_portfolio, copositivity),
        *(except_branch_beyond_a_root, pandas_sum_skips_nan, power_law_with_a_zero_in_the_data),
        *(rows_with_small_entries, gibbs_with_signs_as_rows, capped_charges),
    )
}
PYOMO = {
    make.__name__: make
    for make in (step_response, regulator, worst_case_from_its_minimum, unstable_recurrences)
}
