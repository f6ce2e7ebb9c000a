# Needs Python 3.11 or later and nothing else: each target sets up its own environment.
# ARGS passes options on, as in `make replicate ARGS="--config seed=7"`.

PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# Without cached bytecode, every job would start several times slower.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: replicate quick test lint benchmark pins

replicate: .venv/run.stamp
	$(BIN)/snakemake --cores all $(ARGS)

quick: .venv/run.stamp
	$(BIN)/snakemake --configfile config/quick.yaml --cores all $(ARGS)

test: .venv/dev.stamp
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup -m "not cluster" $(ARGS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

benchmark: .venv/benchmark.stamp
	$(BIN)/python -m benchmarks $(ARGS)

pins: .venv/run.stamp
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate \
		--custom-compile-command "make pins" --output-file constraints.txt pyproject.toml

.venv/run.stamp: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11+ is needed: set PYTHON.")'
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	@touch $@

.venv/%.stamp: .venv/run.stamp
	$(PIP) --editable '.[$*]'
	@touch $@
