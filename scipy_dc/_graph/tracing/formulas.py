"""How to find a stand-in's numbers at any point, and the guards that are made of that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scipy_dc._graph.nodes import INPUT, Node
from scipy_dc._signals import tolerating
from scipy_dc._typing import Array


def mapped(change: Callable[[Any], Any], value: Any) -> Any:
    """Change the leaves of a nest of lists, tuples and keywords."""
    if type(value) is dict:
        return {name: mapped(change, item) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(partial(mapped, change), value))
    return change(value)


@dataclass(eq=False, slots=True)
class Entries:
    """Some elements of a node."""

    node: int
    index: Any


@dataclass(eq=False, slots=True)
class Formula:
    """A call, among whose arguments are entries and other formulas."""

    function: Callable[..., Any]
    args: tuple
    kwargs: dict[str, Any] = field(default_factory=dict)


class Valuation:
    """The numbers at one point. Each is found once, when it is first needed."""

    def __init__(self, nodes: Mapping[int, Node], x: Array, source: int = INPUT) -> None:
        """x is the value of the node `source`."""
        self._nodes, self._values = nodes, {source: x}
        self._results: dict[Any, Any] = {}

    def __call__(self, formula: Any) -> Any:
        if not isinstance(formula, Entries | Formula):
            return formula
        if formula not in self._results:
            with np.errstate(all="ignore"):
                if isinstance(formula, Entries):
                    result = self._of_node(formula.node)[formula.index]
                else:
                    args, kwargs = mapped(self, (formula.args, formula.kwargs))
                    result = formula.function(*args, **kwargs)
            self._results[formula] = result
        return self._results[formula]

    def _of_node(self, number: int) -> Array:
        values, needed, stack = self._values, set(), [number]
        while stack:
            if (own := stack.pop()) not in values and own not in needed:
                needed.add(own)
                stack.extend(self._nodes[own].children)
        for own in sorted(needed):
            values[own] = self._nodes[own].value(*(values[c] for c in self._nodes[own].children))
        return values[number]


class Decision(NamedTuple):
    """The trace went on as if the formula always had this outcome."""

    formula: Entries | Formula
    outcome: Any
    cause: str


@dataclass
class Guards:
    """What a trace took from its start.

    `escapes` say where numbers left it, and whether such numbers usually come back into the value.
    """

    nodes: Mapping[int, Node]
    decisions: list[Decision] = field(default_factory=list)
    escapes: dict[str, bool] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.decisions or self.escapes)

    @property
    def cause(self) -> str:
        return self.decisions[0].cause if self.decisions else next(iter(self.escapes))

    def broken_at(self, x: Array) -> str | None:
        """The cause of the first decision that would go another way at x."""
        valuation = Valuation(self.nodes, x)
        for formula, outcome, cause in self.decisions:
            with tolerating(Exception):
                if np.array_equal(valuation(formula), outcome):
                    continue
            return cause
        return None
