"""Several starts under each of joblib's backends, and inside its workers."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from joblib.parallel import ThreadingBackend
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der

import scipy_dc

N = 4
TILT = np.linspace(0.1, 0.4, N)
PLANE = LinearConstraint([np.ones(N), np.arange(N)], -np.inf, 1)


def searcher(method="auto", **keywords):
    """A closure, which reaches a worker without it importing this file."""
    tilt, x0 = TILT, np.ones(N)

    def search(workers):
        defaults = {"fun": lambda x: x @ x / 2 - np.abs(x).sum() - tilt @ x, "x0": x0}
        result = minimize(
            **defaults | keywords,
            method=getattr(scipy_dc, method),
            options={"starts": 12, "workers": workers},
        )
        return result.message, result.nfev, [minimum.x.tolist() for minimum in result.minima]

    return search


def ends(function):
    """Its result. A hang fails the test, instead of stopping the suite."""
    results = []
    thread = threading.Thread(target=lambda: results.append(function()), daemon=True)
    thread.start()
    thread.join(300)
    (result,) = results
    return result


def under(backend, search):
    def configured():
        with joblib.parallel_config(backend=backend):
            return search(2)

    return ends(configured)


class WithoutGenerators(ThreadingBackend):
    supports_return_generator = False


@pytest.mark.parametrize(
    "backend", ["threading", "multiprocessing", "loky", "sequential", WithoutGenerators()]
)
def test_the_backend_does_not_change_the_answer(backend):
    search = searcher()
    assert under(backend, search) == search(1)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_it_runs_inside_a_worker(backend):
    search, outer = searcher(), joblib.Parallel(2, backend=backend)
    assert ends(lambda: outer(joblib.delayed(search)(2) for _ in range(2))) == [search(1)] * 2


@pytest.mark.parametrize("method", ["auto", "dbdc", "bssm", "rcsn"])
@pytest.mark.parametrize("constraints", [[PLANE], [PLANE, scipy_dc.sets.Ball(2.0)]])
def test_threads_share_no_warm_start(method, constraints):
    search = searcher(method, constraints=constraints[: 1 if method == "dbdc" else 2])
    assert under("threading", search) == search(1)


def test_threads_get_their_own_gradients_from_jac_true():
    def both(x):
        time.sleep(1e-4)  # lets the other thread in
        return float(x @ x / 20 + np.cos(x).sum()), x / 10 - np.sin(x)

    search = searcher("bssm", fun=both, jac=True)
    assert under("threading", search) == search(1)


def test_no_more_threads_work_than_were_asked_for():
    inside, most = set(), []

    def fun(x):
        inside.add(threading.get_ident())
        time.sleep(1e-4)
        most.append(len(inside))
        inside.remove(threading.get_ident())
        return float(x @ x / 20 + np.cos(x).sum())

    under("threading", searcher("bssm", fun=fun, jac=lambda x: x / 10 - np.sin(x)))
    assert max(most) == 2


def test_threads_stop_when_the_search_ends():
    """The given start is a minimiser. The others wait until it has been reported."""
    is_reported, late = threading.Event(), []

    def fun(x):
        if np.abs(x - 1).max() > 0.5:  # beyond what the units and the verdict sample
            is_reported.wait(60)
            time.sleep(1e-3)
            late.append(x)
        return rosen(x)

    def stop(x):
        is_reported.set()
        raise StopIteration

    options = {"starts": 12, "workers": 2, "trace": False}
    with joblib.parallel_config(backend="threading"):
        result = minimize(
            fun, np.ones(N), jac=rosen_der, method=scipy_dc.bssm, callback=stop, options=options
        )
    alone = minimize(rosen, late[0], jac=rosen_der, method=scipy_dc.bssm)
    assert result.status == 99 and len(late) < alone.nfev


def test_searches_in_threads_of_the_user():
    search = searcher()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(search, [2, 2])) == [search(1)] * 2
