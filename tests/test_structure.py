"""Imports run one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = ["pyomo_dc", *(f"scipy_dc._{name}" for name in ("frontend", "methods", "graph", "core"))]
LAYERS += ["scipy_dc._subproblems", "scipy_dc._engines"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("scipy_dc", "pyomo_dc")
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
