"""The options of `auto`."""

from dataclasses import dataclass

from scipy_dc._core.options import integer, option


@dataclass(frozen=True)
class AutoOptions:
    restarts: int = option(3, integer(0))
