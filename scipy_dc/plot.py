"""Plots of results. They need Matplotlib, which the extra ``plot`` installs.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from scipy_dc._core.arrays import as_scalar, real_array
from scipy_dc._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["contour", "convergence", "performance_profile"]

_Results: TypeAlias = OptimizeResult | Sequence[OptimizeResult] | Mapping[str, OptimizeResult]
_STYLES = ("-", "--", "-.", ":")  # curves often coincide


def convergence(
    results: _Results, best_value: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot how far the objective is above its best value, by iteration, on a log scale.

    Parameters
    ----------
    results : OptimizeResult, or a list or dict of them
        From runs with ``options={"return_all": True}``. The keys of a dict label the curves;
        otherwise the methods' names do.
    best_value : float, optional
        The optimal value. By default the least of the final values.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        Gaps that are zero, negative or lost in rounding are drawn on a dotted floor.
    """
    runs = _histories(results, "allfuns")
    if not runs:
        raise ValueError("`results` is empty.")
    if best_value is None:
        finals = [values[-1] for _, values in runs if len(values) and np.isfinite(values[-1])]
        best_value = min(finals, default=0.0)
    best = as_scalar(best_value, "`best_value`")
    gaps = np.concatenate([values for _, values in runs]) - best
    rounding = np.finfo(float).eps * abs(best)
    resolved = gaps[(gaps > rounding) & np.isfinite(gaps)]
    floor = 0.1 * resolved.min() if resolved.size else rounding or 1.0
    ax = _axes(ax)
    for (label, values), style in zip(runs, itertools.cycle(_STYLES)):
        gap = np.where(values - best <= rounding, floor, values - best)
        ax.semilogy(gap, style, marker="." if len(gap) <= 50 else "", label=label)
    if (gaps <= rounding).any():
        ax.axhline(floor, color="0.6", linestyle=":", linewidth=0.8, zorder=0)
    ax.set(xlabel="iteration", ylabel="objective above the best value")
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def contour(
    fun: Callable[..., Any],
    results: _Results = (),
    limits: ArrayLike | None = None,
    args: Any = (),
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the level sets of a function of two variables, and the path of each run.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)``, such as a `DCFunction`. Where it is not finite, the plot is blank.
    results : OptimizeResult, or a list or dict of them, optional
        As for `convergence`. A circle marks each start and a star each end.
    limits : ((float, float), (float, float)), optional
        The range of each variable. By default the paths with a margin.
    args : tuple, optional
        Passed to `fun`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    paths = _histories(results, "allvecs")
    for _, path in paths:
        if path.shape[1:] != (2,):
            raise ValueError(f"`contour` needs two variables, got paths of shape {path.shape}.")
    window = _window(limits, [path for _, path in paths])
    args = args if isinstance(args, tuple) else (args,)
    xs, ys = (np.linspace(low, high, 151) for low, high in window)
    with np.errstate(all="ignore"):
        grid = [[as_scalar(fun(np.array([x, y]), *args), "`fun`") for x in xs] for y in ys]
    values = np.ma.masked_invalid(grid)
    if values.count() == 0:
        raise ValueError("`fun` is not finite anywhere within `limits`.")
    # Quantiles put lines in the valleys too, however steep the walls are.
    levels = np.unique(np.quantile(values.compressed(), np.linspace(0, 1, 21) ** 2))
    ax = _axes(ax)
    if len(levels) > 1:
        shades = [str(shade) for shade in np.linspace(0.6, 1.0, len(levels) - 1)]
        bands = ax.contourf(xs, ys, values, levels, colors=shades)
        ax.contour(xs, ys, values, levels, colors="0.45", linewidths=0.4, linestyles="solid")
        ax.figure.colorbar(bands, ax=ax, format="%.3g", label="objective")
    for (label, path), style in zip(paths, itertools.cycle(_STYLES)):
        (line,) = ax.plot(*path.T, style, marker=".", label=label)
        ax.plot(*path[0], "o", color=line.get_color(), markerfacecolor="white")
        ax.plot(*path[-1], "*", color=line.get_color(), markersize=13, markeredgecolor="black")
    ax.set(xlim=tuple(window[0]), ylim=tuple(window[1]), xlabel="x[0]", ylabel="x[1]")
    if paths:
        ax.legend()
    return ax


def performance_profile(costs: Mapping[str, ArrayLike], ax: "Axes | None" = None) -> "Axes":
    """Plot, for each solver, the share of problems that it solves within a factor of the best.

    Parameters
    ----------
    costs : dict
        For each solver's name, its positive cost (time, evaluations) on each problem, in one
        order. NaN or infinity marks a failure.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        A curve starts at the share of problems on which the solver is best, and ends at the
        share that it solves.
    """
    if not isinstance(costs, Mapping):
        raise TypeError(f"`costs` must be a dict of costs by solver, got {type(costs).__name__}.")
    rows = [real_array(row, f"`costs[{name!r}]`") for name, row in costs.items()]
    if len({row.shape for row in rows}) != 1 or rows[0].ndim != 1 or rows[0].size == 0:
        shapes = [row.shape for row in rows]
        raise ValueError(f"`costs` must hold vectors of one nonzero length, got shapes {shapes}.")
    table = np.where(np.isnan(rows), np.inf, rows)
    if (table <= 0).any():
        raise ValueError(f"`costs` must be positive, got {table.min():g}.")
    least = table.min(axis=0)
    ratios = [np.sort(row[row < np.inf] / least[row < np.inf]) for row in table]
    widest = 2 * max(row.max(initial=1.0) for row in ratios)
    ax = _axes(ax)
    for name, row, style in zip(costs, ratios, itertools.cycle(_STYLES)):
        factors = np.unique([1.0, *row, widest])
        shares = np.searchsorted(row, factors, side="right") / table.shape[1]
        ax.step(factors, shares, style, where="post", label=str(name))
    ax.set(xscale="log", xlim=(1, widest), ylim=(0, 1.02))
    ax.set(xlabel="cost as a multiple of the best", ylabel="share of problems solved")
    ax.legend()
    return ax


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "scipy_dc.plot needs Matplotlib. Install it with `pip install matplotlib`."
        ) from error
    return pyplot.subplots(layout="constrained")[1]


def _histories(results: _Results, field: str) -> list[tuple[str, Array]]:
    runs: list[tuple[Any, Any]]
    if isinstance(results, Mapping) and not isinstance(results, OptimizeResult):
        runs = list(results.items())
    else:
        listed = [results] if isinstance(results, OptimizeResult) else list(results)
        names = [getattr(result, "method", "run") for result in listed]
        if len(set(names)) < len(names):
            names = [f"{name} {number}" for number, name in enumerate(names, 1)]
        runs = list(zip(names, listed, strict=True))
    for label, result in runs:
        if not hasattr(result, field):
            raise ValueError(
                f"The result {label!r} has no `{field}`; solve with the option `return_all=True`."
            )
    return [(str(label), real_array(result[field], f"`{field}`")) for label, result in runs]


def _window(limits: ArrayLike | None, paths: list[Array]) -> Array:
    if limits is not None:
        window = real_array(limits, "`limits`")
        valid = window.shape == (2, 2) and np.isfinite(window).all()
        if not valid or (window[:, 0] >= window[:, 1]).any():
            raise ValueError(f"`limits` must be two finite (low, high) pairs, got {limits!r}.")
        return window
    if not paths:
        raise ValueError("Give `results` or `limits`, so that there is a region to draw.")
    points = np.vstack(paths)
    low, high = points.min(axis=0), points.max(axis=0)
    extent = high - low
    margin = 0.25 * np.where(extent > 1e-6 * extent.max(), extent, extent.max() or 4.0)
    return np.column_stack([low - margin, high + margin])
