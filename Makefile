# Needs Python 3.11 or later and nothing else: each target sets up its own environment.
# ARGS passes options on, as in `make replicate ARGS="--config seed=7"`.

PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# Without cached bytecode, every job would start several times slower.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: replicate quick cluster test test-wheel test-cluster lint benchmark pins

replicate: .venv/run.stamp
	$(BIN)/snakemake --quiet rules --cores all $(ARGS)

quick: .venv/run.stamp
	$(BIN)/snakemake --configfile config/quick.yaml --quiet rules --cores all $(ARGS)

cluster: .venv-slurm/slurm.stamp
	.venv-slurm/bin/snakemake --profile profiles/slurm $(ARGS)

test: .venv/dev.stamp
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup -m "not cluster and not installed" $(ARGS)

test-wheel: .venv/dev.stamp
	$(BIN)/pytest tests/installed $(ARGS)

test-cluster: .venv-slurm/slurm.stamp
	.venv-slurm/bin/python -m pip install --quiet --constraint constraints.txt pytest hypothesis
	.venv-slurm/bin/pytest tests/cluster $(ARGS)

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

# The Slurm plugin slows every start of Snakemake, so it gets an environment of its own.
.venv-slurm/slurm.stamp: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-slurm
	.venv-slurm/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[slurm]'
	@touch $@
