"""The Pyomo solver ``dcbundle``, which importing this package registers."""

from pyomo_dc._atoms import maximum, minimum, norm

__all__ = ["maximum", "minimum", "norm"]
