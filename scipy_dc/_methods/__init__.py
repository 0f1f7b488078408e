"""The methods, by name."""

from scipy_dc._core.algorithm import Algorithm
from scipy_dc._methods import auto, first_order, newton
from scipy_dc._methods.bundle.methods import DBDC, PBDC
from scipy_dc._methods.codifferential.methods import MCD, QRMCD

_ALL = (*newton.ALGORITHMS, *first_order.ALGORITHMS, DBDC, PBDC, MCD, QRMCD, *auto.ALGORITHMS)
ALGORITHMS: dict[str, Algorithm] = {algorithm.name: algorithm for algorithm in _ALL}
