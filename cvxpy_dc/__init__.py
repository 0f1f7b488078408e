"""The CVXPY solve method ``dcbundle``, which importing this package registers."""

try:
    import cvxpy
except ModuleNotFoundError as error:
    error.add_note('cvxpy_dc needs CVXPY: pip install "scipy-dc[cvxpy]"')
    raise

from cvxpy_dc._dccp import is_dccp
from cvxpy_dc._solve import dcbundle

cvxpy.Problem.register_solve("dcbundle", dcbundle)

__all__ = ["dcbundle", "is_dccp"]
