"""The options of the two codifferential methods."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy_dc._core.options import CALLABLE, NONNEGATIVE, POSITIVE, integer, one_of, option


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
