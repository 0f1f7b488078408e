"""The Pyomo solver ``dcbundle``, which importing this package registers."""

from pyomo_dc import _solver  # noqa: F401 (registers the solver)
from pyomo_dc._atoms import maximum, minimum, norm
from pyomo_dc._explain import explain

__all__ = ["explain", "maximum", "minimum", "norm"]
