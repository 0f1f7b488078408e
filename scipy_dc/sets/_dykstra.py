"""The proximal map of a sum of convex terms, from the maps of its terms."""

from collections.abc import Callable, Sequence

import numpy as np

from scipy_dc._core.status import Halt, Status
from scipy_dc._typing import Array

Map = Callable[[Array], Array]

_SWEEPS = 20_000
_TARGET = 4e-15
_ACCEPTABLE = 1e-9
# Past this many sweeps, a result that is only acceptable is not worth improving.
_PATIENCE = 500


def dykstra(maps: Sequence[Map], x: Array, on_slow: Callable[[], None]) -> list[Array]:
    """Return one input for each map; all maps send theirs to the proximal point of the sum.

    This is Dykstra's algorithm. For two terms it is a gradient method on the dual, so momentum
    with restarts applies. With more, momentum is a last resort for crossing a plateau.
    `on_slow` is called now and then, and may end the run.
    """
    corrections = previous = np.zeros((len(maps), len(x)))
    age = 0
    for sweep in range(1, _SWEEPS + 1):
        ahead = corrections
        if len(maps) == 2 or sweep > _PATIENCE:
            ahead = corrections + age / (age + 3) * (corrections - previous)
        previous, corrections = corrections, np.empty_like(corrections)
        z, inputs, images = x - ahead.sum(axis=0), [], []
        for k, apply in enumerate(maps):
            inputs.append(z + ahead[k])
            z = apply(inputs[k])
            images.append(z)
            corrections[k] = inputs[k] - z
        gap = max(np.abs(image - z).max() for image in images)
        size = max(np.abs(x).max(), np.abs(z).max())
        if not gap > (_TARGET if sweep < _PATIENCE else _ACCEPTABLE) * size:
            return inputs
        age = age + 1 if (corrections[-1] - ahead[-1]) @ (corrections[-1] - previous[-1]) > 0 else 0
        if sweep % _PATIENCE == 0:
            on_slow()
    raise Halt(Status.SUBPROBLEM_FAILED, "It was the projection onto an intersection.")


def halt_if_disjoint(projections: Sequence[Map], x: Array) -> None:
    """Cyclic projections settle on a cycle of positive length only if no point is common."""
    for _ in range(_PATIENCE):
        start, length = x, 0.0
        for project in projections:
            x, before = project(x), x
            length += float(np.linalg.norm(x - before))
        if length <= _ACCEPTABLE * np.linalg.norm(x):
            return
        if np.linalg.norm(x - start) <= _ACCEPTABLE * length:
            raise Halt(Status.INFEASIBLE, "The sets have no point in common.")
