"""What all stand-ins share. None yields a number without a guard, so no branch goes unnoticed."""

import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from scipy_dc._graph.tracing.formulas import Formula, mapped
from scipy_dc._graph.tracing.recorder import Guarding, Recorder, TraceError, Unsupported
from scipy_dc._graph.tracing.sites import located
from scipy_dc._signals import is_from_signal, tolerating

BRANCH = "it branches on x; use np.where with pieces that meet, np.maximum or np.sort"
_AS_NUMBER = "it needs a Python number; use a function of NumPy or scipy.special that is traced"
_AS_ARRAY = "it needs a plain array; write that step with NumPy's own operations"
_AS_TEXT = "it formats or saves a value; do that in a callback"
# They return floats, but are constant between jumps, as all with whole or logical results are.
_STEPS = (np.sign, np.floor, np.ceil, np.rint, np.trunc, np.round, np.heaviside, np.floor_divide)
_SPELLINGS = {
    "sign": "use np.abs for `sign(r) * r`",
    "argmax": "use np.max",
    "argmin": "use np.min",
    "argsort": "use np.sort",
    "eig": "use eigvalsh for a symmetric matrix",
    "eigvals": "use eigvalsh for a symmetric matrix",
    "pinv": "use np.linalg.solve",
    "fmax": "use np.maximum",
    "fmin": "use np.minimum",
    "gamma": "use gammaln",
}
_IN_PLACE = ("fill", "sort", "partition", "put", "resize")
# Keywords that change no real value, and the settings at which others change none.
_IDLE = {"check_finite", "subok", "casting", "kind", "stable", "workers", "overwrite_input"}
_IDLE |= {"overwrite_a", "overwrite_b", "overwrite_x", "optimize"}
_DEFAULTS = {"out": None, "where": True}


class OperandKind(NamedTuple):
    """Operands that are no plain real arrays, and what handles a call that has one."""

    includes: Callable[[Any], bool]
    apply: Callable[[Recorder, Any, tuple, dict], Any]


# numpy_rules.py fills these. A rule's key is a function, a ufunc, or a ufunc and its method.
RULES: dict[Any, Callable[..., Any]] = {}
WRITERS: dict[Any, Callable[..., Any]] = {}  # they change their first argument, even a plain one
KINDS: list[OperandKind] = []
PLAIN_TYPES = {float, int, np.float64}  # which spare the search for a kind


def call(recorder: Recorder, function: Any, args: tuple, kwargs: dict) -> Any:
    """As `apply`, for calls that may write to an argument or to `out`."""
    if function in WRITERS:
        return WRITERS[function](recorder, *args, **kwargs)
    if isinstance(function, tuple) and function[1] == "at":
        recorder.fail(f"`{name_of(function)}` is not traced; assign to elements instead")
    target = kwargs.pop("out", None)
    (target,) = target if isinstance(target, tuple) else (target,)
    if target is None:
        return apply(recorder, function, args, kwargs)
    mask = kwargs.pop("where", True)
    return WRITERS[np.copyto](recorder, target, apply(recorder, function, args, kwargs), where=mask)


def apply(recorder: Recorder, function: Any, args: tuple, kwargs: dict) -> Any:
    """The result of a NumPy function. Other errors end the trace even if they are caught."""
    try:
        if kwargs or not PLAIN_TYPES.issuperset(map(type, args)):
            kwargs = {name: value for name, value in kwargs.items() if not _is_idle(name, value)}
            values = [v for v in leaves((args, *kwargs.values())) if type(v) not in PLAIN_TYPES]
            for kind in KINDS:
                if any(map(kind.includes, values)):
                    return kind.apply(recorder, function, args, kwargs)
        return rule_for(function)(*args, **kwargs)
    except Unsupported as error:
        return without_rule(recorder, error.args[0], callable_of(function), args, kwargs)
    except TraceError:
        raise
    except Exception as error:
        if is_from_signal(error):
            raise
        recorder.fail(f"`{name_of(function)}` is not traced with these arguments ({error})")


def _is_idle(name: str, value: Any) -> bool:
    if name == "dtype":
        return np.dtype(value) == float
    return name in _IDLE or (name in _DEFAULTS and value is _DEFAULTS[name])


def without_rule(recorder: Recorder, reason: str, function: Any, args: tuple, kwargs: dict) -> Any:
    """An `Untraced` result, unless a guard on a mask or a step lets the trace go on."""
    result = Untraced.of(recorder, located(reason), function, args, kwargs)
    if recorder.guarding is not Guarding.JUMPS:
        return result
    if result.is_step or any(function is step for step in _STEPS):
        return result.decided()
    if not any(isinstance(v, StandIn) and v.is_step for v in leaves((args, *kwargs.values()))):
        return result
    return function(*mapped(decided, args), **mapped(decided, kwargs))


def decided(value: Any) -> Any:
    return value.decided() if isinstance(value, StandIn) and value.is_step else value


def rule_for(function: Any) -> Callable[..., Any]:
    if function in RULES:
        return RULES[function]
    if function in (np.equal, np.not_equal):
        raise Unsupported(BRANCH)
    spelling = _SPELLINGS.get(name_of(function), "write it with functions that are")
    raise Unsupported(f"`{name_of(function)}` is not traced; {spelling}")


def name_of(function: Any) -> str:
    if isinstance(function, tuple):
        return f"{function[0].__name__}.{function[1]}"
    return getattr(function, "__name__", str(function))


def callable_of(function: Any) -> Any:
    """A name stands for a method of the first argument."""
    if isinstance(function, str):
        return lambda owner, *args, **kwargs: getattr(owner, function)(*args, **kwargs)
    return getattr(*function) if isinstance(function, tuple) else function


def leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from leaves(item)
    else:
        yield value


def recorder_in(value: Any) -> Recorder | None:
    """The recorder of any stand-in in a nest of lists, tuples and object arrays."""
    if isinstance(value, StandIn):
        return None if value.recorder.is_finished else value.recorder
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        return next(filter(None, map(recorder_in, value)), None)
    return None


def formula_of(value: Any) -> Any:
    if not isinstance(value, StandIn):
        return value
    return value.at_start() if value.recorder.is_finished else value.formula()


def _settled(value: Any) -> Any:
    return value.at_start() if isinstance(value, StandIn) and value.recorder.is_finished else value


def _item(value: Any) -> Any:
    return np.asarray(value).item()


class StandIn(NDArrayOperatorsMixin):
    """One that outlives its trace, and could not be replaced, acts as its value at the start."""

    __array_priority__ = 1000.0
    __pandas_priority__ = 10_000
    recorder: Recorder
    reason = BRANCH  # why it cannot be an index or a real array
    is_step = False  # whether it is constant between jumps, as a mask or an index is

    def formula(self) -> Any:
        """For the value that it has now, whatever is written to it later."""
        raise NotImplementedError

    def at_start(self) -> Any:
        return np.array(self.recorder.at_start(self.formula()))

    def as_plain(self) -> Any:
        """What the function would have had in its place at the start."""
        value = self.at_start()
        return value[()] if isinstance(value, np.ndarray) else value

    def decided(self) -> Any:
        return self.recorder.decide(self.formula(), self.reason)

    def as_real(self) -> Any:
        raise Unsupported(self.reason)

    def as_objects(self, may_alias: bool) -> np.ndarray:
        if not self.is_step:
            return np.array(self.recorder.escape(self.formula(), self._cause(_AS_ARRAY)))
        return np.array(self.decided())

    def overwritten(self, value: Any) -> Any:
        """What an operation in place leaves."""
        self.recorder.fail(self.reason)

    def spoil_if_shared(self, view: Any, reason: str) -> None:
        """An untraced array has been written to, and its value at the start is `view`."""

    def attribute(self, name: str) -> Any:
        if name == "tobytes":  # the key of a cache
            key = Formula(np.ndarray.tobytes, (Formula(np.asarray, (self.formula(),)),))
            return lambda: self.recorder.decide(key, _AS_ARRAY)
        if not hasattr(np.ndarray, name):  # `hasattr` gets the answer that an array would give
            raise AttributeError(f"an array has no attribute `{name}`")
        self.recorder.fail(f"the attribute `{name}` is not traced; use a function of NumPy")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.at_start(), name) if self.recorder.is_finished else self.attribute(name)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if self.recorder.is_finished:
            return np.array(self.at_start(), dtype)
        if dtype is None or np.dtype(dtype) == object:
            return self.as_objects(may_alias=not copy)
        return StandIn.as_objects(self, may_alias=False).astype(dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if self.recorder.is_finished:
            return getattr(ufunc, method)(*mapped(_settled, inputs), **mapped(_settled, kwargs))
        function = ufunc if method == "__call__" else (ufunc, method)
        return call(self.recorder, function, inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if self.recorder.is_finished:
            return function(*mapped(_settled, args), **mapped(_settled, kwargs))
        return call(self.recorder, function, args, dict(kwargs))

    def __copy__(self) -> Any:
        return self.copy("K")

    def __deepcopy__(self, memo: Any) -> Any:
        return self.__copy__()

    def _cause(self, reason: str) -> str:
        return reason

    def _decide(self, function: Callable[[Any], Any], formula: Any = None) -> Any:
        formula = Formula(function, (formula or self.formula(),))
        return self.recorder.decide(formula, self._cause(BRANCH))

    def saved(self) -> Any:
        self.recorder.escape(self.formula(), self._cause(_AS_TEXT), is_suspect=False)
        return self.as_plain()

    def __reduce_ex__(self, protocol: Any) -> Any:
        return operator.getitem, ([self.saved()], 0)

    def __bool__(self) -> bool:
        return self._decide(bool)

    def __int__(self) -> int:
        return self._decide(int, Formula(_item, (self.formula(),)))

    def __float__(self) -> float:
        return float(_item(self.recorder.escape(self.formula(), self._cause(_AS_NUMBER))))

    def __round__(self, digits: int | None = None) -> Any:
        return int(np.rint(self)) if digits is None else np.round(self, digits)

    def __format__(self, specification: str) -> str:
        return format(self.saved(), specification) if specification else str(self)

    def __repr__(self) -> str:
        with tolerating(Exception):
            return str(self.as_plain())
        return "<traced value>"


class Untraced(StandIn):
    """The result of an unsupported operation. It may go into a gradient or a log, unused by us.

    It may be a view of its `parents`, which are kept with their formulas of that time.
    """

    def __init__(self, recorder: Recorder, reason: str, formula: Any = np.nan) -> None:
        self.recorder, self.reason, self._formula = recorder, located(reason), formula
        self._parents: list[tuple[StandIn, Any]] = []
        recorder.has_untraced = True

    @classmethod
    def of(
        cls, recorder: Recorder, reason: str, function: Any, args: tuple, kwargs: Any = None
    ) -> "Untraced":
        parents = []

        def taken(value: Any) -> Any:
            formula = formula_of(value)
            parents.extend([(value, formula)] if isinstance(value, StandIn) else [])
            return formula

        result = cls(recorder, reason, Formula(function, *mapped(taken, (args, kwargs or {}))))
        result._parents = parents
        return result

    @property
    def is_step(self) -> bool:  # type: ignore[override]
        with tolerating(Exception):
            return np.asarray(self.recorder.at_start(self._formula)).dtype.kind in "biu"
        return False

    def formula(self) -> Any:
        return self._formula

    def _derived(self, function: Any, *args: Any, **kwargs: Any) -> "Untraced":
        return Untraced.of(self.recorder, self.reason, function, (self, *args), kwargs)

    def attribute(self, name: str) -> Any:
        if name in _IN_PLACE:
            self.overwritten(None)
        return self._derived(getattr, name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._derived(operator.call, *args, **kwargs)

    def __getitem__(self, key: Any) -> Any:
        return self._derived(operator.getitem, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        self.overwritten(value)

    def overwritten(self, value: Any) -> Any:
        try:
            self.spoil_if_shared(self.recorder.at_start(self._formula), self.reason)
        except Exception as error:
            if is_from_signal(error):
                raise
            self.recorder.fail(self.reason)
        return self if value is None or not isinstance(value, Untraced) else value

    def spoil_if_shared(self, view: Any, reason: str) -> None:
        for parent, formula in self._parents:
            parts = leaves(self.recorder.at_start(formula))
            arrays = (getattr(part, "__self__", part) for part in parts)  # a method has its owner
            if any(np.may_share_memory(array, view) for array in arrays):
                parent.spoil_if_shared(view, reason)

    def _cause(self, reason: str) -> str:
        return reason if reason in (BRANCH, _AS_TEXT) else self.reason

    def __index__(self) -> int:
        if not self.is_step or np.ndim(self.at_start()):
            raise TypeError(self.reason)
        return int(self)

    def __len__(self) -> int:
        return self._decide(len)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))


def _first_untraced(recorder: Recorder, function: Any, args: tuple, kwargs: dict) -> Any:
    first = next(v for v in leaves((args, *kwargs.values())) if isinstance(v, Untraced))
    return without_rule(recorder, first.reason, callable_of(function), args, kwargs)


UNTRACED = OperandKind(lambda value: isinstance(value, Untraced), _first_untraced)
