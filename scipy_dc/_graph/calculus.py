"""The DC calculus, on a tape with one output.

Every result y gets two convex parts with y = plus - minus, which are columns of an extended
tape. One rule does nearly all the work. Let phi be convex with slopes in [-m, M] on the range
of its argument u = P - N. It is a supremum of affine functions s u + c, so

    phi(u) + M N + m P   is convex.

With N = 0 or P = 0 and phi monotone this is the composition rule of disciplined convex
programming. Operations of one depth and kind are treated together, as arrays.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scipy_dc._enums import IntEnum
from scipy_dc._graph.atoms import UNARY, Op
from scipy_dc._graph.quadratics import Quadratic, product_corrections
from scipy_dc._graph.reductions import REDUCTIONS, product_range
from scipy_dc._graph.tape import Tape, boundaries, seconds_on_tape
from scipy_dc._graph.tape_editing import Entries, TapeExtension, one_each
from scipy_dc._graph.tape_evaluator import TapeEvaluator
from scipy_dc._graph.unary import Interval
from scipy_dc._long_steps import check_abandoned, long_step
from scipy_dc._typing import Array, Indices, Mask

_NONE = -1
# These two rules cost a pass over the tape each time. Beyond the limits, quadratics are split
# product by product, and squares of DC terms stay unproved.
_MAX_QUADRATICS = 200
_MAX_SQUARE_LEVELS = 32
_ROUNDING = 1e-13


class Kind(IntEnum):
    DC = 0
    SMOOTH_PLUS_DC = 1
    CODIFFERENTIABLE = 2


class Parts(NamedTuple):
    """Rows as affine + convex - concave, each a nonnegative sum of convex columns."""

    convex: Entries
    concave: Entries


class Decomposition(NamedTuple):
    """`tape` has the outputs g and h; `obstacle` is a column of the original tape."""

    kind: Kind
    obstacle: int | None
    tape: Tape


@long_step(seconds_on_tape)
def decompose_tape(
    tape: Tape, lower: Array, upper: Array, start: Array | None, keep_smooth: bool
) -> Decomposition:
    """Split a simplified tape. With `keep_smooth` all smooth terms stay whole, in g."""
    with np.errstate(all="ignore"):
        return _Calculus(tape, lower, upper, start).decompose(keep_smooth)


class _Calculus:
    def __init__(self, tape: Tape, lower: Array, upper: Array, start: Array | None) -> None:
        self.tape, self.extension = tape, TapeExtension(tape)
        n, width = tape.n, self.extension.width
        self.low, self.high = np.full(width, -np.inf), np.full(width, np.inf)
        self.low[:n], self.high[:n] = lower, upper
        self.nonlinear, (self.affine_low, self.affine_high) = self._set_affine_parts_aside()
        self.kind = np.zeros(width, np.int64)
        self.has_kink = np.concatenate([np.zeros(n, bool), tape.is_kink()])
        self.is_quadratic = np.zeros(width, bool)
        self.is_product_or_square = tape.is_product_or_square()
        self.plus, self.minus = np.full(width, _NONE), np.full(width, _NONE)
        # sign * column is convex. The last entry stands for all appended columns.
        self.sign = np.ones(width + 1)
        self.sums_of_convex: list[Indices] = []
        self.quadratics_left, self.square_levels_left = _MAX_QUADRATICS, _MAX_SQUARE_LEVELS
        self.references = [np.zeros(n), np.ones(n), 0.5 * (lower + upper)]
        self.references += [] if start is None else [start]

    def decompose(self, keep_smooth: bool) -> Decomposition:
        tape = self.tape
        for op, operations in TapeEvaluator(tape).groups():
            check_abandoned()
            self._visit(op, operations)
        f = Entries(*tape.entries(tape.first_row[-1:]))
        kind = Kind(self.kind.max(initial=0))
        obstacle = int(self.kind.argmax()) if kind else None
        h = f.where(np.zeros(len(f.row), bool))
        if kind != Kind.CODIFFERENTIABLE:
            is_split = self.kind[f.column] == Kind.DC
            if keep_smooth:
                is_split, kind = is_split & self.has_kink[f.column], Kind.SMOOTH_PLUS_DC
            found = self._subtracted_part(f.where(is_split))
            if np.isfinite(found.value).all():
                h = found
            else:  # weights double with each level of nested kinks
                kind, obstacle = Kind.CODIFFERENTIABLE, len(self.kind) - 1
        outputs = _without_noise(f.join(h)).join(h._replace(row=h.row + 1))
        offset = np.array([tape.offset[-1], 0.0])
        return Decomposition(kind, obstacle, self.extension.with_outputs(outputs, offset))

    def _visit(self, op: Op, operations: Indices) -> None:
        tape = self.tape
        columns, rows = tape.n + operations, tape.rows_of(operations)
        widths = tape.first_row[operations + 1] - tape.first_row[operations]
        owner = np.repeat(np.arange(len(operations)), widths)
        inner, p = Entries(*self.nonlinear.entries(rows)), tape.parameter[operations]
        low, high = inner.ranges(
            (self.low, self.high), (self.affine_low[rows], self.affine_high[rows])
        )
        parents = columns[owner[inner.row]]
        self.has_kink[parents[self.has_kink[inner.column]]] = True
        self.kind[parents[self.kind[inner.column] != Kind.DC]] = Kind.SMOOTH_PLUS_DC
        self.is_quadratic[columns] = self.is_product_or_square[operations]
        self.is_quadratic[parents] = False
        is_open = self.kind[columns] == Kind.DC
        if op == Op.EXTERNAL:  # nothing is known of it
            least, most, is_proved = self.low[columns], self.high[columns], np.zeros(len(p), bool)
        elif op == Op.PRODUCT:
            least, most = product_range(low, high)
            is_proved = self.is_quadratic[columns]
            self._split_products(operations[is_proved])
        else:
            if op in UNARY:
                atom = UNARY[op]
                low, high = atom.restrict(low, high, p)
                least, most = atom.range(low, high, p)
                curvature, slopes = atom.curvature(low, high, p), atom.slopes(low, high, p)
            else:
                least, most = REDUCTIONS[op].range(low, high, boundaries(widths)[:-1], p)
                curvature, slopes = np.ones(len(p)), REDUCTIONS[op].slopes(low, high)
            parts = self._parts(inner.where(is_open[owner[inner.row]]))
            is_proved = self._compose(op, columns, owner, parts, curvature * is_open, slopes)
            is_square = is_open & ~is_proved & self.is_product_or_square[operations]
            if is_square.any() and self._split_squares(operations, is_square, parts):
                is_proved |= is_square
        self.low[columns], self.high[columns] = np.fmax(least, -np.inf), np.fmin(most, np.inf)
        self.kind[columns] = np.where(is_proved, Kind.DC, 1 + self.has_kink[columns])

    def _set_affine_parts_aside(self) -> tuple[Tape, Interval]:
        """The tape without its entries in x, which matter only through each row's range."""
        tape, n = self.tape, self.tape.n
        inner = np.flatnonzero(tape.indices >= n)
        indptr = inner.searchsorted(tape.indptr)
        rest = replace(tape, indptr=indptr, indices=tape.indices[inner], data=tape.data[inner])
        if np.isinf(self.low[:n]).all() and np.isinf(self.high[:n]).all():
            reach = np.where(np.diff(tape.indptr) > np.diff(indptr), np.inf, 0.0)
            return rest, (tape.offset - reach, tape.offset + reach)
        entries = Entries(*tape.entries(np.arange(len(tape.offset))))
        affine = entries.where(entries.column < n)
        return rest, affine.ranges((self.low, self.high), (tape.offset, tape.offset))

    def _parts(self, entries: Entries) -> Parts:
        """Write rows of DC results in terms of convex columns."""
        plus, minus = self.plus[entries.column], self.minus[entries.column]
        if self.is_quadratic[entries.column].any():
            entries, plus, minus = self._gather_quadratics(entries, plus, minus)
        is_positive, weight = entries.value > 0, np.abs(entries.value)
        sides = np.where(is_positive, plus, minus), np.where(is_positive, minus, plus)
        return Parts(*(Entries(entries.row, side, weight).where(side != _NONE) for side in sides))

    def _as_columns(self, entries: Entries) -> Entries:
        """From weights on convex parts to coefficients on the tape's columns."""
        return entries.times(self.sign.take(entries.column, mode="clip"))

    def _compose(
        self,
        op: Op,
        columns: Indices,
        owner: Indices,
        parts: Parts,
        curvature: Array,
        slopes: Interval,
    ) -> Mask:
        """Apply the rule in this module's docstring, to -phi where phi is concave."""
        ends = curvature[owner] * slopes[0], curvature[owner] * slopes[1]
        falling, rising = np.maximum(-np.minimum(*ends), 0), np.maximum(np.maximum(*ends), 0)
        needed = parts.convex.times(falling[parts.convex.row])
        needed = needed.join(parts.concave.times(rising[parts.concave.row]))
        is_proved = curvature != 0
        is_proved[owner[needed.row[~np.isfinite(needed.value)]]] = False
        needed = needed.where((needed.value > 0) & is_proved[owner[needed.row]]).merged()
        # If the slopes sum to one, the neediest row's share of each column is enough for all.
        is_average = op in REDUCTIONS and REDUCTIONS[op].slopes_sum_to_one
        needed = needed._replace(row=owner[needed.row]).merged(np.maximum if is_average else np.add)
        self.sign[columns] = np.where(curvature < 0, -1.0, 1.0)
        self.plus[columns] = np.where(curvature > 0, columns, _NONE)
        self.minus[columns] = np.where(curvature < 0, columns, _NONE)
        if len(needed.row):
            bent, row = np.unique(needed.row, return_inverse=True)
            needed = self._as_columns(needed._replace(row=row))
            self.sums_of_convex.append(self.extension.append_sums(needed, len(bent)))
            self._correct(columns[bent], self.sums_of_convex[-1])
        return is_proved

    def _correct(self, columns: Indices, corrections: Indices) -> None:
        """Record that the corrections and sign * column + correction are convex."""
        sign = self.sign[columns]
        sums = one_each(columns, sign).join(one_each(corrections))
        corrected = self.extension.append_sums(sums, len(columns))
        self.plus[columns] = np.where(sign > 0, corrected, corrections)
        self.minus[columns] = np.where(sign > 0, corrections, corrected)

    def _split_products(self, operations: Indices) -> None:
        if len(operations):
            rows = product_corrections(self.tape, operations)
            squares = self.extension.append(Op.POWER, 2.0, rows, np.zeros(len(operations)))
            self._correct(self.tape.n + operations, squares)

    def _split_squares(self, operations: Indices, is_chosen: Mask, parts: Parts) -> bool:
        """Square u = P - N, whatever its range.

        Let R be P + N less a tangent, so R >= 0, and s = 2 R + hypot(u, 1). Then s + u and
        s - u are convex and nonnegative, and 2 (u**2 + s**2) is the sum of their squares.
        """
        self.square_levels_left -= 1
        if self.square_levels_left < 0:
            return False
        operations, both = operations[is_chosen], parts.convex.join(parts.concave)
        both = self._as_columns(both.where(is_chosen[both.row]))
        both = both._replace(row=boundaries(is_chosen)[both.row])
        tangent = self._tangent(both, len(operations))
        if tangent is None:
            return False
        rows = self.tape.first_row[operations]
        u = Entries(*self.tape.entries(rows))
        offset = np.column_stack([self.tape.offset[rows], np.ones(len(rows))]).ravel()
        hypot = self.extension.append(Op.NORM, 0.0, u._replace(row=2 * u.row), offset, 2)
        s = both.times(2.0).join(tangent[0].times(-2.0), one_each(hypot))
        squares = self.extension.append(Op.POWER, 2.0, s, -2 * tangent[1])
        self._correct(self.tape.n + operations, squares)
        return True

    def _tangent(self, convex: Entries, count: int) -> tuple[Entries, Array] | None:
        """Affine minorants of convex rows, taken at any point where they are finite."""
        evaluator = TapeEvaluator(self.extension.with_outputs(convex, np.zeros(count)))
        n = self.tape.n
        for reference in self.references:
            x = np.clip(reference, self.low[:n], self.high[:n])
            u = evaluator.rows(x)
            slope = evaluator.jacobian(u).tocoo()
            offset = u[-count:] - (slope @ x).reshape(count)
            if np.isfinite(offset).all():
                row, column = np.array(slope.coords, np.int64)
                return Entries(row, column, slope.data), offset
        return None

    def _gather_quadratics(
        self, entries: Entries, plus: Indices, minus: Indices
    ) -> tuple[Entries, Indices, Indices]:
        """Treat a row's products and squares as one form, which needs less correction."""
        is_quadratic = self.is_quadratic[entries.column]
        is_product = is_quadratic & (minus != _NONE)
        is_kept = np.ones(len(plus), bool)
        entries = entries._replace(value=entries.value.copy())
        candidates = np.unique(entries.row[is_product])
        candidates = candidates[np.bincount(entries.row[is_quadratic])[candidates] > 1]
        for row in candidates[: max(self.quadratics_left - 1, 1)]:
            self.quadratics_left -= 1
            span = np.arange(*np.searchsorted(entries.row, [row, row + 1]))
            everything, products = span[is_quadratic[span]], span[is_product[span]]
            for chosen in [everything] * (len(everything) > len(products)) + [products]:
                terms = Entries(chosen * 0, entries.column[chosen], entries.value[chosen])
                found = self._split_form(terms, may_correct=chosen is products)
                if found is not None:
                    is_kept[chosen[1:]], entries.value[chosen[0]] = False, 1.0
                    plus[chosen[0]], minus[chosen[0]] = found
                    break
        return entries.where(is_kept), plus[is_kept], minus[is_kept]

    def _split_form(self, terms: Entries, may_correct: bool) -> tuple[int, int] | None:
        """The two convex parts of a sum of products and squares."""
        form = Quadratic.of(self.tape, terms.column - self.tape.n, terms.value)
        if form is None:
            return None
        if curvature := form.curvature():
            column = self.extension.append_sums(terms.times(curvature), 1)[0]
            return (column, _NONE) if curvature > 0 else (_NONE, column)
        if not may_correct or len(terms.row) == 1:
            return None
        rows, count = form.correction()
        squares = self.extension.append(Op.POWER, 2.0, rows, np.zeros(count))
        correction = Entries(squares * 0, squares, np.ones(count))
        both = terms.join(correction, correction._replace(row=correction.row + 1))
        plus, minus = self.extension.append_sums(both, 2)
        return plus, minus

    def _subtracted_part(self, f: Entries) -> Entries:
        """h: the convex columns whose weight in f is negative once all have cancelled."""
        parts = self._parts(f.where(f.column >= self.tape.n))
        signed = self._as_columns(parts.convex.join(parts.concave.times(-1.0)))
        tape = self.extension.appended_with_output(signed)
        is_sum = np.zeros(len(tape.op), bool)
        for columns in self.sums_of_convex:
            is_sum[columns - tape.n] = True
        net = _expanded(tape, is_sum)
        h = net.where(~(self._as_columns(net).value > 0)).times(-1.0)
        tape = self.extension.appended_with_output(h)
        return _expanded(tape, tape.is_identity())


def _expanded(tape: Tape, is_expanded: Mask) -> Entries:
    """The output with the given identities substituted, less what is only rounding error."""
    columns = np.flatnonzero(np.concatenate([np.ones(tape.n, bool), ~is_expanded]))
    magnitudes = replace(tape, data=np.abs(tape.data))
    (_, places, value), (_, _, size) = (
        TapeEvaluator(t).substituted(tape.first_row[-1:], ~is_expanded) for t in (tape, magnitudes)
    )
    is_noise = np.isfinite(size) & (np.abs(value) <= _ROUNDING * size)
    return Entries(places * 0, columns[places], value).where(~is_noise)


def _without_noise(entries: Entries) -> Entries:
    total = entries.merged()
    size = entries._replace(value=np.abs(entries.value)).merged().value
    return total.where(np.abs(total.value) > _ROUNDING * size)
