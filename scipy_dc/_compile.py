"""The one way in which functions are compiled. Import it lazily: it loads Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first call, with a disk cache wherever one can be written."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        kernel = numba.njit(function, cache=True, **options)
    except RuntimeError:  # a read-only install, and no writable cache folder
        kernel = numba.njit(function, **options)
    return cast(Function, kernel)
