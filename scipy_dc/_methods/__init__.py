"""The methods, by name."""

from scipy_dc._core.algorithm import Algorithm
from scipy_dc._methods import auto, first_order, newton
from scipy_dc._methods.bundle import methods as bundle
from scipy_dc._methods.codifferential import methods as codifferential

ALGORITHMS: dict[str, Algorithm] = {
    algorithm.name: algorithm
    for family in (newton, first_order, bundle, codifferential, auto)
    for algorithm in family.ALGORITHMS
}
