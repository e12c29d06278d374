PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SIONNA ?= .venv-sionna
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# `make bench` compiles as for most laptops: AVX2 without AVX-512. `make bench TARGET=` uses all of this processor.
TARGET ?= $(shell grep -qsw avx2 /proc/cpuinfo && \
	echo NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+popcnt,+f16c)

.PHONY: run test quick lint docs tutorials figures bench sionna

run: $(VENV)/.run
	@$(BIN)/swipt validate

test: $(VENV)/.dev
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal

quick: $(VENV)/.dev
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal -m "not slow"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site, in build/docs. It runs the tutorials, and fails on a failing cell or a broken link.
docs: $(VENV)/.docs
	$(BIN)/python docs/build_site.py

# Run the tutorials again, and store their outputs in the notebooks.
tutorials: $(VENV)/.docs
	$(BIN)/python docs/run_tutorials.py

figures: $(VENV)/.run
	$(BIN)/python scripts/make_figures.py

bench: $(VENV)/.run
	OPENBLAS_NUM_THREADS=1 $(TARGET) $(BIN)/python -m benchmarks.speed.run_all $(if $(ONLY),--only $(ONLY)) \
		$(if $(wildcard $(SIONNA)/bin/python),--sionna-python $(SIONNA)/bin/python)

# The peer for `make bench`, in an environment of its own.
sionna:
	$(PYTHON) -m venv $(SIONNA)
	$(SIONNA)/bin/python -m pip install torch==2.13.0
	$(SIONNA)/bin/python -m pip install sionna-no-rt

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(PIP) --editable '.[dev]'
	@touch $@ $(VENV)/.run

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(PIP) --editable '.[docs]'
	@touch $@ $(VENV)/.run
