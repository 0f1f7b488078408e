"""The options of the two methods, and the paper's rules that they select."""

from dataclasses import dataclass

from scipy_dc._core.options import (
    ABOVE_ONE,
    FLAG,
    FRACTION,
    POSITIVE,
    either,
    integer,
    one_of,
    option,
    real,
)

_AT_LEAST_ZERO = real("a finite number of at least 0", lambda value: 0 <= value < float("inf"))


@dataclass(frozen=True)
class NewtonOptions:
    step: str = option("auto", one_of("auto", "adaptive", "constant"))
    first_step: float = option(1.0, POSITIVE)
    min_step: float = option(1e-8, POSITIVE)
    growth: float = option(2.0, ABOVE_ONE)
    shrink: float = option(0.3, FRACTION)
    decrease: float = option(1e-4, FRACTION)
    memory: int | None = option(None, integer(0))
    linear_solver: str = option("auto", one_of("auto", "direct", "cg"))
    escape_saddles: bool = option(True, FLAG)


@dataclass(frozen=True)
class RcsnOptions(NewtonOptions):
    regularization: float | str = option(
        "auto", either(one_of("auto", "decreasing", "gradient"), _AT_LEAST_ZERO), has_unit=True
    )
    gradient_weight: float = option(5.0, POSITIVE, has_unit=True)
    min_curvature: float = option(1e-8, POSITIVE, has_unit=True)

    def prescribed_shift(self, iteration: int, norm: float, first_norm: float) -> float | None:
        """The paper's rho_k (Section 6.1), or None if it is to be adapted."""
        if self.regularization == "auto":
            return None
        if self.regularization == "decreasing":
            return first_norm * 0.1 ** (iteration // 50) + self.min_curvature
        if self.regularization == "gradient":
            return self.gradient_weight * norm + self.min_curvature
        return float(self.regularization)


@dataclass(frozen=True)
class EnvelopeOptions(NewtonOptions):
    direction: str = option("semismooth", one_of("semismooth", "projected"))
    envelope_step: float | None = option(None, POSITIVE, has_unit=True)
