"""The three experiments of the paper behind `rcsn` and `projected_newton`, beside its figures."""

import time
from pathlib import Path
from statistics import mean

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from benchmarks.harness import markdown_table, print_rows
from benchmarks.network_runs import Network
from scipy_dc import DCFunction, bdca, dca, projected_newton, rcsn
from scipy_dc.problems import hard_case_trust_region, union_of_balls_qp

# The network, BDCA's iterations, and the number of instances.
NETWORKS = (("ecoli_core", 500, 3), ("iIT341", 100, 1), ("iJO1366", 10, 1))
# Table 1 of the paper, summed over three radii at a time: the instances out of 300 in which DCA
# ends lower and higher than Algorithm 2, then the same for BDCA.
TABLE_1 = {
    (True, 2): ((2, 80, 11, 39), (1, 56, 5, 23), (1, 6, 1, 5)),
    (True, 10): ((5, 238, 92, 160), (16, 88, 43, 47), (5, 2, 0, 1)),
    (True, 25): ((2, 284, 85, 212), (23, 98, 52, 69), (9, 15, 1, 3)),
    (True, 50): ((0, 291, 45, 255), (29, 139, 60, 89), (27, 34, 14, 12)),
    (True, 100): ((0, 299, 47, 253), (45, 167, 75, 108), (41, 63, 31, 25)),
    (False, 2): ((3, 27, 4, 11), (1, 18, 3, 13), (4, 10, 4, 8)),
    (False, 10): ((20, 117, 33, 93), (17, 92, 23, 85), (15, 108, 22, 97)),
    (False, 25): ((26, 198, 48, 176), (18, 173, 32, 152), (12, 194, 36, 167)),
    (False, 50): ((29, 247, 68, 202), (12, 257, 40, 221), (15, 256, 44, 220)),
    (False, 100): ((14, 284, 49, 248), (12, 287, 42, 256), (18, 280, 48, 250)),
}
INSTANCES_PER_RADIUS = 8


class Quadratic:
    """An example in the paper's formulations. All of them reuse the last product with Q."""

    def __init__(self, example):
        self.x0, self.set = example.x0, example.constraints
        self.Q, self.b = example.fun.hess_g(self.x0), example.fun.grad_g(0 * self.x0)
        eigenvalues = np.linalg.eigvalsh(self.Q)
        self.norm, self.lowest = np.abs(eigenvalues).max(), eigenvalues[0]
        self.step = 0.8 / self.norm
        self._x = self._image = None

    def times(self, x):
        if self._x is None or (self._x != x).any():
            self._x, self._image = x.copy(), self.Q @ x
        return self._image

    def value(self, x):
        return x @ (self.times(x) / 2 + self.b)

    def gradient(self, x):
        return self.times(x) + self.b

    def forward_backward(self, x):
        return self.set.project(x - self.step * self.gradient(x))

    def envelope(self, x):
        move = self.forward_backward(x) - x
        return self.value(x) + move @ (self.gradient(x) + move / (2 * self.step))

    def newton(self, callback=None, **options):
        settings = {"constraints": self.set, "callback": callback, "options": options}
        fun = DCFunction(self.value, self.gradient, self.Q)
        return minimize(fun, self.x0, method=projected_newton, **settings).x

    def algorithm_2(self, callback=None):
        return self.newton(callback, envelope_step=self.step, published=True)

    def plain_dca(self, callback):
        """Equation 62."""
        rho, b = self.norm, self.b
        fun = DCFunction(
            lambda x: x @ (rho / 2 * x + b),
            lambda x: rho * x + b,
            h=lambda x: x @ (rho * x - self.times(x)) / 2,
            subgrad_h=lambda x: rho * x - self.times(x),
        )
        settings = {"options": {"argmin": lambda w: self.set.project((w - b) / rho)}}
        return minimize(
            fun, self.x0, method=dca, constraints=self.set, callback=callback, **settings
        ).x

    def on_envelope(self, method, callback):
        """Equations 63 and 64."""
        shift = max(0.0, -2 * self.lowest) + 1 / self.step + (0.1 if method is bdca else 0.0)
        factor = cho_factor(self.Q + shift * np.eye(len(self.b)), check_finite=False)

        def g(x):
            return self.value(x) + shift / 2 * (x @ x)

        def grad_g(x):
            return self.gradient(x) + shift * x

        def subgrad_h(x):
            residual = x - self.forward_backward(x)
            return grad_g(x) - residual / self.step + self.Q @ residual

        fun = DCFunction(g, grad_g, None, lambda x: g(x) - self.envelope(x), subgrad_h)
        options = {"argmin": lambda w: cho_solve(factor, w - self.b, check_finite=False)}
        if method is bdca:
            options |= {"shrink": 0.2, "decrease": 0.2}
        return minimize(fun, self.x0, method=method, callback=callback, options=options).x


def _small_step():
    """The paper's stopping test for DCA."""
    previous = [np.inf]

    def stop(x):
        if np.linalg.norm(x - previous[0]) <= 1e-4 * max(1.0, np.linalg.norm(x)):
            raise StopIteration
        previous[0] = x

    return stop


def _reaching(target):
    def stop(intermediate_result):
        if intermediate_result.fun <= target:
            raise StopIteration

    return stop


def _timed(function, *args):
    start = time.process_time()
    result = function(*args)
    return time.process_time() - start, result


def _networks(data: Path) -> str:
    rows = []
    for name, iterations, count in NETWORKS:
        ratios = []
        for seed in range(count):
            network = Network(data, name, seed)
            baseline = network.descend(bdca, "convex", 0.0, maxiter=iterations)
            limit = {"time_limit": 2 * baseline.seconds}
            runs = [
                network.descend(rcsn, "product", baseline.value, **limit, **options)
                for options in ({"published": True}, {})
            ]
            reached = [run.value <= baseline.value for run in runs]
            ratios.append([baseline.seconds / run.seconds for run in runs] + reached)
        paper, default, *reached = np.mean(ratios, axis=0)
        cells = [
            f"{ratio:.1f}" if share == 1 else f"under {ratio:.1f} (value not always reached)"
            for ratio, share in zip((paper, default), reached, strict=True)
        ]
        rows.append([name, count, iterations, *cells])
    header = ["Network", "Instances", "`bdca` iterations", "`published=True`", "Defaults"]
    return markdown_table(header, rows)


def _trust_region() -> str:
    rows = []
    for n in (100, 300, 600):
        ratios = []
        for seed in range(5):
            problem = Quadratic(hard_case_trust_region(n, rng=seed))
            plain, x = _timed(problem.plain_dca, _small_step())
            stop = _reaching(problem.value(x))
            times = [
                _timed(problem.on_envelope, bdca, stop)[0],
                plain,
                _timed(problem.on_envelope, dca, _small_step())[0],
                _timed(problem.newton, stop)[0],
            ]
            ratios.append(np.array(times) / _timed(problem.algorithm_2, stop)[0])
        rows.append([n, *map(float, np.mean(ratios, axis=0))])
    rows.append(["all", *(mean(column) for column in list(zip(*rows, strict=True))[1:])])
    rows.append(["paper", "over 1.5", "over 2", "over 5", ""])
    return markdown_table(["n", "BDCA", "DCA", "DCA on the envelope", "Semismooth"], rows)


def _wins(n: int, convex: bool, tenths: range) -> list[int]:
    counts = np.zeros(4)
    for tenth in tenths:
        for seed in range(INSTANCES_PER_RADIUS):
            problem = Quadratic(union_of_balls_qp(n, tenth / 10, convex=convex, rng=[tenth, seed]))
            ours = problem.value(problem.algorithm_2(_small_step()))
            for k, method in enumerate((dca, bdca)):
                x = problem.forward_backward(problem.on_envelope(method, _small_step()))
                gap = (problem.value(x) - ours) / max(1.0, abs(ours))
                counts[2 * k : 2 * k + 2] += gap < -1e-4, gap > 1e-4
    return [round(100 * count / (len(tenths) * INSTANCES_PER_RADIUS)) for count in counts]


def _union_of_balls() -> str:
    rows, shares = [], []
    for (convex, n), groups in TABLE_1.items():
        cells = []
        for k, group in enumerate(groups):
            ours, paper = (
                _wins(n, convex, range(3 * k + 1, 3 * k + 4)),
                np.rint(np.divide(group, 3)),
            )
            shares.append((ours, paper))
            cells += [
                f"{ours[i]}/{ours[i + 1]} ({paper[i]:.0f}/{paper[i + 1]:.0f})" for i in (0, 2)
            ]
        rows.append(["convex" if convex else "nonconvex", n, *cells])
    spans = ("0.1-0.3", "0.4-0.6", "0.7-0.9")
    columns = [f"{method}, c = {span}" for span in spans for method in ("DCA", "BDCA")]
    print_rows(["Quadratic", "n", *columns], rows)  # lower/higher, with the paper's in brackets
    here, there = np.mean(shares, axis=0).tolist()
    header = ["", "DCA lower", "DCA higher", "BDCA lower", "BDCA higher"]
    return markdown_table(header, [["Here", *here], ["The paper's Table 1", *there]])


def run(data: Path) -> str:
    Network(data, "ecoli_core", 0).descend(rcsn, "product", 1e-6)  # loads the kernels
    return f"""## The experiments of the RCSN paper

Experiment 1: how many times faster `rcsn` reaches the value that `bdca` has after a fixed number
of iterations, in CPU time. The paper has 6.7 on average over 14 networks, after 500 iterations;
the two larger networks get fewer here.

{_networks(data)}

Experiment 2: the mean time of each method over that of Algorithm 2 (`published=True`) on
five hard-case trust-region problems of each size. Both DCAs stop at a relative step of 1e-4, and
the others at the value of plain DCA. Unlike the paper's, our DCA evaluates the objective in each
iteration. The last column is `projected_newton` with its defaults.

{_trust_region()}

Experiment 3: on a union of balls of radius `c sqrt(n) / 2`, the percentage of instances in which
each method ends lower/higher than Algorithm 2 by a relative 1e-4. It is pooled over convex and
nonconvex quadratics, n from 2 to 100 and nine radii, with {INSTANCES_PER_RADIUS} instances of each
here and 100 there.

{_union_of_balls()}
"""
