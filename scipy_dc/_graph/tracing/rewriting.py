"""Copies a function's code, with hooks at the places where Python and NumPy offer none.

The copy shares the function's globals and cells, and keeps its lines. Nothing else is changed.
"""

import sys
from collections.abc import Callable, Iterator
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from bytecode import BinaryOp, Bytecode, Instr

# Instructions change with each release of Python. On a later one, code runs as it is.
CAN_REWRITE = sys.version_info < (3, 16)
# A call has an empty slot on the stack, which lay below the callable in the earlier releases.
_IS_SLOT_BELOW = sys.version_info < (3, 13)
_KEPT_CODES = 4096
_CALLS = ("CALL", "CALL_KW", "CALL_FUNCTION_EX")
_BEFORE_CALLS = ("KW_NAMES", "PRECALL")
_LOADS = ("LOAD_FAST", "LOAD_FAST_CHECK", "LOAD_FAST_BORROW", "LOAD_DEREF", "BINARY_SUBSCR")
_PAIRS = {
    "LOAD_FAST_LOAD_FAST": "LOAD_FAST",
    "LOAD_FAST_BORROW_LOAD_FAST_BORROW": "LOAD_FAST",
    "STORE_FAST_LOAD_FAST": "STORE_FAST",
}
_NAMED_LOADS = ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")


class Hook:
    """``hook << value`` calls it. Unlike a call, that is the same instruction in every release."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def __lshift__(self, value: Any) -> Any:
        return self._function(value)


class Hooks(NamedTuple):
    callee: Hook  # gives what is called in place of a callable
    load: Hook  # gives what is used in place of a variable or an item
    get: Hook  # the same for ``owner.name``, given (owner, name)
    put: Hook  # does ``owner.name = value``, given (value, owner, name)
    store: Hook  # does ``array[key] = value``, given these as (value, array, key)
    factor: Hook  # gives the left factor of `@` or `*`, given both


def rewritten(function: FunctionType, hooks: Hooks) -> FunctionType:
    code = function.__code__
    if not CAN_REWRITE or any(type(constant) is Hook for constant in code.co_consts):
        return function
    code = _rewritten_code(code, code.co_filename, hooks)
    twin = FunctionType(
        code, function.__globals__, None, function.__defaults__, function.__closure__
    )
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


@lru_cache(_KEPT_CODES)
def _rewritten_code(code: CodeType, file: str, hooks: Hooks) -> CodeType:
    """The file is part of the key, since equal code in two files compares equal."""
    listing, waiting = Bytecode.from_code(code), list[Instr]()
    result: list[Any] = []
    for item in listing:
        if not isinstance(item, Instr):  # a label, or an end of a `try`
            result.append(item)
        elif item.name in _BEFORE_CALLS:
            waiting.append(item)
        elif item.name in _CALLS:
            depth = 1 - sum(step.stack_effect() for step in (*waiting, item)) - _IS_SLOT_BELOW
            swap = [("SWAP", depth)] * (depth > 1)
            result += [*_at(item, *swap, *_through(hooks.callee), *swap), *waiting, item]
            waiting.clear()
        elif item.name == "LOAD_CONST" and isinstance(item.arg, CodeType):
            result += _at(item, (item.name, _rewritten_code(item.arg, file, hooks)))
        else:
            result += _at(item, *steps) if (steps := _hooked(item, hooks)) else [item]
    listing[:] = result
    return listing.to_code()


def _at(place: Instr, *steps: tuple) -> Iterator[Instr]:
    return (Instr(*step, location=place.location) for step in steps)


def _through(hook: Hook) -> list[tuple]:
    """Replaces the top of the stack."""
    return [("LOAD_CONST", hook), ("SWAP", 2), ("BINARY_OP", BinaryOp.LSHIFT)]


def _hooked(item: Instr, hooks: Hooks) -> list[tuple]:
    name = item.name
    arg: Any = item.arg
    same = (name, arg) if item.require_arg() else (name,)
    operator = BinaryOp(arg).name if name == "BINARY_OP" else None
    if name in _LOADS or operator == "SUBSCR":
        return [same, *_through(hooks.load)]
    if name in _PAIRS:
        first = [(_PAIRS[name], arg[0]), *_through(hooks.load) * name.startswith("LOAD")]
        return [*first, ("LOAD_FAST", arg[1]), *_through(hooks.load)]
    if name in _NAMED_LOADS:
        return _named_load(name, arg, hooks)
    if name == "STORE_ATTR":
        return [("LOAD_CONST", arg), ("BUILD_TUPLE", 3), *_through(hooks.put), ("POP_TOP",)]
    if name in ("STORE_SUBSCR", "STORE_SLICE"):
        key = [("BUILD_SLICE", 2)] * (name == "STORE_SLICE")
        return [*key, ("BUILD_TUPLE", 3), *_through(hooks.store), ("POP_TOP",)]
    if operator in ("MATRIX_MULTIPLY", "MULTIPLY"):
        pair = [("SWAP", 2), ("COPY", 2), ("BUILD_TUPLE", 2)]
        return [*pair, *_through(hooks.factor), ("SWAP", 2), same]
    return []


def _named_load(name: str, arg: Any, hooks: Hooks) -> list[tuple]:
    """One for a call also fills the empty slot. Here it leaves that empty, and binds a method."""
    is_for_call = name == "LOAD_METHOD" or (isinstance(arg, tuple) and arg[0])
    steps: list[tuple]
    if name in ("LOAD_ATTR", "LOAD_METHOD"):
        attribute = arg[-1] if isinstance(arg, tuple) else arg
        steps = [("LOAD_CONST", attribute), ("BUILD_TUPLE", 2), *_through(hooks.get)]
    else:
        steps = [(name, (False, *arg[1:])), *_through(hooks.load)]
    return [*steps, ("PUSH_NULL",), *[("SWAP", 2)] * _IS_SLOT_BELOW] if is_for_call else steps
