PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= build/lowest

.PHONY: run test test-lowest docs bench clean

run: $(VENV)/.package
	$(BIN)/python -m examples.paper_tables

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/mkdocs build --strict
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

# Runs the tests on the lowest versions that pyproject.toml allows. Their wheels need Python 3.11 or 3.12.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python -m pytest -q -n auto --maxprocesses 4 $(TESTS)

$(LOWEST)/.installed: pyproject.toml .ci/lowest_versions.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install -q --no-compile -c $(LOWEST)/constraints.txt -e ".[dev]"
	touch $@

# Builds the manual into site/.
docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

# Installs the peers that the scripts in benchmarks/ measure against.
bench: $(VENV)/.bench

clean:
	rm -rf $(VENV) build dist site *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[$*]"
	touch $@ $(VENV)/.package
