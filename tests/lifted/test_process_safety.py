"""A solve must not harm its process: real signals, real children and a real cap on memory."""

import gc
import itertools
import os
import signal
import subprocess
import sys
import time
import weakref

import numpy as np
import pytest
from lifted_cases import run
from scipy import sparse
from scipy.optimize import minimize

from scipy_dc import auto
from scipy_dc._engines import barrier
from scipy_dc._engines.fill import count_fill

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they use signals and /proc")

PRELUDE = """
import gc, signal, sys, time
import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint, minimize
from scipy_dc import _compile, auto
_compile.LOADING_SECONDS = _compile.PATIENCE = 0
rng = np.random.default_rng(0)

def scattered(n, width):
    places = np.arange(n).repeat(width), rng.integers(n, size=width * n)
    return sparse.csr_array((rng.uniform(0.1, 1, width * n), places), shape=(n, n))

def by_uno(n=1500, **options):
    y, discs = np.sin(np.arange(n)), NonlinearConstraint(lambda x: x[1:] ** 2 + x[:-1] ** 2, 0, 1)
    fun = lambda x: ((x - y) ** 2).sum() + np.sin(x[1:] * x[:-1]).sum()
    return minimize(fun, np.zeros(n), method=auto, constraints=discs, options=options)

def by_pounce():
    from scipy_dc._methods.lifted import method
    method.first_engine = lambda: "pounce"
    return by_uno()

def by_clarabel():
    y = np.sin(np.arange(2000) ** 2).cumsum()
    return minimize(lambda x: ((x - y) ** 2).sum() + 99 * abs(np.diff(x, 2)).sum(), y, method=auto)

def by_coordinates(A=rng.normal(size=(60, 100))):
    return minimize(lambda x: ((A @ x - 1) ** 2).sum() + abs(x).sum(), 0 * A[0], method=auto)

def by_kernels(A=rng.normal(size=(160, 80))):
    return minimize(lambda x: abs(A @ x - 1).sum() + x @ x - abs(x).max(), 0 * A[0], method=auto)
"""
SIGNALLED = """
from scipy_dc._frontend import interrupts
def handler(_, frame):
    if frame.f_code is not sparse.csr_array.__len__.__code__:  # sparse.vstack drops errors there
        came.append(True)
        raise {error}
{solve}()
began, came = time.process_time(), []
{solve}()
seconds = time.process_time() - began
gc.collect()  # Python drops an error in the finaliser of what Numba has left
signal.signal(signal.SIGPROF, handler)
for share in np.linspace(0.25, 0.7, 10):
    came.clear()
    interrupts._latest = -np.inf
    try:
        signal.setitimer(signal.ITIMER_PROF, share * seconds)
        ending = {solve}().status
        signal.setitimer(signal.ITIMER_PROF, 0)
    except BaseException as error:
        ending = type(error).__name__
    if came:
        print(ending)
"""
# One signal for each place from which Python or NumPy calls a hook, where errors can be dropped.
SIGNALLED_IN_HOOKS = """
def signal_at_new_hook(frame, event, _):
    module, name = frame.f_globals.get("__name__", ""), frame.f_code.co_name
    is_own = module.startswith("scipy_dc") and name in ("__getattr__", "__del__", "__len__")
    is_hook = is_own or (module, name) in (("enum", "__getattr__"), ("weakref", "remove"))
    if event == "call" and (is_hook or name == "supervise"):  # so that one signal is always sent
        if (place := (frame.f_code, frame.f_back.f_code, frame.f_back.f_lineno)) not in places:
            places.add(place)
            signal.raise_signal(signal.SIGUSR1)
{solve}
gc.collect()
signal.signal(signal.SIGUSR1, lambda *_: sys.exit())
places, known, delivered = set(), -1, 0
while known < len(places):
    known = len(places)
    try:
        sys.setprofile(signal_at_new_hook)
        {solve}
        gc.collect()
    except SystemExit:
        delivered += 1
    sys.setprofile(None)
print(delivered, len(places))
"""


def command(code):
    return [sys.executable, "-c", PRELUDE + code]


def printed(code, **environment):
    return subprocess.check_output(command(code), text=True, env=os.environ | environment).split()


@pytest.mark.parametrize("solve", ["by_uno", "by_pounce", "by_clarabel", "by_kernels"])
@pytest.mark.parametrize("error", ["SystemExit", "KeyboardInterrupt"])
def test_what_a_signal_handler_raises_is_never_lost(solve, error):
    """A Ctrl-C outside the descents, where there is no point to return, is raised."""
    endings = set(printed(SIGNALLED.format(solve=solve, error=error)))
    assert endings - {"KeyboardInterrupt"} == {"9" if error == "KeyboardInterrupt" else error}


@pytest.mark.parametrize(
    "solve", ["by_clarabel()", "by_uno(time_limit=1e3)", "by_coordinates()", "by_kernels()"]
)
def test_a_signal_is_not_lost_in_a_lookup_or_a_finaliser(solve):
    delivered, sent = printed(SIGNALLED_IN_HOOKS.format(solve=solve))
    assert delivered == sent != "0"


class Alarm(ValueError):
    """A kind of error that a probe would forgive."""


@pytest.mark.parametrize("options", [{}, {"trace": False}, {"starts": 2, "trace": False}])
def test_a_signal_during_any_call_of_the_function_reaches_the_caller(options):
    def handler(*_):
        raise Alarm

    def fun(x):
        if next(calls) == signalled:
            signal.raise_signal(signal.SIGUSR1)
        return (x[0] ** 2 - 1) ** 2

    def solve():
        minimize(fun, [2.0], method=auto, bounds=[(-3, 3)], options=options)

    calls, signalled = itertools.count(), -1
    solve()
    total, before = next(calls), signal.signal(signal.SIGUSR1, handler)
    try:
        for signalled in range(0, total, 1 + total // 40):  # noqa: B007 (`fun` reads it)
            calls = itertools.count()
            with pytest.raises(Alarm):
                solve()
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_a_solve_that_is_stopped_inside_uno_leaves_nothing_alive(monkeypatch, engines_only):
    functions, build = [], barrier._model

    def spy(own, *arguments):
        functions.append(weakref.ref(own))
        return build(own, *arguments)

    monkeypatch.setattr(barrier, "_model", spy)
    assert run("uno", options={"maxiter": 2}).status == 1
    gc.collect()
    assert [reference() for reference in functions] == [None]


def test_factors_from_the_thread_of_a_step_are_freed():
    """Each has about 20 MB, which SuperLU frees only in the thread that allocated them."""
    code = """
from scipy_dc._deadline import time_limit
from scipy_dc._subproblems.symmetric import symmetric_lu
import resource, threading
A = scattered(2000, 5)
with time_limit(1e3):
    for _ in range(16):
        symmetric_lu(A + A.T + 20 * sparse.eye_array(2000)).solve(np.ones(2000))
        for thread in set(threading.enumerate()) - {threading.current_thread()}:
            thread.join()
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
"""
    megabytes = list(map(int, printed(code)))
    assert megabytes[-1] < megabytes[3] + 30


def test_text_that_python_prints_as_it_starts_does_no_harm(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('Loading', flush=True); print('settings')")
    code = """
from scipy_dc._engines import barrier, barrier_process
barrier._FACTORISATIONS = np.inf
print(by_uno(time_limit=1e3).status, len(barrier_process._idle))
"""
    path = os.pathsep.join([str(tmp_path), *filter(None, sys.path)])
    assert printed(code, PYTHONPATH=path)[-2:] == ["0", "1"]


def is_running(pid):
    try:
        with open(f"/proc/{pid}/stat") as status:
            return status.read().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_a_child_that_cannot_listen_ends_with_its_parent():
    """A stopped child stands for one that is deep in a factorisation."""
    code = """
import os
from scipy_dc._engines import barrier, barrier_process
barrier._FACTORISATIONS = np.inf
by_uno(time_limit=1e3)
os.kill(pid := barrier_process._idle[0]._process.pid, signal.SIGSTOP)
print(pid, flush=True)
os.kill(os.getpid(), signal.SIGTERM)
"""
    pid, patience = int(subprocess.run(command(code), capture_output=True).stdout), 100
    while is_running(pid) and (patience := patience - 1):
        time.sleep(0.1)
    assert not is_running(pid)


CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
{}
result = minimize(fun, x0, method=auto, options=dict(maxiter=60))
print(result.fun < fun(x0), result.method)
"""
TOO_LARGE = {
    "dense factors": """
A, x0 = scattered(50_000, 5), rng.normal(size=50_000)
fun = lambda x: ((x - x0) ** 2).sum() + abs(A @ x).sum()
""",
    "a dense tape": """
A, x0 = rng.normal(size=(4000, 3000)), np.zeros(3000)
fun = lambda x: abs(A @ x - A[:, 0] - 1).sum()
""",
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_under_a_cap_on_memory_a_leaner_route_goes_on(name):
    assert printed(CAPPED.format(TOO_LARGE[name])) == ["True", "dbdc"]


def test_the_count_of_fill_is_that_of_a_dense_cholesky_factor():
    lower = sparse.csr_array(np.tril(np.random.default_rng(0).random((40, 40)) < 0.06, -1) * 1.0)
    factor = np.linalg.cholesky((lower + lower.T).toarray() + 40 * np.eye(40))
    arrays = (part.astype(np.int64) for part in (lower.indptr, lower.indices))
    assert count_fill(*arrays, 40 * 40) == np.count_nonzero(factor)


def test_pounce_returns_from_a_singular_hessian_that_passes_its_cap():
    """It would loop without a callback, so only a child can be stopped."""
    script = """
import numpy as np
from scipy_dc._engines import barrier, barrier_call
free, ones = np.full(3, np.inf), np.ones(3)
job = {
    "engine": "pounce",
    "options": barrier._pounce_options(barrier.Barrier("pounce", iterations=3)),
    "start": 0 * ones,
    "bounds": (-free, free),
    "sides": (ones[:1], ones[:1]),
    "jacobian": (np.zeros(3, int), np.arange(3)),
    "hessian": np.tril_indices(3),
}
numbers = {"objective": 0.0, "gradient": np.arange(3.0), "constraints": np.zeros(1)}
numbers |= {"jacobian": ones, "hessian": np.full(6, -1e22), "watch": False}
barrier_call.call_engine(job, lambda name, *inputs: numbers[name])
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60, check=False).returncode == 0
