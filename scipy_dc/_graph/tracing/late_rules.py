"""The rules for modules that are slow to import. A function that uses one has imported it."""

import sys
from functools import partial
from typing import Any

from scipy_dc._graph.tracing import composites, fourier, metrics
from scipy_dc._graph.tracing.complexes import TAKE_COMPLEX
from scipy_dc._graph.tracing.linear_maps import (
    BILINEAR,
    INTERPOLANT_NAMES,
    INTERPOLANTS,
    LINEAR,
    bilinear,
    linear,
)
from scipy_dc._graph.tracing.numpy_rules import as_new_array
from scipy_dc._graph.tracing.stand_in import RULES

_TRANSFORMS = {name: fourier.rule_for(name) for name in fourier.NAMES}
_OTHERS: dict[str, dict[str, Any]] = {
    "numpy.fft": _TRANSFORMS,
    "scipy.fft": _TRANSFORMS,
    "scipy.integrate": {"trapezoid": composites.trapezoid},
    "scipy.spatial.distance": metrics.DISTANCES,
}
_WAITING = {*LINEAR, *BILINEAR, *_OTHERS, *INTERPOLANT_NAMES}


def load_rules() -> None:
    """Add those for the modules that have been imported by now."""
    for module in _WAITING & sys.modules.keys():
        rules = {f: _OTHERS[module][name] for name, f in _found(module, _OTHERS.get(module, ()))}
        for table, rule in ((LINEAR, linear), (BILINEAR, bilinear)):
            rules |= {f: partial(rule, f) for _, f in _found(module, table.get(module, "").split())}
        RULES.update({function: partial(as_new_array, rule) for function, rule in rules.items()})
        TAKE_COMPLEX.update(rules)
        INTERPOLANTS.update(f for _, f in _found(module, INTERPOLANT_NAMES.get(module, "").split()))
        _WAITING.discard(module)


def _found(module: str, names: Any) -> list[tuple[str, Any]]:
    """Another release of the library may lack some."""
    members = vars(sys.modules[module])
    return [(name, members[name]) for name in names if name in members]
