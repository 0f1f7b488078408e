"""The table of CVXPY's constraints: the rows of each, and the way back to its duals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cvxpy_dc._translate import factors
from cvxpy_dc._translate.builder import Block, Builder
from cvxpy_dc._translate.effect import Effect
from cvxpy_dc._translate.refusals import refusal
from cvxpy_dc._translate.tree import dense, entry_for, value_of
from cvxpy_dc._translate.vectors import weighted_mean
from scipy_dc._frontend.modelling import Array

# From the forces on all rows to the values of a constraint's dual variables.
ReadDuals = Callable[[Array], list[Array]]


class Form(NamedTuple):
    """`rows` gets a builder, the constraint and the values of its arguments.

    `effects` are those of the first arguments. The rise of any other may do either.
    """

    rows: Callable[..., ReadDuals]
    effects: tuple[Effect, ...] = ()


def _compared(builder: Builder, constraint: Any, left: Any, right: Any, gap: float) -> ReadDuals:
    """``-gap <= left - right <= 0``. A constant side becomes a limit, so it may be infinite."""
    shape, is_constant = constraint.shape, [side.is_constant() for side in constraint.args]
    sign, limit = 1.0, np.zeros(())
    if is_constant[-1] and len(is_constant) == 2:
        rows, limit = left, right
    elif is_constant[0]:
        sign, rows, limit = -1.0, right, left
    else:
        rows = left - right
    other = np.full(shape, -sign * np.inf) if gap else limit
    sides = (other, limit) if sign > 0 else (limit, other)
    block = builder.require(
        rows if np.shape(rows) == shape else np.broadcast_to(rows, shape), *sides
    )
    return lambda forces: [-sign * block.forces(forces)]


def _inequality(builder: Builder, constraint: Any, left: Any, right: Any = 0.0) -> ReadDuals:
    return _compared(builder, constraint, left, right, np.inf)


def _nonnegative(builder: Builder, constraint: Any, value: Any) -> ReadDuals:
    return _read([builder.require(value, 0.0, np.inf)])


def _equality(builder: Builder, constraint: Any, left: Any, right: Any = 0.0) -> ReadDuals:
    if not any(side.is_complex() for side in constraint.args):
        return _compared(builder, constraint, left, right, 0.0)
    real, imaginary = (
        _compared(builder, constraint, part(left), part(right), 0.0) for part in (np.real, np.imag)
    )
    return lambda forces: [real(forces)[0] + 1j * imaginary(forces)[0]]


def semidefinite(builder: Builder, constraint: Any, matrices: Any) -> ReadDuals:
    """As in CVXPY, it constrains the symmetric part."""
    each = (factors.symmetric_part(matrices[place]) for place in np.ndindex(matrices.shape[:-2]))
    blocks, order = [factors.require_semidefinite(builder, m) for m in each], matrices.shape[-1]
    return lambda forces: [
        np.array([factors.semidefinite_dual(block.forces(forces), order) for block in blocks])
    ]


def _read(blocks: list[Block]) -> ReadDuals:
    return lambda forces: [block.forces(forces) for block in blocks]


def _cone(excess: Callable[..., Any], *lowest: float) -> Form:
    """A cone holds for copies of its arguments, whose forces are its duals even at the apex."""

    def rows(builder: Builder, constraint: Any, *values: Any) -> ReadDuals:
        copies = [builder.copy(value, lower) for value, lower in zip(values, lowest, strict=True)]
        builder.require(excess(constraint, *(copy for copy, _ in copies)), -np.inf, 0.0)
        return _read([block for _, block in copies])

    return Form(rows)


def _columns(constraint: Any, value: Any) -> Any:
    """One for each cone."""
    if np.ndim(value) < 2:
        return np.reshape(value, (-1, 1))
    return value.T if constraint.axis == 1 else value


def _second_order(constraint: Any, t: Any, x: Any) -> Any:
    return np.linalg.norm(_columns(constraint, x), axis=0) - t


def _rotated(constraint: Any, t: Any, u: Any, x: Any) -> Any:
    t, u = np.ravel(t), np.ravel(u)
    lines = np.sqrt(2) * (np.reshape(x, (-1, 1)) if len(t) == 1 else _columns(constraint, x))
    return np.linalg.norm(np.vstack([lines, t - u]), axis=0) - (t + u)


def _power(constraint: Any, x: Any, y: Any, z: Any) -> Any:
    alpha = np.reshape(dense(value_of(constraint.alpha)), np.shape(x))
    mean = x**alpha * y ** (1 - alpha)
    return np.stack([z - mean, -z - mean])


def _powers(constraint: Any, w: Any, z: Any) -> Any:
    alpha = _columns(constraint, dense(value_of(constraint.alpha)))
    mean = weighted_mean(_columns(constraint, w), alpha)
    return np.stack([z - mean, -z - mean])


_FREE = -np.inf
FORMS = {
    "Inequality": Form(_inequality, (Effect.HURTS, Effect.HELPS)),
    "NonPos": Form(_inequality, (Effect.HURTS,)),
    "NonNeg": Form(_nonnegative, (Effect.HELPS,)),
    "Equality": Form(_equality),
    "Zero": Form(_equality),
    "PSD": Form(semidefinite),
    "SOC": _cone(_second_order, _FREE, _FREE),
    "RSOC": _cone(_rotated, _FREE, _FREE, _FREE),
    "ExpCone": _cone(lambda _, x, y, z: x + special.rel_entr(y, z), _FREE, 0.0, 0.0),
    "RelEntrConeQuad": _cone(lambda _, x, y, z: special.rel_entr(x, y) - z, 0.0, 0.0, _FREE),
    "PowCone3D": _cone(_power, 0.0, 0.0, _FREE),
    "PowCone3DApprox": _cone(_power, 0.0, 0.0, _FREE),
    "PowConeND": _cone(_powers, 0.0, _FREE),
}
REFUSALS = {
    "FiniteSet": "it needs integer variables",
    "OpRelEntrConeQuad": "it needs the logarithm of a matrix",
}


def form_for(constraint: Any) -> Form:
    if (form := entry_for(FORMS, constraint)) is None:
        unknown = f"the constraint `{type(constraint).__name__}` is not known"
        raise refusal(constraint, entry_for(REFUSALS, constraint) or unknown)
    if form.rows is not _equality and any(arg.is_complex() for arg in constraint.args):
        raise refusal(constraint, "only equations may be complex")
    return form
