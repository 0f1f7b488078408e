"""The Pyomo solver ``dcbundle``, which importing this package registers."""

from importlib import import_module

from pyomo.version import version_info

from pyomo_dc import _solver  # noqa: F401 (registers the solver)
from pyomo_dc._atoms import maximum, minimum, norm
from pyomo_dc._explain import explain
from pyomo_dc._replacement import replace_ipopt

if version_info >= (6, 11):  # The newer interface changed in each release before.
    import_module("pyomo_dc._contrib")

__all__ = ["explain", "maximum", "minimum", "norm", "replace_ipopt"]
