# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
# torch is several GB, so a user gets it only where there is an NVIDIA GPU.
CUDA := $(if $(wildcard /dev/nvidia0),cuda,demo)

.PHONY: demo test docs benchmark

demo: .venv/demo.done
	$(BIN)/python scripts/demo.py demo

test: .venv/dev.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n 2

docs: .venv/demo.done
	$(BIN)/python scripts/reference.py
	$(BIN)/python scripts/demo.py demo --gallery docs/pictures

benchmark: .venv/demo.done
	$(BIN)/python scripts/benchmark.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo.done: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[demo,$(CUDA)]'
	touch $@

.venv/dev.done: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[dev]'
	touch $@
