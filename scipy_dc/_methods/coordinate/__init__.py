"""Coordinate descent on working sets, which `auto` takes for a fit with a separable penalty."""

from scipy_dc._core.algorithm import Algorithm, Feature
from scipy_dc._methods.coordinate.method import run

COORDINATE = Algorithm("coordinate", run, "", frozenset({Feature.BOUNDS}), needs="graph")
