"""Every Python example in the manual runs, and every link in it leads somewhere."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = ["pyomo_dc", "cvxpy_dc", "scipy_dc"]
MODULES += [f"scipy_dc.{name}" for name in ("expressions", "plot", "problems", "prox", "sets")]


def examples_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", list(filter(examples_of, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page):
    namespace = {"__name__": "__main__"}
    for index, example in enumerate(examples_of(page)):
        exec(compile(example, f"{page.name}, example {index + 1}", "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([\w./-]+\.\w+)[^)]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", MODULES)
def test_public_names_have_docstrings_whose_examples_hold(name):
    module, runner = import_module(name), doctest.DocTestRunner()
    for public in module.__all__:
        text = getattr(module, public).__doc__
        assert text, public
        runner.run(doctest.DocTestParser().get_doctest(text, {**vars(module)}, public, None, None))
    assert runner.failures == 0


def test_the_reference_has_a_page_for_each_public_module():
    pages = (ROOT / "docs" / "reference").glob("*.md")
    listed = [re.search(r"^::: (\S+)", page.read_text("utf-8"), re.M)[1] for page in pages]
    assert sorted(listed) == sorted(MODULES)


def test_the_demo_reaches_the_best_known_values(capsys):
    exec((ROOT / "examples" / "demo.py").read_text("utf-8"), {"__name__": "__main__"})
    rows = re.findall(r"^(\w+) .*?(-?\d+\.\d{8}) +(-?\d+\.\d{8})", capsys.readouterr().out, re.M)
    assert {row[0] for row in rows} == {"rcsn", "dbdc", "auto", "dcbundle"}
    assert all(abs(float(value) - float(best)) <= 1e-6 for _, value, best in rows)
