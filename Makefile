# Each target sets up what it needs in .venv. Pass flags as in: make train ARGS="--agent pds"
PYTHON ?= python3
BIN := .venv/bin

.PHONY: train test lint bench

train: .venv/core
	$(BIN)/python train.py --agent qlearning $(ARGS)

test: .venv/dev
	$(BIN)/python -m pytest --numprocesses 2 $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy coop_gym agents baselines

bench: .venv/dev
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml requirements-dev.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --requirement requirements-dev.txt
	touch $@ .venv/core
