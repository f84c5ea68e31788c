PYTHON ?= python3
BIN := .venv/bin
# Arguments for the command, as in: make run ARGS="fleet.size=500"
ARGS ?=

.PHONY: run test bench lint

run: .venv/.run
	$(BIN)/gridchorus run $(ARGS)

test: .venv/.dev
	$(BIN)/pytest $(ARGS)

bench: .venv/.dev
	set -e; for script in $(wildcard benchmarks/[!_]*.py); do $(BIN)/python $$script; done

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/pyright

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridchorus needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@# The Ray launcher asks for cloudpickle<3, which pip cannot resolve, and works with the version that we need.
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --no-deps hydra-ray-launcher
	touch .venv/.run $@
