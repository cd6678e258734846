# Each target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.13`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

# The tests that compile little, with an oracle each for the filter and the particles.
QUICK := analysis api compiling/test_traces.py components config model readers released report \
	storage/profile storage/test_container.py storage/test_saving.py \
	segments/test_pool.py smc/test_enumeration.py study/test_config.py study/test_metrics.py \
	cli/test_read.py test_package.py test_text.py
NOT_QUICK := analysis/test_covariates.py analysis/test_unexplained.py api/test_analysis.py \
	config/test_fuzz.py readers/test_fuzz.py

.PHONY: demo test test-quick test-slow lint docs benchmark

demo: $(VENV)/.installed
	$(BIN)/jaxcp demo

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow"

test-quick: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow" $(addprefix tests/,$(QUICK)) $(addprefix --ignore tests/,$(NOT_QUICK))

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning, such as that of a broken link, is an error.
docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs site
	@echo "Open site/index.html"

benchmark: $(VENV)/.installed-peers
	$(BIN)/python -m experiments.speed
	$(BIN)/python -m experiments.benchmark_waiting

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
