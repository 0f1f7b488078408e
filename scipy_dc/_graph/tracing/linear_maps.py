"""One rule for the functions that are linear in an argument: find the matrix, and multiply."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

from scipy_dc._graph.tracing import axes
from scipy_dc._graph.tracing.complexes import Complex
from scipy_dc._graph.tracing.formulas import mapped
from scipy_dc._graph.tracing.probing import Map, are_close, matrix_of
from scipy_dc._graph.tracing.recorder import Unsupported
from scipy_dc._graph.tracing.stand_in import StandIn, leaves, name_of
from scipy_dc._graph.tracing.traced import Traced, as_traced, joined
from scipy_dc._signals import tolerating
from scipy_dc._typing import Array

# By module. late_rules.py finds the functions.
LINEAR = {
    "numpy": "gradient ediff1d insert block dstack diagflat bincount polyfit polyder polyint",
    "numpy.fft": "fftshift ifftshift",
    "numpy.polynomial.polynomial": "polyval polyder",
    "numpy.polynomial.chebyshev": "chebval chebder",
    "numpy.polynomial.legendre": "legval legder",
    "scipy.fft": "dct idct dst idst dctn idctn dstn idstn fftshift ifftshift",
    "scipy.integrate": "simpson cumulative_trapezoid cumulative_simpson",
    "scipy.linalg": "toeplitz circulant hankel block_diag matmul_toeplitz",
    "scipy.ndimage": "gaussian_filter gaussian_filter1d uniform_filter uniform_filter1d laplace "
    "gaussian_laplace sobel prewitt shift zoom rotate map_coordinates affine_transform",
    "scipy.signal": "lfilter sosfilt filtfilt sosfiltfilt savgol_filter detrend upfirdn resample "
    "resample_poly decimate hilbert",
    "scipy.spatial.distance": "squareform",
}
BILINEAR = {
    "numpy": "kron cross correlate",
    "scipy.ndimage": "convolve correlate convolve1d correlate1d",
    "scipy.signal": "convolve correlate convolve2d correlate2d fftconvolve oaconvolve",
}
INTERPOLANT_NAMES = {
    "scipy.interpolate": "CubicSpline interp1d make_interp_spline BSpline RegularGridInterpolator"
}
INTERPOLANTS: set[Any] = set()  # late_rules.py fills it
_MOST_TERMS = 200  # of a product of two traced factors: one for each element of the smaller


class _Flattened:
    """A call, as a function from one real vector to another. `offset` is its value at zero."""

    def __init__(self, function: Any, args: tuple, kwargs: dict) -> None:
        self._function, self._arguments = function, mapped(_as_zeros, (args, kwargs))
        self.example = self._called(None)
        self.offset = _packed(self.example)

    def _called(self, z: Array | None) -> Any:
        def filled(value: Any) -> Any:
            nonlocal z
            if not isinstance(value, _Slot):
                return value
            if z is None:
                return value.zeros.copy()
            part, z = _unpacked(z, value.zeros, lambda real, imag: real + 1j * imag)
            return part

        args, kwargs = mapped(filled, self._arguments)
        return self._function(*args, **kwargs)

    def __call__(self, z: Array) -> Array:
        return _packed(self._called(z)) - self.offset


class _Slot:
    def __init__(self, zeros: np.ndarray) -> None:
        self.zeros = zeros


def _as_zeros(value: Any) -> Any:
    if isinstance(value, StandIn):
        return _Slot(np.zeros(value.shape, value.dtype))
    return value.copy() if isinstance(value, np.ndarray) else value


def _parts(values: Any) -> list[Any]:
    """Real arrays: two for each complex one."""
    return [
        part
        for value in leaves([values])
        for part in ((value.real, value.imag) if value.dtype.kind == "c" else (value,))
    ]


def _packed(result: Any) -> Array:
    return np.concatenate([np.ravel(part) for part in _parts(result)], dtype=float)


def _unpacked(vector: Any, example: Any, as_complex: Callable[..., Any]) -> tuple[Any, Any]:
    """An array like the example from the head of a vector, and the rest of that."""
    size, count = example.size, len(_parts(example))
    parts = [vector[k * size : (k + 1) * size].reshape(example.shape) for k in range(count)]
    return parts[0] if count == 1 else as_complex(*parts), vector[count * size :]


def linear(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """The function may be affine, in all its traced arguments together, and give several arrays."""
    operands = [v for v in leaves((args, *kwargs.values())) if isinstance(v, StandIn)]
    recorder = operands[0].recorder
    z = as_traced(recorder, np.concatenate([part.flatten() for part in _parts(operands)]))
    if (flat := _if_affine(function, args, kwargs, z.size)) is None:
        raise Unsupported(f"`{name_of(function)}` is traced only in the arguments it is linear in")
    matrix = matrix_of(flat, z.size, _likely_transposes(function, flat, args, kwargs))
    rest = _product(matrix, z, flat.offset)

    def taken(example: Any) -> Any:
        nonlocal rest
        part, rest = _unpacked(rest, example, partial(Complex, recorder))
        return part.copy()

    return mapped(taken, flat.example)


def _if_affine(function: Any, args: tuple, kwargs: dict, n: int) -> _Flattened | None:
    u, v = np.random.default_rng(0).standard_normal((2, n))
    with tolerating(Exception):
        flat = _Flattened(function, args, kwargs)
        return flat if are_close(flat(3 * u - 2 * v), 3 * flat(u) - 2 * flat(v)) else None
    return None


def _likely_transposes(function: Any, flat: Map, args: tuple, kwargs: dict) -> list[Map]:
    """A transform or a blur is often symmetric, and a filter's transpose runs backwards in time."""
    transposes = [flat, lambda w: flat(w[::-1])[::-1]]
    module, name = getattr(function, "__module__", None) or "", name_of(function)
    if module.startswith("scipy.fft"):  # that of an orthogonal transform is its inverse
        from scipy import fft

        inverse = getattr(fft, name[1:] if name.startswith("i") else f"i{name}", function)
        transposes.append(_Flattened(inverse, args, kwargs))
    return transposes


def _product(matrix: Any, z: Traced, offset: Array) -> Traced:
    """A matrix that only moves elements leaves their structure in view."""
    counts = np.diff(matrix.indptr) if sparse.issparse(matrix) else None
    if counts is None or (counts > 1).any() or (matrix.data != 1).any() or offset[counts > 0].any():
        return as_traced(z.recorder, axes.times(matrix, z, 0) + offset)
    if counts.all():
        return z[matrix.indices]
    node, (places, own) = joined(z.recorder, [offset, z])
    places[counts > 0] = own[matrix.indices]
    return Traced.at(z.recorder, node, places)


def bilinear(function: Any, a: Any, b: Any, /, *args: Any, **kwargs: Any) -> Any:
    if not (isinstance(a, Traced) and isinstance(b, Traced)):
        return linear(function, a, b, *args, **kwargs)
    small = a if a.size <= b.size else b
    if small.size > _MOST_TERMS:
        raise Unsupported(f"both factors of `{name_of(function)}` are large and depend on x")
    total = 0.0
    for k, weight in enumerate(small.flatten()):
        unit = np.eye(1, small.size, k).reshape(small.shape)
        factors = (unit, b) if small is a else (a, unit)
        total = total + weight * linear(function, *factors, *args, **kwargs)
    return total


class Interpolant:
    """One through traced values. At constant places it is linear in those."""

    def __init__(self, make: Any, /, *args: Any, **kwargs: Any) -> None:
        self._make, self._args, self._kwargs = make, mapped(copy.copy, args), kwargs

    def __call__(self, *places: Any, **keywords: Any) -> Any:
        def interpolation(args: tuple, kwargs: dict, places: tuple) -> Any:
            return self._make(*args, **kwargs)(*places, **keywords)

        return linear(interpolation, self._args, self._kwargs, places)


def times(operator: LinearOperator, x: Any) -> Any:
    if type(operator).__name__ == "MatrixLinearOperator":
        return np.matmul(operator.A, x)
    if not isinstance(x, Traced) or np.dtype(operator.dtype).kind == "c":
        return linear(operator.dot, x)
    if _if_affine(operator.matvec, (x[(..., 0) if x.ndim > 1 else ...],), {}, len(x)) is None:
        raise Unsupported("its LinearOperator is not linear to the last digits")
    return axes.times(matrix_of(operator.matvec, len(x), [operator.rmatvec]), x, 0)


def inverse_of(factors: Any) -> LinearOperator:
    """Of a sparse matrix, or of its `SuperLU`."""
    factors = splu(sparse.csc_array(factors)) if sparse.issparse(factors) else factors
    transposed = partial(factors.solve, trans="T")
    return LinearOperator(factors.shape, factors.solve, transposed, dtype=float)
