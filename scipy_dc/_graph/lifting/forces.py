"""The gradient of a Lagrangian, and the sizes that say whether it is small."""

from typing import NamedTuple

import numpy as np

from scipy_dc._graph import tape_kernels
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting import kernels
from scipy_dc._graph.tape import owners
from scipy_dc._graph.tape_evaluator import TapeEvaluator
from scipy_dc._typing import Array


class Forces(NamedTuple):
    """All but `gradient` and `adjoints` are changes over a move of one unit in each variable."""

    gradient: Array
    adjoints: Array  # the Lagrangian's slope in each operation's result
    terms: Array  # for each variable, the first-order terms that cancel in the gradient
    stiffness: Array  # a bound on the second-order terms
    sensitivity: Array  # a bound on the change of each row


def forces(
    evaluator: TapeEvaluator, u: Array, weights: Array, shares: Array, units: Array
) -> Forces:
    """Of ``weights @ outputs`` at the rows u, with `shares` as the slopes of the kinks' rows."""
    tape, flat, n = evaluator.tape, evaluator.flat, evaluator.tape.n
    outputs = np.arange(tape.first_row[-1], len(u))
    partials, second = evaluator.derivatives(u)
    partials[evaluator.kink_rows] = shares[evaluator.kink_rows]
    adjoint = tape_kernels.pull_back(flat, partials, outputs, weights, True)
    sizes, slopes = (*flat[:6], np.abs(flat[6]), flat[7]), np.abs(partials)
    terms = tape_kernels.pull_back(sizes, slopes, outputs, np.abs(weights), True)
    change = kernels.push_forward(sizes, slopes, np.append(units, np.zeros(len(tape.op))))
    owner, rows = owners(tape.first_row), np.arange(len(slopes))
    op = tape.op[owner]
    # A product's slope in one row is the other row.
    partner = np.where(op == Op.PRODUCT, 2 * tape.first_row[owner] + 1 - rows, rows)
    turn = np.abs(second)[owner] * change[partner] * np.where(op == Op.LOGSUMEXP, slopes, 1.0)
    if (is_norm := op == Op.NORM).any():  # its slope turns by at most one, even at its kink
        lengths = np.sqrt(np.bincount(owner, u[rows] ** 2))[owner]
        turn[is_norm] = np.fmin(change[rows] / lengths, 1.0)[is_norm]
    seeds = np.nan_to_num(turn * np.abs(adjoint[n:])[owner], posinf=np.inf)
    stiffness = tape_kernels.pull_back(sizes, slopes, rows, seeds, True)
    return Forces(adjoint[:n], adjoint[n:], terms[:n] * units, stiffness[:n] * units, change)
