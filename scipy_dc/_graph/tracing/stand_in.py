"""What all stand-ins share. None can yield a number, so no branch can be frozen."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import getitem
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from scipy_dc._graph.tracing.recorder import Recorder, TraceError, Unsupported
from scipy_dc._signals import is_from_signal

BRANCH = "it branches on x, as `if` and `sorted` do; use np.where, np.maximum or np.sort"
_WRITERS = (np.copyto, np.put, np.place, np.putmask, np.put_along_axis, np.fill_diagonal)


class OperandKind(NamedTuple):
    """Operands that are no plain real arrays, and what handles a call that has one."""

    includes: Callable[[Any], bool]
    apply: Callable[[Recorder, Any, tuple, dict], Any]


# numpy_rules.py fills these two. A rule's key is a function, a ufunc, or a ufunc and its method.
RULES: dict[Any, Callable[..., Any]] = {}
KINDS: list[OperandKind] = []
PLAIN_TYPES = {float, int, np.float64}  # which spare the search for a kind


def apply(recorder: Recorder, function: Any, args: tuple, kwargs: dict) -> Any:
    """The result of a NumPy function. Other errors end the trace even if they are caught."""
    try:
        if kwargs or not PLAIN_TYPES.issuperset(map(type, args)):
            values = [v for v in leaves((args, *kwargs.values())) if type(v) not in PLAIN_TYPES]
            for kind in KINDS:
                if any(map(kind.includes, values)):
                    return kind.apply(recorder, function, args, kwargs)
        return rule_for(function)(*args, **kwargs)
    except Unsupported as error:
        return Untraced(recorder, str(error), partial(_at_start, function, args, kwargs))
    except TraceError:
        raise
    except Exception as error:
        if is_from_signal(error):
            raise
        recorder.fail(f"{type(error).__name__}: {error}")


def _at_start(function: Any, args: tuple, kwargs: dict) -> Any:
    return callable_of(function)(*mapped(_settled, args), **mapped(_settled, kwargs))


def rule_for(function: Any) -> Callable[..., Any]:
    if function in RULES:
        return RULES[function]
    if function in (np.equal, np.not_equal):
        raise Unsupported(BRANCH)
    raise Unsupported(f"`{name_of(function)}` is not supported")


def name_of(function: Any) -> str:
    is_method = isinstance(function, tuple)
    return f"{function[0].__name__}.{function[1]}" if is_method else function.__name__


def callable_of(function: Any) -> Any:
    return getattr(*function) if isinstance(function, tuple) else function


def leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from leaves(item)
    else:
        yield value


def mapped(change: Callable[[Any], Any], value: Any) -> Any:
    """Change the leaves of a nest of lists, tuples and keywords."""
    if type(value) is dict:
        return {name: mapped(change, item) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(partial(mapped, change), value))
    return change(value)


def recorder_in(value: Any) -> Recorder | None:
    """The recorder of any stand-in in a nest of lists, tuples and object arrays."""
    if isinstance(value, StandIn):
        return None if value.recorder.is_finished else value.recorder
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        return next(filter(None, map(recorder_in, value)), None)
    return None


def _settled(value: Any) -> Any:
    return value.at_start() if isinstance(value, StandIn) and value.recorder.is_finished else value


class StandIn(NDArrayOperatorsMixin):
    """One that outlives its trace, say in a log of calls, acts as its value at the start."""

    __array_priority__ = 1000.0
    __pandas_priority__ = 10_000
    recorder: Recorder
    reason = BRANCH  # why it cannot be an index or a real array

    def at_start(self) -> Any:
        return np.array(np.nan)

    def as_real(self) -> Any:
        raise Unsupported(self.reason)

    def as_objects(self, may_alias: bool) -> np.ndarray:
        self.recorder.fail(self.reason)

    def overwritten(self, value: Any) -> Any:
        """What an operation in place leaves."""
        self.recorder.fail(self.reason)

    def attribute(self, name: str) -> Any:
        reason = f"the attribute `{name}` is not supported"
        if hasattr(np.ndarray, name):  # else `hasattr` gets the answer that an array would give
            self.recorder.fail(reason)
        raise AttributeError(reason)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.at_start(), name) if self.recorder.is_finished else self.attribute(name)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if self.recorder.is_finished:
            return np.array(self.at_start(), dtype)
        if dtype is not None and np.dtype(dtype) != object:
            self.recorder.fail("it converts x to a plain array")
        return self.as_objects(may_alias=not copy)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        recorder = self.recorder
        if recorder.is_finished:
            return getattr(ufunc, method)(*mapped(_settled, inputs), **mapped(_settled, kwargs))
        (target,) = kwargs.pop("out", (None,))
        if method == "at":
            recorder.fail(f"`{ufunc.__name__}.at` is not supported")
        result = apply(recorder, ufunc if method == "__call__" else (ufunc, method), inputs, kwargs)
        if target is None:
            return result
        if not isinstance(target, StandIn):
            recorder.fail("it writes into a plain array; make that with np.zeros_like(x)")
        return target.overwritten(result)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if self.recorder.is_finished:
            return function(*mapped(_settled, args), **mapped(_settled, kwargs))
        if function in _WRITERS or kwargs.get("out") is not None:
            self.recorder.fail(f"`{function.__name__}` is not supported where it writes")
        return apply(self.recorder, function, args, kwargs)

    def __copy__(self) -> Any:
        return self.copy("K")

    def __deepcopy__(self, memo: Any) -> Any:
        return self.__copy__()

    def __reduce__(self) -> Any:
        return self._number("it sends x to another process").__reduce__()

    def _number(self, reason: str) -> Any:
        if not self.recorder.is_finished:
            self.recorder.fail(reason)
        return self.at_start()

    def __bool__(self) -> bool:
        return bool(self._number(self.reason))

    def __float__(self) -> float:
        return self._number("it turns a value into a Python number, as `float` does").item()

    def __int__(self) -> int:
        return int(float(self))

    item = __float__

    def __format__(self, specification: str) -> str:
        if not specification:
            return repr(self)
        return format(self._number("it formats a value as a number").item(), specification)

    def __repr__(self) -> str:
        return repr(self.at_start()) if self.recorder.is_finished else "<traced value>"


class Untraced(StandIn):
    """The result of an unsupported operation. It may go into a gradient or a log, unused by us."""

    def __init__(self, recorder: Recorder, reason: str, find: Callable[[], Any] = lambda: np.nan):
        self.recorder, self.reason, self._find = recorder, reason, find

    def at_start(self) -> Any:
        return np.asarray(self._find())

    def attribute(self, name: str) -> Any:
        def find() -> Any:
            found = getattr(self.at_start(), name)
            return np.nan if callable(found) else found

        return Untraced(self.recorder, self.reason, find)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self

    def __getitem__(self, key: Any) -> Any:
        return Untraced(self.recorder, self.reason, partial(_at_start, getitem, (self, key), {}))

    overwritten = __call__

    def _number(self, reason: str) -> Any:
        return super()._number(self.reason)

    def __iter__(self, *args: Any) -> NoReturn:
        self.recorder.fail(self.reason)

    __len__ = __setitem__ = __iter__


def _first_untraced(recorder: Recorder, function: Any, args: tuple, kwargs: dict) -> Any:
    first = next(v for v in leaves((args, *kwargs.values())) if isinstance(v, Untraced))
    return Untraced(recorder, first.reason, partial(_at_start, function, args, kwargs))


UNTRACED = OperandKind(lambda value: isinstance(value, Untraced), _first_untraced)
