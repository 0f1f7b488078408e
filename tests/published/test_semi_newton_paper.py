"""Aragón-Artacho, Mordukhovich and Pérez-Aros: Algorithms 1 to 3."""

from itertools import count

import numpy as np
import pytest
from published_cases import KINKED, SMOOTH, X0, B, Q, assert_follows, for_each, slope

from scipy_dc import projected_newton, rcsn, sets


def algorithm_3(first, gamma, t_min, searches):
    """`searches` holds the trial and the accepted step of each iteration so far."""
    if not searches:
        return first
    if len(searches) >= 2 and all(trial == tau for trial, tau in searches[-2:]):
        return gamma * searches[-1][1]
    return max(searches[-1][1], t_min)


def steps_5_to_7(phi, x, d, w, tau, beta=0.2, sigma=0.2):
    while phi(x + tau * d) > phi(x) + sigma * tau * w @ d:
        tau *= beta
    return tau


def algorithm_1(f, x, rho, trial):
    searches = []
    for k in count():
        w = slope(f, x)
        d = np.linalg.solve(f.hess_g(x) + rho(k) * np.eye(len(x)), -w)
        first = trial(k, searches)
        searches.append((first, tau := steps_5_to_7(f, x, d, w, first)))
        yield (x := x + tau * d)


@for_each(smooth=SMOOTH, kinked=KINKED)
def test_rcsn_with_the_defaults_of_experiment_1(f):
    rho = np.linalg.norm(slope(f, X0)) + 1e-8
    paper = algorithm_1(f, X0, lambda k: rho, lambda k, past: algorithm_3(1.0, 2.0, 1e-8, past))
    assert_follows(paper, 12, rcsn, f, X0, {})


@for_each(smooth=SMOOTH, kinked=KINKED)
def test_rcsn_with_given_sequences(f):
    trials = [50.0, 1.0, 3.0, 0.5, 9.0, 0.2]
    paper = algorithm_1(f, X0, lambda k: 4 / (k + 1), lambda k, _: trials[k])
    assert_follows(paper, 5, rcsn, f, X0, {"regularization": lambda k: 4 / (k + 1), "step": trials})


def quadratic(x):
    return x @ Q @ x / 2 + B @ x


def algorithm_2(project, x, lam):
    def forward_backward(x):
        return project(x - lam * (Q @ x + B))

    def envelope(x):
        move = forward_backward(x) - x
        return quadratic(x) + (Q @ x + B) @ move + move @ move / (2 * lam)

    searches, identity = [], np.eye(len(x))
    while True:
        yield forward_backward(x)  # the feasible point that is reported for x
        w = (identity / lam - Q) @ (x - forward_backward(x))
        d = np.linalg.solve(Q + identity / lam, -w)
        first = algorithm_3(1.0, 4.0, 1e-6, searches)
        searches.append((first, tau := steps_5_to_7(envelope, x, d, w, first)))
        x = x + tau * d


def onto_ball(x):
    return x * min(1.0, 0.5 / np.linalg.norm(x))


def onto_two_largest(x):
    return np.where(abs(x) > abs(x).min(), x, 0.0)


@pytest.mark.parametrize(
    ("project", "region"),
    [(onto_ball, sets.Ball(0.5)), (onto_two_largest, sets.Sparse(2))],
    ids=["smooth envelope", "kinked envelope"],
)
def test_projected_newton(project, region):
    options = {"envelope_step": 0.1}
    derivatives = {"jac": lambda x: Q @ x + B, "hess": lambda x: Q}
    paper = algorithm_2(project, X0, 0.1)
    assert_follows(
        paper, 7, projected_newton, quadratic, X0, options, constraints=region, **derivatives
    )
