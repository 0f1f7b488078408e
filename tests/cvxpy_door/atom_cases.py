"""A use of every atom, of a vector x, a matrix X and a symmetric matrix S."""

import warnings
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import wraps
from scipy import sparse

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(4, 3)), RNG.normal(size=(3, 3))
P = B @ B.T + np.eye(3)
W = np.array([0.5, 2.0, 1.0])
# Within every domain, with no two entries or eigenvalues equal.
CENTRES = {
    "x": np.array([0.3, 0.8, 0.55]),
    "X": np.array([[0.2, 0.1, 0.3], [0.25, 0.4, 0.15], [0.05, 0.35, 0.22]]),
    "S": np.array([[1.0, 0.2, -0.1], [0.2, 0.6, 0.15], [-0.1, 0.15, 0.8]]),
    "s": np.array(0.7),
}


def variables():
    return SimpleNamespace(
        x=cp.Variable(3, name="x"),
        X=cp.Variable((3, 3), name="X"),
        S=cp.Variable((3, 3), name="S", symmetric=True),
        s=cp.Variable(name="s", nonneg=True),
    )


def _deprecated_conv(v):
    with warnings.catch_warnings(action="ignore"):
        return cp.conv(W, v.x)


def _cube(v):
    return cp.reshape(cp.hstack([cp.vec(v.X, "F"), v.x]), (2, 3, 2), order="C")


CASES = {
    "add": lambda v: v.x + W - v.s,
    "broadcast_to": lambda v: cp.broadcast_to(v.x, (2, 3)),
    "conj": lambda v: cp.conj(v.x),
    "real and imag": lambda v: cp.real((1 + 2j) * v.x) + cp.imag((3 - 1j) * v.x[::-1]),
    "hstack": lambda v: cp.hstack([v.x, 1.0, v.s]),
    "vstack": lambda v: cp.vstack([v.x, W, v.X]),
    "concatenate": lambda v: cp.concatenate([v.X, v.S], axis=1),
    "concatenate flat": lambda v: cp.concatenate([v.X, v.S], axis=None),
    "bmat": lambda v: cp.bmat([[v.X, B], [sparse.eye_array(3), v.S]]),
    "reshape F": lambda v: cp.reshape(v.X[:2], (3, 2), order="F"),
    "reshape C": lambda v: cp.reshape(v.X[:2], (3, 2), order="C"),
    "transpose": lambda v: cp.transpose(_cube(v), (1, 2, 0)),
    "index": lambda v: v.X[::-1, 1],
    "special_index": lambda v: v.X[[0, 2, 2], [1, 0, 2]],
    "mask": lambda v: v.X[B > 0],
    "sum": lambda v: cp.sum(v.X, axis=0, keepdims=True),
    "sum of axes": lambda v: cp.sum(_cube(v), axis=(0, 2)),
    "mean": lambda v: cp.mean(v.X, axis=1),
    "cumsum": lambda v: cp.cumsum(v.X, axis=1),
    "diff": lambda v: cp.diff(v.X, axis=1),
    "matmul": lambda v: A @ v.X @ W,
    "sparse matmul": lambda v: sparse.csr_array(A) @ v.X @ sparse.csc_matrix(B),
    "batched matmul": lambda v: _cube(v) @ A[:2],
    "product of variables": lambda v: v.X @ v.S @ v.x,
    "multiply": lambda v: cp.multiply(sparse.csr_array(B), v.X),
    "divide": lambda v: v.x / W,
    "ratio": lambda v: v.x / v.s,
    "outer": lambda v: cp.outer(v.x, W),
    "vdot": lambda v: cp.vdot(B, v.X),
    "einsum": lambda v: cp.einsum("ij,jk->ki", A, v.X),
    "conv": _deprecated_conv,
    "convolve": lambda v: cp.convolve(W[:2], v.x),
    "kron": lambda v: cp.kron(A[:2], v.X),
    "kron of a variable": lambda v: cp.kron(v.X, A[:2]),
    "diag_vec": lambda v: cp.diag(v.x, 1),
    "diag_mat": lambda v: cp.diag(v.X, -1),
    "trace": lambda v: cp.trace(v.X),
    "partial_trace": lambda v: cp.partial_trace(cp.kron(B[:2, :2], v.X), (2, 3), 1),
    "upper_tri": lambda v: cp.vec(cp.upper_tri(v.X), "F"),
    "vec_to_upper_tri": lambda v: cp.vec_to_upper_tri(v.x),
    "sign wraps": lambda v: wraps.nonneg_wrap(v.x) - 2 * wraps.nonpos_wrap(-v.x),
    "definite wraps": lambda v: wraps.psd_wrap(v.S) - 2 * wraps.nsd_wrap(-v.S),
    "symmetric wraps": lambda v: wraps.symmetric_wrap(v.S) + wraps.hermitian_wrap(v.S),
    "skew wrap": lambda v: wraps.skew_symmetric_wrap(v.X - v.X.T),
    "abs": lambda v: cp.abs(v.x - 0.5),
    "complex abs": lambda v: cp.abs((A + 1j * A[::-1]) @ v.x - 1j),
    "pos": lambda v: cp.pos(v.x - 0.5),
    "neg": lambda v: cp.neg(v.x - 0.5),
    "scalene": lambda v: cp.scalene(v.x - 0.5, 2, 3),
    "maximum": lambda v: cp.maximum(v.x, 0.5, v.s),
    "minimum": lambda v: cp.minimum(v.x, 0.5, v.s),
    "square": lambda v: cp.square(v.x - 0.5),
    "sqrt": lambda v: cp.sqrt(v.x),
    "sqrt of a sum": lambda v: cp.sqrt(v.x + v.x[::-1] - 0.2),
    "cube": lambda v: v.x**3,
    "fourth power": lambda v: (v.x - 0.5) ** 4,
    "exact power": lambda v: cp.power(v.x, 1.7, approx=False),
    "inv_pos": lambda v: cp.inv_pos(v.x),
    "exp": lambda v: cp.exp(v.x),
    "xexp": lambda v: cp.xexp(_positive(v)),
    "log": lambda v: cp.log(v.x),
    "log of a minimum": lambda v: cp.log(cp.min(v.x)),
    "log of a quadratic": lambda v: cp.log(2 - cp.square(v.x)),
    "log1p": lambda v: cp.log1p(v.x),
    "logistic": lambda v: cp.logistic(v.x),
    "log_normcdf": lambda v: cp.log_normcdf(v.x),
    "loggamma": lambda v: cp.loggamma(v.x),
    "entr": lambda v: cp.entr(v.x),
    "rel_entr": lambda v: cp.rel_entr(v.x, v.s),
    "kl_div": lambda v: cp.kl_div(v.x, W),
    "kl_div from a constant": lambda v: cp.kl_div(W, v.x),
    "huber": lambda v: cp.huber(v.x, 0.4),
    "huber with a scale": lambda v: cp.huber(v.x, 0.6, v.s),
    "one_minus_pos": lambda v: cp.one_minus_pos(v.x),
    "max": lambda v: cp.max(v.X, axis=0),
    "min": lambda v: cp.min(v.X, axis=1, keepdims=True),
    "ptp": lambda v: cp.ptp(v.x),
    "cummax": lambda v: cp.cummax(v.X, axis=1),
    "cumprod": lambda v: cp.cumprod(v.X, axis=1),
    "prod": lambda v: cp.prod(v.X, axis=0),
    "inv_prod": lambda v: cp.inv_prod(v.x),
    "log_sum_exp": lambda v: cp.log_sum_exp(v.X, axis=1),
    "norm1": lambda v: cp.norm1(v.X - 0.21, axis=0),
    "norm_inf": lambda v: cp.norm_inf(v.x - 0.5),
    "norm2": lambda v: cp.norm(v.X, 2, axis=1),
    "Frobenius norm": lambda v: cp.norm(v.X, "fro"),
    "3-norm": lambda v: cp.pnorm(v.x - 0.5, 3),
    "exact 1.5-norm": lambda v: cp.pnorm(v.x, 1.5, approx=False),
    "concave pnorm": lambda v: cp.pnorm(v.x, 0.5),
    "harmonic_mean": lambda v: cp.harmonic_mean(v.x),
    "mixed_norm": lambda v: cp.mixed_norm(v.X, 2, 1),
    "tv": lambda v: cp.tv(v.X),
    "std": lambda v: cp.std(v.x),
    "var": lambda v: cp.var(v.x),
    "geo_mean": lambda v: cp.geo_mean(v.x),
    "weighted geo_mean": lambda v: cp.geo_mean(v.x - [0, 1, 0], [1, 0, 2], approx=False),
    "geo_mean of rows": lambda v: cp.geo_mean(v.X, axis=1),
    "sum_largest": lambda v: cp.sum_largest(v.X, 3),
    "sum_largest in part": lambda v: cp.sum_largest(v.X, 1.5, axis=0),
    "sum_smallest": lambda v: cp.sum_smallest(v.x, 2),
    "cvar": lambda v: cp.cvar(v.x, 0.5),
    "dotsort": lambda v: cp.dotsort(v.X, [2.0, -1.0, 0.5]),
    "sum_squares": lambda v: cp.sum_squares(A @ v.x - 1),
    "quad_over_lin": lambda v: cp.quad_over_lin(v.X, v.s, axis=0),
    "quad_form": lambda v: cp.quad_form(v.x, P),
    "sparse quad_form": lambda v: cp.quad_form(v.x, sparse.csr_array(P)),
    "indefinite quad_form": lambda v: cp.quad_form(v.x, B + B.T),
    "perspective": lambda v: cp.perspective(cp.sum(cp.exp(v.x)), v.s),
    "dist_ratio": lambda v: cp.dist_ratio(v.x, np.zeros(3), 2 * W),
    "gmatmul": lambda v: cp.gmatmul(A, _positive(v)),
    "log_det": lambda v: cp.log_det(v.S),
    "tr_inv": lambda v: cp.tr_inv(v.S),
    "matrix_frac": lambda v: cp.matrix_frac(v.x, v.S),
    "matrix_frac of a constant": lambda v: cp.matrix_frac(v.X, cp.Constant(P)),
    "lambda_max": lambda v: cp.lambda_max(v.S),
    "lambda_max of a congruence": lambda v: cp.lambda_max(A @ v.S @ A.T),
    "lambda_max of a stack": lambda v: cp.lambda_max(cp.stack([v.S, P - v.S])),
    "lambda_min": lambda v: cp.lambda_min(v.S),
    "lambda_sum_largest": lambda v: cp.lambda_sum_largest(v.S, 2),
    "lambda_sum_smallest in part": lambda v: cp.lambda_sum_smallest(v.S, 1.5),
    "gen_lambda_max": lambda v: cp.gen_lambda_max(P, v.S),
    "condition_number": lambda v: cp.condition_number(v.S),
    "sigma_max": lambda v: cp.sigma_max(v.X[:2]),
    "normNuc": lambda v: cp.normNuc(v.X[:, :2]),
    "von_neumann_entr": lambda v: cp.von_neumann_entr(v.S),
    "quantum_rel_entr": lambda v: cp.quantum_rel_entr(v.S, P),
    "pf_eigenvalue": lambda v: cp.pf_eigenvalue(v.X),
    "eye_minus_inv": lambda v: cp.eye_minus_inv(v.X),
    **{
        name: lambda v, name=name: getattr(cp.nlp, name)(v.x)
        for name in ["sin", "cos", "tan", "atan", "sinh", "tanh", "asinh", "atanh", "normcdf"]
    },
    "atan2": lambda v: cp.nlp.atan2(v.x, v.x[::-1] - 0.6),
}


def _positive(v):
    v.x = cp.Variable(3, name="x", pos=True)
    return v.x
