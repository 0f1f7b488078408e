"""ExternalFunction, from Python or from a compiled library, and ExternalGreyBoxBlock."""

import io
import math
import shutil
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from scipy import sparse

import pyomo_dc
from pyomo_dc._translate.model import translate


def value(a, scale, b):
    return scale * a * math.log(b) + a**3


def gradient(arguments, _fixed):
    a, scale, b = arguments
    return [scale * math.log(b) + 3 * a * a, a * math.log(b), scale * a / b]


def hessian(arguments, _fixed):
    a, scale, b = arguments
    return [6 * a, math.log(b), 0, scale / b, a / b, -scale * a / b**2]


FORMS = {
    "values": {"function": value},
    "gradient": {"function": value, "gradient": gradient},
    "Hessian": {"function": value, "gradient": gradient, "hessian": hessian},
    "fgh": {"fgh": lambda a, *_: (value(*a), gradient(a, None), hessian(a, None))},
    "fgh without a Hessian": {"fgh": lambda a, *_: (value(*a), gradient(a, None), None)},
}


def model_with(external, n=3):
    """Calls are nested, take kinks and a fixed argument, and stand inside a kink."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(range(n), bounds=(0.1, 4), initialize=1.5) for _ in range(2))
    m.scale = pyo.Param(initialize=2, mutable=True)
    if external:
        m.f = external
    f = m.f if external else lambda a, scale, b: scale * a * pyo.log(b) + a**3
    m.row = pyo.Constraint(range(n), rule=lambda m, k: f(m.x[k], m.scale, m.y[k]) == 3 + k / n)
    inner = f(f(m.x[0] / 2, 1, m.y[1]), 0.5, 1 + abs(m.y[0] - 3))
    m.cost = pyo.Objective(expr=sum((y - 2) ** 2 for y in m.y.values()) + abs(inner - 0.2))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def solved(m, **options):
    pyo.assert_optimal_termination(pyo.SolverFactory("dcbundle").solve(m, options=options))
    return [*(y.value for y in m.y.values()), *(m.dual[row] for row in m.row.values())]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["auto", "lifted"])
def test_a_callback_gives_the_solution_of_the_same_expression(form, method):
    found = solved(model_with(pyo.ExternalFunction(**FORMS[form])), method=method)
    np.testing.assert_allclose(found, solved(model_with(None)), atol=1e-5)


def test_the_rest_of_a_large_model_keeps_its_sparsity_and_the_derivatives_are_exact():
    external = pyo.ExternalFunction(**FORMS["Hessian"])
    ours, plain = (translate(model_with(f, 300)).graph() for f in (external, None))
    x = np.random.default_rng(0).uniform(1, 2, 600)
    assert ours.jacobian(x).nnz == plain.jacobian(x).nnz
    assert abs(ours.jacobian(x) - plain.jacobian(x)).max() < 1e-12
    assert abs(ours.hessian(x) - plain.hessian(x)).max() < 1e-11


def test_several_starts_in_other_processes():
    def model():
        m = pyo.ConcreteModel()
        m.x, m.f = pyo.Var(bounds=(0, 6), initialize=1), pyo.ExternalFunction(lambda x: math.sin(x))
        m.cost = pyo.Objective(expr=m.f(m.x))
        return m

    pyo.SolverFactory("dcbundle").solve(m := model(), options={"starts": 4, "workers": 2})
    assert m.x.value == pytest.approx(1.5 * math.pi)


def test_a_domain_error_rejects_the_point_and_any_other_reaches_the_caller():
    def solve(function):
        m = pyo.ConcreteModel()
        m.x, m.f = pyo.Var(initialize=9), pyo.ExternalFunction(function)
        m.row = pyo.Constraint(expr=m.f(m.x) == -4)
        pyo.SolverFactory("dcbundle").solve(m)
        return m.x.value

    assert solve(lambda x: math.log(x)) == pytest.approx(math.exp(-4))
    with pytest.raises(KeyError):
        solve(lambda x: {9: 1.0}[x])


def test_a_wrong_gradient_is_no_success():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3)
    m.f = pyo.ExternalFunction(lambda x: np.cosh(x), lambda a, _: [np.sinh(a[0]) + 2e-3])
    m.cost = pyo.Objective(expr=m.f(m.x))
    solver = pyo.SolverFactory("dcbundle").solve(m).solver
    assert solver.termination_condition != "optimal" and "disagree" in solver.message


def test_explain_names_the_function():
    pyomo_dc.explain(model_with(pyo.ExternalFunction(value)), text := io.StringIO())
    assert "f(x[0], y[0])" in text.getvalue()


# The first fields of AMPL's structures, which are all that this function needs.
LIBRARY = r"""
#include <math.h>
#include <string.h>
typedef struct { int n, nr, *at; double *ra; const char **sa; double *derivs, *hes; } Call;
typedef struct Exports Exports;
struct Exports {
    void *errors;
    void (*add)(const char *, double (*)(Call *), int, int, void *, Exports *);
};
static double pressure(Call *call) {
    double t = call->ra[0], v = call->ra[1], b = strcmp(call->sa[0], "water") ? 0.0 : 0.5;
    if (call->derivs) { call->derivs[0] = 1 / (v - b); call->derivs[1] = -t / pow(v - b, 2); }
    if (call->hes) {
        call->hes[0] = 0; call->hes[1] = -1 / pow(v - b, 2); call->hes[2] = 2 * t / pow(v - b, 3);
    }
    return t / (v - b);
}
void funcadd_ASL(Exports *exports) { exports->add("pressure", pressure, 1, 3, 0, exports); }
"""


@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("cc"), reason="needs a compiler")
def test_a_compiled_library_with_a_text_argument(tmp_path):
    (tmp_path / "gas.c").write_text(LIBRARY)
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-o", "gas.so", "gas.c", "-lm"], cwd=tmp_path, check=True
    )
    m = pyo.ConcreteModel()
    m.p = pyo.ExternalFunction(library=str(tmp_path / "gas.so"), function="pressure")
    m.t, m.v = pyo.Var(initialize=1), pyo.Var(initialize=2, bounds=(0.6, None))
    m.state = pyo.Constraint(expr=m.p("water", m.t, m.v) == 2)
    m.cost = pyo.Objective(expr=(m.t - 4) ** 2 + m.v**2)
    pyo.assert_optimal_termination(pyo.SolverFactory("dcbundle").solve(m))
    assert (m.t.value, m.v.value) == pytest.approx((3, 2))


class Chain(ExternalGreyBoxModel):
    """The outputs are products of neighbours, and the inputs lie on a sphere."""

    def __init__(self, n):
        self.n = n

    def input_names(self):
        return [f"u{k}" for k in range(self.n)]

    def output_names(self):
        return [f"p{k}" for k in range(self.n - 1)]

    def equality_constraint_names(self):
        return ["sphere"]

    def set_input_values(self, u):
        self.u = u

    def evaluate_equality_constraints(self):
        return np.array([self.u @ self.u - 1])

    def evaluate_outputs(self):
        return self.u[:-1] * self.u[1:]

    def evaluate_jacobian_equality_constraints(self):
        return sparse.coo_matrix(2 * self.u)

    def evaluate_jacobian_outputs(self):
        return sparse.diags([self.u[1:], self.u[:-1]], [0, 1], (self.n - 1, self.n)).tocoo()


class ChainWithHessians(Chain):
    def set_equality_constraint_multipliers(self, y):
        self.on_sphere = y[0]

    def set_output_constraint_multipliers(self, y):
        self.on_outputs = y

    def evaluate_hessian_equality_constraints(self):
        return (2 * self.on_sphere * sparse.eye(self.n)).tocoo()

    def evaluate_hessian_outputs(self):
        return sparse.diags([self.on_outputs], [-1]).tocoo()


@pytest.mark.parametrize("kind", [Chain, ChainWithHessians])
@pytest.mark.parametrize(("n", "method"), [(4, "auto"), (30, "lifted")])
def test_a_grey_box_reaches_the_largest_eigenvalue_of_a_path(kind, n, method):
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock(external_model=kind(n))
    m.box.inputs["u0"] = 1
    m.gain = pyo.Objective(expr=sum(m.box.outputs.values()), sense=pyo.maximize)
    results = pyo.SolverFactory("dcbundle").solve(m, options={"method": method})
    assert pyo.check_optimal_termination(results)
    assert m.gain() == pytest.approx(math.cos(math.pi / (n + 1)))
