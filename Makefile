# Each target sets up what it needs in .venv. Pass flags as in: make train ARGS="--agent pds"
PYTHON ?= python3
BIN := .venv/bin
# To be quick, the set-up compiles no bytecode. So Python must keep what it compiles, or each of the tests'
# many processes would compile every library again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: train test lint bench docs interop

train: .venv/core
	$(BIN)/python train.py --agent qlearning $(ARGS)

test: .venv/dev
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy coop_gym agents baselines

bench: .venv/dev
	$(BIN)/python -m benchmarks $(ARGS)

docs: .venv/docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

# These libraries pin versions of Gymnasium, so they get an environment of their own.
interop: .venv-interop/ready
	.venv-interop/bin/python -m pytest examples/interop $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml requirements-dev.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --requirement requirements-dev.txt
	touch $@ .venv/core

.venv/docs: docs/requirements.txt .venv/dev
	$(BIN)/python -m pip install --quiet --requirement docs/requirements.txt
	touch $@

.venv-interop/ready: pyproject.toml examples/interop/requirements.txt
	$(PYTHON) -m venv .venv-interop
	.venv-interop/bin/python -m pip install --quiet --no-compile --requirement examples/interop/requirements.txt
	touch $@
