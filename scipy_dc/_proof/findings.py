"""The best bound so far, the gap that it leaves, and the words for both."""

import math
from dataclasses import dataclass, replace

from scipy_dc._core.report import Report

GAP = 1e-4  # up to which a point counts as proved global
CONVEXITY, INTERVALS = "convexity", "interval arithmetic"
HEADER = f"{'seconds':>9} {'nodes':>9} {'objective':>17} {'bound':>17} {'gap':>9}"


@dataclass
class Findings:
    """`floor` is the size of the objective below which a gap is no longer relative to its value."""

    sign: float
    floor: float = 1.0
    bound: float = -math.inf
    source: str = ""
    hindrance: str = ""  # why the proof went no further, as a clause

    def unit(self, value: float) -> float:
        return max(abs(value), self.floor) if math.isfinite(value) else self.floor

    def gap(self, value: float, bound: float | None = None) -> float:
        if not math.isfinite(value):
            return math.inf
        return (value - (self.bound if bound is None else bound)) / self.unit(value)

    def add(self, bound: float, source: str) -> None:
        if bound > self.bound:
            self.bound, self.source = bound, source

    def row(self, seconds: float, nodes: int, value: float, bound: float) -> str:
        numbers = f"{self.sign * value:17.9e} {self.sign * bound:17.9e}"
        return f"{seconds:9.2f} {nodes:9d} {numbers} {max(self.gap(value, bound), 0.0):9.2e}"

    def written_into(self, report: Report) -> Report:
        value = value_of(report)
        bound, gap = float(min(self.bound, value)), float(max(self.gap(value), 0.0))
        return replace(report, lower_bound=bound, gap=gap, proof=self._sentence(bound, gap))

    def _sentence(self, bound: float, gap: float) -> str:
        if self.source == CONVEXITY:
            return (
                "The point is proved global by convexity, with no gap but the tolerance of the "
                "stationarity test."
            )
        if gap <= GAP:
            return f"The point is proved global by {self.source}, to a gap of {gap:.2g}."
        if bound == math.inf:
            return f"{self.source} has proved that no point is feasible."
        side = "lower" if self.sign > 0 else "upper"
        reached = f"There is no finite {side} bound."
        if math.isfinite(bound):
            reached = f"The {side} bound by {self.source} is {self.sign * bound + 0.0:.8g}"
            reached += f", a gap of {gap:.2g}." if math.isfinite(gap) else "."
        return f"The point is not proved global: {self.hindrance}. {reached}"


def value_of(report: Report) -> float:
    """What the point of a report shows the minimum to be at most."""
    return report.fun if report.feasible and math.isfinite(report.fun) else math.inf
