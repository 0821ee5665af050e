PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: demo ui test lint

demo: $(VENV)/.with-product
	$(BIN)/islands run demo --out results/demo
	@echo "Here, 'make ui' serves that dashboard."

ui: $(VENV)/.with-product
	$(BIN)/islands ui results/demo

test: $(VENV)/.with-test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --quiet

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-product: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.with-test: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[test]'
	@touch $(VENV)/.with-product $@

$(VENV)/.with-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $(VENV)/.with-product $(VENV)/.with-test $@
