"""Bounds and points against minima that were found by enumeration, or on a fine grid."""

import numpy as np
import pytest
from piecewise_cases import linear_case, quadratic_case, solve_in_mixed_units
from scipy import special
from scipy.optimize import minimize

from scipy_dc import auto

ROUNDING = 1e-7  # of the reference values


def is_below(bound, minimum):
    return bound <= minimum + ROUNDING * max(1, abs(minimum))


@pytest.mark.parametrize(("make", "library"), [(linear_case, "HiGHS"), (quadratic_case, "SCIP")])
def test_the_bound_is_never_too_high_and_a_closed_gap_is_the_optimum(make, library):
    if library == "SCIP":
        pytest.importorskip("pyscipopt")
    improved = 0
    for seed in range(20):
        case = make(rng := np.random.default_rng(seed))
        result, unit = solve_in_mixed_units(case, rng)
        assert is_below(result.lower_bound / unit, case.minimum), seed
        assert result.success and result.gap <= 1e-4, seed
        assert result.fun / unit == pytest.approx(case.minimum, rel=1e-4), seed
        improved += f"{library} found a better start" in result.message
    assert improved >= 3  # else the bounds would be right merely for lying below our point


@pytest.mark.parametrize("make", [linear_case, quadratic_case])
def test_the_bound_holds_where_other_minima_lie_within_the_gap(make):
    pytest.importorskip("pyscipopt")
    for seed in range(10):
        case = make(rng := np.random.default_rng(seed))
        raised = case._replace(fun=lambda y, fun=case.fun: fun(y) + 5e4)
        result, unit = solve_in_mixed_units(raised, rng)
        assert result.gap <= 1e-4 and is_below(result.lower_bound / unit - 5e4, case.minimum), seed


@pytest.mark.parametrize("seed", [6, 23])
def test_a_local_minimum_of_an_unbounded_problem_is_not_proved(seed):
    pytest.importorskip("pyscipopt")
    case = linear_case(rng := np.random.default_rng(seed), reach=np.inf)
    result, _ = solve_in_mixed_units(case, rng, time_limit=1)
    assert case.minimum == result.lower_bound == -np.inf


def on_a_line(atom, seed, steepness, **options):
    """The result on three shifted copies of an atom in mixed units, and a grid's least value."""
    rng = np.random.default_rng(seed)
    slopes, centres = steepness * rng.normal(size=3), rng.uniform(-3, 3, 3)
    weights, tilt, (scale, unit) = rng.normal(size=3), rng.normal(), 10 ** rng.uniform(-6, 6, 2)

    def fun(y):
        terms = zip(weights, slopes, centres, strict=True)
        return sum(weight * atom(slope * (y - at)) for weight, slope, at in terms) + 0.3 * tilt * y

    result = minimize(
        lambda x: unit * fun(x[0] / scale),
        [scale * rng.uniform(-3, 3)],
        method=auto,
        bounds=[(-3 * scale, 3 * scale)],
        options={"certify": True, "local": True, **options},
    )
    return result, unit, fun(np.append(np.linspace(-3, 3, 200_001), centres)).min()


ATOMS = {
    "tan": lambda u: np.tan(np.sin(u)),
    "arcsin": lambda u: np.arcsin(0.9 * np.sin(u)),
    "arccos": lambda u: np.arccos(0.9 * np.cos(u)),
    "arccosh": lambda u: np.arccosh(1.1 + u * u),
    "arctanh": lambda u: np.arctanh(0.9 * np.sin(u)),
    "xlogx": lambda u: special.entr(2 + np.sin(u)),
    "logsumexp": lambda u: np.logaddexp(u, -2 * u),
    "log1p": lambda u: np.log1p(u * u),
    "huber": lambda u: special.huber(1.0, u),
    "pseudo_huber": lambda u: special.pseudo_huber(1.0, u),
    "scad": lambda u: np.where(
        abs(u) <= 1, abs(u), np.where(abs(u) <= 3, (6 * abs(u) - u**2 - 1) / 4, 2.0)
    ),
    "norm": lambda u: np.hypot(u, 0.5 * u - 1),
    "quotient": lambda u: u / (u * u + 0.1),
    **{f.__name__: f for f in (np.arctan, np.sinh, np.cosh, np.tanh, np.arcsinh, np.expm1)},
    "expit": special.expit,
}


@pytest.mark.parametrize("name", ATOMS)
def test_each_atom_is_stated_exactly_whether_it_helps_or_hurts(name):
    pytest.importorskip("pyscipopt")
    for seed in range(3):
        result, unit, least = on_a_line(ATOMS[name], seed, 1.0)
        assert is_below(result.lower_bound / unit, least), seed
        assert result.gap <= 1e-4 and result.fun / unit == pytest.approx(least, abs=1e-3), seed


@pytest.mark.parametrize(
    ("atom", "seed"),
    [
        (np.tanh, 32),
        (lambda u: np.log(u * u + 1e-14), 0),
        (lambda u: u**8 * np.exp(-u * u) / 5, 4),
        (lambda u: np.exp(u) / (1 + np.exp(u)), 17),
    ],
    ids=["saturation", "pole", "huge times tiny", "huge over huge"],
)
def test_terms_that_span_many_decades_give_no_false_bound(atom, seed):
    pytest.importorskip("pyscipopt")
    result, unit, least = on_a_line(atom, seed, 30.0, time_limit=2)
    assert is_below(result.lower_bound / unit, least)
