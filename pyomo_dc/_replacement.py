"""Registers our solvers under Ipopt's names, and puts Ipopt's back."""

from contextlib import AbstractContextManager
from importlib import import_module
from typing import Any

from pyomo.common.factory import Factory
from pyomo.opt import SolverFactory
from pyomo.version import version_info

from pyomo_dc._solver import AsIpopt

_DOC = "dcbundle, standing in for Ipopt"


class _Replacement:
    def __init__(self) -> None:
        import_module("pyomo.environ")  # it registers Ipopt, which must not come after us
        entries: list[tuple[Any, str, type]] = [(SolverFactory, "ipopt", AsIpopt)]
        if version_info >= (6, 11):
            newer = import_module("pyomo_dc._contrib")
            entries.append((SolverFactory, "ipopt_v2", newer.LegacyAsIpoptV2))
            entries.append((newer.SolverFactory, "ipopt", newer.AsIpoptV2))
        self._before = [
            (factory, name, factory.get_class(name), factory.doc(name))
            for factory, name, _ in entries
        ]
        for factory, name, solver in entries:
            _register(factory, name, solver, _DOC)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        for entry in self._before:
            _register(*entry)


def _register(factory: Any, name: str, solver: type, doc: str) -> None:
    """The newer factory's own `register` would also make a solver for the older one."""
    Factory.register(factory, name, doc)(solver)


def replace_ipopt() -> AbstractContextManager[None]:
    """Make the solver names ``ipopt`` and ``ipopt_v2`` mean ``dcbundle``, with no executable.

    Under those names it behaves as Ipopt does. It stays near the start, as with ``local=True``,
    loads its last point after a failure, and relaxes integer variables. Solvers that were made
    before the call are not changed, so call it before importing a package that makes one.

    Returns
    -------
    context manager
        The replacement holds at once. In a ``with`` statement, it ends with the block.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> import pyomo_dc
    >>> with pyomo_dc.replace_ipopt():
    ...     pyo.SolverFactory("ipopt").available()
    True
    """
    return _Replacement()
