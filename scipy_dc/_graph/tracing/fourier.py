"""Every discrete Fourier transform, from the two real symmetric matrices of the plain one."""

from functools import partial
from typing import Any

import numpy as np
from scipy import fft, sparse

from scipy_dc._graph.matrix_nodes import MatrixFunction
from scipy_dc._graph.nodes import INPUT, Operation
from scipy_dc._graph.tracing.axes import times
from scipy_dc._graph.tracing.complexes import Complex
from scipy_dc._graph.tracing.formulas import Entries, Valuation
from scipy_dc._graph.tracing.linear_maps import linear
from scipy_dc._graph.tracing.probing import are_close
from scipy_dc._graph.tracing.recorder import Recorder
from scipy_dc._graph.tracing.traced import Traced
from scipy_dc._typing import Array

NAMES = [f"{kind}fft{form}" for kind in ("", "i", "r", "ir") for form in ("", "2", "n")]
_MOST_TAPS = 250  # of a kernel; with more, its matrix costs more than the four transforms
_NOISE = 1e-14  # of its largest tap: what they leave in place of a zero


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
    if name.startswith("i"):
        real = _as_convolution(real)
    else:
        a.recorder.transformed[parts[0].as_node()] = None
    if is_to_real:
        return real
    result = Complex(a.recorder, real, sin(parts[0]) + sum(map(cos, parts[1:])))
    half = (slice(None),) * last + (slice(shape[last] // 2 + 1),)
    return result[half] if name.startswith("r") else result


def _as_convolution(result: Traced) -> Traced:
    """A filter that was applied to the spectrum, as a sparse matrix if its kernel is short."""
    recorder, size = result.recorder, result.size
    source = _linear_source(recorder, number := result.as_node())
    if source is None or recorder.nodes[source].size != size:
        return result

    def image(u: Array) -> Array:
        return Valuation(recorder.nodes, u, source)(Entries(number, slice(None)))

    offset, sample = image(np.zeros(size)), np.random.default_rng(0).standard_normal(size)
    kernel = image(np.eye(1, size)[0]) - offset
    taps = np.flatnonzero(np.abs(kernel) > _NOISE * np.abs(kernel).max())
    if not 0 < len(taps) <= min(_MOST_TAPS, size / 4):
        return result
    places = np.indices(result.shape).reshape(result.ndim, -1, 1)
    shifts = np.array(np.unravel_index(taps, result.shape))[:, None]
    columns = np.ravel_multi_index(tuple(places - shifts), result.shape, mode="wrap")
    entries = np.tile(kernel[taps], size), columns.ravel(), len(taps) * np.arange(size + 1)
    matrix = sparse.csr_array(entries, (size, size))
    if not are_close(matrix @ sample, image(sample) - offset):
        return result
    return (times(matrix, Traced.of(recorder, source, (size,)), 0) + offset).reshape(result.shape)


def _linear_source(recorder: Recorder, number: int) -> int | None:
    """The one transformed node of which this one is an affine function, if there is such."""
    seen, stack = set(), [number]
    while stack:
        seen.add(own := stack.pop())
        if own not in recorder.transformed:
            if own == INPUT or isinstance(recorder.nodes[own], Operation | MatrixFunction):
                return None
            stack.extend(set(recorder.nodes[own].children) - seen)
    sources = seen & recorder.transformed.keys()
    return sources.pop() if len(sources) == 1 else None


def _part(transform: Any, take: Any, values: np.ndarray) -> np.ndarray:
    return take(transform(values))


def _resized(a: Traced, shape: list[int]) -> Traced:
    a = a[tuple(map(slice, shape))]
    missing = [(0, wanted - size) for wanted, size in zip(shape, a.shape, strict=True)]
    return np.pad(a, missing) if np.any(missing) else a  # type: ignore[return-value]
