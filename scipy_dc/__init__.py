"""Solvers for nonsmooth difference-of-convex problems."""

from importlib import import_module

from scipy_dc._core.function import DCFunction
from scipy_dc._frontend.public import public_method
from scipy_dc._methods import ALGORITHMS

globals().update({name: public_method(algorithm) for name, algorithm in ALGORITHMS.items()})
__all__ = ["DCFunction"]


def __getattr__(name: str) -> object:
    if name in ("decompose", "check_oracles"):
        return getattr(import_module(f"scipy_dc._frontend.{name}"), name)
    raise AttributeError(name)
