"""The interior-point solver against the active-set kernel, and on a problem with known duals."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize

from scipy_dc import qrmcd
from scipy_dc._subproblems.engines import by_kernel
from scipy_dc._subproblems.factored import FactoredQP, Metric
from scipy_dc._subproblems.hinges import solve_by_hinges
from scipy_dc._subproblems.rows import Rows

N = 60


def random_qp(rng, scale, long_rows):
    counts = rng.choice([1, 2, 2, 2, 5], 40)
    starts, pieces = np.append(0, counts.cumsum()), counts.sum()
    slopes = rng.normal(size=(pieces, N + 2)) * (rng.random((pieces, N + 2)) < 0.05)
    slopes[:long_rows] = rng.normal(size=(long_rows, N + 2))
    rows = np.vstack([slopes, np.eye(N, N + 2), rng.normal(size=(3, N + 2))])
    low = np.append(rng.choice([-np.inf, -0.3, 0], N), [0.1, -np.inf, -1])
    high = np.append(rng.choice([np.inf, 0.5], N), [0.1, -0.2, 1])
    linear, mass = scale * rng.normal(size=N + 2), scale * rng.random(40)
    rows, offsets = Rows.of(sparse.csr_array(rows)), rng.normal(size=pieces)
    return FactoredQP(linear, rows, offsets, starts, mass, starts[1:] - 1, low, high, mass[:2])


@pytest.mark.parametrize("long_rows", [0, 4, 70])
@pytest.mark.parametrize("form", ["diagonal", "sparse", "dense"])
@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
def test_it_agrees_with_the_active_set_kernel(scale, form, long_rows):
    rng = np.random.default_rng(long_rows)
    qp = random_qp(rng, scale, long_rows)
    band = scale * sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(N, N)).tocsr()
    metric = Metric({"diagonal": band.diagonal(), "sparse": band, "dense": band.toarray()}[form])
    step, multipliers = solve_by_hinges(qp, metric, 1 + rng.random(N + 2), math.inf)
    expected = by_kernel(qp, metric)[0]
    assert_allclose(step, expected, atol=1e-8)
    force = qp.linear + np.append(metric @ step[:N], qp.padding * step[N:])
    assert_allclose(force + qp.rows.transposed_times(multipliers, N + 2), 0, atol=1e-8 * scale)
    assert_allclose(np.add.reduceat(multipliers[: qp.starts[-1]], qp.starts[:-1]), qp.mass, 1e-7)


def test_it_gives_up_on_contradictory_rows_and_at_the_deadline():
    qp, metric = random_qp(np.random.default_rng(0), 1.0, 0), Metric(np.ones(N))
    assert solve_by_hinges(qp, metric, np.ones(N + 2), -math.inf) is None
    qp.low[0], qp.high[0] = 1.0, 0.0
    assert solve_by_hinges(qp, metric, np.ones(N + 2), math.inf) is None


def test_total_variation_denoising_meets_its_optimality_conditions():
    rng = np.random.default_rng(0)
    y = rng.normal(size=10).repeat(200) + 0.3 * rng.normal(size=2000)
    result = minimize(lambda x: ((x - y) ** 2).sum() / 2 + abs(np.diff(x)).sum(), y, method=qrmcd)
    dual, jumps = np.cumsum(result.x - y)[:-1], np.diff(result.x)
    assert result.success
    assert abs(dual).max() <= 1 + 1e-6
    assert dual @ jumps == pytest.approx(abs(jumps).sum(), rel=1e-6)
