"""BFGS on a function with kinks, for black boxes too large for a bundle. Only `auto` runs it."""

from scipy_dc._core.algorithm import Algorithm, Feature
from scipy_dc._methods.variable_metric.method import run

VARIABLE_METRIC = Algorithm(
    "variable_metric",
    run,
    "",
    frozenset({Feature.BOUNDS, Feature.CONCAVE_PART}),
    needs="smooth",
    tol=1e-6,
)
