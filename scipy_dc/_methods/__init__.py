"""The methods, by name."""

from scipy_dc._core.algorithm import Algorithm
from scipy_dc._methods import auto, bundle, codifferential, first_order, newton

ALGORITHMS: dict[str, Algorithm] = {
    algorithm.name: algorithm
    for family in (newton, first_order, bundle, codifferential, auto)
    for algorithm in family.ALGORITHMS
}
