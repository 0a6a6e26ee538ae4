PYTHON ?= python3
BIN := .venv/bin

.PHONY: test check lint pytest demo docs benchmark

# Side by side, because the linters use one core and many tests wait for other processes.
test: .venv/installed-dev
	$(MAKE) --no-print-directory --jobs 2 lint pytest

# For the inner loop: the same, without the slow tests.
check: .venv/installed-dev
	$(MAKE) --no-print-directory --jobs 2 lint pytest TESTS='-m "not slow and not quality"'

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 cro_asktell integrations

# Under PYTHONDONTWRITEBYTECODE, every process that a test starts would compile the package anew.
pytest: .venv/installed-dev
	$(BIN)/python -m compileall -q cro_asktell integrations
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal $(TESTS)

demo: .venv/installed-demo
	$(BIN)/python examples/tune_model.py

# From scratch, because Sphinx warns of a broken link only in the pages that it reads anew.
docs: .venv/installed-docs
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/doctrees docs build/site
	@echo "Open build/site/index.html"

# An environment of its own, because Nevergrad's NgIohTuned crashes on numpy 2.4.
benchmark: build/venv/installed
	build/venv/bin/python -m benchmarks comparison --plot build/convergence.png
	build/venv/bin/python -m benchmarks fronts
	build/venv/bin/python -m benchmarks curves
	build/venv/bin/python -m benchmarks timed
	build/venv/bin/python -m benchmarks.outlook
	build/venv/bin/python -m benchmarks.timing default fronts curves serve report

build/venv/installed: pyproject.toml
	$(PYTHON) -m venv build/venv
	build/venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[bench]" "numpy<2.4"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each set of extras, so that the demo does not wait for the test tools.
EXTRAS = $*
.venv/installed-demo: EXTRAS = sklearn,plot
.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$(EXTRAS)]"
	touch $@

# The targets below test the built wheel, beside a copy of the tests from which the source cannot be imported.
.PHONY: test-lowest test-windows wheel
unexport PYTHONPATH
UV := build/uv/bin/uv --quiet
LOWEST_PYTHON := $(shell sed -n 's/^requires-python = ">=\(.*\)"/\1/p' pyproject.toml)
copy_tests = rm -rf $(1) && mkdir -p $(1) && cp -R tests benchmarks docs examples README.md pyproject.toml $(1)

build/uv/installed:
	$(PYTHON) -m venv build/uv
	build/uv/bin/python -m pip install --quiet --disable-pip-version-check uv
	touch $@

wheel: build/uv/installed
	rm -rf build/wheel
	$(UV) build --wheel --out-dir build/wheel

# A short pass over every feature, on the lowest versions that pyproject.toml allows. LOWEST_TESTS=tests runs them all.
LOWEST_TESTS ?= -p short_pass
test-lowest: build/lowest/installed wheel
	$(UV) pip install --python build/lowest/venv --reinstall --no-deps build/wheel/*.whl
	$(call copy_tests,build/lowest/run)
	cp .ci/short_pass.py build/lowest/run
	cd build/lowest/run && unset PYTHONDONTWRITEBYTECODE && PATH="$(CURDIR)/build/lowest/venv/bin:$$PATH" \
		OMP_NUM_THREADS=1 python -m pytest -q $(LOWEST_TESTS)

build/lowest/installed: pyproject.toml .ci/lowest_versions.py build/uv/installed
	rm -rf build/lowest
	$(UV) venv --python $(LOWEST_PYTHON) build/lowest/venv
	build/lowest/venv/bin/python .ci/lowest_versions.py > build/lowest/pins.txt
	$(UV) pip install --python build/lowest/venv --requirements build/lowest/pins.txt \
		--requirements pyproject.toml --extra dev
	touch $@

# Python's Windows build, under Wine. WINDOWS_TESTS takes test files, and any other argument of pytest.
WINDOWS_TESTS ?= tests/core tests/external
# Dask never finishes calibrating its clock under Wine. A test that hangs ends the run, and shows where it was.
WINDOWS_OPTIONS := -q -rfEs -m "not quality" -k "not dask" -o faulthandler_timeout=300 -o faulthandler_exit_on_timeout=true
WINDOWS_INSTALL := $(UV) pip install --python $(LOWEST_PYTHON) --python-platform windows \
	--target build/windows/python/Lib/site-packages
test-windows: build/windows/configured build/windows/installed wheel
	$(WINDOWS_INSTALL) --reinstall --no-deps build/wheel/*.whl
	$(call copy_tests,build/windows/run)
	cd build/windows/run && ../../../.ci/wine ../python/python.exe -m pytest $(WINDOWS_OPTIONS) $(WINDOWS_TESTS)

# Python 3.12 crashes Wine 8.
build/windows/created:
	@command -v micromamba > /dev/null || { echo "Install micromamba, which fetches Python for Windows." >&2; exit 1; }
	rm -rf build/windows/python
	micromamba create --quiet --yes --prefix "$(CURDIR)/build/windows/python" --platform win-64 \
		--override-channels --channel conda-forge python=$(LOWEST_PYTHON)
	touch $@

build/windows/installed: pyproject.toml build/windows/created build/uv/installed
	$(WINDOWS_INSTALL) --only-binary :all: --requirements pyproject.toml --extra xlsx --extra pandas --extra plot \
		--extra dask cma hypothesis psutil pytest
	touch $@

build/windows/configured:
	.ci/wine reg add 'HKCU\Software\Wine' /v Version /d win10 /f
	touch $@
