# Each target makes the virtual environment that it needs, and fills it.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SETTING ?= --quick
BENCHMARKS := $(filter-out benchmarks/common.py benchmarks/simulation_setup.py,$(wildcard benchmarks/*.py))

.PHONY: demo test lint doc benchmarks

demo: $(VENV)/.has-core
	$(BIN)/mne-sound demo --out demo --overwrite

# Containers often forbid bytecode, and then each process of the tests compiles the package anew.
test: $(VENV)/.has-test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy mne_sound

doc: $(VENV)/.has-doc
	$(BIN)/sphinx-build --fail-on-warning --keep-going --fresh-env --quiet doc doc/_build/html

benchmarks: $(VENV)/.has-benchmark
	for benchmark in $(BENCHMARKS); do $(BIN)/python $$benchmark $(SETTING) || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
