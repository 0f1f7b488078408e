"""The overhead, accuracy and growth of the Newton methods, and MCP regression against skglm."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator

from benchmarks.bssm_speed import beside_lbfgsb, time_and_memory, timed
from benchmarks.harness import markdown_table
from scipy_dc import DCFunction, projected_newton, prox, rcsn
from scipy_dc.problems import hard_case_trust_region


def _overhead() -> str:
    rows = []
    for n in (10, 100, 1000, 10_000):
        d = np.logspace(0, 6, n)
        solve = partial(minimize, lambda x, d=d: x @ (d * x) / 2, np.ones(n), jac=d.__mul__)
        rows.append([n, *beside_lbfgsb(solve, rcsn)])
    return markdown_table(["n", "`rcsn` (µs)", "L-BFGS-B (µs)", "Ratio"], rows)


def _trust_region() -> str:
    rows = []
    for n in (100, 1000, 4000):
        example = hard_case_trust_region(n)
        solve = partial(minimize, example.fun, example.x0, constraints=example.constraints)
        seconds, result = timed(partial(solve, method=projected_newton), 1)
        error = abs(result.fun / example.best_value - 1)
        rows.append([n, result.success, result.nit, seconds, example.best_value, error])
    return markdown_table(["n", "Success", "Iterations", "Seconds", "Optimum", "Error"], rows)


class _Products(LinearOperator):
    def __init__(self, A):
        super().__init__(float, (A.shape[1], A.shape[1]))
        self.A = A

    def _matvec(self, v):
        return self.A.T @ (self.A @ v)


class _Blocks(_Products):
    def __getitem__(self, index):
        columns = self.A[:, index[1].ravel()]
        return columns.T @ columns


def _mcp() -> str:
    from skglm import MCPRegression

    rng = np.random.default_rng(0)
    m, n = 1000, 5000
    X = np.asfortranarray(rng.standard_normal((m, n)))
    X *= m**0.5 / np.linalg.norm(X, axis=0)
    truth = np.zeros(n)
    truth[rng.choice(n, 50, replace=False)] = rng.standard_normal(50)
    y = X @ truth + 0.5 * rng.standard_normal(m)
    A, b = X / m**0.5, y / m**0.5

    def residual(x):
        support = np.flatnonzero(x)
        return (A[:, support] @ x[support] if 4 * len(support) < n else A @ x) - b

    def g(x):
        return (r := residual(x)) @ r / 2

    rows = []
    for share in (0.1, 0.03, 0.01):
        weight = share * np.abs(A.T @ b).max()
        penalty = prox.MCP(weight, 3.0)
        peer = MCPRegression(alpha=weight, gamma=3.0, fit_intercept=False, tol=1e-6).fit(X, y)
        peer_seconds, _ = timed(partial(peer.fit, X, y), 5)
        value = g(peer.coef_) + penalty(peer.coef_)
        for label, hessian in (("blocks", _Blocks(A)), ("products", _Products(A)), ("none", None)):
            fun = DCFunction(g, lambda x: A.T @ residual(x), hessian)
            solve = partial(minimize, fun, np.zeros(n), method=rcsn, options={"penalty": penalty})
            seconds, result = timed(solve, 3)
            nonzeros, excess = np.count_nonzero(result.x), result.fun / value - 1
            rows.append([share, label, nonzeros, seconds, seconds / peer_seconds, excess])
    header = ["Weight", "Hessian", "Nonzeros", "Seconds", "Time over skglm's", "Excess value"]
    return markdown_table(header, rows)


def _chain(n: int, is_matrix_free: bool) -> tuple[float, float, float]:
    """Seconds per iteration, peak bytes, and the seconds of one bare gradient."""
    band = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    c = np.random.default_rng(0).standard_normal(n)
    fun = DCFunction(
        lambda x: x @ (band @ x) / 2 + (x * x) @ (x * x) / 4 - c @ x,
        lambda x: band @ x + x * x * x - c,
        None if is_matrix_free else lambda x: band + sparse.diags_array(3 * x * x),
        lambda x: 0.1 * np.abs(x).sum(),
        lambda x: 0.1 * np.sign(x),
    )
    hessp = (lambda x, p: band @ p + 3 * x * x * p) if is_matrix_free else None
    solve = partial(minimize, fun, np.zeros(n), method=rcsn, hessp=hessp)
    return *time_and_memory(solve), timed(partial(fun.grad_g, c), 21)[0]


def _growth() -> str:
    rows = []
    for label, is_matrix_free in (("sparse", False), ("`hessp`", True)):
        small, large = (np.array(_chain(n, is_matrix_free)) for n in (10**5, 10**6))
        rows.append([label, *map(float, (1e3 * large[0], large[1] / 1e6, *(large / small)))])
    header = [
        "Hessian",
        "ms at 10^6",
        "MB at 10^6",
        "Time growth",
        "Memory growth",
        "Bare gradient",
    ]
    return markdown_table(header, rows)


def run(data: Path) -> str:
    return f"""## The Newton methods

CPU time per iteration on a diagonal quadratic, with a gradient only and default memory.

{_overhead()}

`projected_newton` on hard-case trust-region problems with a dense Hessian. The error is relative
to the optimum that the eigenvalues give.

{_trust_region()}

MCP regression, 1000 x 5000 with 50 true nonzeros, by `rcsn` with a `penalty`. The weight is a share
of the least one that gives zero. The Hessian is an operator that offers its blocks, one with
products only, or missing. The excess is relative to skglm's value.

{_mcp()}

Growth of the time per iteration and of the peak memory of `rcsn` from n = 10^5 to 10^6, on a
tridiagonal quartic less an l1 norm. The last column is the growth of one call of the gradient
alone, which shows what the processor's caches add.

{_growth()}
"""
