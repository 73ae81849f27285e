# This needs a POSIX shell. CONTRIBUTING.md has the same commands for Windows.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: demo test test-long lint docs bench

demo: $(VENV)/.product
	$(BIN)/demultiple demo

test: $(VENV)/.test
	$(PYTEST) -m "not long"

test-long: $(VENV)/.test
	$(PYTEST) -m long

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	rm -rf docs/_build docs/reference
	$(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_build/html

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/speed.py

$(VENV)/.product: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: $(VENV)/.product
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	touch $@
