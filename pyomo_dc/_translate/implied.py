"""Constraints that stand for a component of the model which is no constraint."""

from typing import Any, NamedTuple


class Implied(NamedTuple):
    """It has the name of that component, and gets no dual."""

    name: str
    lower: float | None
    body: Any
    upper: float | None

    def to_bounded_expression(self) -> tuple[Any, Any, Any]:
        return self.lower, self.body, self.upper
