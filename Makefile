PYTHON ?= python3
# More flags for installing torch, such as the index of its CPU builds.
TORCH_FLAGS ?=
PIP_FLAGS ?=

BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo test test-short test-accuracy test-long lint bench

demo: $(INSTALLED)
	$(BIN)/edgebmi demo

test: lint test-short

test-short: $(INSTALLED)
	$(BIN)/pytest -n auto --dist loadgroup -m "not long"

test-accuracy: $(INSTALLED)
	$(BIN)/pytest -n auto -m accuracy

test-long: $(INSTALLED)
	$(BIN)/pytest -n auto --dist loadgroup -m long

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Rewrites the figures in docs/. PARTS picks some of them: make bench PARTS="chip host"
bench: $(INSTALLED) $(if $(PARTS),,test-long)
	$(BIN)/python -m bench $(PARTS)

# torch goes first and pinned: as a dependency of the others it would come with CUDA.
$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(PIP_FLAGS) $(TORCH_FLAGS) torch==2.13.0
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable ".[dev]"
	touch $@
