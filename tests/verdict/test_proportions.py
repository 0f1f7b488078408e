import numpy as np

from scipy_dc._core.problem import Problem, Units
from scipy_dc._core.units.scaling import Scaling


def test_scattered_lengths_of_one_size_get_one_unit_and_a_stray_one_its_own():
    lengths = np.append(np.geomspace(1e5, 1e7, 99), 1e-3)
    x = np.zeros(100)
    scale = Scaling.of(Problem(x), Units(lengths, np.empty(0)), x, False, False).scale
    assert len(set(scale[:-1])) == 1
    assert (np.abs(np.log2(lengths / scale)) <= 5.5).all()
