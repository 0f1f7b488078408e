"""Steady states of reaction networks: `rcsn` against `least_squares` and `bdca`."""

import time
from pathlib import Path
from statistics import median

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from benchmarks.harness import markdown_table
from benchmarks.network_runs import Network, Timed
from scipy_dc import bdca, rcsn

TARGET = 1e-12


def _least_squares(network: Network) -> Timed:
    """With a dense Jacobian. With a sparse one it uses LSMR, which stalls far above the target."""
    forward, reverse = (-network.matrix).maximum(0), network.matrix.maximum(0)
    orders = sparse.hstack([forward, reverse]).T.tocsr()
    net = sparse.hstack([forward - reverse, reverse - forward], format="csr")
    evaluations = 0

    def residual(x):
        flows = net @ np.exp(network.log_rates + orders @ x)
        if flows @ flows <= TARGET:
            raise _Reached(x)
        return flows

    def jacobian(x):
        nonlocal evaluations
        evaluations += 1
        rates = sparse.diags_array(np.exp(network.log_rates + orders @ x))
        return (net @ (rates @ orders)).toarray()

    start = time.process_time()
    try:
        with np.errstate(all="ignore"):
            x = least_squares(
                residual, network.x0, jacobian, ftol=None, gtol=None, xtol=1e-15, max_nfev=300
            ).x
    except _Reached as reached:
        x = reached.args[0]
    return network.judge(time.process_time() - start, evaluations, x)


class _Reached(Exception):
    pass


def _limit(network: Network) -> int:
    return 2000 if len(network.x0) <= 100 else 500


SOLVERS = {
    "`rcsn`, Gauss-Newton matrix, h = 0": lambda net: net.descend(
        rcsn, "none", TARGET, maxiter=500
    ),
    "`rcsn`, product split": lambda net: net.descend(rcsn, "product", TARGET, maxiter=_limit(net)),
    "`least_squares`": _least_squares,
    "`bdca`, convex split": lambda net: net.descend(bdca, "convex", TARGET, maxiter=_limit(net)),
}
# The network, the number of instances, and how many of the solvers are quick enough for it.
CASES = (("ecoli_core", 5, 3), ("iIT341", 5, 4), ("iJO1366", 1, 2))


def run(data: Path) -> str:
    Network(data, "ecoli_core", 0).descend(rcsn, "product", TARGET)  # loads the kernels
    rows, seconds = [], {}
    for name, count, solvers in CASES:
        networks = [Network(data, name, seed) for seed in range(count)]
        for label, solve in list(SOLVERS.items())[:solvers]:
            runs = [solve(network) for network in networks[: 2 if "bdca" in label else None]]
            reached = sum(run.value <= TARGET for run in runs)
            middle = Timed(*map(median, zip(*runs, strict=True)))
            seconds[name, label] = middle.seconds
            worst = max(run.relative for run in runs)
            rows.append([name, label, f"{reached} of {len(runs)}", *middle, worst])
    whole, split, peer, boosted = (seconds["iIT341", label] for label in SOLVERS)
    header = ["Network", "Solver", "Reached", "Seconds", "Iterations", "Value", "Relative", "Worst"]
    return f"""## Reaction networks

Each solver runs until the squared residual `|p - c|^2` is {TARGET:g}, on random rates and starts;
the table has medians of CPU time. That value also falls as all concentrations do, so the last
columns give the median and the worst of `|p - c| / |p + c|`. `rcsn` and `bdca` get 500
iterations (2000 on the E. coli core). With a split, rounding in `g - h` can end a run above the
target, at a point that is a steady state in the relative sense.

{markdown_table(header, rows)}

On iIT341, `rcsn` with the Gauss-Newton matrix is {peer / whole:.1f} times as fast as
`least_squares`, and with the product split {peer / split:.1f} times. `bdca` runs for
{boosted / whole:.0f} and {boosted / split:.0f} times as long; where it has not reached the value,
these are lower bounds. Compare the relative residuals before choosing the split.
"""
