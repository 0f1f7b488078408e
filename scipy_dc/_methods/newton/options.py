"""The options of the two methods, and the paper's rules that they select."""

from dataclasses import dataclass
from typing import Any

from scipy_dc._core.options import (
    ABOVE_ONE,
    FINITE_NONNEGATIVE,
    FLAG,
    FRACTION,
    POSITIVE,
    either,
    integer,
    one_of,
    option,
    sequence_option,
)

_DECADE = 50  # iterations after which the paper's decreasing rho is a tenth


@dataclass(frozen=True)
class NewtonOptions:
    step: Any = option("auto", one_of("auto", "adaptive", "constant"))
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
    regularization: Any = option(
        "auto", either(one_of("auto", "decreasing", "gradient"), FINITE_NONNEGATIVE), has_unit=True
    )
    gradient_weight: float = option(5.0, POSITIVE, has_unit=True)
    min_curvature: float = option(1e-8, POSITIVE, has_unit=True)

    def prescribed_shift(self, iteration: int, norm: float, first_norm: float) -> float | None:
        """The paper's rho_k (Section 6.1), or None if it is to be adapted."""
        rule = self.regularization
        if rule == "auto":
            return None
        if rule == "decreasing":
            return first_norm * 0.1 ** (iteration // _DECADE) + self.min_curvature
        if rule == "gradient":
            return self.gradient_weight * norm + self.min_curvature
        return rule(iteration) if callable(rule) else rule


@dataclass(frozen=True)
class EnvelopeOptions(NewtonOptions):
    direction: str = option("semismooth", one_of("semismooth", "projected"))
    envelope_step: float | None = option(None, POSITIVE, has_unit=True)


@dataclass(frozen=True)
class _PublishedSearch:
    step: Any = sequence_option("adaptive", POSITIVE, "adaptive", "constant")
    first_step: float = option(1.0, POSITIVE)
    shrink: float = option(0.2, FRACTION)
    decrease: float = option(0.2, FRACTION)


@dataclass(frozen=True)
class PublishedRcsnOptions(_PublishedSearch):
    """The defaults are those of Experiment 1."""

    min_step: float = option(1e-8, POSITIVE)
    growth: float = option(2.0, ABOVE_ONE)
    regularization: Any = sequence_option(
        "decreasing", FINITE_NONNEGATIVE, "decreasing", "gradient"
    )
    gradient_weight: float = option(5.0, POSITIVE)
    min_curvature: float = option(1e-8, POSITIVE)


@dataclass(frozen=True)
class PublishedEnvelopeOptions(_PublishedSearch):
    """The defaults are those of Experiment 2."""

    min_step: float = option(1e-6, POSITIVE)
    growth: float = option(4.0, ABOVE_ONE)
    envelope_step: float | None = option(None, POSITIVE)
