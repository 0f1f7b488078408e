"""Uno beside POUNCE, each alone and through the same adapter."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import minlplib_models, scalable_models
from benchmarks.harness import geometric_mean, markdown_table
from benchmarks.ipopt_peer import Builder, Run, by_dcbundle, measure, warm_up
from scipy_dc._engines.barrier import first_engine
from scipy_dc._methods.auto import ENGINES_ALONE
from scipy_dc._methods.auto.routes import ENGINES

LIMIT = 10
HEADER = ["Models", "Uno solves", "POUNCE solves", "Either", "POUNCE's time over Uno's"]


def by_uno(build: Builder, limit: float) -> Run:
    """Without the last attempt, which is POUNCE's. `measure` has forked the process."""
    vars(ENGINES_ALONE)["routes"] = tuple(route for route in ENGINES if not route.is_as_stated)
    return by_dcbundle(build, limit, method="lifted")


def by_pounce(build: Builder, limit: float) -> Run:
    """As on a platform that has no Uno."""
    sys.modules["unopy"] = None
    first_engine.cache_clear()
    return by_uno(build, limit)


def groups(data: Path) -> Iterator[tuple[str, dict[str, Builder]]]:
    for folder in ("pipelines", "minlplib_large", "cute"):
        paths = sorted((data / folder).glob("*.json.gz"))
        yield f"`{folder}`", {path.name: partial(minlplib_models.load, path) for path in paths}
    yield "Scalable", {name: partial(*pair) for name, pair in scalable_models.MODELS.items()}


def row(label: str, builders: dict[str, Builder]) -> list[object]:
    pairs = []
    for name, build in builders.items():
        if (uno := measure(by_uno, build, LIMIT)).method in ("uno", "lifting", ""):
            pairs.append((uno, measure(by_pounce, build, LIMIT)))
            print(name, *pairs[-1], file=sys.stderr, flush=True)
    return [
        f"{label}: {len(pairs)}",
        sum(uno.solved for uno, _ in pairs),
        sum(pounce.solved for _, pounce in pairs),
        sum(uno.solved or pounce.solved for uno, pounce in pairs),
        geometric_mean(b.seconds / a.seconds for a, b in pairs if a.solved and b.solved),
    ]


def run(data: Path) -> str:
    import pounce  # noqa: F401 (each measurement inherits it)

    warm_up()
    return f"""## Uno beside POUNCE

`dcbundle` with `method="lifted"` and a limit of {LIMIT} s, on the models that need an
interior-point engine. Each has the same three attempts. The time is that of the whole `solve` call,
and the ratio is a geometric mean over the models that both solve.

{markdown_table(HEADER, [row(*group) for group in groups(data)])}
"""
