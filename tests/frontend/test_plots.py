import io
import sys

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

from scipy_dc import plot

Figure = pytest.importorskip("matplotlib.figure").Figure

PATH = np.array([[2.0, 1.0], [1.0, 0.0], [0.0, 0.0]])
RUN = OptimizeResult(method="dbdc", allvecs=list(PATH), allfuns=[8.0, 4.0, 3.0])


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), dpi=20)  # warnings come only with drawing


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_convergence_shows_gaps_on_a_log_scale(ax):
    plot.convergence({"mine": RUN}, best_value=2, ax=ax)
    assert list(ax.lines[0].get_ydata()) == [6, 2, 1]
    assert ax.get_yscale() == "log"
    assert labels(ax) == ["mine"]


def test_a_zero_gap_lies_on_the_floor(ax):
    plot.convergence([RUN, RUN], ax=ax)
    assert list(ax.lines[0].get_ydata()) == [5, 1, 0.1]
    assert labels(ax) == ["dbdc 1", "dbdc 2"]


def test_a_run_that_never_moved_can_be_drawn(ax):
    still = OptimizeResult(method="dbdc", allvecs=[np.zeros(2)], allfuns=[0.0])
    plot.contour(lambda x: 0.0, still, ax=ax)
    assert ax.get_xlim() == (-1, 1)
    assert plot.convergence(still, ax=ax.figure.add_subplot()).lines[0].get_ydata() > 0


def test_contour_draws_the_path_and_tolerates_a_domain(ax):
    plot.contour(lambda x, a: np.log(x[0] + a) + x[1], RUN, args=0.1, ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), PATH)
    assert ax.get_xlim() == (-0.5, 2.5)
    assert ax.collections


def test_contour_has_the_first_variable_across(ax):
    plot.contour(lambda x: x[0], limits=[(0, 1), (5, 9)], ax=ax)
    level, line = ax.collections[1].levels[10], ax.collections[1].get_paths()[10]
    np.testing.assert_allclose(line.vertices[:, 0], level)


def test_performance_profile_counts_failures_against_a_solver(ax):
    plot.performance_profile({"a": [1, 4, np.inf, np.nan], "b": [2, 1, 5, np.inf]}, ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[1, 0.25], [4, 0.5], [8, 0.5]]
    assert ax.lines[1].get_xydata().tolist() == [[1, 0.5], [2, 0.75], [8, 0.75]]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.convergence(OptimizeResult(method="dbdc")), "return_all"),
        (lambda: plot.convergence([]), "empty"),
        (lambda: plot.contour(sum), "`limits`"),
        (lambda: plot.contour(sum, limits=[(1, 0), (0, 1)]), "`limits`"),
        (lambda: plot.contour(sum, OptimizeResult(allvecs=[np.ones(3)])), "two variables"),
        (lambda: plot.performance_profile({"a": [1], "b": [1, 2]}), "one nonzero length"),
        (lambda: plot.performance_profile({"a": [0]}), "positive"),
    ],
)
def test_bad_arguments_are_named(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()


def test_a_missing_matplotlib_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.convergence(RUN)
