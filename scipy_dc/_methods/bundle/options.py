"""The options of the bundle methods."""

from dataclasses import dataclass

from scipy_dc._core.options import FRACTION, POSITIVE, integer, one_of, option

_BUNDLE_ENTRIES = 1_000_000  # the default bundle holds about this many numbers at most


@dataclass(frozen=True)
class BundleOptions:
    bundle_size: int | None = option(None, integer(4))
    h_bundle_size: int = option(3, integer(1))
    initial_step: float | None = option(None, POSITIVE, has_unit=True)
    descent_fraction: float = option(0.1, FRACTION)
    proximity: float = option(1e-4, POSITIVE)
    qp_solver: str = option("auto", one_of("auto", "osqp"))

    def capacity(self, n: int) -> int:
        """A minimiser may need n + 1 cuts; spare ones save evaluating them again."""
        return self.bundle_size or min(2 * n + 10, max(_BUNDLE_ENTRIES // n, 30))

    @property
    def radius(self) -> float:
        """The distance at which sampling starts, and which the steps must resolve."""
        return 0.01 * self.proximity
