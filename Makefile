# docs/install.md explains these settings. Give one as in `make demo FLAGS=-p`.
PYTHON ?= python3
TORCH ?= yes
TORCH_INDEX ?=
FLAGS ?=

BIN := .venv/bin
# Snakemake's jobs and the tests call the environment's own commands.
export PATH := $(CURDIR)/$(BIN):$(PATH)
# pip shows its progress on a terminal, and keeps a log short.
PIP := $(BIN)/python -m pip install --disable-pip-version-check $$([ -t 2 ] || echo --quiet)
INSTALLED := .venv/installed $(if $(filter no,$(TORCH)),,.venv/installed-torch)
# Three workers for two cores, because many tests wait for a cluster. tests/conftest.py orders the files.
PARALLEL := --numprocesses 3 --dist loadfile --no-loadscope-reorder
LOWEST := .venv/lowest
LIBRARY_TESTS := tests/estimators tests/io tests/kernels tests/measurement tests/model tests/ofdm \
	tests/cli tests/test_api.py tests/test_metrics.py

.PHONY: install start demo study paper test test-lowest lint bench

install: $(INSTALLED)

start: .venv/installed
	@test -f my-study/Snakefile || asfest init my-study >/dev/null
	@cd my-study && snakemake --cores all $(FLAGS)

demo: $(INSTALLED)
	@$(BIN)/snakemake --cores all $(FLAGS) --configfile workflow/presets/quick.yaml

study: $(INSTALLED)
	@$(BIN)/snakemake --cores all $(FLAGS)

paper: $(INSTALLED)
	@$(BIN)/snakemake --cores all $(FLAGS) --configfile workflow/presets/paper.yaml

test: .venv/installed-dev
	$(BIN)/pytest $(PARALLEL) $(FLAGS)

# The library runs alone first, because the SLURM plugin needs a later NumPy than the library does.
test-lowest: .venv/installed-dev
	$(call test_lowest,test,$(LIBRARY_TESTS))
	$(call test_lowest,study$(comma)test,tests)

comma := ,
define test_lowest
	$(BIN)/uv venv --clear --seed --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --python $(LOWEST) --resolution lowest-direct --editable '.[$(1)]'
	PATH="$(CURDIR)/$(LOWEST)/bin:$$PATH" $(LOWEST)/bin/pytest $(PARALLEL) $(2) $(FLAGS)
endef

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow asfest/workflow/starter
	$(BIN)/snakemake --lint

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "asfest needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing asfest and Snakemake into .venv: about 220 MB to download."
	@$(PYTHON) -m venv .venv
	@grep -v '^torch==' envs/requirements.txt >.venv/requirements.txt
	@$(PIP) -r .venv/requirements.txt
	@$(PIP) --quiet --no-deps --no-build-isolation --editable .
	@touch $@

.venv/installed-torch: envs/constraints-cuda.txt .venv/installed
ifeq ($(TORCH_INDEX),)
	@echo "Installing torch, which only training needs. On Linux its default build is 2.7 GB, with CUDA."
	@echo "docs/install.md shows how to take the CPU build of 0.2 GB, or none."
else
	@echo "Installing torch from TORCH_INDEX."
endif
	@$(PIP) $(if $(TORCH_INDEX),--index-url '$(TORCH_INDEX)',-c envs/constraints-cuda.txt) \
		$$(grep '^torch==' envs/requirements.txt)
	@touch $@

.venv/installed-dev: envs/requirements-dev.txt .venv/installed-torch
	@echo "Installing what the tests and linters need."
	@$(PIP) -r envs/requirements-dev.txt
	@touch $@
