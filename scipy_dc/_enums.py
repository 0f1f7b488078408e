"""An integer enumeration that is safe as an operand of NumPy."""

import enum


class _IntEnumType(enum.EnumType):
    # NumPy looks for its hooks on the type of an operand, and drops any error. Python 3.11 answers
    # in Python code, where a signal handler can run, so a Ctrl-C would be lost. This answers in C.
    __getattr__ = type.__getattribute__


class IntEnum(enum.IntEnum, metaclass=_IntEnumType):
    pass
