"""The one way in which functions are compiled. Import it lazily: it loads Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first call, with a disk cache wherever one can be written."""
    try:
        kernel = numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # a read-only install, and no writable cache folder
        kernel = numba.njit(function, nogil=True, error_model="numpy")
    return cast(Function, kernel)
