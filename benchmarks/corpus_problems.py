"""The problems of the regression corpus, by name.

Each builds the keywords of `minimize`, or a Pyomo model. None needs a peer solver.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from benchmarks import (
    academic_models,
    boxqp,
    dc_constraint_problems,
    kinked_constraint_problems,
    kinked_models,
    minlplib_models,
    misleading_problems,
    nonsmooth_problems,
    one_liners,
    scalable_models,
    unit_problems,
)
from scipy_dc._graph import trace
from scipy_dc.problems import academic_instances

Entries = Iterator[tuple[str, Callable[[], Any]]]

LIBRARIES = ("minlplib", "cute", "minlplib_large", "macmpec", "pipelines")
UNIT_SEEDS = range(700_000, 700_100)


def self_contained() -> Entries:
    for example in academic_instances():
        name, start = example.name, {"x0": example.x0}
        if len(example.x0) <= 50:
            yield f"academic/{name}", partial(dict, start, fun=example.fun)
            yield f"traced/{name}", partial(dict, start, fun=one_liners.objective_of(example))
        if len(example.x0) <= 5:
            number = one_liners.number_of(example)
            yield f"modelled/{name}", partial(academic_models.academic_model, number, example.x0)
    for seed in UNIT_SEEDS:
        yield f"units/{seed}", partial(_in_any_units, seed)
    for make in kinked_constraint_problems.CASES:
        yield f"kinked_rows/{make.__name__}", partial(_with_kinked_rows, make)
    for make in dc_constraint_problems.CASES:
        yield f"dc_rows/{make.__name__}", partial(_with_dc_rows, make)
    yield from _nonsmooth()
    for make, _ in scalable_models.MODELS.values():
        yield f"scalable/{make.__name__}", partial(make, 20)
    for make in kinked_models.MODELS:
        yield f"kinked_models/{make.__name__}", partial(make, 200)
    for name, make in (misleading_problems.SCIPY | misleading_problems.PYOMO).items():
        yield f"misleading/{name}", lambda make=make: make()[0]


def from_data(data: Path) -> Entries:
    for library in LIBRARIES:
        for path in sorted((data / library).glob("*.json*")):
            yield f"{library}/{path.name.split('.json')[0]}", partial(minlplib_models.load, path)
    for k, (Q, c, _) in enumerate(boxqp.instances_in(data / "boxqp")):
        yield f"boxqp/{k}", partial(_on_the_unit_box, Q, c)


def _in_any_units(seed: int) -> dict[str, Any]:
    return unit_problems.generate(seed).keywords()


def _with_kinked_rows(make: Callable) -> dict[str, Any]:
    arguments = make(np.random.default_rng(0)).arguments(with_slopes=True)
    return arguments | {"options": {"trace": False}}


def _with_dc_rows(make: Callable) -> dict[str, Any]:
    case = make(np.random.default_rng(0))
    return {"fun": case.fun, "x0": case.x0, "constraints": case.split}


def _nonsmooth() -> Entries:
    def traced(case: nonsmooth_problems.Case) -> dict[str, Any]:
        return {"fun": case.fun, "x0": case.x0, **case.keywords}

    def black_box(case: nonsmooth_problems.Case) -> dict[str, Any]:
        gradient = trace([case.fun], case.x0).gradient
        return traced(case) | {"jac": gradient, "options": {"trace": False}}

    for name, case in nonsmooth_problems.academic(200).items():
        yield f"large/{name}", partial(traced, case)
        yield f"black_box/{name}", partial(black_box, case)
    for make, sizes in (
        (nonsmooth_problems.total_variation, (16, True)),
        (nonsmooth_problems.trend_filter, (500,)),
        (nonsmooth_problems.quantile_regression, (500, 20)),
        (nonsmooth_problems.hinge_classifier, (500, 20)),
        (nonsmooth_problems.cvar, (400, 30)),
        (nonsmooth_problems.drawdown, (200, 20)),
        (nonsmooth_problems.clipped_scad, (60, 40)),
    ):
        yield f"large/{make.__name__}", lambda make=make, sizes=sizes: traced(make(*sizes))


def _on_the_unit_box(Q: np.ndarray, c: np.ndarray) -> dict[str, Any]:
    start = np.full(len(c), 0.5)
    return {"fun": lambda x: 0.5 * x @ Q @ x + c @ x, "x0": start, "bounds": Bounds(0, 1)}
