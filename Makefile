# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
# torch is several GB, so a user gets it only where there is an NVIDIA GPU.
HAS_GPU := $(wildcard /dev/nvidia0 /dev/dxg)

.PHONY: demo test test-wheel docs benchmark versions

demo: .venv/demo.done
	$(BIN)/python scripts/demo.py demo

test: .venv/dev.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/windows lumakit/system/windows.py
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n 2

# Tests what a user gets: the wheel, outside this folder, with the newest dependencies and none of the product's extras.
# It is built from a copy, since files that an earlier build left would get into it.
test-wheel:
	work=$$(mktemp -d) && trap 'rm -rf "$$work"' EXIT && \
	cp -r pyproject.toml README.md LICENSE lumakit "$$work" && cd "$$work" && \
	$(PYTHON) -m venv venv && venv/bin/pip wheel -q --no-deps . && rm -r lumakit && \
	venv/bin/pip install -q "$$(echo lumakit-*.whl)[test]" && venv/bin/pytest -q -n 2 "$(CURDIR)/tests"

docs: .venv/demo.done
	$(BIN)/python scripts/reference.py
	$(BIN)/python scripts/demo.py demo --gallery docs/pictures

benchmark: .venv/demo.done
	$(BIN)/python scripts/benchmark.py

# Renews versions.txt with the newest releases that pyproject.toml allows. Run `make test` before committing it.
# The +cpu that marks one build of torch is dropped, so that the list serves every machine.
versions:
	$(PYTHON) -m venv --clear build/newest
	build/newest/bin/pip install -q -e '.[dev]'
	build/newest/bin/pip freeze --exclude-editable > build/newest/versions.txt
	{ echo '# The exact versions that make installs. Written by `make versions`.'; \
	  sed 's/+.*//' build/newest/versions.txt; } > versions.txt
	rm -r build/newest

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo.done: pyproject.toml versions.txt | $(BIN)/python
	$(BIN)/pip install -q -c versions.txt -e '.[demo]'
ifneq ($(HAS_GPU),)
	$(BIN)/pip install -q -c versions.txt -e '.[cuda]'
	$(BIN)/pip uninstall -q -y onnxruntime onnxruntime-gpu
	$(BIN)/pip install -q -c versions.txt 'onnxruntime-gpu[cuda,cudnn]'
endif
	touch $@

.venv/dev.done: pyproject.toml versions.txt | $(BIN)/python
	$(BIN)/pip install -q -c versions.txt -e '.[dev]'
	touch $@
