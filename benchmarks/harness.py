"""What the benchmarks share: tables, timing, and where figures go."""

import math
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
# A run that only prints points this elsewhere, so that it leaves the docs alone.
figure_directory = DOCS / "figures"
CLAIMS = (0, 5, 6)  # the statuses of success, "infeasible" and "unbounded"
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format a table. Floats get three significant digits; pass a string for another format."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)


def print_rows(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """For a table of single instances, which the page leaves out."""
    print(markdown_table(header, rows), end="\n\n", flush=True)


def compile_at_once() -> None:
    """Time kernels as a long process has them. `first_call` measures a new one."""
    from scipy_dc import _compile  # loads BLAS, which must first be told its threads

    _compile.LOADING_SECONDS = _compile.PATIENCE = 0


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e6 else f"{value:.3g}"
    return str(value).replace("|", "\\|")


def median_time(
    function: Callable[[], T], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, T]:
    """Return the median seconds of `repeats` calls, and what the last call returned."""
    seconds = []
    for _ in range(repeats):
        start = clock()
        result = function()
        seconds.append(clock() - start)
    return statistics.median(seconds), result


def geometric_mean(values: Iterable[float]) -> float:
    """Return the geometric mean, or NaN of no values."""
    values = list(values)
    return statistics.geometric_mean(values) if values else math.nan


def figure_path(name: str) -> Path:
    """Return where to save the figure `name`, such as ``"profile.png"``."""
    figure_directory.mkdir(parents=True, exist_ok=True)
    return figure_directory / name


def figure_link(name: str, caption: str) -> str:
    """Return the Markdown that shows the figure `name` in the performance page."""
    return f"![{caption}](figures/{name})"
