PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder -rs
# Compiling all the libraries takes longer than installing them, so each module is compiled and
# saved when it is first imported.
INSTALL := $(BIN)/pip install --quiet --no-compile -c constraints.txt
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long test-install test-netcdf lint kernels bench system-packages clean

demo: .venv/installed
	$(BIN)/skyimagerd demo $(ARGS)

test:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || .ci/system-packages
	$(MAKE) -j2 system-packages lint kernels
	$(PYTEST) -m 'not long' $(ARGS)

test-long: system-packages kernels
	$(PYTEST) -m long $(ARGS)

# The README's install command on a new, minimal Debian. It takes minutes, and needs root.
test-install: .venv/installed-dev
	@.ci/system-packages debootstrap
	$(BIN)/pytest -rs tests/deploy/clean_debian.py $(ARGS)

# Gives our netCDF files to the IOOS checker of the CF conventions, which has many dependencies.
test-netcdf: .venv/installed-dev
	$(PYTHON) -m venv .venv/checker
	.venv/checker/bin/pip install --quiet compliance-checker==6.1.0
	$(BIN)/python -m tests.storage.netcdf_station .venv/checker/bin/compliance-checker

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed
	$(BIN)/skyimagerd bench

# The longer measurements behind the figures in docs/: `make study-lens` runs tests/studies/lens.py.
study-%: .venv/installed-dev
	$(BIN)/python -m tests.studies.$* $(ARGS)

system-packages:
	@.ci/system-packages

# Otherwise each test process would compile the same numba kernels at the same time.
kernels: .venv/installed-dev
	$(BIN)/python -m tests.kernels

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) -e '.[dev,dask]'
	touch .venv/installed $@

clean:
	rm -rf .venv build dist .mypy_cache .ruff_cache .pytest_cache .hypothesis .import_linter_cache
