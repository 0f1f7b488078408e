"""A proximal bundle method with cuts for each nonlinear constraint, and an exact penalty."""

from scipy_dc._methods.bundle.constrained.method import Tangents, minimise

__all__ = ["Tangents", "minimise"]
