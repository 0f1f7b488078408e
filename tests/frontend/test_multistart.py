import os
import time

import joblib
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import scipy_dc
from scipy_dc._methods import ALGORITHMS


def wells(fault=lambda x: None):
    """Minima at (+-1, +-2) moved by the tilt; the lowest is at (1.1, 2.2).

    Made of closures, which reach a worker without it importing this file.
    """
    weights, tilt = np.array([1.0, 2.0]), np.array([0.1, 0.2])

    def g(x):
        fault(x)
        return x @ x / 2 - tilt @ x

    return scipy_dc.DCFunction(
        g, lambda x: x - tilt, None, lambda x: weights @ np.abs(x), lambda x: weights * np.sign(x)
    )


def run(function=None, method="bssm", callback=None, constraints=(), **options):
    return minimize(
        function or wells(),
        [-1.5, -1.5],
        method=getattr(scipy_dc, method),
        bounds=[(-4, 4)] * 2,
        constraints=constraints,
        callback=callback,
        options={"starts": 16, **options},
    )


def assert_same(first, second):
    assert (first.message, first.nfev) == (second.message, second.nfev)
    np.testing.assert_array_equal([m.x for m in first.minima], [m.x for m in second.minima])


@pytest.mark.parametrize("method", ALGORITHMS)
def test_every_method_finds_the_lowest_minimum(method):
    result = minimize(
        lambda x: x[0] ** 4 - 2 * x[0] ** 2 - x[0],
        [-1.0],
        method=getattr(scipy_dc, method),
        options={"starts": 8},
    )
    assert result.success
    assert [minimum.x[0] for minimum in result.minima] == pytest.approx(
        [1.10716, -0.83757], abs=1e-4
    )


def test_minima_are_distinct_and_best_first():
    result = run(starts=40)
    expected = [[1.1, 2.2], [-0.9, 2.2], [1.1, -1.8], [-0.9, -1.8]]
    np.testing.assert_allclose([minimum.x for minimum in result.minima], expected, atol=1e-5)
    assert "40 of 40 starts converged, to 4 distinct points" in result.message


def test_given_start_comes_first_and_counts_are_totals():
    alone, several, calls = [], [], []
    run(starts=1, callback=alone.append)
    result = run(wells(calls.append), callback=several.append)
    np.testing.assert_array_equal(several[: len(alone)], alone)
    assert (result.nit, result.nfev) == (len(several), len(calls))


def test_seed_decides_the_answer_and_workers_do_not():
    assert_same(run(rng=3), run(rng=3, workers=2))
    assert_same(run(rng=np.random.default_rng(1)), run(rng=np.random.default_rng(1), workers=2))
    first, second = [], []
    run(wells(first.append), rng=3)
    run(wells(second.append), rng=4)
    assert not np.array_equal(first, second)


def test_local_dask_cluster():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )

    def only_on_the_cluster(x):
        import distributed

        distributed.get_worker()

    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        remote, local = run(wells(only_on_the_cluster), workers=-1), run()
    # The units are measured in the calling process, where this function raises.
    assert (remote.message, remote.x.tolist()) == (local.message, local.x.tolist())


@pytest.mark.parametrize("workers", [1, 2])
def test_failing_starts_lose_no_other(workers):
    class Unpicklable(Exception):
        def __init__(self, where, why):
            super().__init__(f"{why} at {where}")

    def fault(x):
        if x[0] < 0:
            raise Unpicklable("left", "no data")

    result = run(wells(fault), workers=workers)
    assert result.success and "raised an exception" in result.message
    assert "no data at left" in result.message
    np.testing.assert_allclose(result.x, [1.1, 2.2], atol=1e-5)


def test_worker_that_dies_loses_one_start():
    parent = os.getpid()

    def fault(x):
        if list(x) == [-1.5, -1.5] and os.getpid() != parent:
            os._exit(1)

    result = run(wells(fault), workers=2, starts=4)
    assert "3 of 4 starts converged" in result.message and "1 raised" in result.message


@pytest.mark.parametrize("workers", [1, 2])
def test_exception_of_every_start_reaches_the_caller(workers):
    with pytest.raises(KeyError, match="missing"):
        run(wells(lambda x: {}["missing"]), workers=workers)


@pytest.mark.parametrize("workers", [1, 2])
def test_callback_stops_all_starts(workers):
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.fun)
        if len(seen) == 5:
            raise StopIteration

    result = run(callback=callback, workers=workers)
    assert (result.status, result.success, len(seen)) == (99, False, 5)
    assert result.fun == pytest.approx(min(seen))
    with pytest.raises(ZeroDivisionError):
        run(callback=lambda x: 1 / 0, workers=workers)


def test_interrupt_keeps_the_best_point():
    seen = []

    def fault(x):
        seen.append(x)
        if len(seen) == 40:
            raise KeyboardInterrupt

    result = run(wells(fault), starts=1000)
    assert (result.status, result.success, len(seen)) == (9, False, 40)
    assert result.minima and result.fun <= result.minima[0].fun


@pytest.mark.parametrize("workers", [1, 2])
def test_time_limit_covers_all_starts(workers):
    result = run(wells(lambda x: time.sleep(0.002)), starts=1000, time_limit=0.1, workers=workers)
    assert "dropped when the time limit was reached" in result.message
    assert np.isfinite(result.fun)
    assert run(time_limit=0, workers=workers).status == 3


def test_lower_point_that_did_not_converge_is_not_called_a_success():
    result = minimize(
        lambda x: np.cos(x[0]) + x[0] ** 2 / 100,
        [9.2389],
        jac=lambda x: (-np.sin(x) + x / 50) * (x > 6) + (x <= 6),  # wrong to the left
        bounds=[(2, 12)],
        method=scipy_dc.bssm,
        options={"starts": 12},
    )
    assert not result.success and result.fun < result.minima[0].fun - 0.1


def test_unbounded_start_outweighs_a_local_minimum():
    cubic = {"fun": lambda x: x[0] ** 3 - 3 * x[0], "jac": lambda x: 3 * x**2 - 3, "x0": [1.0]}
    result = minimize(**cubic, method=scipy_dc.rcsn, options={"starts": 20})
    assert result.status == 6 and result.minima[0].fun == pytest.approx(-2)


def test_empty_polyhedron_gives_no_point():
    result = run(constraints=LinearConstraint([1, 1], 9, np.inf))
    assert result.status == 5 and np.isnan(result.x).all() and result.minima == []


def test_progress_has_a_row_for_each_start(capsys):
    run(disp=True, starts=5)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [row[0] for row in rows[:6]] == ["start", "1", "2", "3", "4", "5"]
