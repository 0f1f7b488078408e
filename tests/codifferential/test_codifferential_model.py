"""The factored codifferential against the paper's example and against the function itself."""

import numpy as np
import pytest

from scipy_dc._core.problem import Problem
from scipy_dc._graph import trace
from scipy_dc._methods.codifferential.model import Codifferential
from scipy_dc._methods.codifferential.sources import GraphSource

NO_PENALTIES = np.empty(0)


def codifferential(function, x):
    source = GraphSource(Problem(x, graph=trace([function], x)))
    return Codifferential(source.linearise(source.evaluate(x)), len(x))


def predicted_change(model, step):
    row = model.layout.objective_row
    return model.values_after(step)[row] - model.values[row]


def majorant_value(model, chosen, step):
    """Evaluated from the inner maxima outwards, by plain loops."""
    majorant, n = model.majorant(chosen, 1.0, NO_PENALTIES, np.inf), model.n
    offsets = majorant.sources.times(model.offsets)
    rows, z = majorant.rows.to_dense(model.width), np.append(step, np.zeros(model.layout.maxima))
    for maximum in np.unique(majorant.maximum):
        own = majorant.maximum == maximum
        z[n + maximum] = (offsets[1:][own] + rows[own] @ z).max()
    return offsets[0] + majorant.top @ z


def example_5(x):
    a, b = x
    first = np.maximum(a + b, a**2 + b**2 - 1)
    return first + np.min([a**3 + b**3, -2 * a - b + 1, -a - 2 * b + 2])


def nested(x):
    a, b = x
    return np.sin(np.minimum(a, b)) * np.exp(np.maximum(a, b)) + abs(np.sinh(a + abs(b)))


def test_example_5_has_the_printed_vertices():
    model = codifferential(example_5, np.zeros(2))
    subtracted = int(np.argmax(model.layout.lengths == 3))
    hyper = set()
    for piece in np.flatnonzero(model.pieces.owner == subtracted):
        chosen = model.active.copy()
        chosen[subtracted] = piece
        majorant = model.majorant(chosen, 1.0, NO_PENALTIES, np.inf)
        offsets = majorant.sources.times(model.offsets)
        hyper.add((offsets[0], *majorant.top[:2]))
        hypo = np.column_stack([offsets[1:], majorant.rows.to_dense(model.width)[:, :2]])
        assert set(map(tuple, hypo)) == {(0, 1, 1), (-1, 0, 0)}
    assert hyper == {(0, 0, 0), (1, -2, -1), (2, -1, -2)}


def test_nu_truncates_example_5_to_its_active_piece():
    model = codifferential(example_5, np.zeros(2))
    rows = model.majorant(model.active, 1.0, NO_PENALTIES, 0.5).rows
    assert rows.to_dense(model.width)[:, :2].tolist() == [[1, 1]]


def random_function(rng, depth):
    if depth == 0:
        slope, shift = rng.integers(-2, 3, 3), rng.integers(-1, 2)
        return lambda x: x @ slope + shift * x[0] * x[1]
    left, right = random_function(rng, depth - 1), random_function(rng, depth - 1)
    combine = [
        np.maximum,
        np.minimum,
        np.subtract,
        lambda a, b: abs(a) - 0.5 * b,
        lambda a, b: np.sin(a) * np.cos(b),
        lambda a, b: a / (1 + b**2),
        lambda a, b: np.exp(-abs(a)) + abs(b),
    ][rng.integers(7)]
    return lambda x: combine(left(x), right(x))


def cases():
    yield pytest.param(nested, np.zeros(2), id="nested at its kinks")
    yield pytest.param(nested, np.array([-0.5, -0.5]), id="nested on a tie")
    for seed in range(40):
        rng = np.random.default_rng(seed)
        # At whole numbers many pieces tie.
        yield pytest.param(random_function(rng, 3), rng.integers(-1, 2, 3) * 1.0, id=f"seed {seed}")


@pytest.mark.parametrize(("function", "x"), list(cases()))
def test_error_is_of_second_order(function, x):
    model = codifferential(function, x)
    for direction in np.random.default_rng(0).normal(size=(5, len(x))):
        for t in (1e-4, 1e-6):
            change = function(x + t * direction) - function(x)
            assert abs(change - predicted_change(model, t * direction)) <= 3e3 * t**2


@pytest.mark.parametrize(("function", "x"), list(cases()))
def test_model_is_the_least_of_its_majorants(function, x):
    model = codifferential(function, x)
    for step, other in np.random.default_rng(1).normal(size=(5, 2, len(x))):
        change = predicted_change(model, step)
        assert majorant_value(model, model.follow(step)[1], step) == pytest.approx(change)
        assert majorant_value(model, model.follow(other)[1], step) >= change - 1e-9
