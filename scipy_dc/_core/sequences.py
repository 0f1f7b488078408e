"""A paper's parameter that may change from one iteration to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy_dc._core.status import Halt, Status


@dataclass(frozen=True)
class ParameterSequence:
    """`given` is a number, a list or a function of k. `checked` refuses a term that is wrong."""

    name: str
    given: Any
    checked: Callable[[Any], float]

    def __call__(self, k: int) -> float:
        if callable(self.given):
            return self.checked(self.given(k))
        if not isinstance(self.given, list):
            return self.given
        if k >= len(self.given):
            raise Halt(Status.ITERATION_LIMIT, f"Option `{self.name}` has only {k} terms.")
        return self.given[k]
