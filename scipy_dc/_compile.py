"""Runs a kernel in Python until its work justifies Numba, with the same result either way."""

import hashlib
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import EnumType
from functools import cached_property, update_wrapper
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from scipy_dc._garbage import collection_paused
from scipy_dc._interpret import STAND_INS, run_as_compiled
from scipy_dc._signals import tolerating

Function = TypeVar("Function", bound=Callable[..., Any])

# Time in Python after which Numba is imported and cached code is loaded: about half of their cost.
LOADING_SECONDS = 0.25
COMPILING_SECONDS_PER_BYTE = 6e-4  # of bytecode
# Of a kernel's compile time, spent in Python first. With 1, neither way can cost over twice the
# other. Earlier processes count too, so a script that is run often ends up compiled.
PATIENCE = 1.0
_TALLIED = 0.05  # seconds in Python, after which they are added to the tally on disk
# Of a call in Python. A matrix counts about as often as a factorisation would read it.
_SECONDS_PER_ENTRY = 3e-7
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_PRINTER: ContextVar[Callable[[str], None] | None] = ContextVar("printer", default=None)
_EAGER: ContextVar[Callable[[str], None] | None] = ContextVar("eager printer", default=None)


def compiled(function: Function) -> Function:
    return cast(Function, Kernel(cast(FunctionType, function)))


def compiled_or(twin: Callable[..., Any]) -> Callable[[Function], Function]:
    """In Python its `twin` runs instead, which gives the same result to the last bit."""

    def decorate(function: Any) -> Any:
        return Kernel(function, twin)

    return decorate


@contextmanager
def announcing_compilation(printer: Callable[[str], None] | None) -> Iterator[None]:
    token = _PRINTER.set(printer)
    try:
        yield
    finally:
        _PRINTER.reset(token)


@contextmanager
def compiling_at_once(printer: Callable[[str], None]) -> Iterator[None]:
    token = _EAGER.set(printer)
    try:
        yield
    finally:
        _EAGER.reset(token)


class Kernel:
    """A function in the subset of Python that Numba compiles."""

    seconds_of_all = 0.0  # in Python

    def __init__(self, function: FunctionType, twin: Callable[..., Any] | None = None) -> None:
        update_wrapper(self, function)
        self.function, self._twin = function, twin
        self._seconds = self._tallied = 0.0  # in Python: of late, and before
        self._run = self._run_cheapest

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._run(*arguments)
        except SystemError as error:
            # Numba runs Python to box a result. A signal handler may raise there, which it misses.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if cause is None:
                raise
            raise cause from None

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def _run_cheapest(self, *arguments: Any) -> Any:
        if _EAGER.get() or self._is_worth_compiling(arguments):
            if not self._is_cached and (printer := _EAGER.get() or _PRINTER.get()):
                printer(f"Compiling `{self.function.__name__}`, which is done once and cached.")
            with collection_paused():
                result = self.in_numba(*arguments)
            self._run = self.in_numba
            return result
        began = time.perf_counter()
        result = run_as_compiled(self.in_python, arguments)
        seconds = time.perf_counter() - began
        self._seconds += seconds
        Kernel.seconds_of_all += seconds
        return result

    def _is_worth_compiling(self, arguments: tuple[Any, ...]) -> bool:
        next_call = 0.0 if self._twin else _seconds_in_python(arguments)
        if "numba" not in sys.modules and Kernel.seconds_of_all + next_call < LOADING_SECONDS:
            return False
        if self._is_cached:
            return True
        if self._seconds > _TALLIED:
            self._tallied, self._seconds = self._tally(self._seconds), 0.0
        compiling = COMPILING_SECONDS_PER_BYTE * self._bytes
        return self._tallied + self._seconds + next_call >= PATIENCE * compiling

    def _tally(self, seconds: float) -> float:
        """Adds them to those of all processes that share the cache, and returns the sum."""
        total = self._tallied + seconds
        if folder := getattr(getattr(self.in_numba, "stats", None), "cache_path", None):
            path = Path(folder, f"{self.function.__name__}_{self.digest}.seconds")
            with tolerating(OSError, ValueError), path.open("a+") as tally:
                tally.write(f"{seconds:.3f}\n")
                tally.seek(0)
                total = sum(map(float, tally))
        return total

    @cached_property
    def in_python(self) -> Callable[..., Any]:
        if self._twin is not None:
            return self._twin
        names = {name: STAND_INS[name] for name in self._globals.keys() & STAND_INS.keys()}
        return self._rebound(names | {name: k.in_python for name, k in self._callees.items()})

    @cached_property
    def in_numba(self) -> Any:
        import numba

        function = self._calling_compiled()
        # Numba names the cache file after the function, and watches only the function's own file.
        function.__qualname__ += f"_{self.digest}"
        try:
            return numba.njit(function, cache=True, **_OPTIONS)
        except RuntimeError:  # a read-only install, and no writable cache folder
            return numba.njit(function, **_OPTIONS)

    @cached_property
    def _as_callee(self) -> Any:
        """Its caller's cache holds it, and it needs no way in from Python."""
        import numba

        return numba.njit(self._calling_compiled(), no_cpython_wrapper=True, **_OPTIONS)

    def _calling_compiled(self) -> FunctionType:
        return self._rebound({name: kernel._as_callee for name, kernel in self._callees.items()})

    @cached_property
    def digest(self) -> str:
        """Of all that compiled code holds: its source, its constants and the kernels it calls."""
        code = self.function.__code__
        parts = code.co_code, code.co_names, code.co_consts, [*map(_frozen, self._globals.values())]
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]

    @cached_property
    def _is_cached(self) -> bool:
        """For this processor. Numba's index is empty if it or the source has changed."""
        try:
            index = self.in_numba._cache._cache_file._load_index()
            processor = self.in_numba.targetctx.codegen().magic_tuple()
        except (AttributeError, OSError):  # there is no cache, as under NUMBA_DISABLE_JIT
            return False
        return any(processor in key for key in index)

    @cached_property
    def _globals(self) -> dict[str, Any]:
        code, known = self.function.__code__, self.function.__globals__
        assert not any(isinstance(constant, CodeType) for constant in code.co_consts)
        return {name: known[name] for name in code.co_names if name in known}

    @cached_property
    def _callees(self) -> dict[str, "Kernel"]:
        return {name: value for name, value in self._globals.items() if isinstance(value, Kernel)}

    @cached_property
    def _bytes(self) -> int:
        return len(self.function.__code__.co_code) + sum(k._bytes for k in self._callees.values())

    def _rebound(self, names: dict[str, Any]) -> FunctionType:
        return FunctionType(self.function.__code__, self.function.__globals__ | names)


def _frozen(value: Any) -> Any:
    """What Numba writes into compiled code for a global."""
    if isinstance(value, Kernel):
        return value.digest
    if isinstance(value, EnumType):
        return list(value)
    return value.__name__ if isinstance(value, ModuleType) else value


def _arrays(arguments: tuple[Any, ...]) -> Iterator[np.ndarray]:
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            yield argument
        elif isinstance(argument, tuple):
            yield from _arrays(argument)


def _seconds_in_python(arguments: tuple[Any, ...]) -> float:
    arrays = list(_arrays(arguments))
    steps = max((array.size * min(array.shape) for array in arrays if array.ndim > 1), default=0)
    return _SECONDS_PER_ENTRY * (steps / 4 + sum(array.size for array in arrays))
