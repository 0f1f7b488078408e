"""The table of CVXPY's atoms: each in NumPy, with its domain."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cvxpy_dc._translate import vectors
from cvxpy_dc._translate.matrices import Matrices
from cvxpy_dc._translate.refusals import refusal
from cvxpy_dc._translate.tree import PERSPECTIVE, entry_for, value_of
from cvxpy_dc._translate.vectors import along_axis, as_result

Domain = Sequence[tuple[Any, Any] | None]  # the limits of the first arguments


class Kind(Enum):
    REAL = auto()  # its arguments must be real
    MOVES = auto()  # it only rearranges entries
    LINEAR = auto()  # in all its arguments together, so it acts on each part of complex ones
    COMPLEX = auto()  # it takes complex arguments as they are
    MODULUS = auto()  # it depends on its first argument only through the absolute value
    MATRIX = auto()  # `value` is a method of `Matrices`


class Rule(NamedTuple):
    """`value` gets the atom and the values of its arguments, of which none is sparse by default."""

    value: Callable[..., Any]
    kind: Kind = Kind.REAL
    domain: Callable[[Any], Domain] = lambda atom: ()
    takes_sparse: bool = False


def _plain(function: Callable[..., Any], kind: Kind = Kind.REAL, domain: Domain = ()) -> Rule:
    """For an atom that has no data but its arguments."""
    return Rule(lambda atom, *values: function(*values), kind, lambda atom: domain)


def _reducing(function: Callable[..., Any], kind: Kind = Kind.REAL) -> Rule:
    return Rule(lambda atom, value: function(value, axis=atom.axis), kind)


def _matrix(method: Callable[..., Any], domain: Domain = ()) -> Rule:
    return Rule(method, Kind.MATRIX, lambda atom: domain)


_POSITIVE = (0.0, np.inf)
_MOVES, _LINEAR, _COMPLEX, _MODULUS = Kind.MOVES, Kind.LINEAR, Kind.COMPLEX, Kind.MODULUS
_WRAPS = "Wrap nonneg_wrap nonpos_wrap psd_wrap nsd_wrap symmetric_wrap hermitian_wrap"

# A key names the classes that share a rule. The result is reshaped to the atom's shape.
_RULES: dict[str, Rule] = {
    f"{_WRAPS} skew_symmetric_wrap": _plain(lambda u: u, _LINEAR),
    PERSPECTIVE: _plain(lambda definition: definition),
    "index special_index": Rule(vectors.index, _MOVES),
    "reshape": Rule(lambda a, u: np.reshape(u, a.shape, order=a.order), _MOVES),
    "transpose": Rule(lambda a, u: np.transpose(u, a.axes), _MOVES),
    "Promote": Rule(lambda a, u: np.broadcast_to(np.reshape(u, ()), a.shape), _MOVES),
    "broadcast_to": Rule(lambda a, u: np.broadcast_to(u, a.shape), _MOVES),
    "Hstack": _plain(lambda *u: np.hstack(u), _MOVES),
    "Vstack": _plain(lambda *u: np.vstack(u), _MOVES),
    "Concatenate": Rule(lambda a, *u: np.concatenate(u, axis=a.axis), _MOVES),
    "diag_vec": Rule(vectors.diag_vec, _MOVES),
    "diag_mat": Rule(lambda a, u: np.diagonal(u, a.k), _MOVES),
    "upper_tri": Rule(vectors.upper_tri, _MOVES),
    "AddExpression": _plain(lambda *u: reduce(add, u), _LINEAR),
    "NegExpression": _plain(np.negative, _LINEAR),
    "Sum": _reducing(np.sum, _LINEAR),
    "cumsum": _reducing(np.cumsum, _LINEAR),
    "Trace": _plain(lambda u: np.diagonal(u, 0, -2, -1).sum(-1), _LINEAR),
    "MulExpression": Rule(vectors.matmul, _COMPLEX, takes_sparse=True),
    "multiply": _plain(np.multiply, _COMPLEX),
    "DivExpression": _plain(np.divide, _COMPLEX),
    "conv convolve": _plain(lambda u, v: np.convolve(np.ravel(u), np.ravel(v)), _COMPLEX),
    "kron": Rule(vectors.kron, _COMPLEX),
    "conj": _plain(np.conjugate, _COMPLEX),
    "real": _plain(np.real, _COMPLEX),
    "imag": _plain(np.imag, _COMPLEX),
    # Entry by entry.
    "abs": _plain(np.abs, _MODULUS),
    "maximum": _plain(lambda *u: reduce(np.maximum, u)),
    "minimum": _plain(lambda *u: reduce(np.minimum, u)),
    "Power PowerApprox": Rule(
        lambda a, u: u ** vectors.exponent_of(a), domain=vectors.power_domain
    ),
    "exp": _plain(np.exp),
    "xexp": _plain(lambda u: u * np.exp(u), domain=[_POSITIVE]),
    "log": _plain(np.log, domain=[_POSITIVE]),
    "log1p": _plain(np.log1p, domain=[(-1.0, np.inf)]),
    "logistic": _plain(lambda u: np.logaddexp(0.0, u)),
    "entr": _plain(special.entr, domain=[_POSITIVE]),
    "rel_entr": _plain(special.rel_entr, domain=[_POSITIVE, _POSITIVE]),
    "kl_div": _plain(special.kl_div, domain=[_POSITIVE, _POSITIVE]),
    "HuberAtom": Rule(vectors.huber),
    "HuberPerspectiveAtom": Rule(vectors.huber, domain=lambda a: [None, _POSITIVE]),
    "one_minus_pos": _plain(lambda u: 1 - u, domain=[(0.0, 1.0)]),
    "sin": _plain(np.sin),
    "cos": _plain(np.cos),
    "tan": _plain(np.tan, domain=[(-np.pi / 2, np.pi / 2)]),
    "atan": _plain(np.arctan),
    "atan2": Rule(vectors.atan2),
    "sinh": _plain(np.sinh),
    "tanh": _plain(np.tanh),
    "asinh": _plain(np.arcsinh),
    "atanh": _plain(np.arctanh, domain=[(-1.0, 1.0)]),
    "normcdf": _plain(lambda u: (1 + special.erf(u / np.sqrt(2))) / 2),
    # Of several entries.
    "max": _reducing(np.max),
    "min": _reducing(np.min),
    "log_sum_exp": _reducing(np.logaddexp.reduce),
    "norm1": _reducing(lambda u, axis: np.sum(abs(u), axis), _MODULUS),
    "norm_inf": _reducing(lambda u, axis: np.max(abs(u), axis), _MODULUS),
    "Pnorm PnormApprox": Rule(vectors.pnorm, _MODULUS, lambda a: [_POSITIVE] * (a.p < 1)),
    "Prod": Rule(lambda a, u: as_result(a, np.prod(along_axis(a, u), axis=0))),
    "cumprod": _reducing(np.cumprod),
    "cummax": Rule(vectors.cummax),
    "GeoMean GeoMeanApprox": Rule(vectors.geo_mean, domain=vectors.geo_mean_domain),
    "sum_largest": Rule(lambda a, u: as_result(a, vectors.sum_of_largest(along_axis(a, u), a.k))),
    "dotsort": Rule(vectors.dotsort),
    "QuadForm": Rule(vectors.quad_form, takes_sparse=True),
    "quad_over_lin": Rule(
        lambda a, u, v: np.sum(u**2, a.axis) / np.reshape(v, ()),
        _MODULUS,
        lambda a: [None, _POSITIVE],
    ),
    "dist_ratio": _plain(lambda u, a, b: np.linalg.norm(u - a) / np.linalg.norm(u - b)),
    "gmatmul": Rule(lambda a, u: np.exp(value_of(a.A) @ np.log(u)), domain=lambda a: [_POSITIVE]),
    # Of a whole matrix.
    "log_det": _matrix(Matrices.log_det),
    "tr_inv": _matrix(Matrices.tr_inv),
    "MatrixFrac": _matrix(Matrices.matrix_frac),
    "lambda_max lambda_sum_largest": _matrix(Matrices.lambda_sum_largest),
    "gen_lambda_max": _matrix(Matrices.gen_lambda_max),
    "condition_number": _matrix(Matrices.condition_number),
    "sigma_max": _matrix(Matrices.sigma_max),
    "normNuc": _matrix(Matrices.norm_nuc),
    "von_neumann_entr": _matrix(Matrices.von_neumann_entr),
    "quantum_rel_entr": _matrix(Matrices.quantum_rel_entr),
    "pf_eigenvalue": _matrix(Matrices.pf_eigenvalue, [_POSITIVE]),
    "eye_minus_inv": _matrix(Matrices.eye_minus_inv, [_POSITIVE]),
}
# Without factors, for the methods that use its proximal map.
NUCLEAR_NORM = _plain(lambda u: np.linalg.norm(u, "nuc"))
_REFUSALS = {
    "ceil floor sign length": "it jumps, and functions must be continuous",
    "Not And Or Xor": "it needs Boolean variables",
    "SuppFuncAtom": "its value is that of an inner problem; write that problem's dual",
}
RULES = {name: rule for names, rule in _RULES.items() for name in names.split()}
REFUSALS = {name: reason for names, reason in _REFUSALS.items() for name in names.split()}


def rule_for(atom: Any) -> Rule:
    if (rule := entry_for(RULES, atom)) is None:
        unknown = f"the atom `{type(atom).__name__}` is not known"
        raise refusal(atom, entry_for(REFUSALS, atom) or unknown)
    if rule.kind in (Kind.REAL, Kind.MATRIX) and any(arg.is_complex() for arg in atom.args):
        raise refusal(atom, "this atom is taken only of real arguments")
    return rule
