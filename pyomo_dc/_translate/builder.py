"""Records each distinct operation once, in the form that shows the most structure."""

import math
from collections.abc import Iterator, Sequence, Sized
from contextlib import contextmanager
from itertools import chain
from operator import itemgetter
from typing import TypeAlias

import numpy as np

from pyomo_dc._translate.affine import Affine, combination, constant, factored, ratio, scaled
from scipy_dc._frontend.modelling import (
    Array,
    External,
    Indices,
    Op,
    Output,
    Tape,
    constant_value,
    is_partial,
    tape_of,
)

Operation: TypeAlias = tuple[Op, float, tuple[Affine, ...]]  # with its parameter and rows


class TapeBuilder:
    """Arithmetic on affine forms. Constant arguments out of a domain raise as in `math`."""

    def __init__(self) -> None:
        self._operations: list[Operation] = []
        self._columns: dict[Operation, int] = {}
        self._guarded: list[slice] = []
        self.externals: list[Output] = []  # the tape has only their keys

    def record(
        self, op: Op, rows: tuple[Affine, ...], parameter: float = 0.0, factor: float = 1.0
    ) -> Affine:
        """Return `factor` times the result of an operation."""
        operation = (op, parameter, rows)
        unused = ~len(self._operations)
        column = self._columns.setdefault(operation, unused)
        if column == unused:
            self._operations.append(operation)
        return ((column, factor),), 0.0

    def external(self, function: External, inputs: Sequence[Affine]) -> list[Affine]:
        """Its outputs."""
        self.externals += (outputs := [Output(function, k) for k in range(len(function.reads))])
        return [
            self.record(Op.EXTERNAL, tuple(inputs[k] for k in reads), output.key)
            for output, reads in zip(outputs, function.reads, strict=True)
        ]

    def apply(self, op: Op, rows: tuple[Affine, ...], parameter: float) -> Affine:
        """Any operation, with all the rewritings and the folding of constants."""
        if op == Op.MAX:
            return self.maximum(rows)
        if op == Op.POWER:
            return self.power(rows[0], parameter)
        if op in (Op.ABS, Op.PRODUCT):
            return self.absolute(rows[0]) if op == Op.ABS else self.product(*rows)
        if any(pairs for pairs, _ in rows):
            return self.record(op, rows, parameter)
        return constant(constant_value(op, [offset for _, offset in rows], parameter))

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """What is recorded meanwhile belongs to a branch, and need have no value outside it."""
        first = len(self._operations)
        try:
            yield
        finally:
            self._guarded.append(slice(first, len(self._operations)))

    def operation_at(self, column: int) -> Operation | None:
        return self._operations[~column] if column < 0 else None

    def _sole_operation(self, base: Affine) -> Operation | None:
        """Return the operation whose plain result `base` is, if any."""
        pairs, offset = base
        is_plain = len(pairs) == 1 and offset == 0 and pairs[0][1] == 1
        return self.operation_at(pairs[0][0]) if is_plain else None

    def absolute(self, form: Affine) -> Affine:
        if not form[0]:
            return constant(abs(form[1]))
        factor, base = factored(form)
        return self.record(Op.ABS, (base,), factor=abs(factor))

    def maximum(self, forms: Sequence[Affine]) -> Affine:
        # Of rows that differ by a constant, only the highest matters.
        highest = dict(sorted(forms))
        rows = tuple(highest.items())
        if len(rows) == 1:
            return rows[0]
        if len(rows) == 2 and rows[0] == scaled(rows[1], -1.0):
            return self.absolute(rows[0])
        return self.record(Op.MAX, rows)

    def minimum(self, forms: Sequence[Affine]) -> Affine:
        return scaled(self.maximum([scaled(form, -1.0) for form in forms]), -1.0)

    def product(self, left: Affine, right: Affine) -> Affine:
        if not left[0]:
            return scaled(right, left[1])
        if not right[0]:
            return scaled(left, right[1])
        (left_factor, left), (right_factor, right) = factored(left), factored(right)
        factor = left_factor * right_factor
        left_base, left_exponent = self._as_whole_power(left)
        right_base, right_exponent = self._as_whole_power(right)
        multiple = ratio(left_base, right_base)
        if multiple is not None:
            power = self.power(right_base, left_exponent + right_exponent)
            return scaled(power, factor * multiple**left_exponent)
        if entropy := self._x_log_x(left, right) or self._x_log_x(right, left):
            return scaled(entropy, factor)
        rows = (left, right) if left < right else (right, left)
        return self.record(Op.PRODUCT, rows, factor=factor)

    def _x_log_x(self, form: Affine, logarithm: Affine) -> Affine | None:
        match self._sole_operation(logarithm):
            case (Op.LOG, _, rows) if multiple := ratio(form, rows[0]):
                return self.record(Op.XLOGX, rows, factor=multiple)
        return None

    def logarithm(self, form: Affine) -> Affine:
        """The logarithm of a sum of exponentials is convex, which its steps apart do not show."""
        pairs, offset = form
        rows = [constant(math.log(offset))] if offset > 0 else []
        for column, weight in pairs:
            match self.operation_at(column):
                case (Op.EXP, _, (exponent,)) if weight > 0 and offset >= 0:
                    rows.append((exponent[0], exponent[1] + math.log(weight)))
                case _:
                    return self.record(Op.LOG, (form,))
        return rows[0] if len(rows) == 1 else self.record(Op.LOGSUMEXP, tuple(sorted(rows)))

    def _as_whole_power(self, form: Affine) -> tuple[Affine, float]:
        match self._sole_operation(form):
            case (Op.POWER, exponent, rows) if exponent > 0 and exponent.is_integer():
                return rows[0], exponent
        return form, 1.0

    def quotient(self, numerator: Affine, denominator: Affine) -> Affine:
        return self.product(numerator, self.power(denominator, -1.0))

    def power(self, form: Affine, exponent: float) -> Affine:
        if not form[0]:
            return constant(math.pow(form[1], exponent))
        if exponent == 2 and form[0][0][0] >= 0:  # the commonest case has nothing to rewrite
            factor, base = factored(form)
            return self.record(Op.POWER, (base,), 2.0, factor * factor)
        if exponent in (0, 1):
            return form if exponent else constant(1.0)
        if exponent.is_integer():
            factor, base = factored(form)
            return scaled(self._whole_power(base, exponent), math.pow(factor, exponent))
        if 0 < exponent < 1 and (norm := self._root_of_squares(form)):
            return self.power(norm, 2 * exponent)
        return self.record(Op.POWER, (form,), exponent)

    def _whole_power(self, base: Affine, exponent: float) -> Affine:
        """An even power removes the kink of an absolute value or a norm."""
        inner = self._sole_operation(base)
        if inner and exponent % 2 == 0 and inner[0] in (Op.ABS, Op.NORM):
            if inner[0] == Op.ABS:
                return self.record(Op.POWER, inner[2], exponent)
            squares = combination((1.0, self.power(row, 2.0)) for row in inner[2])
            return self.power(squares, exponent / 2)
        return self.record(Op.POWER, (base,), exponent)

    def _root_of_squares(self, form: Affine) -> Affine | None:
        """Return the square root of `form` as a norm, if `form` is a sum of squares."""
        pairs, offset = form
        if offset < 0:
            return None
        rows = [constant(math.sqrt(offset))] if offset else []
        for column, weight in pairs:
            match self.operation_at(column):
                case (Op.POWER, exponent, (base,)) if weight > 0 and exponent % 2 == 0:
                    rows.append(scaled(self.power(base, exponent / 2), math.sqrt(weight)))
                case _:
                    return None
        if len(rows) == 1:
            return self.absolute(rows[0])
        return self.record(Op.NORM, tuple(sorted(rows)))

    def tapes(self, n: int, outputs: Sequence[Affine]) -> tuple[Tape, Tape | None]:
        """The tape of the outputs, and that of the dropped terms which can be undefined.

        ``0 * log(x)`` is dropped, and yet the model has no value where x is negative.
        """
        tape, columns = self._laid_out(n, outputs)
        is_unused = np.ones(len(self._operations), bool)
        is_unused[columns[n:] - n] = False
        for span in self._guarded:
            is_unused[span] = False
        unused = np.flatnonzero(is_unused).tolist()
        dropped = [(((~j, 1.0),), 0.0) for j in unused if self._can_be_undefined(j)]
        return tape, self._laid_out(n, dropped)[0] if dropped else None

    def _can_be_undefined(self, index: int) -> bool:
        op, parameter, rows = self._operations[index]
        is_in_entropy = op == Op.LOG and (Op.XLOGX, 0.0, rows) in self._columns
        return is_partial(op, parameter) and not is_in_entropy

    def _laid_out(self, n: int, outputs: Sequence[Affine]) -> tuple[Tape, Indices]:
        """Only the operations that the outputs need, and their columns."""
        op, parameter, arguments = (list(map(itemgetter(k), self._operations)) for k in range(3))
        indptr, indices, data, offset = compressed_rows([*chain(*arguments), *outputs])
        indices = np.where(indices < 0, n + ~indices, indices)
        operations = np.fromiter(op, np.int64), np.array(parameter, float), _lengths(arguments)
        return tape_of(n, *operations, (indptr, indices, data, offset))


def compressed_rows(rows: Sequence[Affine]) -> tuple[Indices, Indices, Array, Array]:
    """Return the CSR arrays indptr, indices and data of the rows, and their constants."""
    terms = list(map(itemgetter(0), rows))
    pairs = np.fromiter(chain.from_iterable(chain.from_iterable(terms)), float)
    offset = np.fromiter(map(itemgetter(1), rows), float)
    indptr = np.concatenate([[0], np.cumsum(_lengths(terms))])
    return indptr, pairs[::2].astype(np.int64), pairs[1::2].copy(), offset


def _lengths(groups: Sequence[Sized]) -> Indices:
    return np.fromiter(map(len, groups), np.int64)
