"""Affine combinations of variables and of the results of operations."""

import math
from collections.abc import Iterable
from typing import TypeAlias

# (column, coefficient) pairs, sorted and without zeros, and a constant. Column j >= 0 is a
# variable and column ~j the result of operation j. Plain tuples are quick to build and to hash,
# and equal forms compare equal, which is how common subexpressions are found.
Affine: TypeAlias = tuple[tuple[tuple[int, float], ...], float]

_ROUNDING = 4 * math.ulp(1.0)


def constant(value: float) -> Affine:
    return (), value


def from_terms(terms: dict[int, float], offset: float) -> Affine:
    pairs = sorted(terms.items())
    return tuple([pair for pair in pairs if pair[1]] if 0.0 in terms.values() else pairs), offset


def scaled(form: Affine, factor: float) -> Affine:
    if factor == 1:
        return form
    if factor == 0:
        return constant(0.0)
    return tuple([(column, factor * weight) for column, weight in form[0]]), factor * form[1]


def combination(parts: Iterable[tuple[float, Affine]]) -> Affine:
    """Sum ``factor * form`` over the parts."""
    terms: dict[int, float] = {}
    total = 0.0
    for factor, (pairs, offset) in parts:
        total += factor * offset
        for column, weight in pairs:
            terms[column] = terms.get(column, 0.0) + factor * weight
    return from_terms(terms, total)


def difference(left: Affine, right: Affine) -> Affine:
    return combination([(1.0, left), (-1.0, right)])


def factored(form: Affine) -> tuple[float, Affine]:
    """Write a form that is not constant as factor * base, so that multiples share a base.

    Only factors that come out exactly are taken: dividing would move a kink by rounding.
    """
    pairs, offset = form
    column, weight = pairs[0]
    if len(pairs) == 1 and offset == 0:
        return weight, form if weight == 1 else (((column, 1.0),), 0.0)
    return (1.0, form) if weight > 0 else (-1.0, scaled(form, -1.0))


def ratio(form: Affine, base: Affine, rounding: float = _ROUNDING) -> float | None:
    """Return k with ``form == k * base`` up to rounding, or None. `base` is not constant."""
    if len(form[0]) != len(base[0]):
        return None
    factor = form[0][0][1] / base[0][0][1]
    for (column, weight), (base_column, base_weight) in zip(form[0], base[0], strict=True):
        if column != base_column or abs(weight - factor * base_weight) > rounding * abs(weight):
            return None
    return factor if abs(form[1] - factor * base[1]) <= rounding * abs(form[1]) else None
