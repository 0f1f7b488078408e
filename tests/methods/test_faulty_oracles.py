"""Seeded property tests: whatever the oracles do, a solve ends, is silent, and does not lie."""

import itertools
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest
from method_cases import SCOPES, STATIONARY, is_promised, is_refused, make_case


def chance(x):
    """Random numbers that depend on x alone, so that a fault repeats as a real one would."""
    return np.random.default_rng(zlib.crc32(np.asarray(x, dtype=float).tobytes()))


def opaque(part):
    """Tracing would replace a faulty derivative by the true one."""
    return lambda x: part(np.array([float(entry) for entry in x]))


def holes(bad, share):
    return lambda part, x0: (
        lambda x: part(x) + (bad if (x != x0).any() and chance(x).random() < share else 0.0)
    )


def wall(part, x0):
    """NaN beyond a plane, which may cut the solution off."""
    return lambda x: part(x) * (np.nan if (x - x0) @ x0 < -1.1 * (x0 @ x0) else 1.0)


def noise(level):
    return lambda part, x0: lambda x: part(x) + level * chance(x).normal(size=np.shape(part(x)))


def distorted(change):
    return lambda part, x0: lambda x: change(part(x))


FAULTS = {
    "NaN values": ("g", holes(np.nan, 0.2)),
    "infinite values": ("g", holes(np.inf, 0.2)),
    "NaN gradients": ("grad_g", holes(np.nan, 0.2)),
    "NaN beyond a wall": ("g", wall),
    "faint noise in values": ("g", noise(1e-11)),
    "loud noise in values": ("g", noise(1e-3)),
    "faint noise in gradients": ("grad_g", noise(1e-9)),
    "loud noise in gradients": ("grad_g", noise(1e-2)),
    "negated gradient": ("grad_g", distorted(np.negative)),
    "halved gradient": ("grad_g", distorted(lambda v: 0.5 * v)),
    "shifted gradient": ("grad_g", distorted(lambda v: v + 0.3)),
    "gradient with an entry missing": ("grad_g", distorted(lambda v: v * [1, 1, 1, 0])),
    "negated subgradient of h": ("subgrad_h", distorted(np.negative)),
}
HARMLESS = ("faint noise in values", "faint noise in gradients")
HOLES = ("NaN values", "infinite values", "NaN gradients")
SCALES = (1e-8, 1e-4, 1e4, 1e8)
SEEDS = (1, 2, 3)
# Far more than any of these solves needs without a fault; a run that wanders stops here.
MAXFEV = 400
# A harmless fault must be overcome. `mcd` then takes from 200 to 900 values, as the rounding falls.
BUDGETS = dict.fromkeys(FAULTS, MAXFEV) | dict.fromkeys(HARMLESS, 5 * MAXFEV)


def draw_case(method, seed, needs_h=False):
    """A problem that the method is meant to solve: unconstrained for the first seed."""
    cells = [
        (objective, constraint)
        for objective in ("smooth", "kinked h", "kinked g")[needs_h:]
        for constraint in sorted(SCOPES[method].constraints)
        if is_promised(method, objective, constraint)
        and not is_refused(method, objective, constraint)
        and (constraint == "none" or seed % 10 != SEEDS[0])
    ]
    return make_case(*cells[np.random.default_rng(seed).integers(len(cells))], seed)


FAULTY = [
    (method, fault, 10 * index + seed)
    for method, (index, fault), seed in itertools.product(SCOPES, enumerate(FAULTS), SEEDS)
    if FAULTS[fault][0] != "subgrad_h" or "kinked h" in SCOPES[method].objectives
]
SCALED = [
    (method, scale, 10 * index + seed)
    for method, (index, scale), seed in itertools.product(SCOPES, enumerate(SCALES), SEEDS)
]


def solve_with_fault(method, fault, seed):
    name, spoil = FAULTS[fault]
    case = draw_case(method, seed, needs_h=name == "subgrad_h")
    parts = {**case.parts, name: spoil(case.parts[name], case.x0)}
    with warnings.catch_warnings():
        # The one warning that is due: a faulty part does not look convex.
        warnings.filterwarnings("ignore", message=".*convex")
        parts = {name: opaque(part) for name, part in parts.items()}
        return case, case.solve(method, parts, maxfev=BUDGETS[fault])


@pytest.mark.parametrize(("method", "fault", "seed"), FAULTY)
def test_success_is_true_despite_a_fault(method, fault, seed, capfd):
    case, result = solve_with_fault(method, fault, seed)
    assert capfd.readouterr() == ("", "")
    assert result.nfev <= BUDGETS[fault]
    assert result.success == (result.stationarity is not None)
    assert result.success or fault not in HARMLESS, result.message
    if result.success:
        assert case.violation(result.x) <= 1e-6
        assert case.residual(result.x, result.stationarity) <= 10 * STATIONARY


@pytest.mark.parametrize("method", SCOPES)
def test_most_solves_step_round_holes(method):
    """A few cannot: the projected start, or a vertex that is the solution, may be a hole."""
    chosen = [case for case in FAULTY if case[0] == method and case[1] in HOLES]
    assert sum(solve_with_fault(*case)[1].success for case in chosen) > len(chosen) / 2


@pytest.mark.parametrize(("method", "scale", "seed"), SCALED)
def test_the_unit_of_f_does_not_matter(method, scale, seed, capfd):
    case = draw_case(method, seed)
    result = case.solve(method, scale=scale)
    assert capfd.readouterr() == ("", "")
    assert result.success, result.message
    assert case.violation(result.x) <= 1e-6
    assert case.residual(result.x, result.stationarity) <= STATIONARY


def test_the_manual_gives_the_number_of_cases():
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text()
    assert f"{len(FAULTY) + len(SCALED)} seeded cases" in " ".join(manual.split())
