"""Methods that replace h by a tangent, and use no second derivatives in their own steps."""

from scipy_dc._methods.first_order.bssm import BSSM
from scipy_dc._methods.first_order.dca import BDCA, DCA
from scipy_dc._methods.first_order.interior import INTERIOR_SUBGRADIENT
from scipy_dc._methods.first_order.plm import PLM

ALGORITHMS = (BSSM, INTERIOR_SUBGRADIENT, DCA, BDCA, PLM)
