"""The option `published`, which selects a method as its paper prints it."""

from collections.abc import Mapping
from typing import Any

from scipy_dc._core.algorithm import Algorithm
from scipy_dc._core.options import Settings, option_names, read_options
from scipy_dc._methods import ALGORITHMS


def chosen_form(algorithm: Algorithm, given: Mapping[str, Any]) -> Algorithm:
    """Refuses the options that only the other form has."""
    if algorithm.is_published:
        return algorithm
    wants_paper = read_options(Settings, {"published": given.get("published")}).published
    if (paper := algorithm.published) is None:
        if wants_paper:
            able = ", ".join(f"`{name}`" for name, other in ALGORITHMS.items() if other.published)
            raise ValueError(f"`{algorithm.name}` has no `published` form. These have: {able}.")
        return algorithm
    chosen, other = (paper, algorithm) if wants_paper else (algorithm, paper)
    for name in option_names(other.options):
        if given.get(name) is not None and name not in option_names(chosen.options):
            fault = "is not in the paper; drop it or" if wants_paper else "needs"
            raise ValueError(f"Option `{name}` of `{algorithm.name}` {fault} `published=True`.")
    return chosen
