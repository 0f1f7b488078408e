"""The operations, and everything about each smooth function of one number.

A new one needs a member of `Op`, a row of `UNARY` and a branch of `two_derivatives`. Tracing,
the DC calculus and the compiled sweeps read it from there.
"""

import math

import numpy as np
from scipy import special

from scipy_dc._compile import compiled
from scipy_dc._enums import IntEnum
from scipy_dc._graph.unary import LogGamma, Power, Tangent, Taper, Unary, Wave
from scipy_dc._typing import Array


class Op(IntEnum):
    """What an operation does with its argument rows. Kinks come first."""

    ABS = 0  # one row
    MAX = 1  # any number of rows; min(u) is -max(-u)
    NORM = 2  # Euclidean norm of any number of rows
    SUM_LARGEST = 3  # sum of the `parameter` largest rows
    PRODUCT = 4  # two rows; a / b is a * b**-1
    POWER = 5  # one row to the constant `parameter`; a**b is exp(b * log(a))
    EXP = 6
    LOG = 7
    SIN = 8
    COS = 9
    TAN = 10
    ARCSIN = 11
    ARCCOS = 12
    ARCTAN = 13
    SINH = 14
    COSH = 15
    TANH = 16
    ARCSINH = 17
    ARCCOSH = 18
    ARCTANH = 19
    XLOGX = 20  # u * log(u), and 0 at 0
    LOGSUMEXP = 21  # any number of rows
    LOG1P = 22
    EXPM1 = 23
    EXPIT = 24
    HUBER = 25  # of width 1
    PSEUDO_HUBER = 26  # of width 1
    TAPER = 27  # u up to `parameter`, then a parabola that is flat from 1 on, as in SCAD
    ERF = 28
    GAMMALN = 29
    LOG_NDTR = 30
    EXTERNAL = 31  # any number of rows; see external.py


LAST_KINK = int(Op.SUM_LARGEST)

# Below this size and above its inverse, a power's derivatives can be had from it by division.
_SAFE_SIZE = 1e100
_ERF_SLOPE = 2 / math.sqrt(math.pi)  # at 0
_LEAST_GAMMA_AT = 1.4616321449683623
# From these on, Stirling's series and the fraction for Mills's ratio are exact to rounding.
_STIRLING_FROM, _MILLS_FROM, _MILLS_TERMS = 16.0, 8.0, 20


def _pseudo_huber(u: Array) -> Array:
    return np.where(np.isinf(u), np.inf, u * (u / (1 + np.hypot(1, u))))


UNARY: dict[Op, Unary] = {
    Op.ABS: Unary(np.abs, lambda u, y: np.sign(u), (1, 1)),
    Op.POWER: Power(lambda u: u * u, lambda u, y: 2 * u, (1, 1)),
    Op.EXP: Unary(np.exp, lambda u, y: y, (1, 1)),
    Op.LOG: Unary(np.log, lambda u, y: 1 / u, (-1, -1), (0.0, np.inf)),
    Op.XLOGX: Unary(
        lambda u: special.xlogy(u, u), lambda u, y: np.log(u) + 1, (1, 1), (0.0, np.inf), 1 / np.e
    ),
    Op.SIN: Wave(np.sin, lambda u, y: np.cos(u), (1, -1)),
    Op.COS: Wave(np.cos, lambda u, y: -np.sin(u), (1, -1), start=-np.pi / 2),
    Op.TAN: Tangent(np.tan, lambda u, y: 1 + y * y, (-1, 1), width=np.pi / 2, amplitude=np.inf),
    Op.ARCSIN: Unary(
        np.arcsin, lambda u, y: 1 / np.sqrt(1 - u * u), (-1, 1), (-1.0, 1.0), is_closed=True
    ),
    Op.ARCCOS: Unary(
        np.arccos, lambda u, y: -1 / np.sqrt(1 - u * u), (1, -1), (-1.0, 1.0), is_closed=True
    ),
    Op.ARCTAN: Unary(np.arctan, lambda u, y: 1 / (1 + u * u), (1, -1)),
    Op.SINH: Unary(np.sinh, lambda u, y: np.cosh(u), (-1, 1)),
    Op.COSH: Unary(np.cosh, lambda u, y: np.sinh(u), (1, 1)),
    Op.TANH: Unary(np.tanh, lambda u, y: 1 - y * y, (1, -1)),
    Op.ARCSINH: Unary(np.arcsinh, lambda u, y: 1 / np.sqrt(u * u + 1), (1, -1)),
    Op.ARCCOSH: Unary(
        np.arccosh, lambda u, y: 1 / np.sqrt(u * u - 1), (-1, -1), (1.0, np.inf), is_closed=True
    ),
    Op.ARCTANH: Unary(np.arctanh, lambda u, y: 1 / (1 - u * u), (-1, 1), (-1.0, 1.0)),
    Op.LOG1P: Unary(np.log1p, lambda u, y: 1 / (1 + u), (-1, -1), (-1.0, np.inf)),
    Op.EXPM1: Unary(np.expm1, lambda u, y: np.exp(u), (1, 1)),
    Op.EXPIT: Unary(special.expit, lambda u, y: y * special.expit(-u), (1, -1)),
    Op.HUBER: Unary(lambda u: special.huber(1.0, u), lambda u, y: np.clip(u, -1, 1), (1, 1)),
    Op.PSEUDO_HUBER: Unary(_pseudo_huber, lambda u, y: np.sin(np.arctan(u)), (1, 1)),
    Op.TAPER: Taper(lambda u: u, lambda u, y: np.ones_like(u), (-1, -1)),
    Op.ERF: Unary(special.erf, lambda u, y: _ERF_SLOPE * np.exp(-u * u), (1, -1)),
    Op.GAMMALN: LogGamma(
        special.gammaln, lambda u, y: special.digamma(u), (0, 1), turning_point=_LEAST_GAMMA_AT
    ),
    Op.LOG_NDTR: Unary(
        special.log_ndtr,
        lambda u, y: _ERF_SLOPE / math.sqrt(2) / special.erfcx(-u / math.sqrt(2)),
        (-1, -1),
    ),
}


@compiled
def _power(u: float, p: float) -> tuple[float, float, float]:
    if p == 2.0:
        return u * u, 2.0 * u, 2.0
    if p in (3.0, 4.0):
        low = u if p == 3.0 else u * u
        return low * u * u, p * low * u, p * (p - 1.0) * low
    if p == 1.0:
        return u, 1.0, 0.0
    if p == 0.0:
        return 1.0, 0.0, 0.0
    y = 1.0 / u if p == -1.0 else u**p
    if 1.0 / _SAFE_SIZE < abs(y) < _SAFE_SIZE:
        slope = p * y / u
        return y, slope, (p - 1.0) * slope / u
    return y, p * u ** (p - 1.0), p * (p - 1.0) * u ** (p - 2.0)


@compiled
def _log_gamma(u: float) -> tuple[float, float, float]:
    if not math.isfinite(u):
        return abs(u), abs(u), 0.0
    v, product, slope, bend = (u if u > 0.0 else 1.0 - u), 1.0, 0.0, 0.0
    while v < _STIRLING_FROM:
        product, slope, bend, v = product * v, slope - 1.0 / v, bend + 1.0 / (v * v), v + 1.0
    w = 1.0 / (v * v)
    series = 1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w / 1188)))
    y = (v - 0.5) * math.log(v) - v + 0.5 * math.log(2 * math.pi) + series / v - math.log(product)
    series = 1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132)))
    slope += math.log(v) - 0.5 / v - w * series
    series = 1 / 6 - w * (1 / 30 - w * (1 / 42 - w * (1 / 30 - w * 5 / 66)))
    bend += (1.0 + 0.5 / v + w * series) / v
    if u > 0.0:
        return y, slope, bend
    angle = math.pi * (u % 1.0)  # for the reflection formula
    ratio = math.pi / math.sin(angle)
    return math.log(ratio) - y, slope - ratio * math.cos(angle), ratio * ratio - bend


@compiled
def _log_normal_cdf(u: float) -> tuple[float, float, float]:
    log_density = -0.5 * u * u - 0.5 * math.log(2.0 * math.pi)
    if u < -_MILLS_FROM:
        excess = 0.0  # of the slope over -u
        for k in range(_MILLS_TERMS, 0, -1):
            excess = k / (excess - u)
        return log_density - math.log(excess - u), excess - u, -(excess - u) * excess
    tail = 0.5 * math.erfc(abs(u) / math.sqrt(2.0))
    y = math.log1p(-tail) if u > 0.0 else math.log(tail)
    slope = math.exp(log_density - y)
    return y, slope, -slope * (slope + u)


@compiled
def two_derivatives(op: int, p: float, u: float) -> tuple[float, float, float]:
    """Value, first and second derivative of a smooth operation of one row."""
    if op == Op.POWER:
        return _power(u, p)
    if op == Op.EXP:
        y = math.exp(u)
        return y, y, y
    if op in (Op.LOG, Op.XLOGX):
        y, inverse = math.log(u), (1.0 / abs(u) if u >= 0.0 else math.nan)
        if op == Op.LOG:
            return y, inverse, -inverse * inverse
        return (0.0 if u == 0.0 else u * y), y + 1.0, inverse
    if op in (Op.SIN, Op.COS):
        s, c = math.sin(u), math.cos(u)
        return (s, c, -s) if op == Op.SIN else (c, -s, -c)
    if op == Op.TAN:
        y = math.tan(u)
        return y, 1.0 + y * y, 2.0 * y * (1.0 + y * y)
    if op in (Op.ARCSIN, Op.ARCCOS):
        d = 1.0 / math.sqrt(1.0 - u * u)
        if op == Op.ARCSIN:
            return math.asin(u), d, u * d * d * d
        return math.acos(u), -d, -u * d * d * d
    if op == Op.ARCTAN:
        d = 1.0 / (1.0 + u * u)
        return math.atan(u), d, -2.0 * u * d * d
    if op in (Op.SINH, Op.COSH):
        s, c = math.sinh(u), math.cosh(u)
        return (s, c, s) if op == Op.SINH else (c, s, c)
    if op == Op.TANH:
        y = math.tanh(u)
        return y, 1.0 - y * y, -2.0 * y * (1.0 - y * y)
    if op == Op.ARCSINH:
        d = 1.0 / math.sqrt(u * u + 1.0)
        return math.asinh(u), d, -u * d * d * d
    if op == Op.ARCCOSH:
        d = 1.0 / math.sqrt(u * u - 1.0)
        return math.acosh(u), d, -u * d * d * d
    if op == Op.LOG1P:
        d = 1.0 / abs(1.0 + u) if u >= -1.0 else math.nan
        return math.log1p(u), d, -d * d
    if op == Op.EXPM1:
        return math.expm1(u), math.exp(u), math.exp(u)
    if op == Op.EXPIT:
        y, rest = 1.0 / (1.0 + math.exp(-u)), 1.0 / (1.0 + math.exp(u))
        return y, y * rest, y * rest * (rest - y)
    if op == Op.HUBER:
        return (abs(u) - 0.5, math.copysign(1.0, u), 0.0) if abs(u) > 1.0 else (0.5 * u * u, u, 1.0)
    if op == Op.PSEUDO_HUBER:
        root = math.hypot(1.0, u)
        return u * (u / (1.0 + root)), u / root, 1.0 / (root * root * root)
    if op == Op.TAPER:
        if u <= p or u >= 1.0:
            return (u, 1.0, 0.0) if u <= p else (0.5 * (1.0 + p), 0.0, 0.0)
        d = 1.0 / (1.0 - p)
        return u - 0.5 * d * (u - p) * (u - p), d * (1.0 - u), -d
    if op == Op.ARCTANH:
        d = 1.0 / (1.0 - u * u)
        return math.atanh(u), d, 2.0 * u * d * d
    if op == Op.ERF:
        d = _ERF_SLOPE * math.exp(-u * u)
        return math.erf(u), d, -2.0 * u * d
    if op == Op.GAMMALN:
        return _log_gamma(u)
    if op == Op.LOG_NDTR:
        return _log_normal_cdf(u)
    if op == Op.EXTERNAL:
        return p, 0.0, 0.0
    return math.nan, math.nan, math.nan
