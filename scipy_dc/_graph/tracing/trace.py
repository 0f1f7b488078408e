"""From callables to a graph that has been compared with them."""

import math
import textwrap
import traceback
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from scipy_dc._deadline import check_time
from scipy_dc._graph.graph import Graph
from scipy_dc._graph.nodes import INPUT
from scipy_dc._graph.program import Program
from scipy_dc._graph.tracing import buffers
from scipy_dc._graph.tracing.following import followed
from scipy_dc._graph.tracing.formulas import mapped
from scipy_dc._graph.tracing.late_rules import load_rules
from scipy_dc._graph.tracing.leftovers import replace_leftovers
from scipy_dc._graph.tracing.recorder import Guarding, Recorder, TraceError
from scipy_dc._graph.tracing.sites import Located, located
from scipy_dc._graph.tracing.stand_in import decided
from scipy_dc._graph.tracing.traced import Traced, as_traced
from scipy_dc._signals import is_from_signal, tolerating
from scipy_dc._typing import Array

Functions: TypeAlias = Sequence[Callable[[Any], Any]]

_BESIDE = 1e-3  # of the way to the nearest generic point: far enough to show a frozen value
_QUOTED = 100  # characters of a library's error, which may print whole arrays
_DIFFERS = "the record differs from the function {}; it may be random, or depend on earlier calls"


def generic_points(x0: Array, lower: Any = -np.inf, upper: Any = np.inf) -> list[Array]:
    """Random points inside the bounds: near x0 in its own units, a unit away, and far off.

    A start is often zero or symmetric, where a wrong record can have the right value.
    """
    rng, size = np.random.default_rng(0), np.maximum(np.abs(x0), 1.0)
    reaches = 0.3 * np.where(x0 == 0, 1.0, np.abs(x0)), size, 10 * size
    edges = ((np.maximum(x0 - reach, lower), np.minimum(x0 + reach, upper)) for reach in reaches)
    return [low + (high - low) * rng.uniform(0.01, 0.99, len(x0)) for low, high in edges]


def trace(
    functions: Functions,
    x0: Array,
    others: Sequence[Array] | None = None,
    may_guard: bool = False,
    budget: float = math.inf,
) -> Graph:
    """Record an objective and constraints, whose values become the graph's outputs.

    An exception that a function raises at `x0` itself reaches the caller unchanged. If it
    `may_guard`, the graph need be the function only where its `guards` hold.

    Raises
    ------
    TraceError
        If a function cannot be recorded, or the record differs from it at `x0` or at one of the
        `others`, which are generic points by default. It is an `OverBudget` if the record has
        more nodes than `budget`, and no kink.
    """
    x0 = np.array(x0, dtype=float)
    others = generic_points(x0) if others is None else others
    with np.errstate(all="ignore"):
        expected = _values(functions, x0)
        if expected[0].size != 1 or any(values.dtype.kind not in "fiu" for values in expected):
            raise TraceError("its value is not a real number")
        load_rules()
        guarding = Guarding.BRANCHES if may_guard else Guarding.NOTHING
        graph, values = _recorded(functions, x0, guarding, budget), np.concatenate(expected)
        if graph.n_outputs != len(values) or not graph.agrees(x0, values):
            raise TraceError(_difference(graph, "at x0"))
        if graph.guards and others:
            others = [x0 + _BESIDE * (others[0] - x0), *others]
        found = _samples(functions, others, values.shape)
        if found and graph.guards and graph.guards.decisions and not graph.agrees(*found[0]):
            # The start is a special case, or its value was cached. A new point is neither.
            beside = _recorded(functions, 2 * others[0] - x0, guarding, budget)
            if beside.n_outputs != len(values) or not beside.agrees(*found[0]):
                raise TraceError(
                    graph.guards.broken_at(found[0][0]) or _difference(graph, "near x0")
                )
            graph = beside if beside.agrees(x0, values) else graph
        _compare(graph, found, values)
    return graph


def _values(functions: Functions, x: Array) -> list[Array]:
    return [_flattened(function(x.copy())) for function in functions]


def _flattened(value: Any) -> Array:
    if type(value).__module__.partition(".")[0] in ("jax", "jaxlib", "torch"):
        raise TraceError("it is written in JAX or PyTorch")
    return np.asarray(value).flatten()


def _samples(
    functions: Functions, points: Sequence[Array], shape: tuple[int, ...]
) -> list[tuple[Array, Array]]:
    """A point outside a function's domain tells nothing, whether it gives NaN or raises."""
    found = []
    for x in points:
        check_time()
        with tolerating(Exception):
            found.append((x, np.concatenate(_values(functions, x), dtype=float)))
    if any(values.shape != shape for _, values in found):
        raise TraceError("the number of its values depends on x")
    return found


def _compare(graph: Graph, found: list[tuple[Array, Array]], first: Array) -> None:
    # The function's own rounding may be all that is left of a value that is far below the others.
    sizes = np.sort(np.abs([first, *(values for _, values in found)]), axis=0)
    typical = np.nan_to_num(sizes[len(sizes) // 2], posinf=0.0)
    for x, values in found:
        if not (graph.agrees(x, values, typical) or (graph.guards and graph.guards.broken_at(x))):
            raise TraceError(_difference(graph, "away from x0"))


def _difference(graph: Graph, where: str) -> str:
    escapes = graph.guards.escapes if graph.guards and where != "at x0" else {}
    return max(escapes, key=escapes.__getitem__, default=_DIFFERS.format(where))


def _recorded(functions: Functions, x: Array, guarding: Guarding, budget: float) -> Graph:
    """Masks are first left untraced, since they may serve only a gradient or a log."""
    recorder = Recorder(x, guarding, budget)
    try:
        program = _run(functions, recorder, x)
    finally:
        recorder.is_finished = True
        recorder.pieces.clear()  # a cycle, which would keep the copies of the data
        buffers.release(recorder)
        failure, guards, has_untraced = recorder.failure, recorder.guards, recorder.has_untraced
        is_held = weakref.ref(recorder)
        del recorder  # so that only stand-ins hold it
        replace_leftovers(functions, is_held)
    if failure is None:
        return Graph(program, start=x, guards=guards or None)
    if guarding is Guarding.BRANCHES and has_untraced and type(failure) is TraceError:
        return _recorded(functions, x, Guarding.JUMPS, budget)
    raise failure


def _run(functions: Functions, recorder: Recorder, x: Array) -> Any:
    """The program, or else the recorder has the failure."""
    try:
        results = [followed(f)(Traced.of(recorder, INPUT, x.shape).copy()) for f in functions]
        outputs: Any = np.concatenate([_as_output(recorder, value) for value in results])
        return Program(recorder.nodes, as_traced(recorder, outputs).as_node())
    except Exception as error:  # it ran on numbers, so the stand-in is to blame
        if is_from_signal(error):
            raise
        recorder.failure = recorder.failure or TraceError(_reason(error))


def _as_output(recorder: Recorder, value: Any) -> Traced:
    if recorder.guarding is Guarding.JUMPS:
        value = mapped(decided, value)
    return as_traced(recorder, value).flatten()


def _reason(error: Exception) -> Located:
    frames = list(traceback.walk_tb(error.__traceback__))[::-1]
    if isinstance(error, TraceError):
        return located(error.args[0], frames)
    text = textwrap.shorten(f"{type(error).__name__}: {error}", _QUOTED, placeholder="...")
    advice = "write that step with NumPy's own operations"
    return located(f"a traced value was refused ({text}); {advice}", frames)
