"""Every discrete Fourier transform, from the two real symmetric matrices of the plain one."""

from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from scipy_dc._graph.tracing.complexes import Complex
from scipy_dc._graph.tracing.linear_maps import linear
from scipy_dc._graph.tracing.traced import Traced

NAMES = [f"{kind}fft{form}" for kind in ("", "i", "r", "ir") for form in ("", "2", "n")]


def rule_for(name: str) -> Any:
    return partial(_along_axis if name.endswith("fft") else _along_axes, name)


def _along_axis(name: str, a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
    return _along_axes(name, a, n and [n], [axis], norm)


def _along_axes(name: str, a: Any, s: Any = None, axes: Any = None, norm: Any = None) -> Any:
    if axes is None:
        axes = range(-(2 if name.endswith("2") else a.ndim if s is None else len(s)), 0)
    axes, is_to_real = [axis % a.ndim for axis in axes], name.startswith("ir")
    shape, last = list(a.shape), axes[-1]
    shape[last] = 2 * (shape[last] - 1) if is_to_real and s is None else shape[last]
    for axis, length in zip(axes, s if s is not None else (), strict=False):
        shape[axis] = length
    parts = [
        _resized(part, shape) for part in ((a,) if isinstance(a, Traced) else (a.real, a.imag))
    ]
    if is_to_real:  # each frequency below the middle also stands for its conjugate
        twice = 2 * np.arange(shape[last])
        weights = np.select([twice % shape[last] == 0, twice < shape[last]], [1.0, 2.0])
        parts = [part * weights.reshape([-1] + [1] * (a.ndim - 1 - last)) for part in parts]
    transform = partial(fft.ifftn if name.startswith("i") else fft.fftn, axes=axes, norm=norm)
    cos, sin = (partial(linear, partial(_part, transform, take)) for take in (np.real, np.imag))
    real = cos(parts[0]) - sum(map(sin, parts[1:]))
    if is_to_real:
        return real
    result = Complex(a.recorder, real, sin(parts[0]) + sum(map(cos, parts[1:])))
    half = (slice(None),) * last + (slice(shape[last] // 2 + 1),)
    return result[half] if name.startswith("r") else result


def _part(transform: Any, take: Any, values: np.ndarray) -> np.ndarray:
    return take(transform(values))


def _resized(a: Traced, shape: list[int]) -> Traced:
    a = a[tuple(map(slice, shape))]
    missing = [(0, wanted - size) for wanted, size in zip(shape, a.shape, strict=True)]
    return np.pad(a, missing) if np.any(missing) else a  # type: ignore[return-value]
