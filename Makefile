PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n 2 --dist worksteal
export HESSMPC_DATA ?= $(realpath ../shared/data)

.PHONY: demo test test-all lint

demo: .venv/installed
	$(BIN)/hessmpc simulate --serve --out out/demo

test: .venv/installed-dev
	$(PYTEST) -m 'not slow' --fewer-examples

# A skipped test fails here, so this needs all that .ci/run installs.
test-all: export CI := true
test-all: export HOME_ASSISTANT_PYTHON := $(abspath .venv/home-assistant/env/bin/python)
test-all: .venv/installed-dev
	.ci/home-assistant .venv/home-assistant
	$(PYTEST)
	.ci/lowest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
