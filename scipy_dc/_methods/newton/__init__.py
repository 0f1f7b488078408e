"""The Newton methods of Aragón-Artacho, Mordukhovich and Pérez-Aros."""

from scipy_dc._methods.newton.methods import PROJECTED_NEWTON, RCSN

ALGORITHMS = (RCSN, PROJECTED_NEWTON)
