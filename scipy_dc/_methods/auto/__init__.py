"""The method that chooses among the others."""

from scipy_dc._core.algorithm import Algorithm, Feature
from scipy_dc._methods.auto.running import UNSET_TOLERANCE, run, start

_DOC = """Choose a method from the structure of the problem, and say which in the result.

    A plain NumPy function is traced, so it needs no derivative and no split. `qrmcd` takes
    traced problems of moderate size, sums of kinks and nonlinear constraints. `rcsn` takes large
    problems whose g is smooth but for an l1 or group penalty, a given Hessian, a penalty, and
    sets. `dbdc` takes the other callables, constraints included, which may be nonconvex and
    nonsmooth. Where too many kinks meet for a bundle, a limited-memory variable metric goes on.

    A traced quadratic on a box, and a large fit with a separable penalty such as MCP, go to
    coordinate descent on working sets.

    Where it is estimated to cost less, a traced problem is lifted to a smooth sparse one for Uno,
    Clarabel or HiGHS, and smooth callables go to Uno. If the first choice stalls or is slow,
    another goes on from its point.

    Before it reports success, it probes for negative curvature and for descent across kinks.
    The default of `tol` is that of the chosen method.

    Subtracted kinks make many local minima. Unless `local` is set, a small traced problem with
    such kinks and no nonlinear constraints also gets three short descents from random points.
    One whose constraints are given as `DCFunction`s gets full descents.
    """

AUTO = Algorithm(
    "auto",
    run,
    _DOC,
    frozenset(Feature),
    needs="any",
    tol=UNSET_TOLERANCE,
    uses_hessian=True,
    start=start,
)
ALGORITHMS = (AUTO,)
