"""What a method sees: counted, validated oracles and canonical constraints."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import ddot

from scipy_dc._core.arrays import all_finite, as_matrix, as_scalar, as_vector, is_vector
from scipy_dc._core.differences import ForwardDifferences, Stencil, central_differences
from scipy_dc._core.kkt import units_of
from scipy_dc._core.ledger import Ledger
from scipy_dc._core.noise import Noise
from scipy_dc._core.objective import NonlinearConstraints, Objective, Oracle
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.terms import ClosedSet, Penalty
from scipy_dc._typing import Array, Matrix


class Units(NamedTuple):
    """NaN stands for a unit that is not known."""

    variables: Array
    rows: Array  # of the nonlinear constraints, then of the linear ones


@dataclass(eq=False)
class Problem:
    """Minimise ``g - h + penalty`` over `polyhedron`, `region` and `nonlinear`.

    Oracles get a copy of x and their output is copied, so a method may keep what it is given.
    A value that is not finite comes back as ``inf``, which fails any descent test. A derivative
    that is not finite raises `NotFinite`. Reaching a limit raises `Halt`.

    When a method starts, `x0` lies in `feasible_set` and `f0`, its `total`, is finite.
    """

    x0: Array
    oracles: Objective | None = None  # None: they come from the graph, on first use
    graph: Any = None  # outputs: g - h, then the nonlinear constraints
    polyhedron: Polyhedron | None = None
    region: ClosedSet | None = None  # what is not polyhedral, already cut by the polyhedron
    penalty: Penalty | None = None
    nonlinear: NonlinearConstraints | None = None
    ranges: tuple[Array, Array] | None = None  # implied bounds, tighter than the stated ones
    tol: float = 1e-8
    local: bool = False  # stop at the first minimiser, and look for no lower one
    is_further_start: bool = False  # one of several, which needs no random starts of its own
    acts_as_ipopt: bool = False  # a smooth model goes to the engines, and their failure is final
    keep_feasible: bool = False  # the user must see no point outside the polyhedron
    estimates_multipliers: bool = False  # where the method has none
    f0: float = math.nan
    sign: float = 1.0  # -1 if the user maximises, and is to be shown -f
    seed: Any = 0
    differences_forward: bool = False  # they respect kinks; central ones are more accurate
    most_violation: float = math.inf  # of the user's rows, if it is to be less than `FEASIBLE`
    acceptable_tol: float = 0.0  # in place of `tol`, once no route can meet that
    given_multipliers: Any = None  # of the user's rows and bounds, for a warm start
    given_units: Units | None = None
    measured_units: Units | None = None  # by another start
    # A method gets the problem in its units. The user's variables are scale * (origin + x), and
    # the user's rows are row_scale times these. `units` is what is left of the variables' units.
    origin: Array | float = 0.0
    scale: Array | float = 1.0
    row_scale: Array | float = 1.0
    units: Array | float = 1.0
    ledger: Ledger = field(default_factory=Ledger)

    def __post_init__(self) -> None:
        self.n = len(self.x0)
        self._latest = b"", math.nan
        self._frozen_hessian: tuple[Array, Array] | None = None

    def derive(self, **changes: Any) -> "Problem":
        """A changed copy with the same ledger.

        Pass ``ledger=Ledger()`` if the new oracles call this problem's, which already count.
        """
        derived = replace(self, **{"seed": self.rng, **changes})
        if "objective" in vars(self) and not changes.keys() & {"oracles", "graph"}:
            derived.objective = self.objective
        return derived

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @cached_property
    def objective(self) -> Objective:
        return self.oracles or Objective.from_split(self.graph.split(*self.ranges or self.box))

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The bounds, infinite where there are none."""
        polyhedron = self.polyhedron or Polyhedron.whole_space(self.n)
        return polyhedron.lower, polyhedron.upper

    @property
    def feasible_set(self) -> ClosedSet | None:
        """All constraints but the nonlinear ones, as one set."""
        return self.region or self.polyhedron

    @property
    def is_box(self) -> bool:
        """Whether `feasible_set` has bounds at most, so that projections are exact."""
        return self.region is None and (self.polyhedron is None or self.polyhedron.is_box)

    @property
    def is_constant(self) -> bool:
        """Whether a graph shows that only the constraints depend on x."""
        graph = self.graph
        if graph is None or self.penalty is not None or (graph.is_traced and not self.nonlinear):
            return False  # the last need no tape, which is not worth building for this
        return bool(graph.has_compact_tape and not graph.compact_tape.has_objective)

    @property
    def has_h(self) -> bool:
        return self.objective.h is not None

    @property
    def is_differenced(self) -> bool:
        """Whether a gradient of f takes finite differences."""
        oracles = self.oracles
        return oracles is not None and (
            oracles.grad_g is None or (oracles.h is not None and oracles.subgrad_h is None)
        )

    def sizes(self, x: Array) -> Array:
        """The length against which each variable is measured near x."""
        return units_of(x, *self.box, self.units)

    def g(self, x: Array) -> float:
        self.ledger.count_value()
        objective = self.objective
        value = objective.g(x.copy())
        if not isinstance(value, float):
            value = self._as_float(value, f"The value of `{objective.labels[0]}`")
        value = float(value) if math.isfinite(value) else math.inf
        if objective.grad_g is None:
            self._latest = x.tobytes(), value
        return value

    def _known_g(self, x: Array) -> float:
        """Differences begin with the value at x, which a method has usually just taken."""
        return self._latest[1] if self._latest[0] == x.tobytes() else self.g(x)

    def h(self, x: Array) -> float:
        """Not counted, since one evaluation of f is counted at g. It is -inf if not finite."""
        if self.objective.h is None:
            return 0.0
        value = self.objective.h(x.copy())
        if not isinstance(value, float):
            value = self._as_float(value, "The value of `h`")
        return float(value) if math.isfinite(value) else -math.inf

    def value(self, x: Array) -> float:
        """``g - h``."""
        if self.oracles is not None:
            return self.g(x) if self.objective.h is None else self.g(x) - self.h(x)
        self.ledger.count_value()
        value = float(self.graph.values(x)[0])
        return value if math.isfinite(value) else math.inf

    def total(self, x: Array) -> float:
        """``g - h + penalty``: what the result reports."""
        if self.penalty is None:
            return self.value(x)
        value = self.value(x) + float(self.penalty(x))
        return value if math.isfinite(value) else math.inf

    def grad_g(self, x: Array) -> Array:
        self.ledger.njev += 1
        objective = self.objective
        return self._derivative(objective.grad_g, self._known_g, x, objective.labels[1])

    def subgrad_h(self, x: Array) -> Array:
        if self.objective.h is None:
            return np.zeros(self.n)
        return self._derivative(self.objective.subgrad_h, self.h, x, "subgrad_h")

    def gradient(self, x: Array) -> Array:
        """``grad_g - subgrad_h``."""
        gradient = self.grad_g(x)
        if self.objective.h is not None:
            gradient -= self.subgrad_h(x)
        return gradient

    def slope(self, x: Array) -> Array:
        """`gradient`, but from a graph as a whole, which spares finding its split."""
        if self.oracles is not None:
            return self.gradient(x)
        self.ledger.njev += 1
        return self._checked(self.graph.gradient(x), "fun")

    def noise(self, x: Array) -> Noise:
        """That in the values of a black box without a gradient, as last measured."""
        if self.oracles is None or self.oracles.grad_g is not None:
            return Noise()
        self._stencil(self._known_g, x, label := self.oracles.labels[1])
        return self.ledger.noises[label]

    def hess_g(self, x: Array) -> Matrix:
        """Dense, ``csr_array`` or LinearOperator. Needs ``objective.hess_g``."""
        oracle, label = self.objective.hess_g, self.objective.labels[2]
        assert oracle is not None
        self.ledger.nhev += 1
        output = oracle(x.copy())
        if self._frozen_hessian is not None and output is self._frozen_hessian[0]:
            return self._frozen_hessian[1]
        hessian = as_matrix(output, (self.n, self.n), f"The value of `{label}`")
        if not all_finite(hessian):
            raise NotFinite(Status.NOT_FINITE, f"It came from `{label}`.")
        if isinstance(output, np.ndarray) and not output.flags.writeable and output.base is None:
            self._frozen_hessian = (output, hessian)  # it cannot change, so one copy serves
        return hessian

    def hessp_g(self, x: Array, vector: Array) -> Array:
        """Needs ``objective.hessp_g``."""
        oracle = self.objective.hessp_g
        assert oracle is not None
        self.ledger.nhev += 1
        self.ledger.check_time()
        return self._checked(oracle(x.copy(), vector.copy()), "hessp")

    def jacobian(self, rows: NonlinearConstraints, x: Array) -> Matrix:
        """Of `nonlinear` or its subtracted part, as a new CSR array. It need not be finite."""
        return rows.jacobian(x, None, self._forward() if rows.is_differenced else None)

    def drop(self, rows: NonlinearConstraints | None = None) -> Array | float:
        """How far below the values the latest tangents of `rows`, or else of g, pass."""
        drops = self._forward_differences.drops
        if rows is None:
            return float(drops.get(self.objective.labels[1], 0.0))
        return np.zeros(len(rows.lower)) if rows.drops is None else rows.drops(drops)

    def project(self, x: Array) -> Array:
        """The nearest point of `feasible_set`; x itself if there is none."""
        feasible_set = self.feasible_set
        return x if feasible_set is None else feasible_set.project(x)

    def violation(self, x: Array) -> float:
        """The largest violation of any constraint."""
        worst = 0.0 if self.polyhedron is None else self.polyhedron.violation(x)
        if self.region is not None:
            worst = max(worst, float(np.abs(self.region.project(x) - x).max()))
        if self.nonlinear is not None:
            values = self.nonlinear.values(x)
            if not np.isfinite(values).all():
                return math.inf
            excess = np.maximum(self.nonlinear.lower - values, values - self.nonlinear.upper)
            worst = float(excess.max(initial=worst))
        return worst

    def _as_float(self, output: Any, name: str) -> float:
        value = as_scalar(output, name)
        if np.asarray(output).dtype == np.float32:
            self.ledger.eps = float(np.finfo(np.float32).eps)
        return value

    def _derivative(self, oracle: Oracle | None, value: Oracle, x: Array, label: str) -> Array:
        if oracle is not None:
            return self._checked(oracle(x.copy()), label)
        stencil = self._stencil(value, x, label)
        if (forward := self._forward()) is None:
            return self._checked(central_differences(stencil, x), label)
        return self._checked(forward.derivative(label, stencil, x), label)

    def _stencil(self, value: Oracle, x: Array, label: str) -> Stencil:
        stencil = Stencil(value, self.box, np.maximum(self.units, np.abs(x)), self.ledger.eps)
        return self.ledger.noises[label].fitted(stencil, x)

    def _forward(self) -> ForwardDifferences | None:
        is_wanted = self.differences_forward or self.ledger.suspects_kinks
        return self._forward_differences if is_wanted else None

    @cached_property
    def _forward_differences(self) -> ForwardDifferences:
        return ForwardDifferences(self.rng)

    def _checked(self, output: Any, label: str) -> Array:
        if is_vector(output, self.n):  # the usual case, which need not pay for the message
            vector = output.copy()
        else:
            vector = as_vector(output, self.n, f"The value of `{label}`")
        # The sum of squares is the quicker test; only its overflow needs the second look.
        if not math.isfinite(ddot(vector, vector)) and not np.isfinite(vector).all():
            raise NotFinite(Status.NOT_FINITE, f"It came from `{label}`.")
        return vector
