"""The options of the two codifferential methods."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy_dc._core.options import (
    CALLABLE,
    FRACTION,
    NONNEGATIVE,
    POSITIVE,
    integer,
    one_of,
    option,
    sequence_option,
)


@dataclass(frozen=True)
class McdOptions:
    codifferential: Callable[..., Any] | None = option(None, CALLABLE, has_unit=True)
    hypo_cutoff: float = option(math.inf, NONNEGATIVE)
    hyper_cutoff: float | None = option(None, NONNEGATIVE)
    max_vertices: int | None = option(None, integer(1))
    step_rule: str = option("armijo", one_of("armijo", "interval"))
    max_step: float = option(4.0, POSITIVE)
    qp_solver: str = option("auto", one_of("auto", "osqp"))


@dataclass(frozen=True)
class QrmcdOptions(McdOptions):
    metric: str = option("auto", one_of("auto", "bfgs", "identity"))
    regularization: str = option("quadratic", one_of("quadratic", "primal"))

    def __post_init__(self) -> None:
        if self.regularization == "primal" and self.metric != "auto":
            raise ValueError("regularization='primal' has no quadratic term: drop `metric`.")


@dataclass(frozen=True)
class PublishedMcdOptions:
    codifferential: Callable[..., Any] | None = option(None, CALLABLE)
    hypo_cutoff: Any = sequence_option(math.inf, NONNEGATIVE)  # nu_n
    hyper_cutoff: Any = sequence_option(math.inf, NONNEGATIVE)  # mu_n
    max_vertices: int | None = option(None, integer(1))
    step_rule: str = option("interval", one_of("armijo", "interval"))
    max_step: float = option(4.0, POSITIVE)  # alpha_*
    qp_solver: str = option("auto", one_of("auto", "osqp"))
    decrease: float = option(0.1, FRACTION)  # sigma
    shrink: float = option(0.5, FRACTION)  # gamma

    def __post_init__(self) -> None:
        for name in ("decrease", "shrink") if self.step_rule == "interval" else ():
            if getattr(self, name) != getattr(PublishedMcdOptions, name):
                raise ValueError(f"Option `{name}` needs step_rule='armijo'.")


@dataclass(frozen=True)
class PublishedQrmcdOptions(PublishedMcdOptions):
    regularization: str = option("quadratic", one_of("quadratic", "primal"))
