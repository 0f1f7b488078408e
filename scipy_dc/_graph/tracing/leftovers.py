"""Puts plain numbers in place of the stand-ins that a traced function has stored."""

import gc
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from types import CellType, CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from scipy_dc._graph.tracing.sites import is_library
from scipy_dc._graph.tracing.stand_in import StandIn
from scipy_dc._signals import tolerating

_Place = tuple[Any, Callable[[Any], None] | None]  # a value, and what puts another there
# Of the types of libraries, only these are looked into.
_HOLDERS = ("builtins", "collections", "functools", "types", "argparse")


def replace_leftovers(roots: Iterable[Any], remain: Callable[[], Any]) -> None:
    """Look through what the roots can reach, nearest first, for as long as any `remain`."""
    queue, names = deque(roots), set[str]()
    seen: dict[int, Any] = {}
    while queue and remain():
        if id(holder := queue.popleft()) in seen:
            continue
        seen[id(holder)] = holder
        for value, put in list(_places(holder, names)):
            plain = _plain(value)
            if plain is not value and put is not None:
                put(plain)
            if gc.is_tracked(plain) or isinstance(plain, np.ndarray):
                queue.append(plain)
        value = plain = put = None


def _plain(value: Any) -> Any:
    if isinstance(value, StandIn) and value.recorder.is_finished:
        with tolerating(Exception):
            return value.as_plain()
        return np.nan
    if isinstance(value, tuple):
        items = list(map(_plain, value))
        if any(new is not old for new, old in zip(items, value, strict=True)):
            return tuple.__new__(type(value), items)
    return value


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _items(table: Any, keys: Iterable[Any]) -> Iterator[_Place]:
    return ((table[key], partial(table.__setitem__, key)) for key in keys)


def _places(holder: Any, names: set[str]) -> Iterator[_Place]:
    """`names` are those in the functions so far. Of a module, only they can have been reached."""
    if isinstance(holder, FunctionType):
        if not is_library(holder.__globals__.get("__name__")):
            names.update(own := set(_names_in(holder.__code__)))
            yield from _items(holder.__globals__, own & holder.__globals__.keys())
        parts = holder.__closure__, holder.__defaults__, holder.__kwdefaults__, vars(holder)
        yield from ((part, None) for part in parts)
    elif isinstance(holder, ModuleType):
        if not is_library(holder.__name__):
            yield from _items(vars(holder), names & vars(holder).keys())
    elif isinstance(holder, type):
        if not is_library(holder.__module__):
            yield from ((v, partial(setattr, holder, k)) for k, v in vars(holder).items())
            yield holder.__bases__, None
    elif isinstance(holder, CellType):
        yield from (
            (v, partial(setattr, holder, "cell_contents")) for v in gc.get_referents(holder)
        )
    elif isinstance(holder, np.ndarray):
        if holder.dtype == object and holder.flags.writeable:
            yield from _items(holder, np.ndindex(holder.shape))
    elif type(holder).__module__ in _HOLDERS or not is_library(type(holder).__module__):
        yield from _contents(holder)


def _contents(holder: Any) -> Iterator[_Place]:
    if isinstance(holder, dict):
        yield from ((v, partial(holder.__setitem__, k)) for k, v in dict.items(holder))
    elif isinstance(holder, list | deque):
        yield from ((v, partial(holder.__setitem__, k)) for k, v in enumerate(holder))
    elif not hasattr(holder, "__dict__") or callable(holder):
        yield from ((part, None) for part in gc.get_referents(holder))
    if type(holder).__dictoffset__:
        yield from _items(vars(holder), vars(holder))
    if not is_library(type(holder).__module__):
        yield type(holder), None
        for slot in (own for kind in type(holder).__mro__ for own in vars(kind).values()):
            if isinstance(slot, MemberDescriptorType) and hasattr(holder, slot.__name__):
                yield slot.__get__(holder), partial(slot.__set__, holder)
