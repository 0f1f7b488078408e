PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test corpus lint docs benchmark test-lowest

demo: $(VENV)/.has-core
	$(BIN)/python examples/demo.py

# One BLAS thread for each test process.
test: $(VENV)/.has-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

# With DATA, also the problems of the public libraries.
corpus: $(VENV)/.has-test
	$(BIN)/python -m benchmarks.corpus $(if $(DATA),--data "$(DATA)")

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The site, in build/site. A warning, such as a broken link, is an error.
docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build

benchmark: $(VENV)/.has-benchmark
	$(BIN)/python -m benchmarks --data "$(DATA)"

# The tests on the lowest versions that pyproject.toml allows. Needs Python 3.11 or 3.12.
# HiGHS is lowered last: CVXPY asks for a newer one, which it does not use in these tests.
LOWEST = $(shell grep -oE '"[a-z]+>=[0-9.]+"' pyproject.toml \
	| grep -v -e setuptools -e pytest | tr -d '"' | sed 's/>=/==/')
test-lowest:
	$(MAKE) .venv-lowest/.has-test VENV=.venv-lowest PINS="$(filter-out highspy%,$(LOWEST))"
	.venv-lowest/bin/python -m pip install -q --no-warn-conflicts $(filter highspy%,$(LOWEST))
	$(MAKE) test VENV=.venv-lowest

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]" $(PINS)
	touch $@
