"""SciPy's own tests of SLSQP and trust-constr, from the installed SciPy, pointed at `auto`."""

import io
import sys
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path

import pytest
import scipy
from scipy import optimize

from benchmarks.harness import markdown_table
from scipy_dc import auto

FILES = {"slsqp": "test_slsqp", "trust-constr": "test_minimize_constrained"}
# Tests that ask for something of the solver's own, which no other one can give.
INTERNAL = {
    "test_nested_minimization": "x exactly 0, where `auto` is within 1e-10",
    "test_raise_exception": "the wording of an error",
    "test_issue_9044": "exactly one iteration from the solution",
    "test_gh20665_too_many_constraints": "an error for equations that are redundant but consistent",
    "test_issue_18882": "a failure on a problem that `auto` solves",
}


class Redirection:
    """A plugin that swaps the method, and counts the tests that called it."""

    def __init__(self, method: str) -> None:
        self._method, self._is_used = method, False
        self.passed, self.failed = 0, Counter[str]()

    def _minimize(self, fun, x0, args=(), method=None, **keywords):
        if str(method).lower() != self._method:
            return optimize.minimize(fun, x0, args, method, **keywords)
        self._is_used = True
        result = optimize.minimize(fun, x0, args, auto, **keywords)
        if self._method == "trust-constr":  # Its tests read its own codes, in which 1 is success.
            result.status = int(result.success)
        return result

    def pytest_runtest_setup(self, item) -> None:
        item.module.minimize, self._is_used = self._minimize, False

    def pytest_runtest_logreport(self, report) -> None:
        if report.when == "call" and self._is_used and not report.skipped:
            self.passed += report.passed
            if report.failed:
                self.failed[report.head_line.split("[")[0].split(".")[-1]] += 1
                print(report.head_line, report.longrepr.reprcrash.message, file=sys.stderr)


def run(data: Path) -> str:
    rows, failures = [], []
    for method, name in FILES.items():
        plugin = Redirection(method)
        arguments = ["--pyargs", f"scipy.optimize.tests.{name}", "-p", "no:cacheprovider"]
        with redirect_stdout(io.StringIO()):
            pytest.main([*arguments, "-o", "filterwarnings=", "-o", "addopts="], [plugin])
        rows.append([f"`{name}.py`", plugin.passed + plugin.failed.total(), plugin.passed])
        failures += [
            [f"`{test}`", count, INTERNAL.get(test, "not explained")]
            for test, count in plugin.failed.items()
        ]
    return f"""## SciPy's own tests

The tests of SLSQP and trust-constr in SciPy {scipy.__version__}, with `auto` as the method.
Only those that call `minimize` with that method count. Most of trust-constr's would fail on our
status 0, which is its code for an iteration limit, so a success is given its code 1.

{markdown_table(["File", "Tests", "Passed"], rows)}

{markdown_table(["Failed", "Cases", "It demands"], failures)}
"""
