"""The stand-in for a complex array: two real ones."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._graph.tracing.formulas import Formula, mapped
from scipy_dc._graph.tracing.recorder import Recorder, Unsupported
from scipy_dc._graph.tracing.stand_in import OperandKind, StandIn, callable_of, name_of, rule_for
from scipy_dc._graph.tracing.traced import Traced, as_traced

_LINEAR = "sum mean cumsum reshape ravel transpose squeeze flip roll diff trace copy"
_JOINING = (np.concatenate, np.stack, np.hstack, np.vstack)
_BILINEAR = (np.multiply, np.matmul, np.dot, np.outer, np.convolve)
TAKE_COMPLEX: set[Any] = set()  # the functions whose own rules do


class Complex(StandIn):
    """It cannot be written to, so it need not follow views."""

    dtype = np.dtype(complex)
    reason = "it has a complex value where a real one is needed"

    def __init__(self, recorder: Recorder, real: Any, imag: Any) -> None:
        parts = [as_traced(recorder, part) for part in (real, imag)]
        self.shape = np.broadcast_shapes(*(part.shape for part in parts))
        self.recorder, self.ndim, self.size = recorder, len(self.shape), int(np.prod(self.shape))
        self._nodes = [part.as_node(self.shape) for part in parts]

    @property
    def real(self) -> Traced:
        return Traced.of(self.recorder, self._nodes[0], self.shape)

    @property
    def imag(self) -> Traced:
        return Traced.of(self.recorder, self._nodes[1], self.shape)

    @property
    def T(self) -> "Complex":
        return Complex(self.recorder, self.real.T, self.imag.T)

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Any:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, key: Any) -> "Complex":
        return Complex(self.recorder, self.real[key], self.imag[key])

    def attribute(self, name: str) -> Any:
        if name in _LINEAR.split():
            return lambda *args, **kwargs: Complex(
                self.recorder, *(getattr(part, name)(*args, **kwargs) for part in _parts(self))
            )
        if name in ("conj", "conjugate", "dot"):
            return partial(getattr(np, name), self)
        return super().attribute(name)

    def overwritten(self, value: Any) -> Any:
        return value if self.ndim == 0 else super().overwritten(value)

    def formula(self) -> Formula:
        return Formula(lambda a, b: a + 1j * b, (self.real.formula(), self.imag.formula()))


def _is_complex(value: Any) -> bool:
    if isinstance(value, np.ndarray) or sparse.issparse(value):
        return bool(value.dtype.kind == "c")
    return isinstance(value, Complex | complex | np.complexfloating)


def _parts(value: Any) -> tuple[Any, Any]:
    if isinstance(value, list | tuple):
        return mapped(lambda item: item.real, value), mapped(lambda item: item.imag, value)
    return value.real, value.imag


def _product(multiply: Callable[[Any, Any], Any], left: Any, right: Any) -> tuple[Any, Any]:
    """Products with the imaginary part of a real factor are left out, to keep the graph small."""
    (a, b), (c, d) = _parts(left), _parts(right)
    if isinstance(left, Traced):
        return multiply(a, c), multiply(a, d)
    if isinstance(right, Traced):
        return multiply(a, c), multiply(b, c)
    return multiply(a, c) - multiply(b, d), multiply(a, d) + multiply(b, c)


def _divide(a: Any, b: Any) -> Any:
    if isinstance(b, Complex):
        return a * np.conjugate(b) / (b.real**2 + b.imag**2)
    return a * np.divide(1.0, b)


def _power(a: Any, exponent: Any) -> Any:
    if not (isinstance(exponent, int | float) and exponent >= 1 and exponent % 1 == 0):
        raise Unsupported("only whole positive powers of complex values are supported")
    return a if exponent == 1 else a * _power(a, exponent - 1)


_DERIVED: dict[Any, Callable[..., Any]] = {
    np.real: lambda z: z.real,
    np.imag: lambda z: z.imag,
    np.shape: lambda z: z.shape,
    np.ndim: lambda z: z.ndim,
    np.absolute: lambda z: np.hypot(z.real, z.imag),
    np.conjugate: lambda z: z.real - 1j * z.imag,
    np.exp: lambda z: np.exp(z.real) * (np.cos(z.imag) + 1j * np.sin(z.imag)),
    np.angle: lambda z: np.arctan2(z.imag, z.real),
    np.square: lambda z: z * z,
    np.power: _power,
    np.divide: _divide,
    np.vdot: lambda a, b: np.conjugate(np.ravel(a)) @ np.ravel(b),
}


def _norm(z: Complex, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if z.ndim == 2 and axis is None and ord in (2, -2, "nuc"):
        raise Unsupported("singular values of a complex matrix are not supported")
    if ord in (None, 2, "fro") and axis is None and not keepdims:
        return np.linalg.norm(np.append(z.real, z.imag))
    return np.linalg.norm(abs(z), ord, axis, keepdims)


def _apply(recorder: Recorder, function: Any, args: tuple, kwargs: dict) -> Any:
    call = callable_of(function)
    if function in _DERIVED or function is np.linalg.norm:
        return _DERIVED.get(function, _norm)(*args, **kwargs)
    if function in TAKE_COMPLEX:
        return rule_for(function)(*args, **kwargs)
    if function in _BILINEAR:
        return Complex(recorder, *_product(lambda a, b: call(a, b, *args[2:], **kwargs), *args[:2]))
    if function in (np.add, np.subtract, np.negative):
        return Complex(recorder, *map(call, *map(_parts, args)))
    is_linear = name_of(function) in _LINEAR.split() and not kwargs.keys() - {"axis", "keepdims"}
    if is_linear or function in _JOINING:
        return Complex(recorder, *(call(part, *args[1:], **kwargs) for part in _parts(args[0])))
    raise Unsupported(f"`{name_of(function)}` of complex values is not supported")


COMPLEX = OperandKind(_is_complex, _apply)
