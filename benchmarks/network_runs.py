"""What the two benchmarks on reaction networks share."""

import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.io import mmread
from scipy.optimize import minimize

from scipy_dc.problems import reaction_network


class Timed(NamedTuple):
    seconds: float
    iterations: int
    value: float  # |p - c|^2, free of the cancellation in g - h
    relative: float  # |p - c| / |p + c|


class Network:
    """One random instance, in all its splits."""

    def __init__(self, data: Path, name: str, seed: int):
        self.matrix = sparse.csr_array(mmread(data / "networks" / f"{name}.mtx"), dtype=float)
        self.log_rates = np.random.default_rng([seed, 1]).uniform(-1, 1, 2 * self.matrix.shape[1])
        self.examples = {
            split: reaction_network(self.matrix, split, log_rates=self.log_rates, rng=seed)
            for split in ("product", "convex", "none")
        }
        self.x0 = self.examples["none"].x0

    def judge(self, seconds: float, iterations: int, x) -> Timed:
        value = self.examples["none"].fun.g(x)
        return Timed(seconds, iterations, value, (value / self.examples["convex"].fun.h(x)) ** 0.5)

    def descend(self, method, split: str, target: float, **options) -> Timed:
        """Run until the value reaches `target`, or the method ends."""
        exact = self.examples["none"].fun.g

        def stop(intermediate_result):
            is_near = intermediate_result.fun <= target + 1e-3
            if is_near and exact(intermediate_result.x) <= target:
                raise StopIteration

        start = time.process_time()
        fun = self.examples[split].fun
        result = minimize(fun, self.x0, method=method, tol=1e-20, callback=stop, options=options)
        return self.judge(time.process_time() - start, result.nit, result.x)
