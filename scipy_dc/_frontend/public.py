"""Makes the function that users pass as ``method=`` from an Algorithm."""

import inspect
from typing import Any, Protocol

from scipy.optimize import OptimizeResult

from scipy_dc._frontend.minimize import minimize_with
from scipy_dc._methods import ALGORITHMS

_COMMON_PARAMETERS = """\
Parameters
----------
fun, x0, args, jac, hess, hessp, bounds, constraints, callback
    As for `scipy.optimize.minimize`. `fun` is the whole objective: a `DCFunction` or a
    plain function. `constraints` also takes sets from `scipy_dc.sets`.
g, grad_g, hess_g, h, subgrad_h : callable, optional
    The parts of a `DCFunction`, given as options. `fun` may then be None.
penalty : term from `scipy_dc.prox`, optional
    Added to the objective, by the methods that take one.
tol : float, optional
    Relative tolerance of the stationarity test.
maxiter, maxfev : int, optional
    Limits on iterations and on evaluations of the objective.
time_limit : float, optional
    Limit in seconds.
disp : bool, default False
    Print a progress table.
return_all : bool, default False
    Keep the iterates and their values, as ``allvecs`` and ``allfuns``.
rng : int or numpy.random.Generator, default 0
    Seeds the probes and the further starts.
starts, workers : int, default 1
    The number of starts, and of the processes that run them (-1 for all cores).
local : bool, default False
    Stop at the first minimiser. Otherwise `auto`, `dbdc`, `mcd` and `qrmcd` then look briefly
    for a lower one nearby; the other methods never do.
trace : bool, default True
    Whether plain NumPy functions may be traced for their structure and derivatives.
x_scale : array_like or "jac", optional
    The characteristic size of each variable, as in `scipy.optimize.least_squares`. By default,
    and with "jac", it is measured from the response of the functions.
published : bool, default False
    Run the algorithm as its paper prints it, with the paper's parameters and none of our
    additions. A method that has such a form describes it under Notes.
certify : bool, default False
    For `auto`: after the solve, try to prove the point global, and return any lower one that this
    finds. It takes what is left of `time_limit`, or else up to 30 s. The functions must be
    traceable. Unless the problem is convex, or piecewise linear within bounds, it needs the extra
    ``scipy-dc[global]``.

Returns
-------
OptimizeResult
    With SciPy's fields, ``method``, ``optimality`` and ``stationarity``. ``success`` is
    true only if a stationarity test passed at a feasible point. With constraints it also has
    ``multipliers`` as for SLSQP, and ``v`` and ``constr_violation`` as for trust-constr.
    With `certify` it has ``lower_bound`` and the relative ``gap``, which is at most 1e-4 if the
    point is proved global.
"""


class Method(Protocol):
    """A custom method of `scipy.optimize.minimize`."""

    def __call__(
        self,
        fun: Any,
        x0: Any,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Any = None,
        **options: Any,
    ) -> OptimizeResult: ...


class _Custom(str):
    """What `shgo` needs from ``method.lower()``. lmfit would take it for Nelder-Mead."""

    def __new__(cls) -> "_Custom":
        return super().__new__(cls, "_custom")

    def startswith(self, *args: Any) -> bool:
        raise TypeError(
            "This caller takes only the names of its own methods. With lmfit, use "
            "`Minimizer(...).scalar_minimize(method=...)`."
        )


def _docstring(own: str) -> str:
    """The common sections go before the method's first, and its options follow them."""
    lines = inspect.cleandoc(own).splitlines()
    first = next((i - 1 for i, line in enumerate(lines) if line.startswith("---")), len(lines))
    sections = [
        "Other Parameters\n----------------" if text in ("Parameters", "Options") else text
        for text in lines[first:]
    ]
    kept = [text for i, text in enumerate(sections) if i == 0 or "\n" not in sections[i - 1]]
    return "\n".join(["\n".join(lines[:first]).rstrip(), "", _COMMON_PARAMETERS, *kept])


def public_method(name: str) -> Method:
    algorithm = ALGORITHMS[name]

    def method(
        fun: Any,
        x0: Any,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Any = None,
        **options: Any,
    ) -> OptimizeResult:
        return minimize_with(
            algorithm, fun, x0, args, jac, hess, hessp, bounds, constraints, callback, options
        )

    method.__name__ = method.__qualname__ = algorithm.name
    method.__module__ = "scipy_dc"
    method.__doc__ = _docstring(algorithm.doc)
    method.lower = _Custom  # type: ignore[attr-defined]
    return method
