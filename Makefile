VENV ?= .venv
RAY ?= 2.52.0
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN = $(VENV)/Scripts
else
PYTHON ?= python3
BIN = $(VENV)/bin
endif
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: demo ui docs test test-slow test-ray lint

demo: $(VENV)/.with-product
	$(BIN)/islands run demo --out results/demo
	@echo "Here, 'make ui' serves that dashboard."

ui: $(VENV)/.with-product
	$(BIN)/islands ui results/demo

docs: $(VENV)/.with-test
	$(BIN)/python -m sphinx --fresh-env --fail-on-warning --quiet docs site
	@echo "The manual is at site/index.html."

test: $(VENV)/.with-test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder --quiet -m 'not slow'

test-slow: $(VENV)/.with-test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --quiet -m slow

# Another Ray release, by default the oldest that is allowed. As root, because it is kept in a network namespace.
test-ray: RAY_BIN = $(VENV)/ray-$(RAY)/bin
test-ray:
	$(PYTHON) -m venv $(VENV)/ray-$(RAY)
	$(RAY_BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[test,cluster]' 'ray==$(RAY)'
	$(RAY_BIN)/python -m tests.faults.conventions
	unshare --net sh -c 'ip link set lo up && "$$0" -m pytest --quiet tests/islands/executors' $(RAY_BIN)/python

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-product: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) .
	@touch $@

$(VENV)/.with-test: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) '.[test]'
	@touch $(VENV)/.with-product $@

$(VENV)/.with-dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) '.[dev]'
	@touch $(VENV)/.with-product $(VENV)/.with-test $@
