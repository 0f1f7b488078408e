"""Tests a user's derivatives and convexity against the values of the functions."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scipy_dc._core.arrays import as_matrix
from scipy_dc._core.function import DCFunction
from scipy_dc._core.objective import Objective, Oracle
from scipy_dc._core.options import FLAG, Settings, integer, option, read_options
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._frontend import oracle_faults as faults
from scipy_dc._frontend.constraints import read_bounds
from scipy_dc._frontend.minimize import read_start
from scipy_dc._frontend.objective import read_objective, read_split
from scipy_dc._typing import Array

_RADII = (1.0, 0.01, 3.0, 0.1)  # of the samples, in units of max(1, |x0|) for each variable


@dataclass(frozen=True)
class OracleCheck:
    """What `check_oracles` found. It is true if there is no fault; print it for a summary.

    Attributes
    ----------
    faults : dict
        A description of the first fault of each callable that has one, by its name.
    passed : list of str
        The names of the callables that were tested and showed none.
    """

    faults: dict[str, str] = field(default_factory=dict)
    passed: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return not self.faults

    def __str__(self) -> str:
        lines = [f"{name}: {fault}" for name, fault in self.faults.items()]
        if self.passed:
            lines.append(f"No fault found in {', '.join(self.passed)}.")
        return "\n".join(lines)


@dataclass(frozen=True)
class _Options:
    convex_g: bool = option(True, FLAG)
    samples: int = option(20, integer(2))


def check_oracles(
    fun: Callable[..., Any] | DCFunction,
    x0: ArrayLike,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    *,
    convex_g: bool = True,
    samples: int = 20,
    rng: Any = 0,
) -> OracleCheck:
    """Test derivatives and convexity at points around `x0`, and name the callable at fault.

    Gradients and Hessians are compared with finite differences at random points. The parts of
    a `DCFunction` are also tested for convexity, from their values alone, and their subgradients
    against the subgradient inequality, at likely kinks too: `x0`, zero, and rounded points.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds
        As for `scipy.optimize.minimize`. No point outside `bounds` is evaluated.
    convex_g : bool, default True
        Whether g must be convex, as the bundle methods and DCA require. h always must.
    samples : int, default 20
        The number of random points.
    rng : int or numpy.random.Generator, default 0
        Seeds them.

    Returns
    -------
    OracleCheck
        True if no fault was found. ``faults`` maps the name of each faulty callable to a
        description, and ``passed`` lists the others that were tested. A Hessian is tested only
        against a gradient that passed. Sampling can show a fault, but cannot prove its absence.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_dc import DCFunction, check_oracles
    >>> f = DCFunction(lambda x: x @ x, lambda x: x, h=lambda x: np.abs(x).sum(), subgrad_h=np.sign)
    >>> list(check_oracles(f, [1.0, 2.0]).faults)
    ['grad_g']
    """
    options = read_options(_Options, {"convex_g": convex_g, "samples": samples})
    generator = np.random.default_rng(read_options(Settings, {"rng": rng}).rng)
    start = read_start(x0)
    box = read_bounds(bounds, len(start))
    args = args if isinstance(args, tuple) else (args,)
    objective = read_objective(fun, read_split(fun, {}), args, jac, hess, hessp, len(start))
    checker = _Checker(box.clip(start), box, options.samples, generator)
    with np.errstate(all="ignore"):  # samples may leave a function's domain
        convex = objective.convex_split and options.convex_g
        points = checker.check_part(objective.g, objective.grad_g, objective.labels[:2], convex)
        checker.check_hessians(objective, points)
        if objective.h is not None:
            checker.check_part(objective.h, objective.subgrad_h, ("h", "subgrad_h"), True)
    return checker.report


class _Checker:
    def __init__(self, x0: Array, box: Polyhedron, samples: int, rng: np.random.Generator) -> None:
        self._x0, self._box, self._samples, self._rng = x0, box, samples, rng
        self.report = OracleCheck()

    def check_part(
        self, function: Oracle, derivative: Oracle | None, labels: tuple[str, str], convex: bool
    ) -> list[Array]:
        """Test a function and its derivative. Returns the random points in its domain."""
        value, box = faults.checked(function, labels[0]), self._box
        if not self._passes(labels[0], partial(self._start_fault, value)):
            return []
        points = self._sample(value)
        if len(points) < 2:
            self._passes(labels[0], lambda: "It is finite at almost no point near `x0`.")
            return []
        if not self._passes(labels[0], lambda: faults.noise_fault(value, points)):
            return []
        gradient = derivative and faults.checked(derivative, labels[1], len(self._x0))
        sound = gradient is not None and self._passes(
            labels[1], partial(self._derivative_fault, value, partial(_dot_with, gradient), points)
        )
        if convex:
            everywhere = [*self._likely_kinks(value, points), *points]
            floor = 1e-10 * float(np.median([abs(value(x)[0]) for x in points]))
            chords = self._chords(everywhere)
            if sound and gradient is not None:
                chords += faults.least_curved_chords(gradient, points[0], box)
            convex = self._passes(labels[0], lambda: faults.convexity_fault(value, chords, floor))
            if convex and sound and gradient is not None:
                search = partial(faults.subgradient_fault, value, gradient, everywhere, box, floor)
                self._passes(labels[1], search)
        return points

    def check_hessians(self, objective: Objective, points: list[Array]) -> None:
        n, (_, gradient_label, label) = len(self._x0), objective.labels
        hessian, hessp = objective.hess_g, objective.hessp_g
        if objective.grad_g is None:
            if hessian is not None or hessp is not None:
                raise ValueError(f"A Hessian is tested against `{gradient_label}`; give that too.")
            return
        if gradient_label not in self.report.passed:
            return
        test = partial(self._derivative_fault, faults.checked(objective.grad_g, gradient_label, n))
        if hessian is not None:
            self._passes(label, partial(test, partial(_matrix_product, hessian, label), points))
        if hessp is not None:
            self._passes("hessp", partial(test, partial(_given_product, hessp), points))

    def _passes(self, label: str, search: Callable[[], str | None]) -> bool:
        try:
            fault = search()
        except faults.Malformed as error:
            fault = str(error)
        if label in self.report.passed:
            self.report.passed.remove(label)
        if fault is None:
            self.report.passed.append(label)
        else:
            self.report.faults[label] = fault
        return fault is None

    def _start_fault(self, value: Callable[[Array], Array]) -> str | None:
        start = value(self._x0)[0]
        return None if np.isfinite(start) else f"It is {start} at `x0`."

    def _derivative_fault(self, function: Any, product_at: Any, points: list[Array]) -> str | None:
        return faults.derivative_fault(function, product_at, points, self._box, self._rng)

    def _sample(self, value: Callable[[Array], Array]) -> list[Array]:
        """Random points strictly inside the bounds, drawn in towards x0 until they are finite."""
        x0, box, points = self._x0, self._box, []
        for radius in itertools.islice(itertools.cycle(_RADII), self._samples):
            for shrink in (1.0, 1.0, 0.3, 0.1, 1e-2, 1e-3, 1e-4):
                reach = shrink * radius * np.maximum(np.abs(x0), 1.0)
                x = self._rng.uniform(box.clip(x0 - reach), box.clip(x0 + reach))
                if np.isfinite(value(x)[0]):
                    points.append(x)
                    break
        return points

    def _likely_kinks(self, value: Callable[[Array], Array], points: list[Array]) -> list[Array]:
        n = len(self._x0)
        candidates = [self._x0, np.zeros(n), np.ones(n)]
        for x in points[:4]:
            candidates += [np.round(x), x * self._rng.integers(0, 2, n)]
        return [x for x in map(self._box.clip, candidates) if np.isfinite(value(x)[0])]

    def _chords(self, points: list[Array]) -> list[tuple[Array, Array]]:
        """Between points, and centred on each, in a random direction and in a single variable."""
        n, clip = len(self._x0), self._box.clip
        chords = list(itertools.pairwise(points))
        for x in points:
            direction = self._rng.standard_normal(n) * np.maximum(np.abs(x), 1.0)
            single = direction * (np.arange(n) == self._rng.integers(n))
            chords += [(clip(x - d), clip(x + d)) for d in (0.01 * direction, single)]
        return chords


def _dot_with(gradient: Callable[[Array], Array], x: Array) -> Callable[[Array], Array]:
    return gradient(x)[None].dot


def _matrix_product(hessian: Oracle, label: str, x: Array) -> Callable[[Array], Array]:
    output = hessian(x.copy())
    try:
        return as_matrix(output, (len(x), len(x)), f"The value of `{label}`").dot
    except ValueError as error:
        raise faults.Malformed(str(error)) from None


def _given_product(hessp: Callable[[Array, Array], Any], x: Array) -> Callable[[Array], Array]:
    return faults.checked(lambda direction: hessp(x.copy(), direction), "hessp", len(x))
