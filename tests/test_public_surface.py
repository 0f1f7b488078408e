"""What is public stays. Lines may be added to public_surface.txt, and never changed or removed."""

import inspect
from importlib import import_module
from pathlib import Path

from scipy.optimize import minimize

import scipy_dc
from scipy_dc._core.options import Settings, option_names
from scipy_dc._core.status import Status
from scipy_dc._frontend.minimize import PROBLEM_OPTIONS
from scipy_dc._methods import ALGORITHMS

MODULES = ["scipy_dc", "pyomo_dc", "cvxpy_dc"]
MODULES += [f"scipy_dc.{name}" for name in ("expressions", "plot", "problems", "prox", "sets")]


def parameters_of(item):
    signature = inspect.signature(item)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return signature.replace(parameters=bare, return_annotation=signature.empty)


def own_options(algorithm):
    forms = filter(None, (algorithm, algorithm.published))
    return dict.fromkeys(name for form in forms for name in option_names(form.options))


def surface():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            yield f"{path}{parameters_of(item) if callable(item) else ''}"
            if inspect.isclass(item):
                for member, value in inspect.getmembers(item, inspect.isfunction):
                    if not member.startswith("_"):
                        yield f"{path}.{member}{parameters_of(value)}"
    yield from (f"option {name}" for name in (*option_names(Settings), *PROBLEM_OPTIONS))
    for name, algorithm in sorted(ALGORITHMS.items()):
        yield from (f"option of {name}: {own}" for own in own_options(algorithm))
    options = {"return_all": True, "starts": 2}
    result = minimize(lambda x: x @ x, [1.0], method=scipy_dc.rcsn, options=options)
    yield from (f"result.{field}" for field in sorted(result))
    yield from (f"status {int(status)}: {status.name}" for status in Status)


def test_the_public_surface_is_pinned():
    pinned = (Path(__file__).parent / "public_surface.txt").read_text("utf-8")
    assert list(surface()) == pinned.splitlines()


def test_every_option_is_in_its_methods_docstring():
    for name, algorithm in ALGORITHMS.items():
        text = getattr(scipy_dc, name).__doc__
        headings = [line.split(" : ")[0] for line in text.splitlines() if " : " in line]
        documented = {word for heading in headings for word in heading.split(", ")}
        assert {*option_names(Settings), *own_options(algorithm)} <= documented, name
