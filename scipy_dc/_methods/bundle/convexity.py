"""Watches the linearisation errors for proof that a component is not convex."""

from scipy.optimize import OptimizeWarning

from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import size_of
from scipy_dc._core.warn import warn
from scipy_dc._methods.bundle.cuts import Cuts
from scipy_dc._methods.bundle.point import Components, Secant, norm

_SINGLE, _SLOPE_ERROR = 1e-6, 1e-4  # relative errors of oracles that work in single precision


class Convexity:
    """Whether the cuts can be trusted to lie below their components."""

    def __init__(self, problem: Problem) -> None:
        self._ledger = problem.ledger
        # A difference quotient across a kink is no subgradient.
        self.holds = problem.objective.convex_split and not (
            problem.is_differenced or self._ledger.has_seen_concavity
        )

    def check_pair(self, centre: Components, trial: Components, secant: Secant) -> None:
        """Test the cuts of each point at the other."""
        error_g, error_h = min(secant.back_g, secant.forth_g), min(secant.back_h, secant.forth_h)
        if min(error_g, error_h) >= -secant.noise:
            return
        for name, error, value, slope in (
            ("g", error_g, abs(trial.g), norm(centre.slope_g) + norm(trial.slope_g)),
            ("h", error_h, abs(trial.h), norm(centre.slope_h) + norm(trial.slope_h)),
        ):
            self._judge(name, error, value, slope, secant.length, centre)

    def check_bundle(self, name: str, cuts: Cuts, centre: Components) -> None:
        """Test the older cuts at a new centre."""
        worst = cuts.errors[: cuts.count].argmin()
        if cuts.errors[worst] < -centre.noise:
            slope = cuts.norms[: cuts.count].max()
            self._judge(name, cuts.errors[worst], 0.0, slope, cuts.distances[worst], centre)

    def _judge(
        self,
        name: str,
        error: float,
        value: float,
        slope: float,
        distance: float,
        centre: Components,
    ) -> None:
        value += abs(getattr(centre, name))
        rounding = _SINGLE * value + slope * (_SLOPE_ERROR * distance + _SINGLE * size_of(centre.x))
        self._ledger.has_seen_concavity |= error < -rounding
        if self.holds and error < -rounding:
            message = (
                f"`{name}` is not convex, or its subgradient is wrong: a linearisation lies "
                f"{-error:.1e} above it. Convexity is no longer assumed; `check_oracles` can "
                "tell which it is."
            )
            self.holds = False
            self._ledger.note(message)
            warn(message, OptimizeWarning)
