import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_dc import prox
from scipy_dc._core.polyhedron import Polyhedron

# Each penalty, and its textbook formula in a = abs(x).
SEPARABLE = {
    "l1": (prox.L1(0.7), lambda a: 0.7 * a),
    "l0": (prox.L0(0.7), lambda a: 0.7 * (a > 0)),
    "mcp": (prox.MCP(0.7, 2), lambda a: np.where(a < 1.4, 0.7 * a - a**2 / 4, 0.49)),
    "scad": (
        prox.SCAD(0.5, 3),
        lambda a: np.select([a < 0.5, a < 1.5], [a / 2, (3 * a - a**2 - 0.25) / 4], 0.5),
    ),
    "capped": (prox.CappedL1(0.7, 1.2), lambda a: 0.7 * np.minimum(a, 1.2)),
}
GRID = np.arange(-4000, 4001) / 1000


@pytest.mark.parametrize("name", SEPARABLE)
@pytest.mark.parametrize("step", [0.1, 1.0, 2.0, 7.0])
@pytest.mark.parametrize("limits", [(-4, 4), (-0.6, 1), (0.3, 1.3), (-2, 0)])
def test_prox_beats_every_point_of_a_grid(name, step, limits):
    penalty, formula = SEPARABLE[name]
    x = np.linspace(-3.5, 3.5, 71)
    if limits == (-4, 4):
        z = penalty.prox(x, step)
    else:
        z = penalty._prox_within(x, step, Polyhedron(*(np.full(71, float(v)) for v in limits)))
    grid = GRID[(limits[0] <= GRID) & (limits[1] >= GRID)]
    best = (formula(abs(grid)) + (grid - x[:, None]) ** 2 / (2 * step)).min(axis=1)
    assert (np.clip(z, *limits) == z).all()
    assert (formula(abs(z)) + (z - x) ** 2 / (2 * step) <= best + 1e-12).all()
    assert_allclose(penalty(x), formula(abs(x)).sum())


@pytest.mark.parametrize("kind", [prox.L1, prox.L0, prox.MCP, prox.SCAD, prox.CappedL1])
def test_a_zero_weight_leaves_its_coordinate_free(kind):
    penalty = kind([0, 5])
    assert_allclose(penalty.prox([0.3, 0.3], 1), [0.3, 0])
    assert penalty([9, 0]) == 0


def test_group_norm():
    penalty = prox.GroupNorm([1, 2], [[0, 2], [3]])
    assert_allclose(penalty([3, 9, 4, -1]), 7)
    assert_allclose(penalty.prox([3, 9, 4, -1], 1), [2.4, 9, 3.2, 0])


def test_custom_penalty_may_change_its_argument():
    def shrink(x, step):
        x /= 1 + 2 * step
        return list(x)

    x = np.ones(2)
    penalty = prox.Custom(lambda x: np.array([x @ x]), shrink, convex=True)
    assert_allclose(penalty.prox(x, 0.5), [0.5, 0.5])
    assert penalty(x) == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: prox.L1(-1), "`weight` must not be negative"),
        (lambda: prox.L1([1, 2])([1, 2, 3]), "`weight` must have 1 or 3"),
        (lambda: prox.L0().prox([1], 0), "`step` must be a positive"),
        (lambda: prox.SCAD(1, 1), "`gamma` must be a finite number above 1"),
        (lambda: prox.CappedL1(1, 0), "`cap` must be a positive"),
        (lambda: prox.GroupNorm(1, [[0, 1], [1]]), "must not overlap"),
        (lambda: prox.GroupNorm(1, [0, 0, 1]), "sequence of nonempty sequences"),
        (lambda: prox.GroupNorm(1, [[0, 5]])([1, 2]), "indices below 2"),
        (lambda: prox.Custom(abs, None), "`prox` must be a callable"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
