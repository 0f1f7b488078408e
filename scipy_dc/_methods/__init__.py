"""The methods, by name."""

from importlib import import_module

from scipy_dc._core.algorithm import Algorithm

ALGORITHMS: dict[str, Algorithm] = {}
for _family in ("newton", "first_order", "bundle", "codifferential", "auto"):
    try:
        for _algorithm in getattr(import_module(f"{__name__}.{_family}"), "ALGORITHMS", ()):
            ALGORITHMS[_algorithm.name] = _algorithm
    except Exception as _error:
        if not isinstance(_error, ModuleNotFoundError):
            print(f"family {_family} does not import: {_error!r}")
