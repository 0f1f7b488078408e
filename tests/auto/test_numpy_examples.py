"""The plain NumPy examples reach what they promise."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name):
    example = SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))
    assert example.result.success
    return example


def test_sparse_recovery_finds_the_exact_support():
    example = run("sparse_recovery")
    assert np.array_equal(example.result.x != 0, example.truth != 0)


def test_capped_l1_gives_least_squares_on_the_true_features():
    example = run("capped_l1_regression")
    expected = np.append(np.linalg.lstsq(example.X[:, :8], example.y)[0], np.zeros(392))
    assert example.result.x == pytest.approx(expected, abs=1e-7)


def test_least_absolute_deviations_match_the_dual_lp():
    example = run("least_absolute_deviations")
    dual = linprog(-example.y, A_eq=example.X.T, b_eq=np.zeros(50), bounds=(-1, 1))
    assert example.result.fun == pytest.approx(-dual.fun, rel=1e-9)


def test_piecewise_linear_regression_reaches_the_noise():
    assert run("piecewise_linear_regression").result.fun < 1.1 * 0.05**2


def test_clustering_finds_every_centre():
    example = run("clustering")
    distances = np.linalg.norm(example.truth[:, None] - example.result.x.reshape(5, 2), axis=2)
    assert distances.min(axis=1).max() < 0.3


def test_matrix_completion_finds_the_rank():
    example = run("matrix_completion")
    assert np.linalg.matrix_rank(example.completed) == 3 and example.error < 0.01


@pytest.mark.parametrize("name", ["robust_pca", "phase_retrieval"])
def test_the_truth_is_recovered_exactly(name):
    assert run(name).error < 1e-5


def test_scaling_reproduces_the_distances():
    assert run("multidimensional_scaling").result.fun < 1e-8


def test_each_facility_is_the_median_of_its_clients():
    """The pull of the others is at most the demand of a client that lies on the facility."""
    example = run("facility_location")
    offsets = example.clients[:, None] - example.result.x.reshape(25, 2)
    distances = np.linalg.norm(offsets, axis=2)
    demands = example.demand[:, None] * (distances == distances.min(axis=1, keepdims=True))
    is_on = distances < 1e-6
    pulls = np.einsum("ik,ikd->kd", demands * ~is_on / (distances + is_on), offsets)
    assert (np.linalg.norm(pulls, axis=1) <= (demands * is_on).sum(axis=0) + 1e-3).all()


def test_copositivity_is_refuted_from_a_saddle():
    assert run("copositivity").result.fun == pytest.approx(-0.05)
