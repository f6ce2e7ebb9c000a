# Needs Python 3.11 to 3.13 and nothing else: each target sets up its own environment.
# ARGS passes options on, as in `make replicate ARGS="--config seed=7"`.

PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -P -m pip install --quiet --constraint constraints.txt
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist loadgroup -m "not cluster and not installed"

# Without cached bytecode, every job would start several times slower.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: replicate quick validate cluster test test-wheel test-cluster test-lowest lint docs check-docs site benchmark pins

replicate: .venv/run.stamp
	@$(BIN)/ivlab replicate $(ARGS)

quick: .venv/run.stamp
	@$(BIN)/ivlab replicate --quick $(ARGS)

validate: .venv/run.stamp
	@$(BIN)/ivlab simulate config/validate-curves.yaml config/validate-bounds.yaml config/validate-slopes.yaml \
		config/validate-surfaces.yaml $(ARGS)

cluster: .venv-slurm/stamp
	@.venv-slurm/bin/ivlab replicate --slurm $(ARGS)

test: .venv/dev.stamp
	$(BIN)/$(PYTEST) $(ARGS)

test-wheel: .venv/dev.stamp
	$(BIN)/pytest tests/installed $(ARGS)

test-cluster: .venv-slurm/stamp
	.venv-slurm/bin/python -P -m pip install --quiet --constraint constraints.txt pytest hypothesis
	.venv-slurm/bin/pytest tests/cluster $(ARGS)

# The lowest versions that pyproject.toml allows.
test-lowest: .venv/run.stamp
	$(BIN)/python -P -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --compile-bytecode --python .venv-lowest --resolution lowest-direct \
		--only-binary :all: --no-binary connection-pool --editable '.[test]' 'pip>=24'
	.venv-lowest/bin/$(PYTEST) $(ARGS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow

docs: replicate
	$(BIN)/python docs/generate.py

check-docs: replicate
	$(BIN)/python docs/generate.py --check

# Every example is run, and any warning is an error. Open site/index.html afterwards.
site: .venv/site.stamp
	$(BIN)/python -P -m sphinx --quiet --fail-on-warning --conf-dir docs/site \
		--doctree-dir .site_cache/doctrees docs site $(ARGS)

benchmark: .venv-benchmark/stamp
	.venv-benchmark/bin/python -m benchmarks $(ARGS)

# One version of each package serves every Python, since two versions may draw or round differently.
pins: .venv/run.stamp
	$(BIN)/python -P -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate \
		--fork-strategy fewest --custom-compile-command "make pins" \
		--output-file constraints.txt pyproject.toml

.venv/run.stamp: pyproject.toml constraints.txt
	@$(PYTHON) workflow/supported.py
	$(PYTHON) -P -m venv .venv
	$(PIP) --editable .
	@touch $@

.venv/%.stamp: .venv/run.stamp
	$(PIP) --editable '.[$*]'
	@touch $@

# These extras get environments of their own. The Slurm plugin slows every start of Snakemake, and
# one of the benchmarks' peers puts an __init__.py at the top of site-packages.
.venv-%/stamp: pyproject.toml constraints.txt
	@$(PYTHON) workflow/supported.py
	$(PYTHON) -P -m venv .venv-$*
	.venv-$*/bin/python -P -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@
