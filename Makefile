PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test corpus lint benchmark test-lowest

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

benchmark: $(VENV)/.has-benchmark
	$(BIN)/python -m benchmarks --data "$(DATA)"

# The tests on the lowest versions that pyproject.toml allows. Needs Python 3.11 or 3.12.
test-lowest:
	$(MAKE) test VENV=.venv-lowest PINS="$$(grep -oE '"[a-z]+>=[0-9.]+"' pyproject.toml \
		| grep -v -e setuptools -e pytest | tr -d '"' | sed 's/>=/==/' | xargs)"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]" $(PINS)
	touch $@
