"""Solvers for nonsmooth difference-of-convex problems: minimise g(x) - h(x).

Each method is passed to `scipy.optimize.minimize`, as in
``minimize(lambda x: x @ x - np.abs(x).sum(), x0, method=auto)``.

`auto` chooses among the others. `DCFunction` holds a split of your own, and `decompose` finds one.
"""

from scipy_dc import expressions, plot, problems, prox, sets
from scipy_dc._core.function import DCFunction
from scipy_dc._frontend.check_oracles import check_oracles
from scipy_dc._frontend.decompose import decompose
from scipy_dc._frontend.public import public_method as _public

auto = _public("auto")
bdca = _public("bdca")
bssm = _public("bssm")
dbdc = _public("dbdc")
dca = _public("dca")
interior_subgradient = _public("interior_subgradient")
mcd = _public("mcd")
pbdc = _public("pbdc")
plm = _public("plm")
projected_newton = _public("projected_newton")
qrmcd = _public("qrmcd")
rcsn = _public("rcsn")

__all__ = [
    "DCFunction",
    "auto",
    "bdca",
    "bssm",
    "check_oracles",
    "dbdc",
    "dca",
    "decompose",
    "expressions",
    "interior_subgradient",
    "mcd",
    "pbdc",
    "plm",
    "plot",
    "problems",
    "projected_newton",
    "prox",
    "qrmcd",
    "rcsn",
    "sets",
]
