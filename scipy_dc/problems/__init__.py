"""Test problems from the literature, each returned as an `Example`."""

from scipy_dc.problems._academic import academic, academic_instances, false_critical_point
from scipy_dc.problems._bssm_examples import bssm_example
from scipy_dc.problems._clustering import clustering
from scipy_dc.problems._example import Example
from scipy_dc.problems._location import fermat_weber, source_location
from scipy_dc.problems._networks import reaction_network
from scipy_dc.problems._quadratic import hard_case_trust_region, union_of_balls_qp
from scipy_dc.problems._rcsn_examples import rcsn_example_3_2, rcsn_example_3_10

__all__ = [
    "Example",
    "academic",
    "academic_instances",
    "bssm_example",
    "clustering",
    "false_critical_point",
    "fermat_weber",
    "hard_case_trust_region",
    "rcsn_example_3_2",
    "rcsn_example_3_10",
    "reaction_network",
    "source_location",
    "union_of_balls_qp",
]
