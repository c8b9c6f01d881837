# Every target sets up ./.venv first. It needs only Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
SYNC := $(BIN)/uv sync --quiet --inexact --python $(BIN)/python

.PHONY: demo setup test test-lowest lint bench docs

demo: setup
	$(BIN)/packemu run e-bike --broker embedded
	@echo "Next, run a month of a home battery with 16 LFP cells: $(BIN)/packemu run home-storage"

setup: $(BIN)/uv
	@echo "Bringing .venv up to date..."
	@$(SYNC)

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check "uv>=0.8,<1"

# Many tests wait for other processes, so three at a time keep two cores busy.
test: setup
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

# The same tests, with each dependency at the lowest version that pyproject.toml allows.
LOWEST := build/lowest
test-lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct . --group dev
	$(LOWEST)/bin/pytest -n 3 --dist worksteal $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	@$(SYNC) --group bench
	$(BIN)/python benchmarks/speed.py

# Rewrites the pages and schematics that are made from the code.
docs: setup
	@$(SYNC) --group docs
	$(BIN)/python docs/generate.py
	$(BIN)/python docs/schematics.py
