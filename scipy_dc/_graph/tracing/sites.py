"""Tells the user's code from that of libraries, and says where in it something happened."""

import sys
from collections.abc import Iterable
from functools import cache
from traceback import walk_stack
from types import FrameType

# Their functions are traced by a rule or as they are, and are never followed.
_LIBRARIES = sys.stdlib_module_names | {
    *("numpy", "scipy", "pandas", "numba", "pyomo", "matplotlib", "jax", "jaxlib", "torch")
}
_OWN_LIBRARY = ("scipy_dc._graph", "scipy_dc._frontend.public")
_ENTRY = "scipy_dc._graph.tracing.trace"


class Located(str):
    """A reason that begins with its file and line."""


@cache
def is_library(module: str | None) -> bool:
    name = module or ""
    return name.partition(".")[0] in _LIBRARIES or name.startswith(_OWN_LIBRARY)


def located(reason: str, frames: Iterable[tuple[FrameType, int]] | None = None) -> Located:
    """At the innermost of the user's frames, with the library function that is called there."""
    if isinstance(reason, Located):
        return reason
    inside, in_package = "", None
    for frame, line in walk_stack(sys._getframe(1)) if frames is None else frames:
        module, code = str(frame.f_globals.get("__name__")), frame.f_code
        if module == _ENTRY:
            break
        if module.startswith(("scipy_dc.", "numpy.lib.mixins")):
            continue
        if not is_library(module):
            found = Located(f"at {code.co_filename}:{line}{inside}, {reason}")
            if "-packages" not in code.co_filename:
                return found
            in_package = in_package or found  # which serves if no script of the user's calls it
        inside = inside if code.co_name.startswith(("_", "<")) else f" in `{code.co_name}`"
    return in_package or Located(reason)
