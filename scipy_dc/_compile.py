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

from scipy_dc._interpret import STAND_INS, run_as_compiled

Function = TypeVar("Function", bound=Callable[..., Any])

# Time in Python after which Numba is imported and cached code is loaded: about half of their cost.
LOADING_SECONDS = 0.25
COMPILING_SECONDS_PER_BYTE = 5e-4  # of bytecode
# Of a kernel's compile time, spent in Python first. It is under 1 since compiled code is cached.
PATIENCE = 0.1
# A call on arrays with N entries takes up to this times N**1.5 in Python, as a dense solve does.
_SECONDS_PER_STEP = 2e-7
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_PRINTER: ContextVar[Callable[[str], None] | None] = ContextVar("printer", default=None)


def compiled(function: Function) -> Function:
    return cast(Function, Kernel(cast(FunctionType, function)))


@contextmanager
def announcing_compilation(printer: Callable[[str], None] | None) -> Iterator[None]:
    token = _PRINTER.set(printer)
    try:
        yield
    finally:
        _PRINTER.reset(token)


class Kernel:
    """A function in the subset of Python that Numba compiles."""

    seconds_of_all = 0.0  # in Python

    def __init__(self, function: FunctionType) -> None:
        update_wrapper(self, function)
        self.function = function
        self._seconds = 0.0
        self._run = self._run_cheapest

    def __call__(self, *arguments: Any) -> Any:
        return self._run(*arguments)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def _run_cheapest(self, *arguments: Any) -> Any:
        if self._is_worth_compiling(_SECONDS_PER_STEP * _entries(arguments) ** 1.5):
            if not self._is_cached and (printer := _PRINTER.get()):
                printer(f"Compiling `{self.function.__name__}`, which is done once and cached.")
            self._run = self.in_numba
            return self._run(*arguments)
        began = time.perf_counter()
        result = run_as_compiled(self.in_python, arguments)
        seconds = time.perf_counter() - began
        self._seconds += seconds
        Kernel.seconds_of_all += seconds
        return result

    def _is_worth_compiling(self, next_call: float) -> bool:
        if "numba" not in sys.modules and Kernel.seconds_of_all + next_call < LOADING_SECONDS:
            return False
        compiling = COMPILING_SECONDS_PER_BYTE * self._bytes
        return self._is_cached or self._seconds + next_call >= PATIENCE * compiling

    @cached_property
    def in_python(self) -> FunctionType:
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
        stats = getattr(self.in_numba, "stats", None)  # there are none under NUMBA_DISABLE_JIT
        folder = stats and stats.cache_path
        python = f"py{sys.version_info.major}{sys.version_info.minor}"
        return bool(folder) and any(Path(str(folder)).glob(f"*_{self.digest}-*.{python}*.nbi"))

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


def _entries(arguments: tuple[Any, ...]) -> int:
    total = 0
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            total += argument.size
        elif isinstance(argument, tuple):
            total += _entries(argument)
    return total
