"""The distributions of `scipy.stats` that have a location and a scale, and no edge."""

import sys
from collections.abc import Callable
from functools import partial
from types import MethodType
from typing import Any

import numpy as np
from scipy import special

from scipy_dc._graph.tracing.conversions import gathered
from scipy_dc._graph.tracing.stand_in import recorder_in
from scipy_dc._graph.tracing.traced import operand


def _log_student(z: Any, df: Any) -> Any:
    constant = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - np.log(df * np.pi) / 2
    return constant - (df + 1) / 2 * np.log1p(z**2 / df)


# Of the standard forms, which are all symmetric.
_LOG_DENSITIES: dict[str, Callable[..., Any]] = {
    "norm": lambda z: -(z**2) / 2 - np.log(2 * np.pi) / 2,
    "laplace": lambda z: -np.abs(z) - np.log(2),
    "logistic": lambda z: special.log_expit(z) + special.log_expit(-z),
    "cauchy": lambda z: -np.log1p(z**2) - np.log(np.pi),
    "t": _log_student,
}
_LOG_CUMULATIVES = {"norm": special.log_ndtr, "logistic": special.log_expit}


def traced(method: MethodType) -> Callable[..., Any] | None:
    """What to call in place of a method, if it is one of those known here."""
    stats, owner = sys.modules.get("scipy.stats"), method.__self__
    if stats is None or not type(owner).__module__.startswith("scipy.stats"):
        return None
    family: Any = getattr(owner, "dist", owner)
    name, kind = getattr(family, "name", None), method.__name__.removeprefix("log")
    known = {"pdf": _LOG_DENSITIES, "cdf": _LOG_CUMULATIVES, "sf": _LOG_CUMULATIVES}.get(kind, {})
    return partial(_called, method, family, known[name]) if name in known else None


def _called(method: Any, family: Any, standard: Any, x: Any, /, *args: Any, **kwargs: Any) -> Any:
    owner, name = method.__self__, method.__name__
    frozen = (args, kwargs) if owner is family else (owner.args, owner.kwds)
    if recorder_in((x, *frozen[0], *frozen[1].values())) is None:
        return method(x, *args, **kwargs)
    names = [*(family.shapes or "").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, frozen[0], strict=False)), **frozen[1]}
    *shapes, loc, scale = (gathered(given[key]) for key in names)
    z = np.divide(np.subtract(operand(x), loc), scale)
    logarithm = standard(-z if name.endswith("sf") else z, *shapes)
    logarithm = logarithm - np.log(scale) if name.endswith("pdf") else logarithm
    return logarithm if name.startswith("log") else np.exp(logarithm)
