import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

from scipy_dc import DCFunction, check_oracles

X0 = [1.0, -2.0, 0.5]


def split(unit=1.0, **changes):
    parts = {
        "g": lambda x: np.cosh(x).sum(),
        "grad_g": np.sinh,
        "hess_g": lambda x: sparse.diags_array(np.cosh(x)),
        "h": lambda x: np.abs(x).sum(),
        "subgrad_h": np.sign,
    } | changes
    return DCFunction(**{name: lambda x, f=f: unit * f(x) for name, f in parts.items()})


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_correct_oracles_pass_in_any_unit(unit):
    for seed in range(5):
        report = check_oracles(split(unit), X0, rng=seed)
        assert report
        assert sorted(report.passed) == ["g", "grad_g", "h", "hess_g", "subgrad_h"]


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize(
    ("culprit", "changes", "words"),
    [
        ("grad_g", {"grad_g": lambda x: np.sinh(x) * [1, 1, 1.01]}, "Entry 2"),
        ("grad_g", {"grad_g": lambda x: np.sinh(x[:2])}, "shape (3,)"),
        ("grad_g", {"grad_g": lambda x: x * np.nan}, "not finite"),
        ("hess_g", {"hess_g": lambda x: np.diag(np.cosh(x)) + np.eye(3, k=2)}, "Entry (0, 2)"),
        ("hess_g", {"hess_g": np.cosh}, "shape (3, 3)"),
        ("subgrad_h", {"subgrad_h": lambda x: -np.sign(x)}, "Entry"),
        ("subgrad_h", {"subgrad_h": lambda x: np.sign(x) + 2 * (x == 0)}, "no subgradient"),
        ("subgrad_h", {"subgrad_h": lambda x: x / np.abs(x)}, "at a kink"),
        ("h", {"h": lambda x: np.sin(x).sum(), "subgrad_h": np.cos}, "not convex"),
        ("h", {"h": np.abs}, "must be a scalar"),
        ("h", {"h": lambda x: np.log(x).sum()}, "nan at `x0`"),
    ],
)
def test_only_the_culprit_is_named(culprit, changes, words, unit):
    report = check_oracles(split(unit, **changes), X0)
    assert not report
    assert list(report.faults) == [culprit]
    assert words in report.faults[culprit]
    assert str(report).startswith(f"{culprit}: ")


def test_one_direction_of_negative_curvature_is_found():
    u = np.full(50, 50**-0.5)
    matrix = np.eye(50) - 1.1 * np.outer(u, u)
    f = DCFunction(lambda x: x @ matrix @ x, lambda x: 2 * matrix @ x)
    assert "not convex" in check_oracles(f, np.ones(50)).faults["g"]
    assert check_oracles(f, np.ones(50), convex_g=False)


def test_one_wrong_entry_among_many_is_found():
    f = DCFunction(lambda x: x @ x, lambda x: 2 * x * (np.arange(x.size) != 1234))
    assert "Entry 1234 is 0 " in check_oracles(f, np.ones(5000)).faults["grad_g"]


def test_a_plain_function_need_not_be_convex():
    report = check_oracles(rosen, X0, jac=rosen_der, hess=rosen_hess, hessp=rosen_hess_prod)
    assert report.passed == ["fun", "jac", "hess", "hessp"]
    assert list(check_oracles(rosen, X0, jac=rosen_der, hessp=lambda x, v: v).faults) == ["hessp"]


def test_args_and_jac_true():
    assert check_oracles(lambda x, a: (a * x @ x, 2 * a * x), X0, args=3.0, jac=True)
    assert not check_oracles(lambda x, a: (a * x @ x, 2 * x), X0, args=3.0, jac=True)


@pytest.mark.parametrize(
    "f",
    [
        DCFunction(lambda x: np.float32(x @ x + 100), lambda x: np.float32(2 * x)),
        DCFunction(lambda x: x @ x + 1e12, lambda x: 2 * x),
        DCFunction(lambda x: (x.sum() + 1e3) - 1e3, np.ones_like),
        DCFunction(lambda x: max(x[0], 0.0) ** 2, lambda x: [2 * max(x[0], 0.0), 0, 0]),
        DCFunction(lambda x: -np.sqrt(x + 2).sum(), lambda x: -0.5 / np.sqrt(x + 2)),
    ],
)
def test_rounding_and_domains_are_no_faults(f):
    for seed in range(5):
        assert check_oracles(f, X0, rng=seed).faults == {}


def test_bounds_are_kept_and_limit_the_claim_of_convexity():
    def cube(x):
        assert x[0] >= 0 and x[1] == 1
        return (x**3).sum()

    assert check_oracles(DCFunction(cube, lambda x: 3 * x**2), [0, 1], bounds=[(0, 2), (1, 1)])
    assert not check_oracles(DCFunction(lambda x: (x**3).sum()), [0, 1])


def test_noise_is_named():
    rng = np.random.default_rng(0)
    assert "Two calls" in check_oracles(lambda x: x @ x + 1e-3 * rng.random(), X0).faults["fun"]


def test_an_error_inside_an_oracle_reaches_the_caller():
    with pytest.raises(ValueError, match="broadcast"):
        check_oracles(rosen, X0, jac=lambda x: x + np.ones(2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"samples": 0}, "`samples`"), ({"hess": rosen_hess}, "`jac`"), ({"rng": "a"}, "`rng`")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        check_oracles(rosen, X0, **arguments)
