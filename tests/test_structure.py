"""Imports run one way, and modules keep their private parts."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DOORS = ["pyomo_dc", "cvxpy_dc"]
LAYERS = [*DOORS, *(f"scipy_dc._{name}" for name in ("frontend", "methods", "graph", "core"))]
LAYERS += ["scipy_dc._subproblems", "scipy_dc._engines"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("scipy_dc", *DOORS)
    for path in (ROOT / package).rglob("*.py")
}


def imports_of(module):
    """Those inside functions count too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found.update(name if name in MODULES else node.module for name in names)
    return found & MODULES.keys()


def depth(module):
    return next((index for index, layer in enumerate(LAYERS) if module.startswith(layer)), None)


def test_there_is_no_import_cycle():
    order = TopologicalSorter({module: imports_of(module) for module in MODULES}).static_order()
    assert set(order) == MODULES.keys()


def test_no_layer_imports_one_above_it():
    upward = [
        (module, other)
        for module in MODULES
        for other in imports_of(module)
        if None not in (depth(module), depth(other)) and depth(other) < depth(module)
    ]
    assert upward == []


# Python's own, and those of Pyomo that its plugins cannot do without.
FOREIGN = {"_replace", "_getframe", "_exit", "_smap", "_args", "_ComponentDataClass"}
FOREIGN |= {"_bound_type", "_domain_pts", "_range_pts", "_apply_operation", "_fcn", "_evaluate"}
FOREIGN |= {"_fcn_id", "_grad", "_hess", "_collect_and_clear_import_suffixes"}
FOREIGN |= {"_cache", "_cache_file", "_load_index"}  # Numba has no public way to ask its cache
FOREIGN |= {"_solver_stats", "_value"}  # nor CVXPY for a solve method to set these


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_module_touches_the_private_state_of_another():
    touched = []
    for module, path in MODULES.items():
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        own, others = set(), set()
        for node in nodes:
            if isinstance(node, ast.Attribute) and is_private(node.attr):
                owner = ast.unparse(node.value)
                (own if owner in ("self", "cls", "super()") else others).add(node.attr)
            elif isinstance(node, ast.FunctionDef | ast.Name):
                own.add(getattr(node, "name", None) or node.id)
        touched += [(module, name) for name in others - own - FOREIGN]
    assert touched == []


def test_no_private_name_is_imported():
    private = []
    for module, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom | ast.Import):
                for alias in node.names:
                    name = f"{getattr(node, 'module', '')}.{alias.name}".strip(".")
                    is_ours = name.startswith(("scipy_dc", *DOORS))
                    parts = [alias.name] if is_ours else name.split(".")
                    if name not in MODULES and any(map(is_private, parts)):
                        private.append((module, name))
    assert private == []


@pytest.mark.parametrize("door", DOORS)
def test_a_plugin_uses_one_interface(door):
    used = {name for m in MODULES if m.startswith(door) for name in imports_of(m)}
    assert {name.split(".")[0] for name in used} == {door, "scipy_dc"}
    private = {name for name in used if name.startswith("scipy_dc._")}
    assert private == {"scipy_dc._frontend.modelling"}


def test_no_method_asks_for_a_verdict_or_a_supervisor():
    above = tuple(f"scipy_dc._core.{name}" for name in ("verdict", "supervisor", "descents"))
    methods = (module for module in MODULES if module.startswith("scipy_dc._methods"))
    assert [(m, name) for m in methods for name in imports_of(m) if name.startswith(above)] == []
