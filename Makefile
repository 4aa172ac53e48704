# Every target installs what it needs into VENV first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all test-floors lint figures speed accuracy

demo: $(VENV)/.with-tables
	$(BIN)/jaxcopula demo

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n 2 --dist loadfile

test-all: $(VENV)/.with-test
	$(BIN)/python -m pytest -n 2 --dist loadfile -m ""

test-floors: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/python -m venv --clear .venv-floors
	$(BIN)/uv pip install --quiet --python .venv-floors/bin/python --resolution lowest-direct --editable ".[test]"
	.venv-floors/bin/python -m pytest -n 2 --dist loadfile

lint: $(VENV)/.with-lint $(VENV)/.with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: $(VENV)/.with-tables
	$(BIN)/python -m experiments all --out results/figures

speed accuracy: $(VENV)/.with-bench
	$(BIN)/python -m experiments.$@ --docs

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
