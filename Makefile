# Every target installs what it needs into .venv first.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint figures speed accuracy

demo: .venv/.with-tables
	$(BIN)/jaxcopula demo

test: .venv/.with-test
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: .venv/.with-lint .venv/.with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: .venv/.with-tables
	$(BIN)/python -m experiments all --out results/figures

speed accuracy: .venv/.with-bench
	$(BIN)/python -m experiments.$@

.venv/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
