"""Expressions as text. Long sums and deep nests are cut short with an ellipsis."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from scipy_dc._graph import matrix_nodes, nodes, solve_nodes
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.external import output_of
from scipy_dc._graph.program import Program
from scipy_dc._graph.tape import Tape

_MAX_SYMBOLS = 80
_MAX_TERMS = 10
_MAX_DEPTH = 12
_NAMES = {
    nodes.Join: "concatenate",
    nodes.Sum: "sum",
    nodes.RunningSum: "cumsum",
    matrix_nodes.SingularValues: "ascending_svdvals",
    matrix_nodes.Eigenvalues: "eigvalsh",
    matrix_nodes.LogDeterminant: "logabsdet",
    solve_nodes.Solution: "solve",
    solve_nodes.Cholesky: "cholesky",
}

# Given a depth, a part prints itself. Parts that are cut are never looked at.
Part = Callable[[int], str]


def _constant(value: Any) -> str:
    if np.ndim(value) < 2 and np.size(value) == 1:
        return f"{np.asarray(value).item():.6g}"
    if value.ndim == 1 and len(value) <= 4:
        return "[" + ", ".join(map(_constant, value)) + "]"
    return "<" + " x ".join(map(str, value.shape)) + (" vector>" if value.ndim == 1 else " matrix>")


def _grouped(text: str, operators: str = "+-*@") -> str:
    """Add parentheses if one of the operators occurs outside all brackets."""
    depth = 0
    for before, character in zip(" " + text, text, strict=False):
        depth += (character in "([<") - (character in ")]>")
        if depth == 0 and character in operators and not (before == "e" and character in "+-"):
            return f"({text})"
    return text


class _Printer:
    def __init__(self) -> None:
        self._symbols_left = _MAX_SYMBOLS

    def _is_cut(self, depth: int) -> bool:
        self._symbols_left -= 1
        return depth > _MAX_DEPTH or self._symbols_left < 0

    def _sum(self, terms: Sequence[tuple[Any, Part]], count: int, offset: Any, depth: int) -> str:
        texts: list[str] = []
        for weight, part in terms:
            if texts and self._symbols_left <= 0:
                break
            if np.ndim(weight) == 0 and abs(weight) == 1:
                texts.append(part(depth) if weight > 0 else "-" + _grouped(part(depth), "+-"))
            else:
                texts.append(f"{_constant(weight)}*{_grouped(part(depth), '+-@')}")
        if len(texts) < count:
            texts.append(f"<{count - len(texts)} more>")
        if np.any(offset) or not texts:
            texts.append(_constant(offset))
        return " + ".join(texts).replace("+ -", "- ")

    def _list(self, parts: Sequence[Part], count: int, depth: int) -> str:
        return ", ".join([part(depth + 1) for part in parts] + ["..."] * (count > len(parts)))

    def _call(self, op: Op, p: Any, parts: Sequence[Part], count: int, depth: int) -> str:
        if op == Op.EXTERNAL:
            return f"{output_of(p).function.name}({self._list(parts, count, depth)})"
        if op == Op.PRODUCT:
            return "*".join(_grouped(part(depth + 1), "+-@") for part in parts)
        arguments = self._list(parts, count, depth)
        if op == Op.POWER:
            return f"{_grouped(arguments)}**{_grouped(_constant(p))}"
        extra = {Op.SUM_LARGEST: ", k=", Op.TAPER: ", start="}.get(op, "")
        extra = extra and extra + _constant(p)
        return f"{op.name.lower()}({arguments}{extra})"


class TapePrinter(_Printer):
    """Prints one scalar expression of a tape."""

    def __init__(self, tape: Tape, names: Sequence[str] | None) -> None:
        super().__init__()
        self._tape, self._names = tape, names

    def row(self, row: int, depth: int = 0) -> str:
        tape = self._tape
        entries = range(tape.indptr[row], tape.indptr[row + 1])
        terms = [
            (tape.data[k], partial(self.column, tape.indices[k])) for k in entries[:_MAX_TERMS]
        ]
        return self._sum(terms, len(entries), tape.offset[row], depth)

    def column(self, column: int, depth: int = 0) -> str:
        tape, is_cut = self._tape, self._is_cut(depth)
        if column < tape.n:
            return f"x[{column}]" if self._names is None else str(self._names[column])
        if is_cut:
            return "..."
        j = column - tape.n
        rows = range(tape.first_row[j], tape.first_row[j + 1])
        parts = [partial(self.row, row) for row in rows[:_MAX_TERMS]]
        return self._call(Op(tape.op[j]), tape.parameter[j], parts, len(rows), depth)


class ProgramPrinter(_Printer):
    """Prints one array expression of a program."""

    def __init__(self, program: Program) -> None:
        super().__init__()
        self._nodes = program.nodes

    def node(self, number: int, depth: int = 0) -> str:
        if number == nodes.INPUT:
            return "x"
        if self._is_cut(depth):
            return "..."
        node = self._nodes[number]
        parts = [partial(self.node, child) for child in node.children[:_MAX_TERMS]]
        count = len(node.children)
        match node:
            case nodes.Combination():
                terms = list(zip(node.weights, parts, strict=False))
                return self._sum(terms, count, node.offset, depth)
            case nodes.Operation():
                return self._call(node.op, node.parameter, parts, count, depth)
            case nodes.Select():
                return f"{_grouped(parts[0](depth))}[{self._index(node)}]"
            case nodes.MatrixProduct():
                return f"{_constant(node.matrix)} @ {_grouped(parts[0](depth), '+-*')}"
        return f"{_NAMES[type(node)]}({self._list(parts, count, depth)})"

    def _index(self, node: nodes.Select) -> str:
        index = node.index
        if not isinstance(index, slice):
            return "..."
        if node.size == 1:
            return str(index.start)
        size = self._nodes[node.children[0]].size
        stop = "" if index.stop is None or index.stop >= size else index.stop
        start = index.start if index.start or index.step < 0 else ""
        step = "" if index.step == 1 else f":{index.step}"
        return f"{start}:{-1 if stop == size - 1 else stop}{step}"
