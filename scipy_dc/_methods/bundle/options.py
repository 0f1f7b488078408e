"""The options of the bundle methods."""

from dataclasses import dataclass

from scipy_dc._core.options import ABOVE_ONE, FRACTION, POSITIVE, integer, one_of, option

_BUNDLE_ENTRIES = 1_000_000  # the default bundle holds about this many numbers at most
_SPARE_CUTS, _FEWEST_CUTS = 10, 30
_TRIALS, _TRIALS_PER_CUT = 100, 5  # without a serious step, before the test has its turn
_FIRST_RADIUS = 0.01  # of `proximity`
_COARSER, _TIGHTEST, _LOOSEST = 100, 1e-8, 1e-2  # a bundle's `tol` beside a gradient method's


def bundle_tolerance(tol: float) -> float:
    """The one that gives about the accuracy of a gradient method's `tol`."""
    return min(max(_COARSER * tol, _TIGHTEST), _LOOSEST)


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
        return self.bundle_size or min(2 * n + _SPARE_CUTS, max(_BUNDLE_ENTRIES // n, _FEWEST_CUTS))

    def patience(self, n: int) -> int:
        return _TRIALS + _TRIALS_PER_CUT * self.capacity(n)

    @property
    def radius(self) -> float:
        """The distance at which sampling starts, and which the steps must resolve."""
        return _FIRST_RADIUS * self.proximity


@dataclass(frozen=True)
class PublishedBundleOptions:
    """The defaults are those of Section 6, where None stands for one that depends on n."""

    bundle_size: int | None = option(None, integer(4))
    h_bundle_size: int = option(3, integer(1))
    initial_step: float | None = option(None, POSITIVE)
    descent_fraction: float = option(0.2, FRACTION)  # m_2
    proximity: float | None = option(None, POSITIVE)  # epsilon
    qp_solver: str = option("auto", one_of("auto", "osqp"))
    enlargement: float = option(5e-5, POSITIVE)  # epsilon_1
    far_decrease: float | None = option(None, FRACTION)  # r
    null_decrease: float = option(0.1, FRACTION)  # c
    increase: float = option(1e7, ABOVE_ONE)  # R
    test_fraction: float = option(0.01, FRACTION)  # m_1
